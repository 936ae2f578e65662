//! Where a generated policy goes.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use miette::miette;

use crate::cli::output::{note, print};
use crate::engine;
use crate::load;
use crate::model::Item;
use crate::snapshot::Snapshot;

#[derive(clap::Args)]
pub struct Output {
    /// Write the policy to this file, and not to standard output
    #[arg(long, short, env = "POSTERN_OUTPUT", value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Replace that file even if this command did not write it
    #[arg(long, env = "POSTERN_FORCE")]
    force: bool,
}

impl Output {
    /// Refuses a file that somebody else wrote, before any work is done.
    pub fn check(&self, command: &str) -> miette::Result<()> {
        let Some(path) = &self.output else {
            return Ok(());
        };
        if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("json")) {
            return Err(miette!(help = "end the name in `.yaml`", "the policy is written as YAML"));
        }
        let (header, mut start) = (header(command), Vec::new());
        if path.is_file() && !self.force {
            let read = fs::File::open(path).and_then(|it| it.take(header.len() as u64).read_to_end(&mut start));
            read.map_err(|error| miette!("cannot read `{}`: {error}", path.display()))?;
        }
        if !start.is_empty() && start != header.as_bytes() {
            let help = "name another file, or pass --force to replace it";
            return Err(miette!(help = help, "`{}` was not written by `postern {command}`", path.display()));
        }
        Ok(())
    }

    /// Writes `items`, once they are known to load. A file is replaced whole, and only if it differs.
    pub fn write(&self, command: &str, items: &[Item]) -> miette::Result<()> {
        let text = format!("{}\n{}", header(command), load::write::native(items));
        engine::build(load::whole_text("the result", text.as_bytes()), |it| Snapshot::compile(it, 0))?;
        let Some(path) = &self.output else {
            return print(text.trim_end());
        };
        if path.is_file() && fs::read(path).is_ok_and(|former| former == text.as_bytes()) {
            note(format_args!("{} is up to date", path.display()));
        } else {
            replace(path, &text).map_err(|error| miette!("cannot write `{}`: {error}", path.display()))?;
            note(format_args!("wrote {}", path.display()));
        }
        Ok(())
    }
}

fn header(command: &str) -> String {
    format!("# Written by `postern {command}`, which replaces this file.")
}

/// A sidecar that watches the file sees the old content or the new, and never a part.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let former = fs::metadata(path).ok();
    if former.as_ref().is_some_and(|it| !it.is_file()) {
        return fs::write(path, text);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let mut builder = tempfile::Builder::new();
    builder.permissions(former.map_or(Permissions::from_mode(0o666), |it| it.permissions()));
    let mut file = builder.tempfile_in(path.parent().unwrap_or(&path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(&path)?;
    Ok(())
}
