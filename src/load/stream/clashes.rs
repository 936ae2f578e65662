//! Finds the users and records that are defined twice, and the usernames that name somebody else too.
//!
//! It keeps eight bytes for each name. Whatever it finds is handed to the general reader, which
//! decides what counts and words the messages. So two names with one hash only cost time.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::RandomState;

use crate::model::Entry;
use crate::pace;

/// Hashes are kept in this many lists, so that each can be sorted in some tens of microseconds.
const LISTS: usize = 1024;
/// The low bits of what is kept, which say how the name was used.
const USE_BITS: u64 = 0b111;
const STREAMED: u64 = 0b100;

/// How an entry uses a name.
#[derive(Clone, Copy)]
pub enum Use {
    /// As the id of a user who is given something.
    Holder = 0,
    /// As the id of a profile or a record.
    Definition = 1,
    Username = 2,
}

/// The names of one load.
#[derive(Default)]
pub struct Clashes {
    hasher: RandomState,
    uses: Vec<Vec<u64>>,
    found: HashSet<u64>,
}

impl Clashes {
    /// Notes a streamed user's names, and says whether one is already known to clash.
    pub fn note_user(&mut self, tenant: &str, id: &str, id_use: Use, username: Option<&str>) -> bool {
        self.user(tenant, id, id_use, username, STREAMED)
    }

    /// The same for a record.
    pub fn note_record(&mut self, tenant: &str, r#type: &str, id: &str) -> bool {
        self.note(self.hasher.hash_one((tenant, r#type, id)), Use::Definition as u64 | STREAMED)
    }

    /// The same for any entry, which may also be one that the general reader holds.
    pub fn note_entry(&mut self, tenant: &str, entry: &Entry, is_streamed: bool) -> bool {
        let source = if is_streamed { STREAMED } else { 0 };
        match entry {
            Entry::User(user) => self.user(tenant, &user.id, Use::Definition, user.username.as_deref(), source),
            Entry::Record(record) => {
                self.note(self.hasher.hash_one((tenant, &*record.r#type, &*record.id)), Use::Definition as u64 | source)
            }
            _ => entry.user().is_some_and(|id| self.user(tenant, id, Use::Holder, None, source)),
        }
    }

    /// Looks for clashes of a streamed name among those noted since the last look, and says whether one is new.
    pub fn look(&mut self) -> bool {
        let mut has_new = false;
        for mut list in std::mem::take(&mut self.uses) {
            list.sort_unstable();
            for same in list.chunk_by(|a, b| a & !USE_BITS == b & !USE_BITS) {
                if let [first, _, ..] = same
                    && is_clash(same)
                {
                    has_new |= self.found.insert(first & !USE_BITS);
                }
            }
            pace::step();
        }
        has_new
    }

    fn user(&mut self, tenant: &str, id: &str, id_use: Use, username: Option<&str>, source: u64) -> bool {
        let mut note = |name: &str, used: Use| self.note(self.hasher.hash_one((tenant, name)), used as u64 | source);
        note(id, id_use) | username.is_some_and(|name| name != id && note(name, Use::Username))
    }

    fn note(&mut self, hash: u64, used: u64) -> bool {
        if self.uses.is_empty() {
            self.uses.resize_with(LISTS, Vec::new);
        }
        if let Some(list) = self.uses.get_mut((hash >> 32) as usize % LISTS) {
            if list.len() == list.capacity() {
                // Doubling could leave half of it unused at the very peak of a reload.
                list.reserve_exact(8 + list.len() / 4);
            }
            list.push(hash & !USE_BITS | used);
            // The list's next line, which would otherwise be waited for.
            prefetch_index::prefetch_index(&*list, list.len() + 8);
        }
        self.found.contains(&(hash & !USE_BITS))
    }
}

/// Whether several uses of one name need settling, and one of them was streamed.
fn is_clash(uses: &[u64]) -> bool {
    let count = |wanted: Use| uses.iter().filter(|used| *used & USE_BITS & !STREAMED == wanted as u64).count();
    (count(Use::Definition) > 1 || count(Use::Username) > 0) && uses.iter().any(|used| used & STREAMED != 0)
}
