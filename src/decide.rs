//! Answers: pure functions of a snapshot, a question and a time.
//!
//! [`check`] is the decision, and everything else either calls it or shares its parts. `subject` is
//! who asks, `holdings` is what they hold, `scope` is where a holding counts, `record` is the record's facts,
//! and `units` is what the record's units say. `rules` reads record rules with the same code against
//! the known record of a check and against the unknown one of a list filter or a diff.

#![cfg_attr(not(test), warn(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants))]

pub mod change;
mod check;
pub mod dependencies;
pub mod explain;
pub mod filter;
pub mod holdings;
pub mod operand;
mod policy;
pub mod protection;
mod question;
mod reason;
pub mod record;
pub mod restrictions;
pub mod rights;
pub mod rules;
pub mod scope;
pub mod search;
mod shared_records;
mod shortcuts;
pub mod subject;
pub mod units;

pub use check::{AskedNames, check, missing_record, prefetch, record_units};
pub use question::{Facts, Names, Question, Resource};
pub use reason::{Decision, Reason};

#[cfg(test)]
mod tests {
    mod changes;
    mod edges;
    mod examples;
    mod explanations;
    mod filter_law;
    mod filters;
    mod organisation;
    mod policies;
    mod properties;
    mod readers;
    #[cfg(feature = "server")]
    mod sql_columns;
    #[cfg(feature = "server")]
    mod sql_drivers;
}
