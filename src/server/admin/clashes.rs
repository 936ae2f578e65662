//! Warnings about stored entries that the policy files override or leave stranded.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::model::Key;
use crate::server::State;
use crate::snapshot::Snapshot;

/// Entries of each sort that are named, in the log and by `Status`.
const NAMED: usize = 100;

/// The first stored entries that a file overrides, in the tenants for which `wanted` holds.
pub fn overridden(snapshot: &Snapshot, wanted: impl Fn(&str) -> bool) -> BTreeSet<(String, Key)> {
    let tenants = snapshot.tenants().filter(|(id, _)| wanted(id));
    let all = tenants.flat_map(|(id, it)| it.clashes().map(move |entry| (id.into(), entry.key())));
    all.take(NAMED).collect()
}

/// What of the store cannot be compiled with the files of the moment.
fn stranded(snapshot: &Snapshot) -> BTreeSet<String> {
    let problems = snapshot.problems().filter(|it| it.origin.is_store());
    problems.take(NAMED).map(ToString::to_string).collect()
}

/// It reads every user, so it blocks.
fn warn_of_void_vetoes(snapshot: &Snapshot) {
    for (tenant, policy) in snapshot.tenants() {
        for permission in policy.void_vetoes().into_iter().take(NAMED) {
            tracing::warn!(tenant, permission, "a denial names a permission that is gone, and so denies nothing");
        }
    }
}

/// Warns once of each stored entry that a file comes to override, or to leave stranded.
pub async fn report(state: Arc<State>) {
    let (mut publications, mut reported) = (state.published.publications(), BTreeSet::new());
    let (mut warned, mut scanned) = (BTreeSet::new(), None);
    loop {
        let snapshot = state.published.load_full();
        let now = overridden(&snapshot, |_| true);
        for (tenant, entry) in now.difference(&reported) {
            tracing::warn!(tenant, %entry, "a policy file overrides a stored entry, which is kept");
        }
        reported = now;
        let now = stranded(&snapshot);
        for problem in now.difference(&warned) {
            tracing::warn!(problem, "a stored entry no longer fits the policy files");
        }
        warned = now;
        if scanned.replace(snapshot.build()) == Some(snapshot.build()) {
            drop(snapshot);
        } else {
            tokio::task::spawn_blocking(move || warn_of_void_vetoes(&snapshot));
        }
        let next = state.shutdown.run_until_cancelled(publications.changed());
        if next.await.is_none() {
            return;
        }
    }
}
