//! Goes through the items of one run, and hands each to the sink or leaves it for the general reader.

use std::fs::File;
use std::io;
use std::sync::Arc;

use foldhash::HashSet;
use unicode_normalization::{IsNormalized, is_nfc_quick};

use super::clashes::{Clashes, Use};
use super::list::{NextItem, Section, Span, Syntax};
use super::outline::{OutlinedFile, Run};
use super::plain::{PlainRecord, PlainUser, Vocabulary};
use super::progress::Progress;
use super::sink::Sink;
use super::tokens::{Cursor, Tokens};
use super::{json, yaml};
use crate::load::batch::{FileReader, LoadInProgress};
use crate::load::de::Dialect;
use crate::load::names::{DefinedNames, UndefinedNames};
use crate::load::native;
use crate::load::pieces::Pieces;
use crate::model::{Entry, Origin, Reference};
use crate::pace;

/// A run, with what the general reader found out through its stand-in.
pub struct PlacedRun {
    pub run: Run,
    /// The index of its file in the listing.
    pub file: usize,
    pub tenant: Arc<str>,
    pub path: Arc<str>,
    /// What its items name, and nothing defines.
    pub undefined: UndefinedNames,
}

/// Items that are in order, and that the steps over the whole policy have to see all the same.
#[derive(Default)]
pub struct NeededItems {
    /// Users' own grants, which an import of FOLIO's capabilities may have to complete.
    pub grants: bool,
    /// The variables that choose presets. One can take its type's spelling from a record.
    pub preset_variables: Vec<String>,
    /// The types whose spelling is known without a further record.
    pub known_types: HashSet<String>,
}

/// Reads the runs of one attempt at a load.
pub struct ItemReader<'a, S> {
    /// None once it is clear that another attempt is needed.
    pub sink: Option<S>,
    pub clashes: &'a mut Clashes,
    pub needed: NeededItems,
    /// Takes the entries of one item that is not plain. Its report is that of the load.
    pub scratch: LoadInProgress,
    pub piece_bytes: usize,
}

/// What the items of one run are read against.
pub struct Names<'a> {
    pub defined: &'a DefinedNames,
    pub vocabulary: &'a Vocabulary<'a>,
}

impl<S: Sink> ItemReader<'_, S> {
    /// Reads a run, and tells `file` of the items that have to stay in its outline.
    pub fn read_run(
        &mut self,
        placed: &mut PlacedRun,
        file: &mut OutlinedFile,
        names: &Names<'_>,
        progress: &mut Progress,
    ) -> io::Result<()> {
        let (run, opened) = (placed.run, File::open(&file.path)?);
        let mut pieces = Pieces::new(&opened, run.span.start.offset..run.span.end.offset, self.piece_bytes);
        let origin = Origin::File { path: placed.path.clone(), line: run.span.start.line };
        let (mut start, mut tokens) = (run.span.start, Tokens::default());
        // A slip in one item can run over into its neighbours, so they stay with it.
        let (mut previous, mut follows_unusual) = (None, false);
        loop {
            let (piece, is_last) = pieces.next()?;
            let (mut rest, is_ascii) = (piece, piece.is_ascii());
            while !rest.is_empty() {
                tokens.clear();
                let next = match run.list.syntax {
                    Syntax::Json => json::next_item(rest, is_last, run.ends_list(), &mut tokens),
                    Syntax::Yaml(indent) => yaml::next_item(rest, indent, is_last, &mut tokens),
                };
                let length = match next {
                    NextItem::Read(length) | NextItem::Unusual(length) => length,
                    NextItem::Incomplete => break,
                    NextItem::Broken => {
                        let end = start.after(rest.as_bytes());
                        file.keep(Span { start, end });
                        if !is_last {
                            file.break_off(end.offset);
                        }
                        self.sink = None;
                        return Ok(());
                    }
                };
                let (text, after) = rest.split_at_checked(length).ok_or(io::ErrorKind::InvalidData)?;
                let span = Span { start, end: start.after(text.as_bytes()) };
                let is_unusual = matches!(next, NextItem::Unusual(_)) || !(is_ascii || has_usual_letters(text));
                let is_taken = !is_unusual
                    && !follows_unusual
                    && (self.take_plain(tokens.cursor(text), placed, &origin, names))
                        .unwrap_or_else(|| self.take_other(&tokens, text, start.line, placed, names));
                if !is_taken {
                    previous.filter(|_| is_unusual).into_iter().chain([span]).for_each(|item| file.keep(item));
                    self.sink = None;
                }
                (previous, follows_unusual, start, rest) = (Some(span), is_unusual, span.end, after);
                pace::step();
            }
            let consumed = piece.len() - rest.len();
            if let Some((sink, factor)) = self.sink.as_mut().zip(progress.advance(consumed)) {
                sink.reserve(&placed.tenant, run.list.section, factor);
            }
            if is_last {
                return Ok(());
            }
            pieces.consume(consumed);
        }
    }

    /// Whether the item could be streamed; `None` if it is not plain.
    fn take_plain<'t>(
        &mut self,
        mut item: Cursor<'t>,
        placed: &PlacedRun,
        origin: &Origin,
        names: &Names<'t>,
    ) -> Option<bool> {
        let tenant = &placed.tenant;
        match placed.run.list.section {
            Section::Users => {
                let mut user = PlainUser::default();
                user.read(&mut item, names.vocabulary)?;
                let id_use = if user.has_profile() { Use::Definition } else { Use::Holder };
                if self.clashes.note_user(tenant, user.id, id_use, user.username)
                    || self.needed.grants && !user.permissions.is_empty()
                {
                    return Some(false);
                }
                if let Some(sink) = &mut self.sink {
                    sink.add_user(tenant, &mut user, origin);
                }
            }
            Section::Records => {
                let mut record = PlainRecord::default();
                record.read(&mut item, names.vocabulary)?;
                self.sink.iter().for_each(|sink| sink.prefetch_record(tenant, &record));
                if self.clashes.note_record(tenant, record.r#type, record.id) || self.needed.is_first_of(record.r#type)
                {
                    return Some(false);
                }
                if let Some(sink) = &mut self.sink {
                    for owner in &mut record.owners {
                        if let Some(id) = id_behind(tenant, owner, names.defined, sink) {
                            *owner = id.into();
                        }
                    }
                    sink.add_record(tenant, &record, origin);
                }
            }
        }
        Some(true)
    }

    /// Reads an item as the general reader does, with all its messages, and says whether it could be streamed.
    fn take_other(
        &mut self,
        tokens: &Tokens,
        text: &str,
        line: u32,
        placed: &mut PlacedRun,
        names: &Names<'_>,
    ) -> bool {
        let Some(node) = tokens.to_node(text, line) else {
            return false;
        };
        let (path, tenant) = (placed.path.clone(), placed.tenant.clone());
        let mut file = FileReader { path, tenant, dialect: Dialect::Native, batch: &mut self.scratch };
        native::read_item(&mut file, placed.run.list.section.key(), node);

        let mut is_needed = !self.scratch.by_username.is_empty() || !self.scratch.folio.capabilities.is_empty();
        self.scratch.by_username.clear();
        self.scratch.folio.capabilities.clear();
        self.scratch.said_active.clear();
        for mut item in self.scratch.items.drain(..) {
            is_needed |= self.clashes.note_entry(&item.tenant, &item.entry, true);
            is_needed |= self.needed.grants && matches!(item.entry, Entry::Grant(_));
            is_needed |= matches!(&item.entry, Entry::Record(record) if self.needed.is_first_of(&record.r#type));
            let Some(sink) = &mut self.sink else { continue };
            if let Entry::Record(_) = item.entry {
                item.entry.references(&mut |reference, name| {
                    if reference == Reference::User
                        && let Some(id) = sink.id_of(&item.tenant, name)
                    {
                        *name = id;
                    }
                });
            }
            names.defined.resolve_item(&mut item, false, &mut placed.undefined);
            sink.add(item);
        }
        !is_needed
    }
}

impl NeededItems {
    /// Whether no item can be needed.
    pub fn is_nothing(&self) -> bool {
        !self.grants && self.preset_variables.is_empty()
    }

    /// Whether this is the first record of a type that a variable may have to declare.
    fn is_first_of(&mut self, r#type: &str) -> bool {
        !self.preset_variables.is_empty()
            && !self.known_types.contains(r#type)
            && self.known_types.insert(r#type.to_owned())
            && self.preset_variables.contains(&crate::model::preset_variables::name_for(r#type))
    }
}

/// The id of the user with this username, whether the general reader holds them or they were streamed.
fn id_behind(tenant: &str, username: &str, defined: &DefinedNames, sink: &impl Sink) -> Option<String> {
    defined.behind(tenant, crate::model::Kind::User, username).cloned().or_else(|| sink.id_of(tenant, username))
}

/// Whether decoding would leave the text as it is, and it has no letter that a parser or a message treats specially.
fn has_usual_letters(text: &str) -> bool {
    let is_special =
        |letter| matches!(letter, '\u{80}'..='\u{a0}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    text.is_ascii() || !text.contains(is_special) && is_nfc_quick(text.chars()) == IsNormalized::Yes
}
