//! Writing a command's result.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use miette::miette;

/// Writes `text` and a line feed. A reader that has left, as `head` does, is no error, so that
/// the exit code still gives the answer.
pub fn print(text: impl Display) -> miette::Result<()> {
    match writeln!(std::io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(miette!("cannot write the output: {error}")),
        _ => Ok(()),
    }
}

/// Writes lines that hold users' text, with nothing in them that a terminal would act on.
pub fn print_lines(lines: impl IntoIterator<Item = impl AsRef<str>>) -> miette::Result<()> {
    lines.into_iter().try_for_each(|line| print(crate::load::printable(line.as_ref())))
}

/// Writes a value as indented JSON.
pub fn print_json(value: &serde_json::Value) -> miette::Result<()> {
    print(format_args!("{value:#}"))
}

/// Says something beside the result, on standard error.
pub fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
