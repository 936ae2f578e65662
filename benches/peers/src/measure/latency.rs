//! Tail latency while the policy changes.

use std::time::Instant;

use anyhow::{Result, ensure};
use rustix::process::Signal;

use crate::load::{Calls, Load, Measured, new_membership, writer};
use crate::policy_file::PolicyFile;
use crate::questions::questions;
use crate::report::{Report, Target};
use crate::server::{CLIENT_CORE, Folder, SERVER_CORE, Server, free_address, pin, run_only_when_idle};
use crate::setup::Setup;
use crate::workload::{Shape, Workload};

const ROUNDS: usize = 11;
const STEADY: Load = Load { connections: 4, streams: 64, rate: Some(10_000.0), seconds: 1.0 };
const WRITES_A_SECOND: f64 = 100.0;
/// The most that an idle sidecar's p99 may be, against its p50, in a run that counts.
const NOISIEST_IDLE: f64 = 5.0;

/// How the two cores are shared out.
#[derive(Clone, Copy, PartialEq)]
enum Cores {
    /// All of the sidecar is on one core, and the client on the other.
    One,
    /// The sidecar's event loop is on one core, and all its other threads are on the other. For want of a third core,
    /// the client runs on the event loop's, and only while the event loop has nothing to do.
    OneToSpare,
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    // The second lowers this thread's priority for good, so it comes last.
    measure(setup, Cores::One, report)?;
    measure(setup, Cores::OneToSpare, report)
}

fn measure(setup: &Setup, cores: Cores, report: &mut Report) -> Result<()> {
    let (folder, workload, admin) = (Folder::new()?, Workload::new(Shape::Real, setup.usual_users()), free_address()?);
    let policy = setup.policy(Shape::Real, setup.usual_users(), PolicyFile::PLAIN)?;
    let store = format!("sqlite:{}", folder.path("store.db"));
    pin(SERVER_CORE)?;
    let arguments = ["--policy", &policy, "--admin", &admin, "--store", &store, "--threads", "1"];
    let postern = Server::postern(&setup.postern, &arguments)?;
    let _awake = Server::spinner()?;
    pin(CLIENT_CORE)?;
    let checks = Calls::checks(&questions(&workload, setup.scaled(200_000)));
    checks.verify(&postern)?;
    if cores == Cores::OneToSpare {
        postern.pin_thread("postern-loop-0", CLIENT_CORE)?;
        run_only_when_idle()?;
    }

    let (mut idle, mut busy, mut written, mut reloads) = (Vec::new(), Vec::new(), 0, 0);
    let (mut writer, mut users) = (writer(&admin)?, workload.users.iter());
    for _ in 0..setup.scaled(ROUNDS) {
        idle.push(checks.run(&postern, STEADY)?);
        let mut sent = 0.0;
        postern.signal(Signal::HUP)?;
        busy.push(checks.run_beside(&postern, STEADY, false, |seconds| {
            // One reload follows another, so that every call falls within one however short they are.
            if postern.has_reloaded() {
                reloads += 1;
                postern.signal(Signal::HUP)?;
            }
            if sent < seconds * WRITES_A_SECOND
                && writer.in_flight < 100
                && let Some(user) = users.next()
            {
                writer.call(&new_membership(user), ());
                sent += 1.0;
            }
            writer.poll(|(), _| {
                written += 1;
                Ok(())
            })
        })?);
        postern.wait_for_reload()?;
        let start = Instant::now();
        while writer.in_flight > 0 {
            ensure!(start.elapsed().as_secs() < 60, "writes are not answered");
            writer.poll(|(), _| Ok(()))?;
        }
    }

    let seconds = busy.len() as f64 * STEADY.seconds;
    let (Measured { p50: usual, p99: idle, .. }, busy) = (Measured::median(&idle), Measured::median(&busy).p99);
    // Against an idle p99 that the machine has spoilt, any sidecar would look good.
    ensure!(
        idle < usual * NOISIEST_IDLE,
        "the machine is too noisy: an idle sidecar had a p50 of {usual:.0} and a p99 of {idle:.0} µs (busy: {busy:.0})"
    );
    ensure!(reloads > 0, "no reload ended while the sidecar was answering");
    let (cores, most) = if cores == Cores::One { ("on one core", 5.0) } else { ("with a core to spare", 1.5) };
    let meanwhile = format!("{written} writes and {reloads} reloads ended within the {seconds} s");
    let measure = format!("p99 during reloads and 100 writes a second {cores}, against idle");
    report.row(
        &measure,
        busy / idle,
        "x",
        Target::AtMost(most),
        format!("{busy:.0} against {idle:.0} µs; {meanwhile}"),
    );
    Ok(())
}
