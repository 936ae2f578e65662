//! The flags of `serve` for gateways, and `check` by method and URL.

/// The flags of `serve` for identity, lookups and shadow mode.
#[derive(clap::Args)]
pub struct ServeFlags {}

impl ServeFlags {
    pub fn config(self) -> miette::Result<crate::server::gateway::Config> {
        Ok(crate::server::gateway::Config {})
    }
}
