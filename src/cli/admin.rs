//! Commands that talk to the admin API.

use super::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self) -> Outcome {
        match self {}
    }
}

/// The flags of `serve` for the store and the admin listener.
#[derive(clap::Args)]
pub struct ServeFlags {}

impl ServeFlags {
    pub fn config(self) -> miette::Result<crate::server::admin::Config> {
        Ok(crate::server::admin::Config {})
    }
}
