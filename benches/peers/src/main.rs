//! Measures Postern beside its peers. `scripts/bench` runs it, and `docs/performance.md` has the method.

#[path = "../../check/ask.rs"]
mod ask;
#[path = "../../check/baseline.rs"]
mod baseline;
mod cedar;
mod cerbos;
mod chart;
mod constant;
mod load;
mod measure {
    pub mod engine;
    pub mod envoy;
    pub mod fleet;
    pub mod grpc;
    pub mod latency;
    pub mod memory;
    pub mod overload;
    pub mod startup;
    pub mod writes;
}
#[path = "../../check/policy_file.rs"]
mod policy_file;
#[path = "../../check/questions.rs"]
mod questions;
mod report;
mod server;
mod setup;
mod token;
mod wire;
#[path = "../../check/workload.rs"]
mod workload;

#[allow(dead_code, clippy::all)]
mod proto {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}

use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};

use self::report::Report;
use self::setup::Setup;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A part of the benchmark, which fills one table.
type Part = (&'static str, fn(&Setup, &mut Report) -> Result<()>);

const PARTS: [Part; 10] = [
    ("engine", measure::engine::run),
    ("grpc", measure::grpc::run),
    ("envoy", measure::envoy::run),
    ("latency", measure::latency::run),
    ("memory", measure::memory::sizes),
    ("startup", measure::startup::run),
    ("writes", measure::writes::run),
    ("reloads", measure::memory::reloads),
    ("overload", measure::overload::run),
    ("fleet", measure::fleet::run),
];

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(arguments.iter().map(String::as_str)).as_slice() {
        // The program starts itself for these.
        ["constant", address] => constant::serve(address.parse()?, Default::default()),
        ["constant-with-headers", address] => constant::serve(address.parse()?, constant::answer_with_headers()),
        ["spin", address] => server::spin(address),
        ["cedar-memory", shape, users] => measure::memory::print_cedars(shape, users.parse()?),
        [] => run(&PARTS),
        names => run(&names.iter().map(|name| part(name)).collect::<Result<Vec<_>>>()?),
    }
}

fn part(name: &str) -> Result<Part> {
    let found = PARTS.into_iter().find(|(known, _)| *known == name);
    found.with_context(|| format!("there is no part `{name}`; choose among {:?}", PARTS.map(|(name, _)| name)))
}

/// Runs every part, also after one has failed.
fn run(parts: &[Part]) -> Result<()> {
    let (setup, mut failed) = (Setup::from_environment()?, Vec::new());
    for (name, measure) in parts {
        println!("\n{name}");
        let (start, mut report) = (Instant::now(), Report::new(name));
        // With a thread of its own, a part passes on neither a panic nor the core that it is pinned to.
        let outcome = std::thread::scope(|scope| scope.spawn(|| measure(&setup, &mut report)).join());
        let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("it panicked")));
        println!("  It took {:.0} s, with {:.1}% steal time.", start.elapsed().as_secs_f64(), report.steal_percent());
        if let Err(error) = outcome.and_then(|()| if setup.is_full_size() { report.write() } else { Ok(()) }) {
            println!("  FAILED: {error:#}");
            failed.push(*name);
        }
    }
    ensure!(failed.is_empty(), "these parts failed, and their tables are as they were: {}", failed.join(" "));
    Ok(())
}
