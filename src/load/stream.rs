//! Loads a large policy without ever holding its text or its entries whole.
//!
//! 1. `json` and `yaml` find the long lists of users and records in each file.
//! 2. The general reader reads each file's `outline`, which lacks their items. That gives every
//!    definition and every alias, in whatever order the sections and the files are.
//! 3. `items` reads the users and then the records a piece at a time, and hands them to a [`Sink`].
//!
//! Streaming never settles anything. An item that is written in an unusual way, or that `clashes`
//! with another, is kept in the outline, and the load starts again. A file whose lists turn out
//! not to be what they seemed is read whole.

mod basis;
mod clashes;
mod items;
mod json;
mod list;
mod outline;
mod plain;
mod progress;
mod sink;
mod tokens;
mod yaml;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

pub use self::basis::RowBasis;
pub use self::list::Section;
pub use self::plain::{DefinedName, Given, PlainRecord, PlainUser};
pub use self::sink::Sink;

use self::basis::LookedUpUsernames;
use self::clashes::Clashes;
use self::items::{ItemReader, Names, NeededItems, PlacedRun};
use self::list::Syntax;
use self::outline::{OutlinedFile, Sizes};
use self::plain::Vocabulary;
use self::progress::Progress;
use super::batch::LoadInProgress;
use super::document::Input;
use super::limits::SHOWN;
use super::listing::{FileListing, FileStamp, ListedFile};
use super::names::DefinedNames;
use super::{LoadedFiles, environment, text};
use crate::model::{Entry, Item, Kind, Origin, Reference, preset_variables};
use crate::pace;

/// How often a load starts again before it reads every file whole. Four are enough unless the files change.
const ATTEMPTS: usize = 8;

/// The runs of a load, by the numbers of their stand-ins.
type Runs = BTreeMap<usize, PlacedRun>;

/// What lasts from one attempt at a load to the next.
struct StreamingLoad<'a> {
    listing: &'a FileListing,
    paths: &'a [PathBuf],
    sizes: Sizes,
    /// By their index in the listing.
    files: BTreeMap<usize, OutlinedFile>,
    /// What the id of each stand-in starts with. Its number follows.
    stand_in_prefix: String,
    clashes: Clashes,
    /// Whether there are clashing names whose items have yet to be found.
    has_new_clashes: bool,
}

/// A whole policy, as [`super::listed`] gives it, except that most users and records are in a sink.
pub struct StreamedFiles<S> {
    /// The findings, the definitions, and the users and records that were not streamed.
    pub loaded: LoadedFiles,
    /// The others.
    pub sink: S,
    /// For [`with_same_rows`], once all of this is in force.
    pub basis: Option<RowBasis>,
}

/// Loads a whole policy, and streams its long lists if it is large.
pub fn streamed<S: Sink>(listing: &FileListing, paths: &[PathBuf]) -> StreamedFiles<S> {
    with_sizes(listing, paths, Sizes::default())
}

/// The definitions of a whole policy, if its users and records are sure to be those of the load that
/// gave `basis`. No long list is read. Files with errors give `None`, so that a full load words them.
pub fn with_same_rows(listing: &FileListing, paths: &[PathBuf], basis: &RowBasis) -> Option<LoadedFiles> {
    let sizes = Sizes::default();
    let is_still_fit = |(index, (now, then)): (usize, (&ListedFile, &ListedFile))| {
        let has_no_lists = |stamp: FileStamp| OutlinedFile::scan(now.path.clone(), stamp.bytes, sizes).is_none();
        now == then || !basis.files.contains_key(&index) && now.stamp.is_some_and(has_no_lists)
    };
    let is_comparable = listing.files.len() == basis.listed.len();
    (is_comparable && listing.files.iter().zip(&basis.listed).enumerate().all(is_still_fit)).then_some(())?;

    let mut load = StreamingLoad::new(listing, paths, sizes, basis.files.clone());
    let (mut batch, runs, mut names) = load.read_definitions()?;
    (basis.is_spelt_as_in(&names) && needed_items(&batch.items).is_nothing()).then_some(())?;
    let mut is_remembered = true;
    let id_of = |tenant: &Arc<str>, username: &str| {
        let remembered = basis.usernames.get(&(tenant.clone(), username.to_owned()));
        is_remembered &= remembered.is_some();
        remembered?.clone()
    };
    learn_usernames(&mut batch, &mut names, id_of, |_, _| None);
    let mut loaded = load.resolve(batch, runs, &names);
    (is_remembered && !loaded.report.has_errors() && basis::held_rows(&loaded.items)? == basis.held).then_some(())?;
    loaded.items.retain(|item| item.entry.kind().is_definition());
    Some(loaded)
}

fn with_sizes<S: Sink>(listing: &FileListing, paths: &[PathBuf], sizes: Sizes) -> StreamedFiles<S> {
    let mut load = StreamingLoad::new(listing, paths, sizes, files_with_long_lists(listing, sizes));
    for _ in 0..ATTEMPTS {
        if load.files.is_empty() {
            break;
        }
        if let Some(streamed) = load.attempt() {
            return streamed;
        }
    }
    StreamedFiles { loaded: super::listed(listing, paths), sink: S::default(), basis: None }
}

fn files_with_long_lists(listing: &FileListing, sizes: Sizes) -> BTreeMap<usize, OutlinedFile> {
    // A pipe has no size, and cannot be read a second time.
    let bytes: Option<Vec<u64>> = listing.files.iter().map(|file| Some(file.stamp?.bytes)).collect();
    let bytes = bytes.filter(|bytes| bytes.iter().sum::<u64>() >= sizes.least_total).unwrap_or_default();
    let files = listing.files.iter().zip(bytes).enumerate();
    files
        .filter_map(|(index, (file, bytes))| Some((index, OutlinedFile::scan(file.path.clone(), bytes, sizes)?)))
        .collect()
}

impl<'a> StreamingLoad<'a> {
    fn new(listing: &'a FileListing, paths: &'a [PathBuf], sizes: Sizes, files: BTreeMap<usize, OutlinedFile>) -> Self {
        let stand_in_prefix = format!("run{:016x}n", std::hash::RandomState::new().hash_one(0));
        Self { listing, paths, sizes, files, stand_in_prefix, clashes: Clashes::default(), has_new_clashes: false }
    }

    /// `None` if it has learnt that more must be left to the general reader.
    fn attempt<S: Sink>(&mut self) -> Option<StreamedFiles<S>> {
        let (mut batch, mut runs, mut names) = self.read_definitions()?;
        let earlier_problems = batch.report.problem_count();
        let sink: S = self.read_runs(&mut batch, &mut runs, &names)?;
        let can_be_reused = batch.report.problem_count() == earlier_problems
            && runs.values().all(|placed| placed.undefined.is_empty())
            && needed_items(&batch.items).is_nothing();
        let tenants = BTreeSet::from_iter(runs.values().map(|placed| placed.tenant.clone()));

        let mut usernames = LookedUpUsernames::new();
        let id_of = |tenant: &Arc<str>, username: &str| {
            let id = sink.id_of(tenant, username);
            if usernames.len() < basis::MOST_HELD {
                usernames.insert((tenant.clone(), username.to_owned()), id.clone());
            }
            id
        };
        learn_usernames(&mut batch, &mut names, id_of, |tenant, name| sink.username_like(tenant, name));
        let loaded = self.resolve(batch, runs, &names);
        let basis = basis::held_rows(&loaded.items).filter(|_| can_be_reused).map(|held| RowBasis {
            listed: self.listing.files.clone(),
            files: std::mem::take(&mut self.files),
            spellings: basis::spellings(&names, &tenants),
            held,
            usernames,
        });
        Some(StreamedFiles { loaded, sink, basis })
    }

    /// Reads the outlines and joins them, up to the point at which every name is known but streamed users'.
    fn read_definitions(&mut self) -> Option<(LoadInProgress, Runs, DefinedNames)> {
        let (mut batch, runs) = self.read_outlines()?;
        environment::choose_presets(&mut batch);
        batch.join();
        let names = DefinedNames::of(&batch.items, &mut batch.report);
        Some((batch, runs, names))
    }

    /// Resolves the references of the general reader's entries, and takes the stand-ins out.
    fn resolve(&self, mut batch: LoadInProgress, mut runs: Runs, names: &DefinedNames) -> LoadedFiles {
        let number_of = |item: &Item| stand_in_number(&self.stand_in_prefix, item);
        let undefined = names.resolve(&mut batch, |item, undefined| {
            if let Some(placed) = number_of(item).and_then(|number| runs.remove(&number)) {
                undefined.append(placed.undefined);
            }
        });
        batch.items.retain(|item| number_of(item).is_none());
        batch.into_loaded(undefined)
    }

    /// Reads every file with the general reader.
    fn read_outlines(&mut self) -> Option<(LoadInProgress, Runs)> {
        let (mut runs, mut mistaken) = (BTreeMap::new(), Vec::new());
        let batch =
            LoadInProgress::default().with_each_file(self.listing, self.paths, |batch, index, path, input| match self
                .files
                .get(&index)
            {
                Some(file) => mistaken.extend(self.read_outline(batch, index, file, input, &mut runs).err()),
                None => batch.read(input, text::read(path, None)),
            });
        self.files.retain(|index, _| !mistaken.contains(index));
        mistaken.is_empty().then_some((batch, runs))
    }

    /// Reads one outline and adds its runs. It fails with the file's index if the file has to be read whole.
    fn read_outline(
        &self,
        batch: &mut LoadInProgress,
        index: usize,
        file: &OutlinedFile,
        input: Input<'_>,
        placed: &mut Runs,
    ) -> Result<(), usize> {
        let first_number = placed.last_key_value().map_or(0, |(number, _)| number + 1);
        let mut runs: BTreeMap<_, _> = (first_number..).zip(file.runs()).collect();
        let with_ids = runs.iter().map(|(number, run)| (*run, format!("{}{number}", self.stand_in_prefix)));
        let outline = file.text(with_ids).ok().and_then(|bytes| text::decode(bytes, None).ok());
        let outline = outline.filter(|outline| file.is_read_as_scanned(outline)).ok_or(index)?;
        let (name, earlier_items) = (input.name, batch.items.len());
        batch.syntax_error_line = None;
        batch.read(Input { omitted_bytes: file.bytes.saturating_sub(outline.len() as u64), ..input }, Ok(outline));
        batch.report.quote_from_file(name, &file.path);

        for item in batch.items.iter().skip(earlier_items) {
            let Some(number) = stand_in_number(&self.stand_in_prefix, item) else { continue };
            let run = runs.remove(&number).ok_or(index)?;
            let is_in_section = (item.entry.kind() == Kind::User) == (run.list.section == Section::Users);
            match &item.origin {
                Origin::File { path, line } if is_in_section && *line == run.span.start.line => {
                    let (tenant, path) = (item.tenant.clone(), path.clone());
                    placed.insert(number, PlacedRun { run, file: index, tenant, path, undefined: Default::default() });
                }
                Origin::File { .. } | Origin::Store => return Err(index),
            }
        }
        // Only an earlier syntax error excuses a stand-in that did not turn up. JSON can be all on one line.
        let is_unreached = |run: &outline::Run| {
            let start = run.span.start.line;
            batch.syntax_error_line.is_some_and(|line| line < start || line == start && run.list.syntax == Syntax::Json)
        };
        if runs.values().all(is_unreached) { Ok(()) } else { Err(index) }
    }

    /// Streams the users, and then the records, whose owners may be named by username.
    fn read_runs<S: Sink>(&mut self, batch: &mut LoadInProgress, runs: &mut Runs, defined: &DefinedNames) -> Option<S> {
        let mut vocabularies = HashMap::default();
        for PlacedRun { tenant, .. } in runs.values() {
            vocabularies.entry(tenant.clone()).or_insert_with(|| Vocabulary::of(defined, tenant));
        }
        let is_searching = std::mem::take(&mut self.has_new_clashes);
        let mut reader = ItemReader {
            sink: (!is_searching).then(S::default),
            clashes: &mut self.clashes,
            needed: needed_items(&batch.items),
            scratch: LoadInProgress { report: std::mem::take(&mut batch.report), ..LoadInProgress::default() },
            piece_bytes: self.sizes.piece,
        };
        for section in [Section::Users, Section::Records] {
            let is_in_section = |item: &&Item| (item.entry.kind() == Kind::Record) == (section == Section::Records);
            for item in batch.items.iter().filter(is_in_section) {
                reader.clashes.note_entry(&item.tenant, &item.entry, false);
                pace::small_step();
            }
            let mut by_tenant = HashMap::<Arc<str>, Progress>::default();
            for placed in runs.values().filter(|placed| placed.run.list.section == section) {
                by_tenant.entry(placed.tenant.clone()).or_default().total += placed.run.span.bytes();
            }
            for placed in runs.values_mut().filter(|placed| placed.run.list.section == section) {
                let progress = by_tenant.entry(placed.tenant.clone()).or_default();
                let Some((file, vocabulary)) = self.files.get_mut(&placed.file).zip(vocabularies.get(&placed.tenant))
                else {
                    continue;
                };
                if reader.read_run(placed, file, &Names { defined, vocabulary }, progress).is_err() {
                    self.files.remove(&placed.file);
                    reader.sink = None;
                }
            }
            if reader.clashes.look() {
                (self.has_new_clashes, reader.sink) = (true, None);
            }
            reader.sink.iter_mut().for_each(Sink::end_users);
        }
        batch.report = reader.scratch.report;
        reader.sink
    }
}

fn stand_in_number(prefix: &str, item: &Item) -> Option<usize> {
    let id = match &item.entry {
        Entry::User(user) => &user.id,
        Entry::Record(record) => &record.id,
        _ => return None,
    };
    id.strip_prefix(prefix)?.parse().ok()
}

fn needed_items(held: &[Item]) -> NeededItems {
    let mut needed =
        NeededItems { preset_variables: preset_variables::all().into_keys().collect(), ..Default::default() };
    for item in held {
        match &item.entry {
            Entry::CapabilityOverride(capability) => needed.grants |= capability.merged_path().is_some(),
            Entry::Type(declared) => needed.known_types.extend([declared.name.clone()]),
            Entry::Record(record) => needed.known_types.extend([record.r#type.clone()]),
            _ => {}
        }
    }
    needed
}

/// Tells `names` of the streamed users whom the general reader's entries name by username.
fn learn_usernames(
    batch: &mut LoadInProgress,
    names: &mut DefinedNames,
    mut id_of: impl FnMut(&Arc<str>, &str) -> Option<String>,
    username_like: impl Fn(&str, &str) -> Option<String>,
) {
    let mut learn = |tenant: &Arc<str>, username: &str| {
        if let Some(id) = id_of(tenant, username) {
            names.add_username(tenant, username, id);
        }
        names.behind(tenant, Kind::User, username).is_some()
    };
    for Item { tenant, entry, .. } in batch.items.iter_mut().filter(|item| item.entry.user().is_none()) {
        entry.references(&mut |reference, name| {
            if reference == Reference::User {
                learn(tenant, name);
            }
        });
        pace::step();
    }
    let mut suggestions = 0..SHOWN;
    for Item { tenant, entry, .. } in &batch.by_username {
        let username = entry.user().unwrap_or_default();
        // The message about an unknown username suggests the nearest one.
        if !learn(tenant, username)
            && suggestions.next().is_some()
            && let Some(nearest) = username_like(tenant, username)
        {
            learn(tenant, &nearest);
        }
        pace::small_step();
    }
}

#[cfg(test)]
mod tests;
