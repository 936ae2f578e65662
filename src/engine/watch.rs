//! Keeps a published snapshot in step with its files.
//!
//! A file cut at the end of a line is still valid, and a folder with a file missing is too. So
//! when a file has shrunk in place or gone, and that may lift a restriction, the change has to
//! last a while before it counts. Every other change, a plain revocation included, counts at once.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{loosening, publish, read_as};
use crate::load::watch::{Cause, Changes, Remote};
use crate::load::{Listed, Report};
use crate::model::Problem;
use crate::snapshot::{Published, Snapshot};

/// How long the loss of a restriction has to last.
const GRACE: Duration = Duration::from_secs(5);

/// A watch on policy paths that does not reload yet.
pub struct Watch {
    paths: Vec<PathBuf>,
    changes: Changes,
}

/// A watch that reloads. Dropping it ends that.
pub struct Watching(Remote);

impl Watch {
    /// Notes the state of the files. Call it before the first load, so that no change is missed.
    pub fn new(paths: &[PathBuf]) -> Self {
        Self {
            paths: paths.to_vec(),
            changes: Changes::new(paths),
        }
    }

    /// Reloads on a thread of its own, and tells `outcome` of each attempt. After an `Err` the
    /// last good snapshot is still in force; one without errors is a change that is held back.
    pub fn start(
        self,
        published: Arc<Published>,
        outcome: impl FnMut(Result<Report, Report>) + Send + 'static,
    ) -> std::io::Result<Watching> {
        let watching = Watching(self.changes.remote());
        let thread = std::thread::Builder::new().name("policy-watch".into());
        thread.spawn(move || self.run(&published, outcome))?;
        Ok(watching)
    }

    fn run(mut self, published: &Published, mut outcome: impl FnMut(Result<Report, Report>)) {
        let mut in_force = self.changes.listing().files.clone();
        let mut deadline = None;
        while let Some(cause) = self.changes.next(deadline.take()) {
            let listing = self.changes.listing();
            if listing.files.iter().any(|file| file.stamp.is_none()) {
                // A pipe gives its content once.
                continue;
            }
            // If the files have moved on, the next round sees it.
            let Some(loaded) = read_as(listing, &self.paths) else {
                continue;
            };
            let suspects = match cause {
                Cause::Changed => cut_or_gone(&in_force, &listing.files),
                Cause::Demanded | Cause::Unchanged => Vec::new(),
            };
            let result = publish(published, loaded, |old, new| {
                hold_back(old, new, &suspects)
                    .inspect_err(|_| deadline = Some(Instant::now() + GRACE))
            });
            if result.is_ok() {
                in_force.clone_from(&listing.files);
            }
            outcome(result);
        }
    }
}

impl Watching {
    /// Reloads now, changed or not, and holds nothing back. It does not block.
    pub fn reload(&self) {
        self.0.demand();
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// A file that was renamed into place is whole, so only its absence or its shrinking in place is suspect.
fn cut_or_gone(before: &[Listed], now: &[Listed]) -> Vec<Arc<str>> {
    let now: foldhash::HashMap<_, _> = now.iter().map(|it| (&it.path, it.stamp)).collect();
    let suspects = before
        .iter()
        .filter(|was| match (was.stamp, now.get(&was.path)) {
            (Some(was), Some(Some(now))) => was.inode == now.inode && now.bytes < was.bytes,
            _ => true,
        });
    suspects
        .map(|it| it.path.to_string_lossy().into())
        .collect()
}

fn hold_back(old: &Snapshot, new: &Snapshot, suspects: &[Arc<str>]) -> Result<(), Report> {
    let Some((key, origin)) = loosening::first(old, new, suspects) else {
        return Ok(());
    };
    let message =
        format!("the file has shrunk or gone, and losing {key} as it was may open access");
    let help = format!(
        "the change counts if it lasts {} seconds, or at once on SIGHUP",
        GRACE.as_secs()
    );
    Err(vec![Problem::warning(&origin, message).help(help)].into())
}
