//! What an operator learns of the store from metrics and logs.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;

use crate::admin::Replica;
use crate::model::Key;
use crate::server::State;
use crate::snapshot::Snapshot;

/// Overridden entries that are named, in the log and by `Status`.
const NAMED_CLASHES: usize = 100;

/// Reads the replica at each scrape.
pub struct StoreMetrics(pub Arc<Replica>);

impl Collector for StoreMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let mut add = |name, help, metric: &dyn EncodeMetric| {
            metric.encode(encoder.encode_descriptor(name, help, None, metric.metric_type())?)
        };
        add(
            "store_staleness_seconds",
            "Time since the snapshot was last known to be the store's latest.",
            &ConstGauge::new(self.0.staleness().as_secs_f64()),
        )?;
        add("store_full_loads", "Times that every entry was read from the store.", &ConstCounter::new(self.0.reloads()))
    }
}

impl fmt::Debug for StoreMetrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StoreMetrics")
    }
}

/// The first stored entries that a file overrides, in the tenants for which `wanted` holds.
pub fn clashes(snapshot: &Snapshot, wanted: impl Fn(&str) -> bool) -> BTreeSet<(String, Key)> {
    let tenants = snapshot.tenants().filter(|(id, _)| wanted(id));
    let all = tenants.flat_map(|(id, it)| it.clashes().map(move |entry| (id.into(), entry.key())));
    all.take(NAMED_CLASHES).collect()
}

/// What of the store cannot be compiled with the files of the moment.
fn stranded(snapshot: &Snapshot) -> BTreeSet<String> {
    let problems = snapshot.problems().filter(|it| it.origin.is_store());
    problems.take(NAMED_CLASHES).map(ToString::to_string).collect()
}

/// Warns once of each stored entry that a file comes to override, or to leave stranded.
pub async fn report_clashes(state: Arc<State>) {
    let (mut publications, mut reported) = (state.published.publications(), BTreeSet::new());
    let mut warned = BTreeSet::new();
    loop {
        let now = clashes(&state.published.load(), |_| true);
        for (tenant, entry) in now.difference(&reported) {
            tracing::warn!(tenant, %entry, "a policy file overrides a stored entry, which is kept");
        }
        reported = now;
        let now = stranded(&state.published.load());
        for problem in now.difference(&warned) {
            tracing::warn!(problem, "a stored entry no longer fits the policy files");
        }
        warned = now;
        let next = state.shutdown.run_until_cancelled(publications.changed());
        if next.await.is_none() {
            return;
        }
    }
}
