//! A user while their entries are being added or removed, and how that is packed into words.

use std::sync::Arc;

use foldhash::HashSet;
use smallvec::SmallVec;

use super::{
    EXPIRES, FIELD_BITS, HAS_DETAILS, HAS_LONG_LISTS, HAS_OTHER_ORIGINS, HAS_PROFILE, HAS_USERNAME, ID, IS_ALONE,
    IS_CONDITIONAL, IS_DEACTIVATED, ORIGIN, POLICY, PackedUser, RECORDS, UNITS, UserEntryKind, UserExtras,
};
use crate::model::{
    Assignment, Denial, Entry, Grant, GroupMembership, Key, Kind, Membership, Moment, Origin, RecordRef, ScopedRecord,
    User,
};
use crate::snapshot::origins::{OriginId, Origins};
use crate::snapshot::symbols::{Interner, Symbol, Symbols};
use crate::snapshot::words::{push_last_text, push_moment, push_text};

/// A user who can be edited.
#[derive(Debug, Default)]
pub struct UserDraft {
    profile: Option<(User, OriginId)>,
    entries: Vec<DraftEntry>,
}

#[derive(Debug)]
struct DraftEntry {
    kind: UserEntryKind,
    symbol: Symbol,
    origin: OriginId,
    alone: bool,
    conditions: Option<Box<DraftConditions>>,
}

/// [`GrantConditions`](super::GrantConditions) that own their parts. Both lists are sorted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DraftConditions {
    pub units: Option<SmallVec<[Symbol; 4]>>,
    pub records: Option<Arc<[RecordRef]>>,
    pub expires: Option<Moment>,
    pub policy: Option<Symbol>,
    pub id: Option<String>,
}

/// A packed user who is in no table: a group's entries, or someone imagined.
#[derive(Clone, Debug, Default)]
pub struct OwnedUser {
    words: Box<[u32]>,
    extras: Option<Arc<UserExtras>>,
}

impl OwnedUser {
    /// Someone who has nothing but these entries.
    pub fn with_entries(entries: impl IntoIterator<Item = Entry>, symbols: &mut Symbols) -> Self {
        let (mut draft, mut words) = (UserDraft::default(), Vec::new());
        for entry in entries {
            draft.add(entry, OriginId::STORE, symbols);
        }
        draft.entries.sort_by_key(DraftEntry::rank);
        let extras = draft.pack(&mut words);
        Self { words: words.into(), extras }
    }
}

impl<'a> From<&'a OwnedUser> for PackedUser<'a> {
    #[inline]
    fn from(user: &'a OwnedUser) -> Self {
        Self { words: &user.words, extras: user.extras.as_ref() }
    }
}

impl UserDraft {
    /// A copy of the user with this id.
    pub(in crate::snapshot) fn of(id: &str, user: PackedUser<'_>) -> Self {
        let mut draft = Self { profile: user.profile(id).map(|profile| (profile, user.origin())), entries: Vec::new() };
        for kind in UserEntryKind::ALL {
            for entry in user.entries(kind) {
                let packed = entry.conditions();
                let conditions = DraftConditions {
                    units: packed.units.map(SmallVec::from_slice),
                    records: packed.records.cloned(),
                    expires: packed.expires,
                    policy: packed.policy,
                    id: packed.id.map(str::to_owned),
                };
                draft.push(kind, entry.symbol, entry.alone, conditions, packed.origin.unwrap_or(user.origin()));
            }
        }
        draft
    }

    /// The number of entries, with the profile.
    pub(in crate::snapshot) fn len(&self) -> usize {
        self.entries.len() + usize::from(self.profile.is_some())
    }

    pub(in crate::snapshot) fn username(&self) -> Option<&str> {
        self.profile.as_ref()?.0.username.as_deref()
    }

    pub(in crate::snapshot) fn profile_origin(&self) -> Option<OriginId> {
        self.profile.as_ref().map(|(_, origin)| *origin)
    }

    pub(in crate::snapshot) fn entry_origins(&self) -> impl Iterator<Item = OriginId> {
        self.entries.iter().map(|entry| entry.origin)
    }

    /// Adds an entry whose names are interned already.
    pub fn push(&mut self, kind: UserEntryKind, symbol: Symbol, alone: bool, terms: DraftConditions, origin: OriginId) {
        let conditions = (terms != DraftConditions::default()).then(|| Box::new(terms));
        self.entries.push(DraftEntry { kind, symbol, origin, alone, conditions });
    }

    /// [`Self::push`] for an entry that counts everywhere and always.
    #[inline]
    pub fn push_unconditional(&mut self, kind: UserEntryKind, symbol: Symbol, origin: OriginId) {
        self.entries.push(DraftEntry { kind, symbol, origin, alone: false, conditions: None });
    }

    /// Gives the user a profile, unless they have a file's. Returns a stored one that a file's overrides.
    pub fn set_profile(&mut self, profile: User, origin: OriginId) -> Option<Entry> {
        let mut offered = (profile, origin);
        let Some(kept) = &mut self.profile else {
            self.profile = Some(offered);
            return None;
        };
        if kept.1 == OriginId::STORE {
            std::mem::swap(kept, &mut offered);
        }
        (offered.1 == OriginId::STORE).then(|| Entry::User(Box::new(offered.0)))
    }

    /// Makes it as if all of `earlier` had been added first. Returns a stored profile that a file's overrides.
    pub(in crate::snapshot) fn put_after(&mut self, earlier: Self) -> Option<Entry> {
        let mut later = std::mem::replace(self, earlier);
        self.entries.append(&mut later.entries);
        later.profile.and_then(|(profile, origin)| self.set_profile(profile, origin))
    }

    /// Adds one of the kinds of entry that make up a user. Returns a stored profile that a file's overrides.
    pub(in crate::snapshot) fn add(&mut self, entry: Entry, origin: OriginId, symbols: &mut Symbols) -> Option<Entry> {
        let none = DraftConditions::default;
        let (kind, symbol, alone, conditions) = match entry {
            Entry::User(profile) => return self.set_profile(*profile, origin),
            Entry::Assignment(it) => {
                let conditions = DraftConditions::of(it.units, it.records, it.expires, it.policy, it.id, symbols);
                (UserEntryKind::Assignment, symbols.roles.intern(&it.role), false, conditions)
            }
            Entry::Grant(it) => {
                let conditions = DraftConditions::of(it.units, it.records, it.expires, it.policy, it.id, symbols);
                (UserEntryKind::Grant, symbols.permissions.intern(&it.permission), it.alone, conditions)
            }
            Entry::GroupMembership(it) => {
                let conditions = DraftConditions { expires: it.expires, ..none() };
                (UserEntryKind::GroupMembership, symbols.groups.intern(&it.group), false, conditions)
            }
            Entry::Membership(it) => (UserEntryKind::Membership, symbols.units.intern(&it.unit), false, none()),
            Entry::Denial(it) => (UserEntryKind::Denial, symbols.permissions.intern(&it.permission), false, none()),
            Entry::Tenant(_)
            | Entry::Module(_)
            | Entry::Permission(_)
            | Entry::PermissionAttachment(_)
            | Entry::CapabilityOverride(_)
            | Entry::Forbidden(_)
            | Entry::Policy(_)
            | Entry::Role(_)
            | Entry::Unit(_)
            | Entry::Group(_)
            | Entry::Rule(_)
            | Entry::Preset(_)
            | Entry::Type(_)
            | Entry::Route(_)
            | Entry::Record(_) => return None,
        };
        self.push(kind, symbol, alone, conditions, origin);
        None
    }

    /// Removes the stored entries of the user `id` that have one of these keys.
    pub(in crate::snapshot) fn remove_stored(&mut self, id: &str, keys: &HashSet<Key>, symbols: &Symbols) {
        self.profile.take_if(|profile| profile.1 == OriginId::STORE && keys.contains(&Key::new(Kind::User, id, "")));
        self.entries.retain(|entry| entry.origin != OriginId::STORE || !keys.contains(&entry.key(id, symbols)));
    }

    /// Sorts the entries and drops repeats. Stored ones that a file overrides go to `clash`.
    pub(in crate::snapshot) fn settle(&mut self, id: &str, symbols: &Symbols, mut clash: impl FnMut(Entry)) {
        self.entries.sort_by_key(DraftEntry::rank);
        for same in self.entries.chunk_by_mut(|a, b| a.rank() == b.rank()).filter(|same| same.len() > 1) {
            same.sort_by(|a, b| (a.id(), a.origin).cmp(&(b.id(), b.origin)));
        }
        self.entries.dedup_by(|later, kept| {
            if later.rank() != kept.rank() || later.id() != kept.id() {
                false
            } else if later.origin == OriginId::STORE {
                clash(later.entry(id, symbols));
                true
            } else {
                later.alone == kept.alone && later.conditions == kept.conditions
            }
        });
    }

    /// Appends the words of a user whose entries are sorted, and leaves the draft empty.
    pub(in crate::snapshot) fn pack(&mut self, words: &mut Vec<u32>) -> Option<Arc<UserExtras>> {
        let origin = self.profile_origin().or_else(|| self.entry_origins().next()).unwrap_or(OriginId::STORE);
        let profile = self.profile.take().map(|(profile, _)| profile);
        let username = profile.as_ref().and_then(|profile| profile.username.as_deref());
        let mut ends = [0; UserEntryKind::ALL.len()];
        for entry in &self.entries {
            (0..).zip(&mut ends).for_each(|(kind, end)| *end += u32::from(entry.kind as u8 <= kind));
        }
        let has_long_lists = self.entries.len() > 0xFF;
        let [roles, units, groups, grants, denials] = ends.map(|end| end as u8);
        let header = u32::from(denials)
            | flag(HAS_PROFILE, profile.is_some())
            | flag(IS_DEACTIVATED, profile.as_ref().is_some_and(|profile| !profile.active))
            | flag(HAS_USERNAME, username.is_some())
            | flag(HAS_LONG_LISTS, has_long_lists)
            | flag(HAS_OTHER_ORIGINS, self.entry_origins().any(|other| other != origin))
            | origin.to_word() << 16;
        words.extend([u32::from_le_bytes([roles, units, groups, grants]), header]);
        if has_long_lists {
            words.extend(ends);
        }
        let has_details = |entry: &DraftEntry| entry.conditions.is_some() || entry.origin != origin;
        words.extend(self.entries.iter().map(|entry| {
            let is_conditional = entry.conditions.as_deref().is_some_and(DraftConditions::restricts);
            let flags = flag(IS_CONDITIONAL, is_conditional) | flag(HAS_DETAILS, has_details(entry));
            entry.symbol | flags | flag(IS_ALONE, entry.alone)
        }));
        let mut record_scopes = Vec::new();
        for entry in self.entries.drain(..).filter(has_details) {
            entry.pack_details(origin, words, &mut record_scopes);
        }
        if let Some(username) = username {
            push_last_text(words, username);
        }
        let attributes = profile.map(|profile| profile.attributes).unwrap_or_default();
        let has_extras = !attributes.is_empty() || !record_scopes.is_empty();
        has_extras.then(|| Arc::new(UserExtras { attributes, record_scopes }))
    }

    /// The entries that this user was made from.
    pub(in crate::snapshot) fn into_entries(
        self,
        id: &str,
        symbols: &Symbols,
        origins: &Origins,
    ) -> Vec<(Entry, Origin)> {
        let profile = self.profile.map(|(profile, origin)| (Entry::User(Box::new(profile)), origins.get(origin)));
        let others = self.entries.iter().map(|entry| (entry.entry(id, symbols), origins.get(entry.origin)));
        profile.into_iter().chain(others).collect()
    }
}

fn flag(flag: u32, is_set: bool) -> u32 {
    if is_set { flag } else { 0 }
}

impl DraftEntry {
    /// Orders entries by kind and then by symbol.
    fn rank(&self) -> u64 {
        (self.kind as u64) << 32 | u64::from(self.symbol)
    }

    fn id(&self) -> Option<&str> {
        self.conditions.as_ref()?.id.as_deref()
    }

    fn pack_details(self, user_origin: OriginId, words: &mut Vec<u32>, record_scopes: &mut Vec<Arc<[RecordRef]>>) {
        let DraftConditions { units, records, expires, policy, id } = self.conditions.map(|it| *it).unwrap_or_default();
        let origin = (self.origin != user_origin).then_some(self.origin.to_word());
        let fields = flag(ORIGIN, origin.is_some())
            | flag(EXPIRES, expires.is_some())
            | flag(POLICY, policy.is_some())
            | flag(RECORDS, records.is_some())
            | flag(ID, id.is_some())
            | flag(UNITS, units.is_some());
        let start = words.len();
        words.push(fields);
        words.extend(origin);
        expires.into_iter().for_each(|moment| push_moment(words, moment));
        words.extend(policy);
        words.extend(records.is_some().then_some(record_scopes.len() as u32));
        record_scopes.extend(records);
        id.into_iter().for_each(|id| push_text(words, &id));
        words.extend(units.into_iter().flatten());
        let length = (words.len() - start) as u32;
        words.get_mut(start).into_iter().for_each(|fields| *fields |= length << FIELD_BITS);
    }

    fn key(&self, user: &str, symbols: &Symbols) -> Key {
        let (kind, names) = match self.kind {
            UserEntryKind::Assignment => (Kind::Assignment, &symbols.roles),
            UserEntryKind::Membership => (Kind::Membership, &symbols.units),
            UserEntryKind::GroupMembership => (Kind::GroupMembership, &symbols.groups),
            UserEntryKind::Grant => (Kind::Grant, &symbols.permissions),
            UserEntryKind::Denial => (Kind::Denial, &symbols.permissions),
        };
        Key::new(kind, user, names.name(self.symbol)).with_id(self.id())
    }

    fn entry(&self, user: &str, symbols: &Symbols) -> Entry {
        let DraftConditions { units, records, expires, policy, id } =
            self.conditions.as_deref().cloned().unwrap_or_default();
        let units = units.map(|units| symbols.units.names(units));
        let records = records.map(|records| records.iter().cloned().map(ScopedRecord).collect());
        let policy = policy.map(|policy| symbols.policies.name(policy).to_owned());
        let (user, alone) = (user.to_owned(), self.alone);
        let name = |names: &Interner| names.name(self.symbol).to_owned();
        match self.kind {
            UserEntryKind::Assignment => {
                let role = name(&symbols.roles);
                Entry::Assignment(Box::new(Assignment { user, role, units, records, expires, policy, id }))
            }
            UserEntryKind::Membership => Entry::Membership(Membership { user, unit: name(&symbols.units) }),
            UserEntryKind::GroupMembership => {
                Entry::GroupMembership(Box::new(GroupMembership { user, group: name(&symbols.groups), expires }))
            }
            UserEntryKind::Grant => {
                let permission = name(&symbols.permissions);
                Entry::Grant(Box::new(Grant { user, permission, alone, units, records, expires, policy, id }))
            }
            UserEntryKind::Denial => Entry::Denial(Denial { user, permission: name(&symbols.permissions) }),
        }
    }
}

impl DraftConditions {
    fn of(
        units: Option<Vec<String>>,
        records: Option<Vec<ScopedRecord>>,
        expires: Option<Moment>,
        policy: Option<String>,
        id: Option<String>,
        symbols: &mut Symbols,
    ) -> Self {
        let sorted = |mut records: Vec<ScopedRecord>| {
            records.sort_unstable();
            records.into_iter().map(|record| record.0).collect()
        };
        Self {
            units: units.map(|units| symbols.units.intern_all(&units).into_vec().into()),
            records: records.map(sorted),
            expires,
            policy: policy.map(|policy| symbols.policies.intern(&policy)),
            id,
        }
    }

    /// Whether the entry counts anywhere less than everywhere and always.
    fn restricts(&self) -> bool {
        let Self { units, records, expires, policy, id: _ } = self;
        units.is_some() || records.is_some() || expires.is_some() || policy.is_some()
    }
}
