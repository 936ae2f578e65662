//! Commands for policy files.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use miette::miette;

use super::Outcome;
use super::output::{print, print_json};
use crate::engine;
use crate::load;
use crate::model::words::count;

const STARTER: [(&str, &str); 2] = [
    ("policy.yaml", include_str!("files/starter.yaml")),
    ("policy.test.yaml", include_str!("files/starter.test.yaml")),
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check policy files, and report every problem. Exits 0 if they are valid, 1 if not
    Validate(Validate),
    /// Write a starter policy and its tests. Nothing is overwritten
    Init {
        /// The folder to write them in
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Print the JSON Schema of the policy format, for editors
    Schema,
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
            Self::Validate(it) => return it.run(),
            Self::Init { folder } => init(&folder)?,
            Self::Schema => print_json(&load::schema())?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl Validate {
    fn run(self) -> Outcome {
        let (snapshot, report) = match engine::compile(&self.policy) {
            Ok((snapshot, report)) => (Some(snapshot), report),
            Err(report) => (None, report),
        };
        if self.json {
            print_json(&report.to_json())?;
        } else {
            let verdict = if snapshot.is_some() { "valid" } else { "not valid" };
            let (files, summary) = (count(report.files(), "file"), report.summary());
            let gap = if report.is_empty() { "" } else { "\n" };
            print(format_args!("{report}{gap}{verdict}: {files}, {summary}"))?;
        }
        Ok(ExitCode::from(u8::from(snapshot.is_none())))
    }
}

fn init(folder: &Path) -> miette::Result<()> {
    let paths = STARTER.map(|(name, content)| (folder.join(name), content));
    if let Some((path, _)) = paths.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        let help = "name another folder: `postern init FOLDER`";
        return Err(miette!(help = help, "`{}` exists, so nothing was written", path.display()));
    }
    for (path, content) in &paths {
        fs::create_dir_all(folder)
            .and_then(|()| File::create_new(path)?.write_all(content.as_bytes()))
            .map_err(|error| miette!("cannot write `{}`: {error}", path.display()))?;
        print(format_args!("wrote {}", path.display()))?;
    }
    let folder = folder.to_string_lossy();
    let is_plain = folder.chars().all(|it| it.is_alphanumeric() || "/._-".contains(it));
    let folder = if is_plain { folder } else { format!("'{}'", folder.replace('\'', r"'\''")).into() };
    print(format_args!(
        "\nnext:\n  postern test --policy {folder}\n  \
         postern check bob documents.get --policy {folder}\n  postern serve --policy {folder}"
    ))
}
