//! Resident memory and start-up time, by size and over reloads.

use std::fmt::Write;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use postern_peers::median;
use postern_peers::report::{Report, Target};
use postern_peers::workload::{USUAL_USERS, Workload};
use rustix::process::Signal;

use crate::server::{Folder, Server};

/// Time for the allocator to return what loading freed.
const SETTLE: Duration = Duration::from_secs(3);

/// A start, in seconds and megabytes.
struct Started {
    seconds: f64,
    resident: f64,
    peak: f64,
}

fn start(policy: &str) -> Result<Started> {
    let folder = Folder::new()?;
    let (path, start) = (folder.write("policy.yaml", policy)?, Instant::now());
    let postern = Server::postern(&["--policy", &path])?;
    let seconds = start.elapsed().as_secs_f64();
    std::thread::sleep(SETTLE);
    Ok(Started { seconds, resident: postern.megabytes("VmRSS")?, peak: postern.megabytes("VmHWM")? })
}

fn cedar(users: usize) -> Result<f64> {
    let output = Command::new(std::env::current_exe()?.with_file_name("engines")).arg(users.to_string()).output()?;
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

/// One role that holds the first of a chain of includes.
fn chain(length: usize) -> Result<String> {
    let mut policy = String::from("postern: 1\nroles: [{name: all, permissions: [p0]}]\npermissions:\n");
    (0..length).try_for_each(|at| writeln!(policy, "  - {{name: p{at}, includes: [p{}]}}", at + 1))?;
    Ok(format!("{policy}  - {{name: p{length}}}\n"))
}

pub fn sizes() -> Result<()> {
    let workload = |users, records| start(&Workload::new(users).policy(records, false)?);
    let mut report = Report::new("memory");

    let ours = workload(USUAL_USERS, 0)?.resident - workload(0, 0)?.resident;
    let theirs = cedar(USUAL_USERS)? - cedar(0)?;
    let behind = format!("{ours:.1} against {theirs:.0} MB");
    report.row(
        "Memory added by 100,000 users, against Cedar's",
        theirs / ours,
        "x smaller",
        Target::AtLeast(8.0),
        behind,
    );

    let (usual, large) = (workload(USUAL_USERS, USUAL_USERS)?, workload(10 * USUAL_USERS, 10 * USUAL_USERS)?);
    let behind =
        format!("{:.0} MB at the peak of loading; {:.0} MB at a tenth of the size", large.peak, usual.resident);
    report.row(
        "Resident with 1,000,000 users and 1,000,000 records",
        large.resident,
        " MB",
        Target::AtMost(300.0),
        behind,
    );
    let behind = format!("{:.1} against {:.2} s", large.seconds, usual.seconds);
    report.row(
        "Its start-up, against a tenth of the size (linear is 10x)",
        large.seconds / usual.seconds,
        "x",
        Target::None,
        behind,
    );

    let (short, long) = (start(&chain(10_000)?)?, start(&chain(100_000)?)?);
    let behind = format!(
        "{:.2} against {:.2} s; peaks of {:.0} and {:.0} MB",
        long.seconds, short.seconds, long.peak, short.peak
    );
    report.row(
        "Start-up with includes 100,000 deep, against 10,000",
        long.seconds / short.seconds,
        "x",
        Target::None,
        behind,
    );
    report.write()
}

pub fn reloads() -> Result<()> {
    let mut report = Report::new("reloads");
    let folder = Folder::new()?;
    let postern =
        Server::postern(&["--policy", &folder.write("policy.yaml", &Workload::new(USUAL_USERS).policy(0, false)?)?])?;
    let mut resident = Vec::new();
    for reload in 1..=1000 {
        postern.signal(Signal::HUP)?;
        postern.wait_for_reload()?;
        if reload % 50 == 0 {
            std::thread::sleep(SETTLE);
            resident.push(postern.megabytes("VmRSS")?);
            println!("{:.1} MB after {reload} reloads", resident[resident.len() - 1]);
        }
    }
    let (early, late) = (median(resident.iter().copied().take(5)), median(resident.iter().copied().skip(15)));
    let measure = "Resident in the last quarter of 1,000 reloads of 100,000 users, against the first";
    report.row(measure, late / early, "x", Target::None, format!("{late:.1} against {early:.1} MB"));
    report.write()
}
