//! Tail latency while the policy changes.

use std::thread::sleep;
use std::time::Instant;

use anyhow::{Result, ensure};
use rustix::process::Signal;

use super::memory::SETTLE;
use crate::load::{Calls, Load, Measured, new_membership, writer};
use crate::policy_file::PolicyFile;
use crate::questions::questions;
use crate::report::{Report, Target};
use crate::server::{CLIENT_CORE, Folder, SERVER_CORE, Server, free_address, pin, run_only_when_idle};
use crate::setup::Setup;
use crate::workload::{Shape, Workload};

const ROUNDS: usize = 5;
/// How many more rounds are tried in place of those that the machine spoils.
const SPARE_ROUNDS: usize = 15;
const STEADY: Load = Load { connections: 4, streams: 64, rate: Some(10_000.0), seconds: 2.0 };
const WRITES_A_SECOND: f64 = 100.0;
/// The most that an idle sidecar's p99 may be, against its p50, in a round that counts.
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
    let mut spoilt = 0;
    while idle.len() < setup.scaled(ROUNDS) {
        // A sidecar is not idle until it has given back the memory of the last reload.
        sleep(SETTLE);
        let at_rest = checks.run(&postern, STEADY)?;
        // Against an idle p99 that the machine has spoilt, any sidecar would look good.
        if at_rest.p99 > at_rest.p50 * NOISIEST_IDLE {
            spoilt += 1;
            let Measured { p50, p99, .. } = at_rest;
            ensure!(spoilt <= SPARE_ROUNDS, "the machine is too noisy: idle, p50 is {p50:.0} and p99 {p99:.0} µs");
            continue;
        }
        idle.push(at_rest);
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
    let (idle, busy) = (Measured::median(&idle).p99, Measured::median(&busy).p99);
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
