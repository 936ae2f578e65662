//! What the two programs of the benchmark share.

#[path = "../../check/baseline.rs"]
pub mod baseline;
pub mod report;
#[path = "../../check/workload.rs"]
pub mod workload;

use anyhow::{Context, Result};

/// The middle one of some figures.
pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures: Vec<f64> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures.get(figures.len() / 2).copied().unwrap_or(f64::NAN)
}

/// A line of a process's status, such as `VmRSS`, in megabytes.
pub fn megabytes(process: u32, line: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let value = status.lines().find_map(|it| it.strip_prefix(line)?.strip_prefix(':')?.strip_suffix("kB"));
    Ok(value.context("no such line")?.trim().parse::<f64>()? * 1024.0 / 1e6)
}
