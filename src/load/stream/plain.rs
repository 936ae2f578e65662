//! Reads a user or a record without copying its names, if there is nothing to say about it.
//!
//! Whatever needs a message or a change of spelling gives `None` here, and is read as any other entry is.

use std::borrow::Cow;
use std::cell::OnceCell;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::tokens::{Cursor, TokenKind};
use crate::load::de::{self, Dialect};
use crate::load::names::DefinedNames;
use crate::load::report::Report;
use crate::model::name::canonical;
use crate::model::{Attributes, Kind, Moment, Value, limits};

/// Names in a list that is seldom long.
pub type Names<'a> = SmallVec<[&'a DefinedName<'a>; 4]>;

/// The primary name of something that a tenant defines.
pub struct DefinedName<'a> {
    primary: &'a str,
    /// Where the sink keeps its own number for the name, so that each use of it costs one lookup.
    pub symbol: OnceCell<u32>,
}

/// A user whose names are all defined, in their canonical spelling, and not aliases.
#[derive(Default)]
pub struct PlainUser<'a> {
    pub id: &'a str,
    pub username: Option<&'a str>,
    pub active: Option<bool>,
    pub attributes: Option<Attributes>,
    pub deny: Names<'a>,
    pub units: Names<'a>,
    pub groups: SmallVec<[Given<'a>; 8]>,
    pub roles: SmallVec<[Given<'a>; 16]>,
    pub permissions: SmallVec<[Given<'a>; 4]>,
}

/// A group, role or permission that a user is given.
pub struct Given<'a> {
    pub name: &'a DefinedName<'a>,
    pub alone: bool,
    /// The units of the scope; empty if it has none.
    pub units: Names<'a>,
    pub expires: Option<Moment>,
    pub policy: Option<&'a DefinedName<'a>>,
}

/// A record, likewise. Its owners are read as they are written, which may be by username.
#[derive(Default)]
pub struct PlainRecord<'a> {
    pub r#type: &'a str,
    pub id: &'a str,
    pub units: Names<'a>,
    /// The parent's type and id.
    pub parent: Option<(&'a str, &'a str)>,
    pub owners: SmallVec<[Cow<'a, str>; 2]>,
    pub public: bool,
    pub attributes: Attributes,
}

/// What each name and alias that one tenant defines stands for. It serves one sink.
pub struct Vocabulary<'a> {
    permissions: Spellings<'a>,
    roles: Spellings<'a>,
    units: Spellings<'a>,
    groups: Spellings<'a>,
    policies: Spellings<'a>,
}

type Spellings<'a> = HashMap<&'a str, DefinedName<'a>>;

impl AsRef<str> for DefinedName<'_> {
    fn as_ref(&self) -> &str {
        self.primary
    }
}

impl<'a> Vocabulary<'a> {
    pub fn of(names: &'a DefinedNames, tenant: &str) -> Self {
        let of = |kind| {
            let plain = names.spellings(tenant, kind).filter(|(written, _)| is_plain(written));
            plain.map(|(written, primary)| (written, DefinedName { primary, symbol: OnceCell::new() })).collect()
        };
        Self {
            permissions: of(Kind::Permission),
            roles: of(Kind::Role),
            units: of(Kind::Unit),
            groups: of(Kind::Group),
            policies: of(Kind::Policy),
        }
    }
}

impl<'a> PlainUser<'a> {
    /// Fills an empty user. It is not returned, because it is too large to move a million times.
    pub fn read(&mut self, item: &mut Cursor<'a>, known: &'a Vocabulary<'a>) -> Option<()> {
        let keys = ["id", "username", "roles", "units", "groups", "permissions", "deny", "active", "attributes"];
        each_key(item, keys, |key, item| {
            match key {
                0 => self.id = name(item)?,
                1 => self.username = Some(name(item)?),
                2 => each_item(item, |item| Given::read(item, Kind::Role, known).map(|it| self.roles.push(it)))?,
                3 => defined_names(item, &known.units, &mut self.units)?,
                4 => each_item(item, |item| Given::read(item, Kind::Group, known).map(|it| self.groups.push(it)))?,
                5 => each_item(item, |item| {
                    Given::read(item, Kind::Permission, known).map(|it| self.permissions.push(it))
                })?,
                6 => defined_names(item, &known.permissions, &mut self.deny)?,
                7 => self.active = Some(flag(item)?),
                _ => self.attributes = Some(attributes(item)?),
            }
            Some(())
        })?;
        (!self.id.is_empty()).then_some(())
    }

    /// Whether the user has a profile, which is so if it says something or would be alone.
    pub fn has_profile(&self) -> bool {
        let parts = self.deny.len() + self.units.len() + self.groups.len() + self.roles.len() + self.permissions.len();
        self.username.is_some() || self.active.is_some() || self.attributes.is_some() || parts == 0
    }
}

impl<'a> Given<'a> {
    #[inline(always)]
    fn read(item: &mut Cursor<'a>, kind: Kind, known: &'a Vocabulary<'a>) -> Option<Self> {
        let (key, names) = match kind {
            Kind::Role => ("role", &known.roles),
            Kind::Group => ("group", &known.groups),
            _ => ("permission", &known.permissions),
        };
        let (mut name, mut alone, mut units, mut expires, mut policy) = (None, false, Names::new(), None, None);
        if !item.is_at(TokenKind::Map) {
            return Some(Self { name: defined_name(item, names)?, alone, units, expires, policy });
        }
        each_key(item, [key, "expires", "units", "policy", "alone"], |key, item| {
            match key {
                0 => name = Some(defined_name(item, names)?),
                1 => expires = Some(text(item)?.parse().ok()?),
                2 if kind != Kind::Group => {
                    defined_names(item, &known.units, &mut units)?;
                    (1..=limits::SCOPE_ITEMS).contains(&units.len()).then_some(())?;
                }
                3 if kind != Kind::Group => policy = Some(defined_name(item, &known.policies)?),
                4 if kind == Kind::Permission => alone = flag(item)?,
                _ => return None,
            }
            Some(())
        })?;
        Some(Self { name: name?, alone, units, expires, policy })
    }
}

impl<'a> PlainRecord<'a> {
    /// Fills an empty record.
    pub fn read(&mut self, item: &mut Cursor<'a>, known: &'a Vocabulary<'a>) -> Option<()> {
        each_key(item, ["type", "id", "units", "owners", "parent", "public", "attributes"], |key, item| {
            match key {
                0 => self.r#type = name(item)?,
                1 => self.id = name(item)?,
                2 => defined_names(item, &known.units, &mut self.units)?,
                3 => each_item(item, |item| name(item).map(|owner| self.owners.push(owner.into())))?,
                4 => self.parent = Some(parent(item)?),
                5 => self.public = flag(item)?,
                _ => self.attributes = attributes(item)?,
            }
            Some(())
        })?;
        let has_one_source_of_units = self.parent.is_none() || self.units.is_empty();
        (!self.r#type.is_empty() && !self.id.is_empty() && has_one_source_of_units).then_some(())
    }
}

/// Reads a mapping that has each of `keys` at most once, and no other. `read` is given the key's index.
#[inline(always)]
fn each_key<'a, const KEYS: usize>(
    item: &mut Cursor<'a>,
    keys: [&str; KEYS],
    mut read: impl FnMut(usize, &mut Cursor<'a>) -> Option<()>,
) -> Option<()> {
    item.take(TokenKind::Map).then_some(())?;
    let mut met = [false; KEYS];
    while !item.take(TokenKind::End) {
        let (_, written) = item.next()?;
        let key = keys.iter().position(|key| *key == written)?;
        (!std::mem::replace(met.get_mut(key)?, true)).then_some(())?;
        read(key, item)?;
    }
    Some(())
}

/// Reads a list. Anything else is a list of one.
#[inline]
fn each_item<'a>(item: &mut Cursor<'a>, mut read: impl FnMut(&mut Cursor<'a>) -> Option<()>) -> Option<()> {
    let is_list = item.take(TokenKind::List);
    while !(is_list && item.take(TokenKind::End)) {
        read(item)?;
        if !is_list {
            break;
        }
    }
    Some(())
}

#[inline]
fn text<'a>(item: &mut Cursor<'a>) -> Option<&'a str> {
    match item.next()? {
        (TokenKind::Quoted, text) => Some(text),
        (TokenKind::Plain, text) if !text.eq_ignore_ascii_case("null") => Some(text),
        _ => None,
    }
}

fn name<'a>(item: &mut Cursor<'a>) -> Option<&'a str> {
    text(item).filter(|name| is_plain(name))
}

#[inline]
fn defined_name<'a>(item: &mut Cursor<'a>, known: &'a Spellings<'a>) -> Option<&'a DefinedName<'a>> {
    known.get(text(item)?)
}

fn defined_names<'a>(item: &mut Cursor<'a>, known: &'a Spellings<'a>, names: &mut Names<'a>) -> Option<()> {
    each_item(item, |item| defined_name(item, known).map(|name| names.push(name)))
}

fn flag(item: &mut Cursor<'_>) -> Option<bool> {
    text(item)?.parse().ok()
}

fn parent<'a>(item: &mut Cursor<'a>) -> Option<(&'a str, &'a str)> {
    let mut parts = [None; 2];
    each_key(item, ["type", "id"], |key, item| {
        *parts.get_mut(key)? = Some(name(item)?);
        Some(())
    })?;
    let [r#type, id] = parts;
    r#type.zip(id)
}

fn attributes(item: &mut Cursor<'_>) -> Option<Attributes> {
    let mut report = Report::default();
    let read: Attributes = de::read(&item.node(&mut |_| 0)?, "attributes", Dialect::Native, &"".into(), &mut report)?;
    let is_plain = |(name, value): (&String, &Value)| name != "id" && *value != Value::Null && value.is_exact();
    (report.is_empty() && read.iter().all(is_plain)).then_some(read)
}

/// Whether a name is valid, canonical, and free of anything at its ends that could be padding.
fn is_plain(name: &str) -> bool {
    let is_visible = |letter: char| letter.is_ascii_graphic() || letter.is_alphanumeric();
    let is_printable_ascii = name.bytes().fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
    name.len() <= limits::NAME_BYTES
        && name.starts_with(is_visible)
        && name.ends_with(is_visible)
        && (is_printable_ascii || !name.contains(char::is_control))
        && matches!(canonical(name), Cow::Borrowed(_))
}
