//! Tail latency while the policy changes.

use anyhow::{Result, ensure};
use postern_peers::report::{Report, Target};
use postern_peers::workload::{USUAL_USERS, Workload};
use rustix::process::Signal;

use crate::load::{Calls, Load, Measured, new_membership, writer};
use crate::server::{CLIENT_CORE, Folder, SERVER_CORE, Server, free_address, pin};

const ROUNDS: usize = 7;
const STEADY: Load = Load { connections: 4, streams: 64, rate: Some(10_000.0), seconds: 3.0 };
const WRITES_A_SECOND: f64 = 100.0;

pub fn run() -> Result<()> {
    let mut report = Report::new("writes");
    let (folder, workload, admin) = (Folder::new()?, Workload::new(USUAL_USERS), free_address()?);
    let (policy, store) = (
        folder.write("policy/policy.yaml", &workload.policy(0, false)?)?,
        format!("sqlite:{}", folder.path("store.db")),
    );
    pin(SERVER_CORE)?;
    let postern = Server::postern(&["--policy", &policy, "--admin", &admin, "--store", &store])?;
    let _awake = Server::spinner()?;
    pin(CLIENT_CORE)?;
    let checks = Calls::checks(&workload.questions(400_000));
    checks.verify(&postern)?;

    let (mut idle, mut busy, mut users, mut written) = (Vec::new(), Vec::new(), workload.users.iter(), 0);
    let mut writer = writer(&admin)?;
    for _ in 0..ROUNDS {
        idle.push(checks.run(&postern, STEADY)?);
        let mut sent = 0.0;
        postern.signal(Signal::HUP)?;
        busy.push(checks.run_beside(&postern, STEADY, false, |seconds| {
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
        let start = std::time::Instant::now();
        while writer.in_flight > 0 {
            ensure!(start.elapsed().as_secs() < 60, "writes are not answered");
            writer.poll(|(), _| Ok(()))?;
        }
    }
    let (idle, busy) = (Measured::median(&idle), Measured::median(&busy));
    let rate = f64::from(written) / (ROUNDS as f64 * STEADY.seconds);
    let behind =
        format!("{:.0} against {:.0} µs; {rate:.0} writes a second were committed meanwhile", busy.p99, idle.p99);
    report.row(
        "p99 during 100 writes a second and a full reload, against idle",
        busy.p99 / idle.p99,
        "x",
        Target::AtMost(1.5),
        behind,
    );
    report.write()
}
