//! From an HTTP request to a decision: who asks, which route and record, and what goes upstream.
//!
//! [`judge`] and [`explain`] are pure. Tokens and lookups, which do I/O, feed them.

mod body;
mod explain;
mod extra;
mod judge;
mod list;
mod refusal;
pub mod text;
pub mod url;

pub use body::Body;
pub use explain::{Story, explain};
pub use judge::{Caller, Request, Verdict, judge};
pub use list::Handoff;
pub use refusal::Refusal;
