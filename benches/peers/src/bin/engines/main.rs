//! Checks within one process: Postern, Cedar and the obvious design.
//!
//! With a number as its argument, it prints the megabytes that Cedar keeps for so many users.

#[path = "../../../../check/ask.rs"]
mod ask;
mod cedar;

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use postern::Engine;
use postern::unstable::{Change, Entry, Membership, Snapshot, whole_text};
use postern_peers::baseline::Baseline;
use postern_peers::report::{Report, Target};
use postern_peers::workload::{self, Asked, Packed, USUAL_USERS, Workload};
use postern_peers::{median, megabytes};

use self::ask::check;
use self::cedar::Cedar;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const QUESTIONS: usize = 1 << 20;
const ROUNDS: usize = 15;

fn main() -> Result<()> {
    if let Some(users) = std::env::args().nth(1) {
        return cedar_memory(users.parse()?);
    }
    let mut report = Report::new("engine");
    let (usual, large) = (Workload::new(USUAL_USERS), Workload::new(10 * USUAL_USERS));
    checks(&usual, &large, &mut report)?;
    patches(&large, &mut report)?;
    report.write()
}

/// Compares a contender's answers with the workload's, and returns what times one pass over them.
fn contender<'a, Q>(
    inputs: impl Iterator<Item = Q> + Clone + 'a,
    asked: &[Asked],
    decide: impl Fn(Q) -> bool + 'a,
) -> Result<Box<dyn Fn() -> f64 + 'a>> {
    ensure!(
        inputs.clone().zip(asked).all(|(input, asked)| decide(input) == asked.allowed),
        "a contender answers wrongly"
    );
    let count = inputs.clone().count();
    Ok(Box::new(move || {
        let start = Instant::now();
        for input in inputs.clone() {
            black_box(decide(input));
        }
        start.elapsed().as_secs_f64() * 1e9 / count as f64
    }))
}

fn checks(usual: &Workload, large: &Workload, report: &mut Report) -> Result<()> {
    let (asked, asked_of_large) = (usual.questions(QUESTIONS), large.questions(QUESTIONS));
    let engine = |workload: &Workload, rules| Ok::<_, anyhow::Error>(Engine::from_text(&workload.policy(0, rules)?)?);
    let (plain, ruled, million) = (engine(usual, false)?, engine(usual, true)?, engine(large, false)?);
    let (cedar, requests, baseline) =
        (Cedar::new(usual)?, Cedar::requests(&asked[..QUESTIONS / 8])?, Baseline::new(usual));
    let (packed, packed_of_large) = (Packed::new(&asked), Packed::new(&asked_of_large));
    let contenders = [
        contender(packed.iter(), &asked, |it| check(&plain, it))?,
        contender(packed.iter(), &asked, |it| check(&ruled, it))?,
        contender(packed_of_large.iter(), &asked_of_large, |it| check(&million, it))?,
        contender(packed.iter(), &asked, |it| baseline.check(it))?,
        contender(requests.iter(), &asked, |it| cedar.check(it))?,
    ];
    let rounds: Vec<[f64; 5]> = (0..ROUNDS).map(|_| contenders.each_ref().map(|pass| pass())).collect();
    let [plain, ruled, million, baseline, cedar] =
        std::array::from_fn(|at| median(rounds.iter().map(|round| round[at])));
    for (measure, other, unit, target) in [
        ("`Check` from strings, against cedar-policy", cedar, "x faster", Target::AtLeast(30.0)),
        ("The same, against three hash maps and a bitset", baseline, "x faster", Target::AtLeast(1.0)),
        ("At 1,000,000 users, against 100,000", million, "x slower", Target::AtMost(2.0)),
        ("With record rules, against without", ruled, "x slower", Target::AtMost(2.0)),
    ] {
        let (first, second) = if unit == "x faster" { (plain, other) } else { (other, plain) };
        report.row(measure, other / plain, unit, target, format!("{first:.0} ns against {second:.0} ns"));
    }
    Ok(())
}

fn patches(large: &Workload, report: &mut Report) -> Result<()> {
    let items = whole_text("workload", large.policy(0, false)?.as_bytes()).items;
    let start = Instant::now();
    let mut snapshot = Snapshot::compile(items, 0);
    let build = start.elapsed().as_secs_f64();
    ensure!(snapshot.tenant("").ok_or_else(|| anyhow!("no tenant"))?.user_count() == large.users.len());
    let patch = median(large.users.iter().zip(1..1000).map(|(user, revision)| {
        let entry =
            Entry::Membership(Membership { user: user.id.clone(), unit: workload::unit(revision % workload::UNITS) });
        let start = Instant::now();
        snapshot = snapshot.patched(&[Change::Put { tenant: "default".into(), entry }], revision as u64);
        start.elapsed().as_secs_f64()
    }));
    let behind = format!("{:.0} µs against {build:.2} s, parsing left out", patch * 1e6);
    report.row(
        "One membership change, against a full build of 1,000,000 users",
        build / patch,
        "x cheaper",
        Target::AtLeast(1000.0),
        behind,
    );
    Ok(())
}

fn cedar_memory(users: usize) -> Result<()> {
    let workload = Workload::new(users);
    let before = megabytes(std::process::id(), "VmRSS")?;
    let cedar = Cedar::new(&workload)?;
    // The allocator returns freed memory after a delay, the next time it is used.
    for _ in 0..30 {
        std::thread::sleep(Duration::from_millis(100));
        black_box(vec![1_u8; 1 << 20]);
    }
    println!("{}", megabytes(std::process::id(), "VmRSS")? - before);
    drop(cedar);
    Ok(())
}
