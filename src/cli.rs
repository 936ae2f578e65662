//! Commands, flags and terminal output.

mod admin;
mod ask;
mod bench;
mod client;
mod files;
mod folio;
mod gateway;
mod review;
mod serve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// What a command ends with. An error is printed, and the exit code is 2.
type Outcome = miette::Result<ExitCode>;

/// An authorization sidecar: roles, permissions, units and record rules.
#[derive(Parser)]
#[command(name = "postern", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Serve(serve::Command),
    #[command(flatten)]
    Ask(ask::Command),
    #[command(flatten)]
    Files(files::Command),
    #[command(flatten)]
    Review(review::Command),
    #[command(flatten)]
    Admin(admin::Command),
    #[command(flatten)]
    Folio(folio::Command),
    #[command(flatten)]
    Bench(bench::Command),
}

/// Runs the `postern` command. It is for the binary alone, and not part of the library's API.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve(command) => command.run(),
        Command::Ask(command) => command.run(),
        Command::Files(command) => command.run(),
        Command::Review(command) => command.run(),
        Command::Admin(command) => command.run(),
        Command::Folio(command) => command.run(),
        Command::Bench(command) => command.run(),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("{error:?}");
        ExitCode::from(2)
    })
}
