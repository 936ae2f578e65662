//! Builds Postern's messages, and the parts of Cerbos's and Envoy's that the benchmark needs.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    println!("cargo::rerun-if-changed=../../proto");
    let files = ["postern/v1/authorizer.proto", "postern/v1/admin.proto", "cerbos.proto", "ext_authz.proto"];
    let builder = tonic_prost_build::configure().build_client(false).generate_default_stubs(true);
    Ok(builder.include_file("protos.rs").compile_fds(protox::compile(files, ["proto", "../../proto"])?)?)
}
