//! One tenant of a snapshot.

mod lockout;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use self::lockout::LockedOutUsers;
pub use self::lockout::Lockout;
use super::Definitions;
use super::catalog::Catalog;
use super::origins::{OriginId, Origins};
use super::record::{PackedRecord, RecordTable};
use super::routes::RouteTable;
use super::symbols::Symbols;
use super::user::{PackedUser, UserDraft};
use super::users::{FoundUser, UserSearch, Users};
use crate::model::name::{canonical, nearest};
use crate::model::{Entry, Item, Key, Kind, Origin, Problem, Record};
use crate::pace;

/// One tenant's policy. Each part is shared with the snapshots before and after until it changes.
#[derive(Clone, Debug, Default)]
pub struct Tenant {
    pub(super) definitions: Definitions,
    pub(super) symbols: Symbols,
    pub(super) origins: Origins,
    pub(super) catalog: Arc<Catalog>,
    pub(super) routes: Arc<RouteTable>,
    pub(super) users: Arc<Users>,
    pub(super) records: BTreeMap<Arc<str>, Arc<RecordTable>>,
    pub(super) locked_out: Arc<LockedOutUsers>,
    /// Stored entries that a file overrides.
    pub(super) clashes: Arc<BTreeMap<Key, Entry>>,
    /// Whether the store has added to `users` or `records` since they were empty.
    pub(super) has_stored_rows: bool,
}

impl Tenant {
    /// The definitions as written.
    pub fn definitions(&self) -> &Definitions {
        &self.definitions
    }

    /// The definitions as compiled.
    #[inline]
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// The names behind symbols.
    pub fn symbols(&self) -> &Symbols {
        &self.symbols
    }

    /// The compiled routes.
    pub fn routes(&self) -> &RouteTable {
        &self.routes
    }

    /// The user with this id or, failing that, this username.
    #[inline]
    pub fn find_user<'a>(&'a self, name: &'a str) -> FoundUser<'a> {
        self.seek_user(name).finish()
    }

    /// Starts [`Self::find_user`].
    #[inline]
    pub fn seek_user<'a>(&'a self, name: &'a str) -> UserSearch<'a> {
        self.users.seek(name)
    }

    /// The user with this username, whether or not it is also somebody's id.
    pub fn find_by_username(&self, name: &str) -> FoundUser<'_> {
        self.users.find_by_username(name)
    }

    /// The other user's id or username that `name` is most likely a slip for. It reads every user.
    pub fn user_like(&self, name: &str) -> Option<String> {
        let names = self.users.iter().flat_map(|(id, user)| std::iter::once(id).chain(user.username()));
        nearest(name, names.filter(|other| *other != name)).map(str::to_owned)
    }

    /// Why the user with this id gets nothing, if they do.
    #[inline]
    pub fn lockout(&self, id: &str, user: PackedUser<'_>) -> Option<Lockout> {
        if !user.is_active() {
            Some(Lockout::Deactivated)
        } else if self.locked_out.is_empty() {
            None
        } else {
            self.locked_out.of(id, user.username())
        }
    }

    /// Every known user with their id, in no order.
    pub fn users(&self) -> impl Iterator<Item = (Cow<'_, str>, PackedUser<'_>)> {
        self.users.iter().map(|(id, user)| (id.into(), user))
    }

    /// Whether a file has added to a user or a record.
    pub fn has_rows_from_files(&self) -> bool {
        !self.origins.is_empty()
    }

    /// The ids of the users who have a username, and may have entries from both a file and the store.
    pub fn named_users_of_both_sources(&self) -> impl Iterator<Item = &str> {
        let has_both_sources = self.has_stored_rows && self.has_rows_from_files();
        let users = self.users.iter().take_while(move |_| has_both_sources).inspect(|_| pace::small_step());
        users.filter(|(_, user)| user.only_origin().is_none() && user.username().is_some()).map(|(id, _)| id)
    }

    /// How many users are known.
    pub fn user_count(&self) -> usize {
        self.users.len()
    }

    /// The entries in force for the user with this id: profile, assignments, memberships, grants, denials.
    pub fn user_entries(&self, id: &str) -> Vec<(Entry, Origin)> {
        self.users.get(id).map(|user| self.entries_of(&canonical(id), user)).unwrap_or_default()
    }

    fn entries_of(&self, id: &str, user: PackedUser<'_>) -> Vec<(Entry, Origin)> {
        UserDraft::of(id, user).into_entries(id, &self.symbols, &self.origins)
    }

    /// The registered record, as checks read it.
    #[inline]
    pub fn packed_record(&self, r#type: &str, id: &str) -> Option<PackedRecord<'_>> {
        self.records_of(r#type)?.get(id)
    }

    /// Has the processor fetch the part of the index that finding this record will read.
    #[inline]
    pub fn prefetch_record_index(&self, r#type: &str, id: &str) {
        self.records.get(r#type).map(|table| table.seek(id));
    }

    /// Has the processor fetch the record. It waits for the index, so fetch that a little earlier.
    #[inline]
    pub fn prefetch_record(&self, r#type: &str, id: &str) {
        self.records.get(r#type).inspect(|table| table.seek(id).prefetch_entry());
    }

    #[inline]
    fn records_of(&self, r#type: &str) -> Option<&RecordTable> {
        self.records.get(r#type).or_else(|| self.records.get(&*canonical(r#type))).map(Arc::as_ref)
    }

    /// The registered record, as written.
    pub fn record(&self, r#type: &str, id: &str) -> Option<(Record, Origin)> {
        let packed = self.packed_record(r#type, id)?;
        let record = packed.unpack(&canonical(r#type), &canonical(id), &self.symbols);
        Some((record, self.origins.get(packed.origin)))
    }

    /// The types that have registered records, in order, each with its count.
    pub fn record_types(&self) -> impl Iterator<Item = (&str, usize)> {
        self.records.iter().map(|(name, table)| (&**name, table.len()))
    }

    /// Whether the two are known, without a scan, to have the same registered records.
    pub fn shares_records(&self, other: &Self) -> bool {
        let is_shared = |(name, table)| other.records.get(name).is_some_and(|same| Arc::ptr_eq(table, same));
        self.records.len() == other.records.len() && self.records.iter().all(is_shared)
    }

    /// The ids of one type's registered records, in no order.
    pub fn record_ids<'a>(&'a self, r#type: &str) -> impl Iterator<Item = Cow<'a, str>> + use<'a> {
        self.records_of(r#type).into_iter().flat_map(RecordTable::iter).map(|(id, _)| id())
    }

    /// The entry in force for `key`.
    pub fn entry(&self, key: &Key) -> Option<(Entry, Origin)> {
        if key.kind.is_of_user() {
            self.user_entries(&key.name).into_iter().find(|(entry, _)| entry.key() == *key)
        } else if key.kind == Kind::Record {
            self.record(&key.name, &key.part).map(|(record, origin)| (Entry::Record(Box::new(record)), origin))
        } else {
            self.definitions.get(key.kind, &key.name).map(|(entry, origin)| (entry.clone(), origin.clone()))
        }
    }

    /// Every entry in force: definitions in order, then users and records in none.
    pub fn entries(&self) -> impl Iterator<Item = (Entry, Origin)> {
        self.entries_from(true, true)
    }

    /// [`Self::entries`], without the users and records that `other` has just as they are here. A user whose
    /// entries are in another order there, or from another file, is not left out.
    pub fn entries_unlike<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (Entry, Origin)> {
        let definitions = self.definitions.iter().map(|(entry, origin)| (entry.clone(), origin.clone()));
        let users = self.users.iter().take_while(|_| !Arc::ptr_eq(&self.users, &other.users));
        let users = users.map(|(id, user)| (id, self.entries_of(id, user))).inspect(|_| pace::step());
        let users = users.filter(|(id, entries)| *entries != other.user_entries(id)).flat_map(|(_, entries)| entries);
        let are_shared = self.shares_records(other);
        let tables = self.records.iter().take_while(move |_| !are_shared);
        let records = tables.flat_map(move |(name, table)| {
            let records = table.iter().map(|(id, packed)| (packed.unpack(name, &id(), &self.symbols), packed.origin));
            records.inspect(|_| pace::step()).filter_map(move |(record, origin)| {
                let is_same = other.record(name, &record.id).is_some_and(|(theirs, _)| theirs == record);
                (!is_same).then(|| (Entry::Record(Box::new(record)), self.origins.get(origin)))
            })
        });
        definitions.chain(users).chain(records).inspect(|_| pace::step())
    }

    /// The store's entries that are in force. No file's entry is unpacked for it.
    pub fn stored_entries(&self) -> impl Iterator<Item = Entry> {
        self.entries_from(false, true).map(|(entry, _)| entry)
    }

    /// The store's entries, those that a file overrides included, or else the files'.
    pub(super) fn items(&self, id: Arc<str>, stored: bool) -> impl Iterator<Item = Item> {
        let overridden = self.clashes().filter(move |_| stored).map(|entry| (entry.clone(), Origin::Store));
        let entries = self.entries_from(!stored, stored).chain(overridden);
        entries.map(move |(entry, origin)| Item { tenant: id.clone(), entry, origin })
    }

    /// How many users and records there are.
    pub(super) fn row_count(&self) -> usize {
        self.users.len() + self.records.values().map(|table| table.len()).sum::<usize>()
    }

    /// False if it is known, without a scan, that every entry is from a file.
    pub(super) fn may_have_stored_entries(&self) -> bool {
        self.has_stored_rows || !self.clashes.is_empty() || self.definitions.iter().any(|(_, origin)| origin.is_store())
    }

    /// The entries in force from the files, from the store or from both. No others are unpacked.
    fn entries_from(&self, files: bool, store: bool) -> impl Iterator<Item = (Entry, Origin)> {
        let is_wanted = move |is_stored: bool| if is_stored { store } else { files };
        let may_have_rows = files && !self.origins.is_empty() || store && self.has_stored_rows;
        let definitions = self.definitions.iter().filter(move |(_, origin)| is_wanted(origin.is_store()));
        let users = self.users.iter().take_while(move |_| may_have_rows).filter(move |(_, user)| {
            pace::small_step();
            user.only_origin().is_none_or(|origin| is_wanted(origin == OriginId::STORE))
        });
        let users = users.flat_map(|(id, user)| self.entries_of(id, user));
        let records = self.records.iter().filter(move |_| may_have_rows).flat_map(move |(name, table)| {
            let wanted = table.iter().filter(move |(_, packed)| {
                pace::small_step();
                is_wanted(packed.origin == OriginId::STORE)
            });
            wanted.map(|(id, packed)| {
                (Entry::Record(Box::new(packed.unpack(name, &id(), &self.symbols))), self.origins.get(packed.origin))
            })
        });
        (definitions.map(|(entry, origin)| (entry.clone(), origin.clone())))
            .chain(users.filter(move |(_, origin)| is_wanted(origin.is_store())))
            .chain(records)
            .inspect(|_| pace::step())
    }

    /// The stored entries that are kept but not in force, because a file has the same key.
    pub fn clashes(&self) -> impl Iterator<Item = &Entry> {
        self.clashes.values()
    }

    /// What could not be compiled.
    pub fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.catalog.problems.iter().chain(self.routes.problems())
    }

    /// Whether the tenant has no entry at all.
    pub fn is_empty(&self) -> bool {
        self.definitions.iter().next().is_none() && self.users.len() == 0 && self.records.is_empty()
    }
}
