//! Answers: pure functions of a snapshot, a question and a time.
//!
//! [`check`] is the decision. Everything else either calls it or shares its parts: the caller's
//! side is `subject`, the record's is `target`, and `rules` reads rules against a known record
//! and against the unknown one of a list filter with the same code.

pub mod change;
mod check;
pub mod explain;
pub mod filter;
mod policy;
mod question;
mod reason;
pub mod rules;
pub mod search;
pub mod subject;
pub mod target;

pub use check::{check, missing_record, prefetch, record_units};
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
    mod policies;
    mod properties;
    mod readers;
}
