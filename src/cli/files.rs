//! Commands for policy files.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use miette::IntoDiagnostic;

use super::Outcome;
use crate::engine;
use crate::load::count;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check policy files, and report every problem. Exits 0 if they are valid, 1 if not
    Validate(Validate),
}

#[derive(clap::Args)]
pub struct Validate {
    /// A policy file or folder, or TENANT=PATH; repeat it for several
    #[arg(long, env = "POSTERN_POLICY", value_name = "PATH", required = true)]
    policy: Vec<PathBuf>,
    /// Print the findings as JSON
    #[arg(long, env = "POSTERN_JSON")]
    json: bool,
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Validate(it) => it.run(),
        }
    }
}

impl Validate {
    fn run(self) -> Outcome {
        let report = engine::compile(&self.policy).map_or_else(|report| report, |it| it.1);
        let mut out = std::io::stdout().lock();
        writeln!(
            out,
            "{report}\n{} {}",
            count(report.files(), "file"),
            report.summary()
        )
        .into_diagnostic()?;
        Ok(ExitCode::from(u8::from(report.has_errors())))
    }
}
