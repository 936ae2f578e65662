//! Seeing what a policy does before it is in force: diff, policy tests, replay and lint.

pub mod diff;
mod endpoint;
pub mod words;
