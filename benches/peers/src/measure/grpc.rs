//! gRPC on loopback: Postern, the constant server and Cerbos, taking turns on one core.

use anyhow::Result;
use postern_peers::report::{Report, Target};
use postern_peers::workload::{USUAL_USERS, Workload};

use crate::load::{Calls, Load, Measured};
use crate::server::{CLIENT_CORE, Folder, SERVER_CORE, Server, pin};
use crate::{cerbos, chart};

const ROUNDS: usize = 25;
const BUSY: Load = Load { connections: 4, streams: 16, rate: None, seconds: 0.25 };
const SINGLE: Load = Load { connections: 1, streams: 1, ..BUSY };

pub fn run() -> Result<()> {
    let mut report = Report::new("grpc");
    let (folder, workload) = (Folder::new()?, Workload::new(USUAL_USERS));
    let questions = workload.questions(400_000);
    pin(SERVER_CORE)?;
    let postern = Server::postern(&["--policy", &folder.write("policy.yaml", &workload.policy(0, false)?)?])?;
    let (constant, cerbos) = (Server::constant()?, cerbos::start(&workload, &folder)?);
    pin(CLIENT_CORE)?;
    let (checks, batches, streamed) =
        (Calls::checks(&questions), Calls::batches(&questions), Calls::streamed(&questions));
    let of_cerbos = cerbos::calls(&workload, &questions[..100_000]);
    for (calls, server) in [(&checks, &postern), (&batches, &postern), (&streamed, &postern), (&of_cerbos, &cerbos)] {
        calls.verify(server)?;
    }

    let turns = [
        (&checks, &postern, BUSY),
        (&checks, &constant, BUSY),
        (&checks, &postern, SINGLE),
        (&checks, &constant, SINGLE),
        (&batches, &postern, Load { streams: 2, ..BUSY }),
        (&streamed, &postern, BUSY),
        (&of_cerbos, &cerbos, BUSY),
    ];
    let mut runs = turns.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for ((calls, server, load), runs) in turns.iter().zip(&mut runs) {
            runs.push(calls.run(server, *load)?);
        }
    }
    let [unary, floor, single, single_floor, mut batch, stream, peer] = runs.map(|runs| Measured::median(&runs));
    (batch.per_second, batch.cpu) = (batch.per_second * 100.0, batch.cpu / 100.0);

    for (measure, ours, other, target) in [
        (
            "Unary `Check` throughput, against a stock tonic server answering a constant",
            unary,
            floor,
            Target::AtLeast(0.95),
        ),
        ("The same, against Cerbos", unary, peer, Target::AtLeast(20.0)),
        ("Decisions through `BatchCheck` of 100, against unary", batch, unary, Target::AtLeast(10.0)),
        ("Decisions through `StreamCheck`, against unary", stream, unary, Target::None),
    ] {
        let rates = format!("{:.0} against {:.0} a second", ours.per_second, other.per_second);
        let behind = format!("{rates}; server CPU {:.2} against {:.2} µs each", ours.cpu, other.cpu);
        report.row(measure, ours.per_second / other.per_second, "x", target, behind);
    }
    for (name, ours, other, most) in
        [("p50", single.p50, single_floor.p50, 1.1), ("p99", single.p99, single_floor.p99, 1.25)]
    {
        let measure = format!("{name} with one call in flight, against the constant server");
        report.row(&measure, ours / other, "x", Target::AtMost(most), format!("{ours:.1} against {other:.1} µs"));
    }
    report.write()?;

    let curve = |calls: &Calls, server, capacity: Measured| {
        let at = |share: f64| {
            let load = Load { rate: Some(share * capacity.per_second), streams: 64, seconds: 0.4, ..BUSY };
            Ok(Measured::median(&[calls.run(server, load)?, calls.run(server, load)?, calls.run(server, load)?]))
        };
        [0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9].into_iter().map(at).collect::<Result<Vec<_>>>()
    };
    chart::draw(&[
        ("Postern", curve(&checks, &postern, unary)?),
        ("Constant tonic server", curve(&checks, &constant, floor)?),
        ("Cerbos", curve(&of_cerbos, &cerbos, peer)?),
    ])
}
