//! The CPU time of a start, against that of Python's `json.load` on the same policy.

use std::fmt::Write;
use std::process::Command;

use anyhow::Result;

use crate::load::Calls;
use crate::policy_file::Format;
use crate::questions::questions;
use crate::report::{Report, Target, median, thousands};
use crate::server::{ADMIN_TOKEN, Folder, Server, free_address, output};
use crate::setup::Setup;
use crate::workload::{Shape, Workload};

/// Prints the CPU time of reading a file. It leaves without freeing what it has read, which would take as long again.
const PYTHON: &str = "
import gc, json, os, sys, time
gc.disable()
start = time.process_time()
policy = json.load(open(sys.argv[1]))
print(time.process_time() - start, flush=True)
os._exit(0)
";

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    for shape in [Shape::Real, Shape::Grouped] {
        let mut row = |source: &str, users: usize, ours: f64, pythons: f64, most: f64| {
            let measure = format!("`{shape}` from {source}, {} users and as many records", thousands(users));
            let behind = format!("{ours:.2} against {pythons:.2} s");
            report.row(&measure, ours / pythons, "x Python's", Target::AtMost(most), behind);
        };
        let users = setup.many_users();
        let json = setup.policy_with_records(shape, users, Format::Json)?;
        let yaml = setup.policy_with_records(shape, users, Format::Yaml)?;
        let from = |path: &str| start(setup, &["--policy", path]);
        let [pythons, from_json, from_yaml] = in_turns(3, [&|| python(&json), &|| from(&json), &|| from(&yaml)])?;
        row("JSON", users, from_json, pythons, 1.0);
        row("YAML", users, from_yaml, pythons, 3.0);

        // Filling a store takes far longer than starting from it, so this is measured at a tenth of the size.
        let (users, folder) = (setup.usual_users(), Folder::new()?);
        let json = setup.policy_with_records(shape, users, Format::Json)?;
        let store = filled_store(setup, &Workload::new(shape, users), &json, &folder)?;
        let [pythons, ours] = in_turns(7, [&|| python(&json), &|| start(setup, &["--store", &store])])?;
        row("SQLite", users, ours, pythons, 3.0);
    }

    let (short, long) = (setup.scaled(10_000), setup.scaled(100_000));
    let (of_short, of_long) = (with_chain(setup, short)?, with_chain(setup, long)?);
    let measure = format!("Permissions that include each other {} deep, against {}", thousands(long), thousands(short));
    report.row(&measure, of_long / of_short, "x", Target::None, format!("{of_long:.2} against {of_short:.2} s"));
    Ok(())
}

/// The median of each contender's times.
fn in_turns<const N: usize>(rounds: usize, contenders: [&dyn Fn() -> Result<f64>; N]) -> Result<[f64; N]> {
    let mut times = contenders.map(|_| Vec::new());
    for _ in 0..rounds {
        for (contender, times) in contenders.iter().zip(&mut times) {
            times.push(contender()?);
        }
    }
    Ok(times.map(median))
}

fn python(json: &str) -> Result<f64> {
    Ok(output(Command::new("python3").args(["-c", PYTHON, json]))?.parse()?)
}

/// The CPU time that a sidecar has used by the time that it is ready.
fn start(setup: &Setup, arguments: &[&str]) -> Result<f64> {
    Server::postern(&setup.postern, arguments)?.total_cpu_seconds()
}

/// Applies a policy to an empty store, and checks the answers of a sidecar that has nothing else.
fn filled_store(setup: &Setup, workload: &Workload, policy: &str, folder: &Folder) -> Result<String> {
    let admin = free_address()?;
    let store = format!("sqlite:{}", folder.path("store.db"));
    let writer = Server::postern(&setup.postern, &["--store", &store, "--admin", &admin])?;
    let mut apply = Command::new(&setup.postern);
    output(apply.args(["apply", policy, "--admin", &admin]).env("POSTERN_ADMIN_TOKEN", ADMIN_TOKEN))?;
    drop(writer);

    let postern = Server::postern(&setup.postern, &["--store", &store])?;
    Calls::checks(&questions(workload, 1_000)).verify(&postern)?;
    Ok(store)
}

/// A start with one role that holds the first of a chain of includes.
fn with_chain(setup: &Setup, length: usize) -> Result<f64> {
    let mut policy = String::from("postern: 1\nroles: [{name: all, permissions: [p0]}]\npermissions:\n");
    (0..length).try_for_each(|at| writeln!(policy, "  - {{name: p{at}, includes: [p{}]}}", at + 1))?;
    writeln!(policy, "  - {{name: p{length}}}")?;
    let folder = Folder::new()?;
    start(setup, &["--policy", &folder.write("policy.yaml", &policy)?])
}
