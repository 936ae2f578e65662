//! `Check` from strings, beside the obvious design. Compare figures within one run only.

mod ask;
mod baseline;
#[expect(dead_code, reason = "the benchmarks against peers use the rest")]
mod workload;

use std::error::Error;

use criterion::Criterion;
use postern::Engine;

use self::ask::check;
use self::baseline::Baseline;
use self::workload::{Asked, Packed, USUAL_USERS, Workload};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn measure(criterion: &mut Criterion, name: &str, questions: &[Asked], decide: impl Fn([&str; 3]) -> bool) {
    let packed = Packed::new(questions);
    assert!(packed.iter().map(&decide).eq(questions.iter().map(|it| it.allowed)), "{name} answers wrongly");
    let mut questions = packed.iter().cycle();
    criterion.bench_function(name, |bencher| bencher.iter(|| questions.next().is_some_and(&decide)));
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut criterion = Criterion::default().configure_from_args();
    let workload = Workload::new(USUAL_USERS);
    let questions = workload.questions(1 << 20);
    let baseline = Baseline::new(&workload);
    measure(&mut criterion, "three hash maps", &questions, |asked| baseline.check(asked));
    for (name, rules) in [("check", false), ("check with record rules", true)] {
        let engine = Engine::from_text(&workload.policy(0, rules)?)?;
        measure(&mut criterion, name, &questions, |asked| check(&engine, asked));
    }
    criterion.final_summary();
    Ok(())
}
