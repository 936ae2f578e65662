//! Resident memory: against Cedar's, at a million users, and over many reloads.

use std::hint::black_box;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::process::Signal;

use crate::cedar::Cedar;
use crate::policy_file::{Format, PolicyFile};
use crate::report::{Report, Target, median, thousands};
use crate::server::{Server, megabytes, output};
use crate::setup::Setup;
use crate::workload::{Shape, Workload};

/// Time for the allocator to return what loading has freed.
pub const SETTLE: Duration = Duration::from_secs(2);
const RELOADS: usize = 1_000;
/// Few, so that the reloads end within minutes.
const USERS_IN_RELOADS: usize = 10_000;
/// How often resident memory is read during the reloads.
const SAMPLES: usize = 10;

pub fn sizes(setup: &Setup, report: &mut Report) -> Result<()> {
    for shape in [Shape::Real, Shape::Grouped] {
        against_cedar(setup, shape, report)?;
        at_full_size(setup, shape, report)?;
    }
    Ok(())
}

fn against_cedar(setup: &Setup, shape: Shape, report: &mut Report) -> Result<()> {
    let ours = |users| {
        settled(&Server::postern(&setup.postern, &["--policy", &setup.policy(shape, users, PolicyFile::PLAIN)?])?)
    };
    let cedars = |users: usize| -> Result<f64> {
        let arguments = ["cedar-memory", &shape.to_string(), &users.to_string()];
        Ok(output(Command::new(std::env::current_exe()?).args(arguments))?.parse()?)
    };
    let users = setup.usual_users();
    let (ours, cedars) = (ours(users)? - ours(0)?, cedars(users)? - cedars(0)?);
    let measure = format!("`{shape}`: memory that {} users add, against Cedar", thousands(users));
    let behind = format!("{ours:.1} against {cedars:.0} MB");
    report.row(&measure, cedars / ours, "x smaller", Target::AtLeast(10.0), behind);
    Ok(())
}

fn at_full_size(setup: &Setup, shape: Shape, report: &mut Report) -> Result<()> {
    let users = setup.many_users();
    let postern =
        Server::postern(&setup.postern, &["--policy", &setup.policy_with_records(shape, users, Format::Json)?])?;
    let (resident, peak) = (settled(&postern)?, postern.megabytes("VmHWM")?);
    let measure = format!("`{shape}`: resident memory for a user and a record");
    let behind = format!("{resident:.0} MB for the whole process, with {} of each", thousands(users));
    report.row(&measure, resident * 1e6 / users as f64, " bytes", Target::AtMost(300.0), behind);

    postern.forget_peak()?;
    postern.signal(Signal::HUP)?;
    postern.wait_for_reload()?;
    for (when, peak, most) in [("at the start", peak, 1.5), ("during a reload", postern.megabytes("VmHWM")?, 2.2)] {
        let measure = format!("`{shape}`: the peak {when}, against resident memory");
        report.row(&measure, peak / resident, "x", Target::AtMost(most), format!("{peak:.0} against {resident:.0} MB"));
    }
    Ok(())
}

pub fn reloads(setup: &Setup, report: &mut Report) -> Result<()> {
    let (users, between_samples) = (setup.scaled(USERS_IN_RELOADS), setup.scaled(RELOADS / SAMPLES));
    let policy = setup.policy_with_records(Shape::Real, users, Format::Json)?;
    let postern = Server::postern(&setup.postern, &["--policy", &policy])?;
    let mut resident = Vec::new();
    for _ in 0..SAMPLES {
        for _ in 0..between_samples {
            postern.signal(Signal::HUP)?;
            postern.wait_for_reload()?;
        }
        resident.push(settled(&postern)?);
    }
    println!("  Megabytes after every {between_samples} reloads: {resident:.1?}");
    let (early, late) = (median(resident.iter().copied().take(3)), median(resident.iter().copied().rev().take(3)));
    let measure = format!("Resident memory late in {} reloads, against early", thousands(SAMPLES * between_samples));
    let behind = format!("{late:.1} against {early:.1} MB, with {} users and as many records", thousands(users));
    // The allocator's own slack moves the figure by a few percent.
    report.row(&measure, late / early, "x", Target::AtMost(1.05), behind);
    Ok(())
}

fn settled(postern: &Server) -> Result<f64> {
    sleep(SETTLE);
    postern.megabytes("VmRSS")
}

/// Prints the megabytes that Cedar keeps for a workload. It needs a process to itself.
pub fn print_cedars(shape: &str, users: usize) -> Result<()> {
    let shape = Shape::ALL.into_iter().find(|known| known.to_string() == shape).context("no such shape")?;
    let workload = Workload::new(shape, users);
    let before = megabytes(std::process::id(), "VmRSS")?;
    let cedar = Cedar::new(&workload)?;
    // The allocator returns freed memory after a delay, the next time it is used.
    for _ in 0..20 {
        sleep(SETTLE / 20);
        black_box(vec![1_u8; 1 << 20]);
    }
    println!("{}", megabytes(std::process::id(), "VmRSS")? - before);
    std::mem::forget(cedar);
    Ok(())
}
