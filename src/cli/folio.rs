//! Commands for FOLIO.

mod import;
mod list;
mod migrate;
mod policy_file;

use super::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Bring in another system's access model
    #[command(subcommand)]
    Import(Import),
    /// Turn users' own permissions into roles named as FOLIO names them, and prove that nothing changes
    Migrate(migrate::Migrate),
    /// List or search FOLIO's capabilities and capability sets
    Capabilities(list::Capabilities),
    /// List the policies and endpoint permissions that FOLIO would make in Keycloak
    Keycloak(list::Keycloak),
}

#[derive(clap::Subcommand)]
pub enum Import {
    /// Import a FOLIO tenant from exported collections, or from a running Okapi or Eureka
    Folio(Box<import::Folio>),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Import(Import::Folio(it)) => it.run(),
            Self::Migrate(it) => it.run(),
            Self::Capabilities(it) => it.run(),
            Self::Keycloak(it) => it.run(),
        }?;
        Ok(std::process::ExitCode::SUCCESS)
    }
}
