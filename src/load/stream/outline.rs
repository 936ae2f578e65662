//! A file without the items of its long lists.
//!
//! Each run of items gives way to one stand-in, a user or a record with an id that no file holds,
//! and to as many line ends as it had. The general reader then tells, by where the stand-in turns
//! up, whether the run is what it seemed and whose it is.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::list::{LongList, Section, Span, Syntax};
use super::{json, yaml};
use crate::load::events::is_json;
use crate::load::limits::FILE_BYTES;
use crate::load::pieces::Pieces;

/// Bytes of an outline that are read between two offers of the core.
const COPIED_BYTES: usize = 32 << 10;

/// How a load divides its work. Tests make these small.
#[derive(Clone, Copy)]
pub struct Sizes {
    /// Files that are smaller than this together are read whole.
    pub least_total: u64,
    /// A shorter list stays in the outline.
    pub least_list: u64,
    /// Bytes read at a time.
    pub piece: usize,
}

/// A file that has long lists, and what earlier attempts have found out about them.
#[derive(Clone)]
pub struct OutlinedFile {
    pub path: PathBuf,
    pub bytes: u64,
    lists: Vec<LongList>,
    /// Items that stay in the outline.
    kept: BTreeSet<Span>,
    /// The outline ends here, after a syntax error, so that the rest is never held.
    broken_off: Option<u64>,
}

/// Consecutive items that are not in the outline.
#[derive(Clone, Copy)]
pub struct Run {
    pub list: LongList,
    pub span: Span,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { least_total: 256 << 10, least_list: 256, piece: 32 << 10 }
    }
}

impl OutlinedFile {
    /// `None` if the file has no long list, is not UTF-8 or cannot be read. It is then read whole.
    pub fn scan(path: PathBuf, bytes: u64, sizes: Sizes) -> Option<Self> {
        let file = File::open(&path).ok().filter(|_| bytes <= FILE_BYTES)?;
        let pieces = || Pieces::new(&file, 0..bytes, sizes.piece);
        let looks_like_json =
            pieces().next().ok()?.0.trim_start_matches('\u{feff}').trim_start().starts_with(['{', '[']);
        let is_json = has_json_name(&path.to_string_lossy()) || looks_like_json;
        let mut lists = if is_json { json::find_lists(pieces()) } else { yaml::find_lists(pieces()) }.ok()?;
        lists.retain(|list| list.span.bytes() >= sizes.least_list.max(1));
        (!lists.is_empty()).then(|| Self { path, bytes, lists, kept: BTreeSet::new(), broken_off: None })
    }

    /// Leaves an item to the general reader from now on.
    pub fn keep(&mut self, item: Span) {
        self.kept.insert(item);
    }

    /// Ends the outline at `offset`, which is past a syntax error.
    pub fn break_off(&mut self, offset: u64) {
        self.broken_off = Some(self.broken_off.map_or(offset, |earlier| earlier.min(offset)));
    }

    /// The runs of items that are left out of the outline, in order.
    pub fn runs(&self) -> Vec<Run> {
        let (mut runs, mut kept) = (Vec::new(), self.kept.iter().peekable());
        for &list in &self.lists {
            let mut start = list.span.start;
            while let Some(item) = kept.next_if(|item| item.start < list.span.end) {
                runs.extend((start < item.start).then_some(Run { list, span: Span { start, end: item.start } }));
                start = start.max(item.end);
            }
            runs.extend((start < list.span.end).then_some(Run { list, span: Span { start, end: list.span.end } }));
        }
        runs.retain(|run| self.broken_off.is_none_or(|end| run.span.end.offset <= end));
        runs
    }

    /// The outline, in which each of `runs` gives way to a stand-in with the id that comes with it.
    pub fn text(&self, runs: impl Iterator<Item = (Run, String)>) -> io::Result<Vec<u8>> {
        let (file, mut text, mut copied) = (File::open(&self.path)?, Vec::new(), 0);
        let copy = |range: Range<u64>, text: &mut Vec<u8>| {
            range.clone().step_by(COPIED_BYTES).try_for_each(|start| {
                let length = text.len();
                text.resize(length + (range.end - start).min(COPIED_BYTES as u64) as usize, 0);
                crate::pace::step();
                file.read_exact_at(text.get_mut(length..).unwrap_or_default(), start)
            })
        };
        for (run, id) in runs {
            copy(copied..run.span.start.offset, &mut text)?;
            text.extend_from_slice(run.stand_in(&id).as_bytes());
            text.resize(text.len() + (run.span.end.line - run.span.start.line) as usize, b'\n');
            copied = run.span.end.offset;
        }
        copy(copied..self.broken_off.unwrap_or(self.bytes), &mut text)?;
        Ok(text)
    }

    /// Whether the general reader takes this outline for the format that the lists were found in.
    pub fn is_read_as_scanned(&self, outline: &str) -> bool {
        let is_scanned_as_json = self.lists.iter().any(|list| list.syntax == Syntax::Json);
        has_json_name(&self.path.to_string_lossy()) || is_json(outline.as_bytes()) == is_scanned_as_json
    }
}

impl Run {
    pub fn ends_list(&self) -> bool {
        self.span.end == self.list.span.end
    }

    fn stand_in(&self, id: &str) -> String {
        let comma = if self.ends_list() { "" } else { "," };
        match (self.list.syntax, self.list.section) {
            (Syntax::Json, Section::Users) => format!(r#"{{"id":"{id}"}}{comma}"#),
            (Syntax::Json, Section::Records) => format!(r#"{{"type":"{id}","id":"{id}"}}{comma}"#),
            (Syntax::Yaml(indent), Section::Users) => format!("{}- {{id: {id}}}", " ".repeat(indent)),
            (Syntax::Yaml(indent), Section::Records) => format!("{}- {{type: {id}, id: {id}}}", " ".repeat(indent)),
        }
    }
}

fn has_json_name(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".json")
}
