//! From files to items, and back.
//!
//! Bytes become `text`, then `events`, then a `tree` of nodes. `document` tells whose format that
//! is, and `native` or `folio` turns it into entries through `de`. What needs every file comes
//! last: `duplicates`, `names` and the `environment`. Of a large policy, only the outline goes
//! this way, and `stream` reads the users and records.

mod batch;
mod de;
mod document;
mod duplicates;
mod environment;
mod events;
mod excerpt;
mod folio;
mod limits;
mod listing;
mod names;
mod native;
mod node;
mod pieces;
mod report;
mod schema;
mod stream;
pub mod text;
mod tree;
#[cfg(feature = "server")]
pub mod watch;
pub mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;

pub use self::batch::ExplicitlyActive;
pub use self::batch::folio::{CapabilityGrant, CapabilityHolder, MigrationExtras};
pub use self::excerpt::printable;
pub use self::listing::{FileListing, FileStamp, ListedFile, split_tenant};
pub use self::names::UndefinedName;
pub use self::node::{Node, Shape};
pub use self::report::Report;
pub use self::schema::schema;
pub use self::stream::{
    DefinedName, Given, PlainRecord, PlainUser, RowBasis, Section, Sink, StreamedFiles, streamed, with_same_rows,
};

use self::batch::LoadInProgress;
use self::document::Input;
use self::names::DefinedNames;
use crate::model::{Entry, Item, Origin, Problem};

/// What some files say. If `report` has errors, `items` is incomplete and must not be used.
#[derive(Debug)]
pub struct LoadedFiles {
    /// Prepared entries, one for each definition.
    pub items: Vec<Item>,
    /// Errors, warnings and skipped files.
    pub report: Report,
    /// The names that no entry defines. Presets and built-in permissions define more, so
    /// `engine` decides these once it has compiled the items.
    pub undefined: Vec<UndefinedName>,
    /// FOLIO's tables of extra grants for a migration, if they were among the files.
    pub extras: MigrationExtras,
    /// Of a fragment, the capabilities that its own permissions do not give: the caller grants them.
    pub capabilities: Vec<CapabilityGrant>,
    /// Of a fragment, the users who are active by its word and not by default.
    pub said_active: ExplicitlyActive,
}

/// A whole policy, with aliases resolved. A path is a file, a folder or `TENANT=PATH`.
pub fn files(paths: &[PathBuf]) -> LoadedFiles {
    listed(&FileListing::of(paths), paths)
}

/// [`files`], for paths that have been listed.
pub fn listed(listing: &FileListing, paths: &[PathBuf]) -> LoadedFiles {
    let mut batch = LoadInProgress::default().with_files(listing, paths);
    environment::choose_presets(&mut batch);
    batch.whole()
}

/// A whole policy in one text. `name` stands in messages, and is never opened.
pub fn whole_text(name: &str, bytes: &[u8]) -> LoadedFiles {
    LoadInProgress::of_text(name, bytes, "").whole()
}

/// A whole policy in files, or in texts with their names, that is to be copied elsewhere and not
/// served: the environment plays no part, nor does an earlier `result` that lies in a folder.
/// `tenant` is that of whatever names none.
pub fn for_import(paths: &[PathBuf], result: Option<&Path>, texts: Vec<(String, String)>, tenant: &str) -> LoadedFiles {
    let mut listing = FileListing::of(paths);
    let result = result.and_then(|it| it.canonicalize().ok());
    listing.files.retain(|it| it.named || Some(&it.real) != result.as_ref());
    for file in &mut listing.files {
        file.tenant.get_or_insert_with(|| tenant.into());
    }
    let mut batch = LoadInProgress { is_export: true, ..LoadInProgress::default() }.with_files(&listing, paths);
    for (name, text) in texts {
        batch.read_text(&name, text.as_bytes(), tenant);
    }
    batch.whole()
}

/// Part of a policy: parsed and prepared, with its references left as they were written.
pub fn fragment(paths: &[PathBuf]) -> LoadedFiles {
    LoadInProgress::default().with_files(&FileListing::of(paths), paths).fragment()
}

/// [`fragment`] for one text. `tenant` is that of whatever names none; empty is `default`.
pub fn fragment_text(name: &str, bytes: &[u8], tenant: &str) -> LoadedFiles {
    LoadInProgress::of_text(name, bytes, tenant).fragment()
}

/// Any other YAML or JSON text, read as strictly as a policy. `name` stands in messages, and is never opened.
pub fn from_yaml_text<T: DeserializeOwned>(name: &str, text: &str) -> Result<T, Report> {
    let name: Arc<str> = name.into();
    let mut report = Report::default();
    let mut documents = tree::Documents::new(&name, text);
    let mut next = || documents.next(&mut |_, _, _| {});
    let value = match next().and_then(|first| Ok((first, next()?))) {
        Ok((Some(root), None)) => de::read(&root, "", de::Dialect::Native, &name, &mut report),
        Ok(_) => {
            report.push(Problem::error(&whole_file(&*name), "expected exactly one document"));
            None
        }
        Err(error) => {
            report.push(error.into_problem(&name));
            None
        }
    };
    report.add_source(&name, text.to_owned(), None);
    report.locate();
    value.filter(|_| !report.has_errors()).ok_or(report)
}

/// [`from_yaml_text`] for each document of a file that `is_wanted`.
pub fn from_yaml_documents<T: DeserializeOwned>(path: &Path, is_wanted: fn(&Node) -> bool) -> Result<Vec<T>, Report> {
    let name: Arc<str> = path.to_string_lossy().into();
    let text = text::read(path, None).map_err(|error| vec![error.into_problem(&name)])?;
    let mut report = Report::default();
    let documents = documents_of_text(&name, &text).map_err(|problem| report.push(*problem)).unwrap_or_default();
    let wanted = documents.iter().filter(|root| is_wanted(root));
    let values = Vec::from_iter(wanted.filter_map(|root| de::read(root, "", de::Dialect::Native, &name, &mut report)));
    report.add_source(&name, text, None);
    report.locate();
    if report.has_errors() { Err(report) } else { Ok(values) }
}

/// The documents of a text as they are written, but for the users and records of a policy.
pub fn documents_of_text(name: &str, text: &str) -> Result<Vec<Node>, Box<Problem>> {
    let mut documents = tree::Documents::new(name, text);
    let all = std::iter::from_fn(|| documents.next(&mut |_, _, _| {}).transpose());
    all.collect::<Result<_, _>>().map_err(|error| Box::new(error.into_problem(&name.into())))
}

/// The one YAML or JSON document of a file in another system's format, as it is written.
pub fn read_document(path: &Path) -> Result<Node, Report> {
    let name: Arc<str> = path.to_string_lossy().into();
    let text = text::read(path, None).map_err(|error| vec![error.into_problem(&name)])?;
    let mut documents = tree::Documents::new(&name, &text);
    let mut next = || documents.next(&mut |_, _, _| {}).map_err(|error| vec![error.into_problem(&name)]);
    match (next()?, next()?) {
        (Some(root), None) => Ok(root),
        _ => Err(vec![Problem::error(&whole_file(path), "expected exactly one document")].into()),
    }
}

/// The origin of what concerns a file and no line of it.
pub fn whole_file(path: impl AsRef<Path>) -> Origin {
    Origin::File { path: path.as_ref().to_string_lossy().into(), line: 0 }
}

impl LoadInProgress {
    fn with_files(self, listing: &FileListing, paths: &[PathBuf]) -> Self {
        self.with_each_file(listing, paths, |batch, _, path, input| batch.read(input, text::read(path, None)))
    }

    /// Calls `read` with the index of each file in the listing, its path, and how to treat it.
    fn with_each_file(
        self,
        listing: &FileListing,
        paths: &[PathBuf],
        mut read: impl FnMut(&mut Self, usize, &Path, Input<'_>),
    ) -> Self {
        let mut batch = Self { report: listing.report.clone(), ..self };
        for (index, file) in listing.files.iter().enumerate() {
            let input = Input {
                name: &file.path.to_string_lossy(),
                path: Some(file.path.clone()),
                tenant: file.tenant.as_deref(),
                named: file.named,
                omitted_bytes: 0,
            };
            read(&mut batch, index, &file.path, input);
        }
        if let Some(first) = paths.first().filter(|_| batch.report.files() == 0 && !batch.report.has_errors()) {
            let problem = Problem::error(&whole_file(first), "no policy file was found");
            batch.report.push(problem.help("`postern init` writes a starter policy"));
        }
        batch
    }

    fn of_text(name: &str, bytes: &[u8], tenant: &str) -> Self {
        let mut batch = Self::default();
        batch.read_text(name, bytes, tenant);
        batch
    }

    fn read_text(&mut self, name: &str, bytes: &[u8], tenant: &str) {
        let input = Input { name, path: None, tenant: Some(tenant), named: true, omitted_bytes: 0 };
        self.read(input, text::decode(bytes, None));
    }

    fn whole(mut self) -> LoadedFiles {
        self.join();
        let undefined = DefinedNames::of(&self.items, &mut self.report).resolve(&mut self, |_, _| {});
        self.into_loaded(undefined)
    }

    /// Makes one list of entries out of all the files of a whole policy. Aliases are still as written.
    fn join(&mut self) {
        folio::join(self);
        duplicates::settle(self);
        folio::drop_superseded_copies(self);
        folio::complete_merged_capabilities(self);
        folio::grant_capabilities(self, true);
        duplicates::share_consortium_roles(self);
    }

    fn fragment(mut self) -> LoadedFiles {
        folio::join(&mut self);
        duplicates::settle(&mut self);
        folio::drop_superseded_copies(&mut self);
        folio::grant_capabilities(&mut self, false);
        self.items.append(&mut self.by_username);
        for item in &self.items {
            if let Entry::User(user) = &item.entry
                && self.folio.is_source_of(&item.origin)
            {
                self.said_active.insert((item.tenant.clone(), user.id.clone()));
            }
        }
        self.into_loaded(Vec::new())
    }

    fn into_loaded(mut self, undefined: Vec<UndefinedName>) -> LoadedFiles {
        self.report.locate();
        LoadedFiles {
            items: self.items,
            report: self.report,
            undefined,
            extras: self.folio.extras,
            capabilities: self.folio.capabilities,
            said_active: self.said_active,
        }
    }
}

#[cfg(test)]
mod tests;
