//! Registered records as a snapshot keeps them: a few words each, read where they lie.
//!
//! They are a word of flags and origin, the number of units unless there is one, the units, the parent's
//! type and id if there is one, and the owners. Attributes are kept beside the words.

use std::borrow::Cow;
use std::sync::Arc;

use super::origins::OriginId;
use super::symbols::{Symbol, Symbols};
use super::table::{IdTable, Row, StartedSearch};
use super::words::{WordReader, push_text};
use crate::model::name::{canonical, parse_uuid};
use crate::model::{Attributes, Record, RecordRef};

const IS_PUBLIC: u32 = 1;
const HAS_PARENT: u32 = 1 << 1;
const HAS_ONE_UNIT: u32 = 1 << 2;

/// Follows the sixteen bytes of a UUID in a key. No text holds this byte, so no other id has such a key.
const UUID_MARK: u8 = 0xFF;

/// The records of one type. Most ids are UUIDs, which are kept as their bytes in half the room.
#[derive(Clone, Debug, Default)]
pub(super) struct RecordTable(IdTable<Attributes>);

/// A registered record.
#[derive(Clone, Copy, Debug)]
pub struct PackedRecord<'a> {
    /// Its units, sorted.
    pub units: &'a [Symbol],
    /// The type and the id of the record whose units it shares.
    pub parent: Option<(&'a str, &'a str)>,
    /// Its owners' ids.
    pub owners: PackedNames<'a>,
    /// Whether it is public.
    pub public: bool,
    /// Its attributes, if it has any.
    pub attributes: Option<&'a Attributes>,
    pub(super) origin: OriginId,
}

/// What is known of a record that is yet to be packed, with its names in whatever form the caller has them.
pub struct RecordFacts<'a, Unit, Owner> {
    pub units: &'a [Unit],
    /// The parent's type and id.
    pub parent: Option<(&'a str, &'a str)>,
    pub owners: &'a [Owner],
    pub public: bool,
    pub attributes: &'a Attributes,
}

impl<'a> From<&'a Record> for RecordFacts<'a, String, String> {
    fn from(Record { r#type: _, id: _, units, parent, owners, public, attributes }: &'a Record) -> Self {
        let parent = parent.as_ref().map(|parent| (parent.r#type.as_str(), parent.id.as_str()));
        Self { units, parent, owners, public: *public, attributes }
    }
}

/// The names of a packed list, in order.
#[derive(Clone, Copy, Debug, Default)]
pub struct PackedNames<'a>(WordReader<'a>);

impl<'a> PackedNames<'a> {
    /// Takes the first name off the list.
    #[inline]
    pub fn split_off_first(&mut self) -> Option<&'a str> {
        self.0.text()
    }
}

impl RecordTable {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The record with any spelling of this id.
    #[inline]
    pub fn get(&self, id: &str) -> Option<PackedRecord<'_>> {
        let row = match uuid_key(id) {
            Some(key) => self.0.get_exactly(&key),
            None => self.0.get(id),
        };
        PackedRecord::read(&row?)
    }

    /// Has the processor fetch the part of the index that finding this id will read.
    #[inline]
    pub fn seek(&self, id: &str) -> StartedSearch<'_, Attributes> {
        self.0.seek(self.0.hash(uuid_key(id).as_ref().map_or(id.as_bytes(), |key| key)))
    }

    /// Every record, in no order, with a function that spells its id.
    pub fn iter<'a>(&'a self) -> impl Iterator<Item = (impl FnOnce() -> Cow<'a, str>, PackedRecord<'a>)> {
        self.0.rows().filter_map(|row| {
            let packed = PackedRecord::read(&row)?;
            let id = move || match row.key.split_first_chunk() {
                Some((uuid, [UUID_MARK])) => uuid::Uuid::from_bytes(*uuid).to_string().into(),
                Some(_) | None => row.id().into(),
            };
            Some((id, packed))
        })
    }

    /// Puts a record in place of any with this canonical id. `words` is room to work in.
    pub fn insert(
        &mut self,
        id: &str,
        facts: RecordFacts<'_, impl AsRef<str>, impl AsRef<str>>,
        origin: OriginId,
        symbols: &mut Symbols,
        words: &mut Vec<u32>,
    ) {
        let RecordFacts { units, parent, owners, public, attributes } = facts;
        let flags = if public { IS_PUBLIC } else { 0 } | if parent.is_some() { HAS_PARENT } else { 0 };
        let header = flags | origin.to_word() << 16;
        words.clear();
        if let [unit] = units {
            words.extend([header | HAS_ONE_UNIT, symbols.units.intern(unit.as_ref())]);
        } else {
            words.extend(units.iter().map(|unit| symbols.units.intern(unit.as_ref())));
            words.sort_unstable();
            words.dedup();
            words.splice(..0, [header, words.len() as u32]);
        }
        let parent = parent.into_iter().flat_map(|(r#type, id)| [r#type, id]);
        parent.chain(owners.iter().map(AsRef::as_ref)).for_each(|text| push_text(words, text));
        let attributes = (!attributes.is_empty()).then(|| Arc::new(attributes.clone()));
        let uuid = uuid_key(id);
        self.0.insert(Row { key: uuid.as_ref().map_or(id.as_bytes(), |key| key), words, extra: attributes.as_ref() });
    }

    /// Removes the record with any spelling of this id, if there is one.
    pub fn remove(&mut self, id: &str) {
        self.0.remove(uuid_key(id).as_ref().map_or(canonical(id).as_bytes(), |key| key));
    }

    /// Makes room for `factor` times as many records as there are.
    pub fn reserve(&mut self, factor: f64) {
        self.0.reserve(factor);
    }

    /// Gives back the room that the table took as it grew.
    pub fn trim(&mut self) {
        self.0.trim();
    }
}

#[inline]
fn uuid_key(id: &str) -> Option<[u8; 17]> {
    let mut key = [UUID_MARK; 17];
    *key.first_chunk_mut()? = parse_uuid(id)?;
    Some(key)
}

impl<'a> PackedRecord<'a> {
    #[inline]
    fn read(row: &Row<'a, Attributes>) -> Option<Self> {
        let mut reader = WordReader(row.words);
        let header = reader.word()?;
        let units = if header & HAS_ONE_UNIT == 0 { reader.word()? } else { 1 };
        Some(Self {
            units: reader.words(units as usize)?,
            parent: if header & HAS_PARENT == 0 { None } else { Some((reader.text()?, reader.text()?)) },
            owners: PackedNames(reader),
            public: header & IS_PUBLIC != 0,
            attributes: row.extra.map(Arc::as_ref),
            origin: OriginId::from_word(header >> 16),
        })
    }

    pub(super) fn unpack(mut self, r#type: &str, id: &str, symbols: &Symbols) -> Record {
        Record {
            r#type: r#type.to_owned(),
            id: id.to_owned(),
            units: symbols.units.names(self.units.iter().copied()),
            parent: self.parent.map(|(r#type, id)| RecordRef { r#type: r#type.into(), id: id.into() }),
            owners: std::iter::from_fn(|| self.owners.split_off_first()).map(str::to_owned).collect(),
            public: self.public,
            attributes: self.attributes.cloned().unwrap_or_default(),
        }
    }
}
