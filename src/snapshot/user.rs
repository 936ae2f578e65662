//! Users as a snapshot keeps them: a few words each, read where they lie.
//!
//! What nearly every check reads comes first:
//!
//! 1. Two words of header: where each of the five lists ends, some flags, and the user's origin.
//!    If the lists have more than 255 entries in all, five words with their ends follow.
//! 2. The lists, in the order of [`UserEntryKind`]. An entry is one word: its symbol and three flags.
//! 3. The details of those entries that have any, in the same order. Each starts with a word that gives its
//!    length and says which fields follow: origin, expiry, policy, records, id and units.
//! 4. The username, which is read from the back.
//!
//! Attributes and the records of scopes are kept beside the words, in [`UserExtras`].

mod draft;

use std::ops::Range;
use std::sync::Arc;

pub use self::draft::{DraftConditions, OwnedUser, UserDraft};
use super::origins::OriginId;
use super::symbols::Symbol;
use super::table::Row;
use super::words::{WordReader, last_text};
use crate::model::{Attributes, Moment, RecordRef, User};

// The flags of a user.
const HAS_PROFILE: u32 = 1 << 8;
const IS_DEACTIVATED: u32 = 1 << 9;
const HAS_USERNAME: u32 = 1 << 10;
const HAS_LONG_LISTS: u32 = 1 << 11;
const HAS_OTHER_ORIGINS: u32 = 1 << 12;

// The flags of an entry, above its symbol.
const IS_CONDITIONAL: u32 = 1 << 31;
const HAS_DETAILS: u32 = 1 << 30;
const IS_ALONE: u32 = 1 << 29;
const SYMBOL: u32 = IS_ALONE - 1;

// The fields of an entry's details, below their length.
const ORIGIN: u32 = 1;
const EXPIRES: u32 = 1 << 1;
const POLICY: u32 = 1 << 2;
const RECORDS: u32 = 1 << 3;
const ID: u32 = 1 << 4;
const UNITS: u32 = 1 << 5;
const FIELD_BITS: u32 = 6;

/// A user's entries, or a group's. The default is someone of whom nothing is known.
#[derive(Clone, Copy, Debug, Default)]
pub struct PackedUser<'a> {
    words: &'a [u32],
    extras: Option<&'a Arc<UserExtras>>,
}

/// What few users have, and words cannot hold.
#[derive(Debug, Default)]
pub struct UserExtras {
    attributes: Attributes,
    record_scopes: Vec<Arc<[RecordRef]>>,
}

/// Which of a user's lists an entry is in. Each list is sorted by symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UserEntryKind {
    Assignment,
    Membership,
    GroupMembership,
    Grant,
    Denial,
}

/// One assignment, membership, grant or denial.
#[derive(Clone, Copy, Debug)]
pub struct UserEntry<'a> {
    /// The role, unit, group or permission.
    pub symbol: Symbol,
    /// Whether a grant leaves out what its permission includes.
    pub alone: bool,
    details: &'a [u32],
    extras: Option<&'a Arc<UserExtras>>,
}

/// The conditions on an assignment, a grant or a membership of a group.
#[derive(Clone, Copy, Debug, Default)]
pub struct GrantConditions<'a> {
    /// The units of the scope, sorted.
    pub units: Option<&'a [Symbol]>,
    /// The records of the scope, sorted.
    pub records: Option<&'a Arc<[RecordRef]>>,
    /// The moment from which it no longer counts.
    pub expires: Option<Moment>,
    /// The policy that must hold.
    pub policy: Option<Symbol>,
    /// What tells a stored assignment or grant from others of the same name. It restricts nothing.
    id: Option<&'a str>,
    /// Where the entry came from, if not from where its user did.
    origin: Option<OriginId>,
}

impl UserEntryKind {
    const ALL: [Self; 5] = [Self::Assignment, Self::Membership, Self::GroupMembership, Self::Grant, Self::Denial];
}

impl<'a> From<Row<'a, UserExtras>> for PackedUser<'a> {
    #[inline]
    fn from(row: Row<'a, UserExtras>) -> Self {
        Self { words: row.words, extras: row.extra }
    }
}

impl<'a> PackedUser<'a> {
    #[inline(always)]
    fn has(self, flag: u32) -> bool {
        self.words.get(1).is_some_and(|header| header & flag != 0)
    }

    /// The origin of the profile, and of every entry that does not say otherwise.
    fn origin(self) -> OriginId {
        self.words.get(1).map_or(OriginId::STORE, |header| OriginId::from_word(header >> 16))
    }

    /// Where the user came from, if all their entries came from one place.
    pub(super) fn only_origin(self) -> Option<OriginId> {
        (!self.has(HAS_OTHER_ORIGINS)).then(|| self.origin())
    }

    /// Whether the user has a profile, which is an entry of the kind `user`.
    pub fn has_profile(self) -> bool {
        self.has(HAS_PROFILE)
    }

    /// False if the user's profile deactivates them.
    #[inline]
    pub fn is_active(self) -> bool {
        !self.has(IS_DEACTIVATED)
    }

    /// The username, if the user has one.
    pub fn username(self) -> Option<&'a str> {
        self.has(HAS_USERNAME).then(|| last_text(self.words))?
    }

    /// The user's attributes, if there are any.
    #[inline]
    pub fn attributes(self) -> Option<&'a Attributes> {
        self.extras.map(|extras| &extras.attributes).filter(|attributes| !attributes.is_empty())
    }

    /// The profile as it was written, if the user with this id has one.
    pub fn profile(self, id: &str) -> Option<User> {
        self.has_profile().then(|| User {
            id: id.into(),
            username: self.username().map(str::to_owned),
            active: self.is_active(),
            attributes: self.attributes().cloned().unwrap_or_default(),
        })
    }

    /// The role assignments.
    #[inline]
    pub fn roles(self) -> impl ExactSizeIterator<Item = UserEntry<'a>> {
        self.entries(UserEntryKind::Assignment)
    }

    /// The memberships of groups.
    #[inline]
    pub fn groups(self) -> impl ExactSizeIterator<Item = UserEntry<'a>> {
        self.entries(UserEntryKind::GroupMembership)
    }

    /// The direct grants.
    #[inline]
    pub fn grants(self) -> impl ExactSizeIterator<Item = UserEntry<'a>> {
        self.entries(UserEntryKind::Grant)
    }

    /// The denied permissions.
    #[inline]
    pub fn denials(self) -> impl ExactSizeIterator<Item = Symbol> {
        self.symbols(UserEntryKind::Denial).map(|(permission, _)| permission)
    }

    /// The units that the user has been made a member of.
    #[inline]
    pub fn units(self) -> impl ExactSizeIterator<Item = Symbol> {
        self.symbols(UserEntryKind::Membership).map(|(unit, _)| unit)
    }

    /// Whether the user has any entry of this kind.
    #[inline(always)]
    pub fn has_any(self, kind: UserEntryKind) -> bool {
        !self.place_of(kind).0.is_empty()
    }

    /// The symbols of one list, each with whether it has a scope, an expiry or a policy. It reads no details.
    #[inline(always)]
    pub fn symbols(self, kind: UserEntryKind) -> impl ExactSizeIterator<Item = (Symbol, bool)> {
        self.list(kind).iter().map(|word| (word & SYMBOL, word & IS_CONDITIONAL != 0))
    }

    /// Whether `test` passes for some entry of one list whose symbol is `wanted`. It reads no other entry's details.
    #[inline(always)]
    pub fn any_entry(
        self,
        kind: UserEntryKind,
        wanted: impl Fn(Symbol) -> bool,
        mut test: impl FnMut(UserEntry<'a>) -> bool,
    ) -> bool {
        let (range, words) = self.place_of(kind);
        let mut cursor = None;
        for (at, word) in range.clone().zip(words.get(range).unwrap_or_default()) {
            if wanted(word & SYMBOL) && test(self.entry_at(at, &mut cursor)) {
                return true;
            }
        }
        false
    }

    /// Where one list lies among the words from the first list on, and those words.
    #[inline(always)]
    fn place_of(self, kind: UserEntryKind) -> (Range<usize>, &'a [u32]) {
        let Some(([ends, header], rest)) = self.words.split_first_chunk() else {
            return Default::default();
        };
        if header & HAS_LONG_LISTS != 0 {
            return place_in_long_lists(rest, kind).unwrap_or_default();
        }
        let [start, end, ..] = ((u64::from(*header) << 40 | u64::from(*ends) << 8) >> (8 * kind as u32)).to_le_bytes();
        (start.into()..end.into(), rest)
    }

    #[inline(always)]
    fn list(self, kind: UserEntryKind) -> &'a [u32] {
        let (range, words) = self.place_of(kind);
        words.get(range).unwrap_or_default()
    }

    fn entries(self, kind: UserEntryKind) -> impl ExactSizeIterator<Item = UserEntry<'a>> {
        let mut cursor = None;
        self.place_of(kind).0.map(move |at| self.entry_at(at, &mut cursor))
    }

    /// The entry at a place in the lists. Calls that share a `cursor` must come in order of place.
    #[inline]
    fn entry_at(self, at: usize, cursor: &mut Option<DetailsCursor<'a>>) -> UserEntry<'a> {
        let (last_list, words) = self.place_of(UserEntryKind::Denial);
        let word = words.get(at).copied().unwrap_or_default();
        let mut details: &[u32] = &[];
        if word & HAS_DETAILS != 0 {
            let first = DetailsCursor { passed: 0, rest: WordReader(words.get(last_list.end..).unwrap_or_default()) };
            let cursor = cursor.get_or_insert(first);
            let up_to_here = words.get(cursor.passed..=at).unwrap_or_default();
            for _ in 0..up_to_here.iter().filter(|word| **word & HAS_DETAILS != 0).count() {
                let length = cursor.rest.0.first().map_or(0, |fields| fields >> FIELD_BITS);
                details = cursor.rest.words(length as usize).unwrap_or_default();
            }
            cursor.passed = at + 1;
        }
        UserEntry { symbol: word & SYMBOL, alone: word & IS_ALONE != 0, details, extras: self.extras }
    }
}

/// The details that are left once those of so many entries have been passed.
struct DetailsCursor<'a> {
    passed: usize,
    rest: WordReader<'a>,
}

#[cold]
fn place_in_long_lists(words: &[u32], kind: UserEntryKind) -> Option<(Range<usize>, &[u32])> {
    let (ends, rest) = words.split_first_chunk::<5>()?;
    let start = (kind as usize).checked_sub(1).and_then(|before| ends.get(before)).unwrap_or(&0);
    Some((*start as usize..*ends.get(kind as usize)? as usize, rest))
}

impl<'a> UserEntry<'a> {
    /// Where and when it counts.
    #[inline]
    pub fn conditions(self) -> GrantConditions<'a> {
        let mut reader = WordReader(self.details);
        let Some(fields) = reader.word() else {
            return GrantConditions::default();
        };
        let has = |field: u32| fields & field != 0;
        let records = |at: u32| self.extras?.record_scopes.get(at as usize);
        GrantConditions {
            origin: has(ORIGIN).then(|| reader.word()).flatten().map(OriginId::from_word),
            expires: has(EXPIRES).then(|| reader.moment()).flatten(),
            policy: has(POLICY).then(|| reader.word()).flatten(),
            records: has(RECORDS).then(|| reader.word()).flatten().and_then(records),
            id: has(ID).then(|| reader.text()).flatten(),
            units: has(UNITS).then_some(reader.0),
        }
    }
}
