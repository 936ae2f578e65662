//! Past a limit comes a refusal, and below it a load, both within a cap on memory.

use std::fmt::Write;
use std::process::Command;

use crate::support::{Finished, Scratch, run};

/// Runs the binary with 2 GiB of data. The allocator reserves address space, so that is not capped.
fn capped(arguments: &[&str]) -> Finished {
    let script = r#"ulimit -d 2097152 && exec "$@""#;
    let mut command = Command::new("sh");
    run(command.args(["-c", script, "sh", env!("CARGO_BIN_EXE_postern")]).args(arguments))
}

fn validate(name: &str, content: &str) -> Finished {
    let scratch = Scratch::new();
    capped(&["validate", "--policy", &scratch.write(name, content)])
}

#[test]
fn a_file_past_the_size_limit_is_not_read() {
    let scratch = Scratch::new();
    let path = scratch.path("huge.yaml");
    std::fs::File::create(&path).unwrap().set_len((1 << 30) + 1).unwrap();
    capped(&["validate", "--policy", &path]).exits(1).says("larger than the limit of 1024 MiB");
}

#[test]
fn deep_nesting_is_refused() {
    let deep = "[".repeat(200_000);
    validate("p.json", &format!("{{\"postern\": 1, \"rules\": {deep}")).exits(1).says("nested deeper");
    validate("p.yaml", &format!("postern: 1\nrules: {deep}")).exits(1).says("limit");
    validate("p.yaml", &format!("postern: 1\nrules:\n{}x", "- ".repeat(200_000))).exits(1).says("nested deeper");
    let mut chained = String::from("postern: 1\nrules:\n- &a0 owners\n");
    for level in 1..200 {
        writeln!(chained, "- &a{level} {{not: *a{}}}", level - 1).unwrap();
    }
    validate("p.yaml", &chained).exits(1).says("nested deeper");
}

#[test]
fn the_deepest_rule_that_parses_does_not_overflow_a_threads_stack() {
    let rule = format!("{}owners{}", "{not: ".repeat(120), "}".repeat(120));
    let text = format!("postern: 1\npermissions: {{name: p, rules: {rule}}}");
    let error = postern::Engine::from_text(&text).unwrap_err().to_string();
    assert!(error.contains("32"), "{error}");
}

#[test]
fn aliases_cannot_multiply_a_file() {
    let mut laughs = String::from("postern: 1\nusers:\n- &a0 [x]\n");
    for level in 1..30 {
        writeln!(laughs, "- &a{level} [{}]", format!("*a{}, ", level - 1).repeat(9)).unwrap();
    }
    validate("p.yaml", &laughs).exits(1).says("aliases expand past the limit");
    let long = format!("postern: 1\nforbidden: [&a {}, {}]", "x".repeat(100_000), "*a, ".repeat(100_000));
    validate("p.yaml", &long).exits(1).says("aliases expand past the limit");
    validate("p.yaml", "postern: 1\nunits: &a [*a]").exits(1).says("inside the value that it repeats");
}

#[test]
fn a_flood_of_problems_is_counted_and_not_shown() {
    let mut text = String::from("postern: 1\nusers:\n");
    for user in 0..20_000 {
        writeln!(text, "- {{id: u{user}, roles: r{user}, permissions: p{user}}}").unwrap();
    }
    let output = validate("p.yaml", &text).exits(1).says("20,000 errors, 1 warning");
    assert!(output.says("19,900 more problems not shown").stdout.lines().count() < 500);
}

#[test]
fn a_chain_of_ten_thousand_includes_loads_and_grants() {
    let mut text = String::from("postern: 1\nusers: {id: joe, permissions: p0}\npermissions:\n- p10000\n");
    for link in 0..10_000 {
        writeln!(text, "- {{name: p{link}, includes: p{}}}", link + 1).unwrap();
    }
    let scratch = Scratch::new();
    capped(&["check", "joe", "p10000", "--policy", &scratch.write("p.yaml", text)]).exits(0);
}

#[test]
fn a_file_of_too_many_values_is_refused() {
    let values = "0,".repeat(16_000_000);
    validate("p.json", &format!("{{\"rules\": [{values}0]}}")).exits(1).says("more values than the limit");
}
