//! A copy-on-write map from ids to short lists of words.
//!
//! Each id lies next to its words, and the entries lie end to end, so an entry costs no allocation
//! and no padding. An index of four bytes a slot, small enough to stay in the processor's cache, says
//! where each entry starts. A hit therefore waits for memory once. The table is split into shards
//! behind `Arc`s, so a write copies the list of shards and one shard.
//!
//! An allocator rounds a block up by as much as a quarter, unless its size is a power of two. So a
//! table has whatever number of shards makes each of them nearly fill a block of [`SHARD_WORDS`].

mod shard;

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use foldhash::fast::RandomState;

use self::shard::{Place, Shard, words_in};
use crate::model::name::with_other_spelling;

/// The most words that a new shard has room for, which is 128 KiB.
const SHARD_WORDS: usize = 32 << 10;

/// The map. `X` is whatever an entry needs that words cannot hold.
#[derive(Debug)]
pub struct IdTable<X> {
    /// Each has an equal range of hashes, in order.
    shards: Vec<Arc<Shard<X>>>,
    len: usize,
    /// The words that all entries take.
    words: usize,
    hasher: RandomState,
}

/// One entry of a table.
#[derive(Debug)]
pub struct Row<'a, X> {
    /// The id, in its canonical spelling.
    pub key: &'a [u8],
    pub words: &'a [u32],
    pub extra: Option<&'a Arc<X>>,
}

/// A search that [`IdTable::seek`] has started.
pub struct StartedSearch<'a, X> {
    shard: Option<&'a Shard<X>>,
    place: Place,
}

impl<'a, X> Row<'a, X> {
    /// The id, in a table whose keys are text.
    pub fn id(&self) -> &'a str {
        str::from_utf8(self.key).unwrap_or_default()
    }
}

impl<'a, X> StartedSearch<'a, X> {
    /// Reads the index, and has the processor fetch the entry that it points to.
    #[inline]
    pub fn prefetch_entry(&self) {
        self.shard.inspect(|shard| shard.prefetch_entry(self.place));
    }

    /// The first entry that passes `test`, among the few whose keys may have the hash.
    #[inline]
    pub fn find(self, test: impl FnMut(&Row<'a, X>) -> bool) -> Option<Row<'a, X>> {
        self.shard?.find(self.place, test).map(|(_, row)| row)
    }
}

impl<X> Default for IdTable<X> {
    fn default() -> Self {
        Self { shards: Vec::new(), len: 0, words: 0, hasher: RandomState::default() }
    }
}

impl<X> Clone for IdTable<X> {
    fn clone(&self) -> Self {
        Self { shards: self.shards.clone(), hasher: self.hasher.clone(), ..*self }
    }
}

/// Freeing a large table takes milliseconds, so it gives way to requests.
impl<X> Drop for IdTable<X> {
    fn drop(&mut self) {
        self.shards.drain(..).filter_map(Arc::into_inner).for_each(|_| crate::pace::step());
    }
}

impl<X> IdTable<X> {
    /// The number of entries.
    pub fn len(&self) -> usize {
        self.len
    }

    /// The entry for any spelling of `id`.
    #[inline]
    pub fn get(&self, id: &str) -> Option<Row<'_, X>> {
        self.get_exactly(id.as_bytes()).or_else(|| self.get_respelt(id))
    }

    /// The entry with this very key.
    #[inline]
    pub fn get_exactly(&self, key: &[u8]) -> Option<Row<'_, X>> {
        self.seek(self.hash(key)).find(|row| row.key == key)
    }

    /// The entry for `id`, if that is not in its canonical spelling.
    #[cold]
    pub fn get_respelt(&self, id: &str) -> Option<Row<'_, X>> {
        with_other_spelling(id, |id| self.get_exactly(id.as_bytes()))?
    }

    /// Every entry, in no order.
    pub fn rows(&self) -> impl Iterator<Item = Row<'_, X>> {
        self.shards.iter().flat_map(|shard| shard.rows())
    }

    /// The hash of a key, which is the same in every copy of this table.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u32 {
        short_hash(&self.hasher, key)
    }

    /// Starts a search and has the processor fetch its part of the index, so that the caller can
    /// do other work while memory answers.
    #[inline]
    pub fn seek(&self, hash: u32) -> StartedSearch<'_, X> {
        let (index, place) = Place::of(hash, self.shards.len());
        let shard = self.shards.get(index).map(Arc::as_ref);
        shard.inspect(|shard| shard.prefetch_slot(place));
        StartedSearch { shard, place }
    }

    /// Adds an entry, or replaces the one with its key. An id must be in its canonical spelling.
    pub fn insert(&mut self, row: Row<'_, X>) {
        self.remove(row.key);
        self.add_new(row);
    }

    /// Adds an entry whose key is known not to be in the table.
    pub fn add_new(&mut self, row: Row<'_, X>) {
        if self.words >= self.shards.len() * SHARD_WORDS * 2 {
            self.reshard(1.0);
        }
        let count = self.shards.len();
        let (index, place) = Place::of(self.hash(row.key), count);
        if let Some(shard) = self.shards.get_mut(index) {
            Arc::make_mut(shard).push(place, &row, |key| Place::of(short_hash(&self.hasher, key), count).1);
            (self.len, self.words) = (self.len + 1, self.words + words_in(&row));
        }
    }

    /// Removes the entry with this very key, if there is one.
    pub fn remove(&mut self, key: &[u8]) {
        let count = self.shards.len();
        let (index, place) = Place::of(self.hash(key), count);
        if let Some(shard) = self.shards.get_mut(index)
            && let Some((slot, row)) = shard.find(place, |row| row.key == key)
        {
            (self.len, self.words) = (self.len - 1, self.words - words_in(&row));
            Arc::make_mut(shard).remove(slot, |key| Place::of(short_hash(&self.hasher, key), count).1);
        }
    }

    /// Makes room for the table to grow to `factor` times its size, which spares it the steps on the way.
    pub fn reserve(&mut self, factor: f64) {
        if self.len > 0 {
            self.reshard(factor);
        }
    }

    /// Gives back the room that the shards took as they grew, unless an older table shares any of them.
    pub fn trim(&mut self) {
        if self.shards.iter().all(|shard| Arc::strong_count(shard) == 1) && self.fits_badly() {
            self.reshard(1.0);
        }
    }

    fn fits_badly(&self) -> bool {
        if let [only] = self.shards.as_slice() {
            return only.capacity() > self.words * 3 / 2 + 256;
        }
        let overgrown = self.shards.iter().filter(|shard| shard.capacity() > SHARD_WORDS).count();
        let needed = with_margin(self.words).div_ceil(SHARD_WORDS);
        overgrown > self.shards.len() / 3 || self.shards.len() > needed + needed / 32
    }

    /// Moves the entries to shards that have room for `factor` times as many. Each old shard is freed
    /// as soon as it has been read, unless an older table shares it.
    fn reshard(&mut self, factor: f64) {
        let [entries, words] = [self.len, with_margin(self.words)].map(|now| (now as f64 * factor) as usize);
        let count = words.div_ceil(SHARD_WORDS).max(1);
        let new_shard = || Shard::with_capacity(entries / count, words / count);
        let locate = |key: &[u8]| Place::of(short_hash(&self.hasher, key), count);
        let mut shards = Vec::with_capacity(count);
        for old in self.shards.drain(..) {
            for row in old.rows() {
                let (index, place) = locate(row.key);
                shards.resize_with(shards.len().max(index + 1), new_shard);
                if let Some(shard) = shards.get_mut(index) {
                    shard.push(place, &row, |key| locate(key).1);
                }
                crate::pace::small_step();
            }
        }
        shards.resize_with(count, new_shard);
        self.shards = shards.into_iter().map(Arc::new).collect();
    }
}

/// Chance gives some shards more than their share. With this much to spare, few of them have to grow.
fn with_margin(words: usize) -> usize {
    words + words / 16
}

#[inline(always)]
fn short_hash(hasher: &RandomState, key: &[u8]) -> u32 {
    (hash(hasher, key) >> 32) as u32
}

/// Without the length prefix that hashing a slice would add.
#[inline(always)]
pub fn hash(hasher: &RandomState, key: &[u8]) -> u64 {
    let mut hasher = hasher.build_hasher();
    hasher.write(key);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn id(n: u32) -> String {
        match n % 4 {
            0 => n.to_string(),
            1 => format!("google-oauth2|{n:021}"),
            2 => format!("\u{e9}{n}"),
            _ => format!("{n:08x}-0000-{:x}000-8000-00000000000a", n % 16),
        }
    }

    fn value(row: Row<'_, u32>) -> (Vec<u32>, Option<Arc<u32>>) {
        (row.words.to_vec(), row.extra.cloned())
    }

    #[test]
    fn it_behaves_like_a_map_and_leaves_its_copies_alone() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut table, mut map) = (IdTable::default(), BTreeMap::new());
        let mut copies = Vec::new();
        for step in 0..40_000 {
            let id = id(rng.u32(..12_000));
            if rng.u8(..4) == 0 {
                table.remove(id.as_bytes());
                map.remove(&id);
            } else {
                let words = vec![step; if step % 5_000 == 0 { 70_000 } else { rng.usize(..20) }];
                let extra = (rng.u8(..8) == 0).then(|| Arc::new(step));
                table.insert(Row { key: id.as_bytes(), words: &words, extra: extra.as_ref() });
                map.insert(id, (words, extra));
            }
            match step % 7_001 {
                100 => table.reserve(5.0),
                2_000 => table.trim(),
                _ => {}
            }
            if step % 9_999 == 3 {
                copies.push((table.clone(), map.clone()));
            }
        }
        for (table, map) in copies {
            let listed: BTreeMap<_, _> = table.rows().map(|row| (row.id().to_owned(), value(row))).collect();
            assert!((table.len(), table.rows().count(), &listed) == (map.len(), map.len(), &map));
            for id in (0..12_000).map(id) {
                let respelt = if id.len() == 36 { id.to_uppercase() } else { id.replace('\u{e9}', "e\u{301}") };
                assert!(table.get(&respelt).map(value).as_ref() == map.get(&id), "{id}");
                assert!(table.get(&format!("{id}\0")).is_none());
            }
        }
    }

    #[test]
    fn replacing_an_entry_again_and_again_keeps_no_old_values() {
        let (mut table, extra) = (IdTable::default(), Arc::new(0));
        for step in 0..10_000 {
            table.insert(Row { key: b"joe", words: &[step; 30], extra: Some(&extra) });
        }
        assert!(table.shards[0].capacity() < 200);
        assert_eq!(Arc::strong_count(&extra), 2);
    }

    #[test]
    fn a_small_table_gives_back_room_that_it_did_not_use() {
        let mut table = IdTable::<()>::default();
        (0..100).for_each(|n| table.insert(Row { key: id(n).as_bytes(), words: &[n; 25], extra: None }));
        table.reserve(4.0);
        table.trim();
        assert!(table.shards[0].capacity() < table.words * 11 / 10);
    }

    #[test]
    fn a_trimmed_table_has_little_room_to_spare_however_it_grew() {
        for factor in [1.0, 4.0, 20.0] {
            let mut table = IdTable::<()>::default();
            for n in 0..40_000 {
                table.insert(Row { key: id(n).as_bytes(), words: &[n; 25], extra: None });
                if n == 10_000 {
                    table.reserve(factor);
                }
            }
            table.trim();
            let room: usize = table.shards.iter().map(|shard| shard.capacity().max(SHARD_WORDS)).sum();
            assert!(room * 100 < table.words * 120, "{room} words of room for {} at {factor}", table.words);
            assert!((0..40_000).all(|n| table.get(&id(n)).is_some_and(|row| row.words == [n; 25])));
        }
    }
}
