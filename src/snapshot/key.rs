//! Ids in sixteen bytes, so that finding a user or a record needs no pointer to its name.

use std::borrow::Cow;
use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::model::name::{canonical, parse_uuid};

/// The byte that holds a UUID's version. No UUID in use has version 15, which marks the rest.
const MARK: usize = 6;
/// Marks a hashed id. Plus a length from 1 to 15, it marks text kept whole.
const LONG: u8 = 0xF0;

/// A UUID, up to fifteen bytes of text, or the hash of any other id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PackedId(u128);

impl PackedId {
    /// The id itself, if it fits. Every spelling of an id gives the same value.
    #[inline(always)]
    pub fn whole(id: &str) -> Option<Self> {
        match parse_uuid(id).map(u128::from_le_bytes) {
            Some(bits) => (((bits >> (8 * MARK)) as u8) < LONG).then_some(Self(bits)),
            None => Self::short(&canonical(id)),
        }
    }

    /// A stand-in for an id that does not fit; its owner must keep and compare the text.
    pub fn hashed(id: &str, hasher: &RandomState) -> Self {
        Self(u128::from(hasher.hash_one(canonical(id))) << 64 | u128::from(LONG) << (8 * MARK))
    }

    fn short(id: &str) -> Option<Self> {
        let length = u8::try_from(id.len()).ok().filter(|length| (1..16).contains(length))?;
        let mut bytes = [0; 16];
        bytes.get_mut(..id.len())?.copy_from_slice(id.as_bytes());
        bytes[15] = std::mem::replace(&mut bytes[MARK], LONG + length);
        Some(Self(u128::from_le_bytes(bytes)))
    }

    /// The canonical text: from the key if it is whole, otherwise `kept`.
    pub fn text(self, kept: &str) -> Cow<'_, str> {
        let mut bytes = self.0.to_le_bytes();
        match bytes[MARK].checked_sub(LONG) {
            None => uuid::Uuid::from_bytes(bytes).to_string().into(),
            Some(0) => kept.into(),
            Some(length) => {
                bytes[MARK] = bytes[15];
                let text = bytes.get(..usize::from(length)).unwrap_or_default();
                String::from_utf8_lossy(text).into_owned().into()
            }
        }
    }
}
