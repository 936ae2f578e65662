//! Measures the built binary from outside. `scripts/bench` runs it; `docs/performance.md` has the method.

mod cerbos;
mod chart;
mod constant;
mod load;
mod measure {
    pub mod envoy;
    pub mod fleet;
    pub mod grpc;
    pub mod memory;
    pub mod overload;
    pub mod writes;
}
mod server;
mod wire;

#[allow(dead_code, clippy::all)]
mod proto {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}

use anyhow::{Result, bail};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<()> {
    match Vec::from_iter(std::env::args().skip(1)).iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["constant", address] => constant::serve(address.parse()?),
        ["spin", address] => server::spin(address),
        ["grpc"] => measure::grpc::run(),
        ["envoy"] => measure::envoy::run(),
        ["writes"] => measure::writes::run(),
        ["overload"] => measure::overload::run(),
        ["memory"] => measure::memory::sizes(),
        ["reloads"] => measure::memory::reloads(),
        ["fleet"] => measure::fleet::run(),
        _ => bail!("name one part: grpc, envoy, writes, overload, memory, reloads or fleet"),
    }
}
