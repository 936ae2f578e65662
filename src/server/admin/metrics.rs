//! The store's metrics.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;

use crate::admin::Replica;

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
