//! Postern's engine as a library.

mod admin;
mod cli;
mod decide;
mod folio;
mod gateway;
mod load;
mod model;
mod review;
mod server;
mod snapshot;
mod store;
#[cfg(test)]
mod testing;

#[doc(hidden)]
pub use cli::main as run_command_line;
pub use decide::explain::Explanation;
pub use decide::{Decision, Facts, Names, Question, Reason, Resource};
pub use model::Value;
