//! One shard of a table: its entries end to end, and an index of where each starts.
//!
//! An entry is a header word with the lengths of its key and of its value, the key, and the value. If
//! either is too long for that, or the entry has an extra, then the header says [`IS_LONG`] and three
//! more words follow it: the two lengths and the place of the extra. An entry that is removed stays where
//! it is until the shard is packed again, with [`IS_REMOVED`] in its header.

use std::sync::Arc;

use prefetch_index::prefetch_index;

use super::Row;
use crate::pace;
use crate::snapshot::words::{WordReader, push_bytes};

// The flags of a header, above its two lengths.
const IS_REMOVED: u32 = 1 << 31;
const IS_LONG: u32 = 1 << 30;
const LENGTH_BITS: u32 = 15;
const LONGEST: u32 = (1 << LENGTH_BITS) - 1;

const NO_EXTRA: u32 = u32::MAX;
const FREE: u32 = 0;
/// The room that a copy has for more, which is enough for the write that it is usually made for.
const SPARE_WORDS: usize = 128;
/// Words in a cache line.
const LINE: usize = 16;

#[derive(Debug)]
#[repr(C, align(64))]
pub struct Shard<X> {
    /// Open addressing with linear probing, of which at least one slot is free. The bits of
    /// `start_mask` say where an entry starts, counted from 1, and the rest are bits of its tag.
    slots: Box<[u32]>,
    words: Vec<u32>,
    start_mask: u32,
    len: usize,
    /// How many of `words` belong to entries that have been removed.
    unused_words: usize,
    extras: Vec<Option<Arc<X>>>,
}

/// What a key's hash says of where it is within its shard.
#[derive(Clone, Copy)]
pub struct Place {
    /// How far through the index probing starts, as a fraction of 2³².
    fraction: u32,
    /// Its high bits tell most other keys from this one without reading them.
    tag: u32,
}

impl Place {
    /// The index of the hash's shard among so many, and its place there.
    #[inline(always)]
    pub fn of(hash: u32, shards: usize) -> (usize, Self) {
        let scaled = u64::from(hash) * shards as u64;
        ((scaled >> 32) as usize, Self { fraction: scaled as u32, tag: hash.swap_bytes() })
    }
}

impl<X> Clone for Shard<X> {
    fn clone(&self) -> Self {
        let mut words = Vec::with_capacity(self.words.len() + SPARE_WORDS.min(self.words.len()));
        words.extend_from_slice(&self.words);
        Self { slots: self.slots.clone(), words, extras: self.extras.clone(), ..*self }
    }
}

impl<X> Shard<X> {
    /// The index is three fifths full once it has `entries`, and can address twice as many `words`.
    pub fn with_capacity(entries: usize, words: usize) -> Self {
        Self {
            slots: vec![FREE; entries * 5 / 3 + 4].into(),
            words: Vec::with_capacity(words),
            start_mask: u32::try_from((words * 2 + 2).next_power_of_two() - 1).unwrap_or(u32::MAX),
            len: 0,
            unused_words: 0,
            extras: Vec::new(),
        }
    }

    /// The words that it has room for.
    pub fn capacity(&self) -> usize {
        self.words.capacity()
    }

    #[inline]
    pub fn prefetch_slot(&self, place: Place) {
        prefetch_index(&self.slots, self.home(place));
    }

    /// Fetches three lines, which hold all that a check reads of nearly every user.
    #[inline]
    pub fn prefetch_entry(&self, place: Place) {
        if let Some((_, start)) = self.candidates(place).next() {
            self.prefetch_words(start);
        }
    }

    #[inline(always)]
    fn prefetch_words(&self, start: usize) {
        for line in 0..3 {
            prefetch_index(&self.words, start + line * LINE);
        }
    }

    /// The first entry that may belong at this place and passes `test`, with its slot.
    #[inline]
    pub fn find<'a>(&'a self, place: Place, mut test: impl FnMut(&Row<'a, X>) -> bool) -> Option<(usize, Row<'a, X>)> {
        self.candidates(place).find_map(|(slot, start)| Some((slot, self.row_at(start).filter(&mut test)?)))
    }

    /// The entries in the order in which they lie, which is the quickest to read.
    pub fn rows(&self) -> impl Iterator<Item = Row<'_, X>> {
        let mut reader = WordReader(&self.words);
        let all = std::iter::from_fn(move || Some((*reader.0.first()?, self.read_row(&mut reader)?)));
        all.filter(|(header, _)| header & IS_REMOVED == 0).map(|(_, row)| row)
    }

    /// The slot and the start of each entry that may belong at this place.
    #[inline(always)]
    fn candidates(&self, place: Place) -> impl Iterator<Item = (usize, usize)> {
        let mut next = self.home(place);
        std::iter::from_fn(move || {
            loop {
                let (at, slot) = (next, *self.slots.get(next)?);
                let start = self.start_of(slot)?;
                next = self.after(at);
                if (slot ^ place.tag) & !self.start_mask == 0 {
                    return Some((at, start));
                }
            }
        })
    }

    #[inline(always)]
    fn start_of(&self, slot: u32) -> Option<usize> {
        ((slot & self.start_mask) as usize).checked_sub(1)
    }

    #[inline(always)]
    fn row_at(&self, start: usize) -> Option<Row<'_, X>> {
        self.read_row(&mut WordReader(self.words.get(start..)?))
    }

    #[inline(always)]
    fn read_row<'a>(&'a self, reader: &mut WordReader<'a>) -> Option<Row<'a, X>> {
        let header = reader.word()?;
        let (key_bytes, value_words, extra) = if header & IS_LONG == 0 {
            (header & LONGEST, header >> LENGTH_BITS & LONGEST, None)
        } else {
            (reader.word()?, reader.word()?, self.extras.get(reader.word()? as usize))
        };
        let key = reader.bytes(key_bytes as usize)?;
        Some(Row { key, words: reader.words(value_words as usize)?, extra: extra.and_then(Option::as_ref) })
    }

    #[inline(always)]
    fn home(&self, place: Place) -> usize {
        ((u64::from(place.fraction) * self.slots.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn after(&self, slot: usize) -> usize {
        if slot + 1 == self.slots.len() { 0 } else { slot + 1 }
    }

    /// Adds an entry whose key is new. `place_of` gives the place of any key.
    pub fn push(&mut self, place: Place, row: &Row<'_, X>, place_of: impl Fn(&[u8]) -> Place) {
        let (needed, used) = (words_in(row), self.words.len());
        if (self.len + 1) * 4 > self.slots.len() * 3
            || used + needed > self.start_mask as usize
            || self.unused_words * 4 > used
        {
            *self = self.packed(needed, place_of);
        } else if self.words.capacity() - used < needed {
            // Doubling would raise the peak of loading by a third.
            self.words.reserve_exact(needed.max(used / 4));
        }
        self.append(place, row);
        // During a load, this shard's next entry would otherwise wait for memory that nothing has touched.
        self.prefetch_words(self.words.len() + LINE);
    }

    /// A copy without gaps, and with room for so many `more_words`.
    #[cold]
    fn packed(&self, more_words: usize, place_of: impl Fn(&[u8]) -> Place) -> Self {
        let words = self.words.len() - self.unused_words;
        let mut packed = Self::with_capacity(self.len + self.len / 4, words + more_words.max(words / 4));
        for row in self.rows() {
            packed.append(place_of(row.key), &row);
            pace::small_step();
        }
        packed
    }

    fn append(&mut self, place: Place, row: &Row<'_, X>) {
        self.fill_slot(place, self.words.len());
        if has_long_header(row) {
            let extra = row.extra.map_or(NO_EXTRA, |_| self.extras.len() as u32);
            self.extras.extend(row.extra.cloned().map(Some));
            self.words.extend([IS_LONG, row.key.len() as u32, row.words.len() as u32, extra]);
        } else {
            self.words.push((row.words.len() << LENGTH_BITS | row.key.len()) as u32);
        }
        push_bytes(&mut self.words, row.key);
        self.words.extend_from_slice(row.words);
        self.len += 1;
    }

    /// Empties a slot, and places the run of entries after it again so that no probe stops short.
    pub fn remove(&mut self, mut slot: usize, place_of: impl Fn(&[u8]) -> Place) {
        let Some(start) = self.take(slot) else { return };
        self.len -= 1;
        self.unused_words += self.row_at(start).map_or(0, |row| words_in(&row));
        if let Some([IS_LONG, _, _, extra, ..]) = self.words.get(start..) {
            self.extras.get_mut(*extra as usize).map(Option::take);
        }
        self.words.get_mut(start).into_iter().for_each(|header| *header |= IS_REMOVED);
        loop {
            slot = self.after(slot);
            let Some(start) = self.take(slot) else { return };
            self.fill_slot(place_of(self.row_at(start).map_or(&[], |row| row.key)), start);
        }
    }

    fn take(&mut self, slot: usize) -> Option<usize> {
        let taken = std::mem::replace(self.slots.get_mut(slot)?, FREE);
        self.start_of(taken)
    }

    fn fill_slot(&mut self, place: Place, start: usize) {
        let home = self.home(place);
        let (before, after) = self.slots.split_at_mut(home);
        if let Some(free) = after.iter_mut().chain(before).find(|slot| **slot == FREE) {
            *free = place.tag & !self.start_mask | (start as u32 + 1);
        }
    }
}

fn has_long_header<X>(row: &Row<'_, X>) -> bool {
    row.extra.is_some() || row.key.len().max(row.words.len()) > LONGEST as usize
}

/// The words that an entry takes.
pub fn words_in<X>(row: &Row<'_, X>) -> usize {
    (if has_long_header(row) { 4 } else { 1 }) + row.key.len().div_ceil(4) + row.words.len()
}
