//! A tenant's users, found by id or by username.

use std::sync::Arc;

use super::table::{IdTable, Row, StartedSearch};
use super::user::{PackedUser, UserDraft, UserExtras};
use crate::model::name::with_other_spelling;

/// Every user of a tenant.
#[derive(Clone, Debug, Default)]
pub struct Users {
    by_id: IdTable<UserExtras>,
    /// From the hash of a username to the hashes of its users' ids. Each text is kept once, with its
    /// user, and is compared there.
    by_username: Arc<IdTable<()>>,
}

/// What a name given for a user turns out to be.
#[derive(Clone, Copy, Debug)]
pub enum FoundUser<'a> {
    /// A known user, with their id in some spelling.
    Known(&'a str, PackedUser<'a>),
    /// Nobody known.
    Unknown,
    /// The username of several users.
    Ambiguous,
}

/// A search for a user that has been started. Work done before it is finished is nearly free, since
/// a user is seldom in the processor's cache.
pub struct UserSearch<'a> {
    users: &'a Users,
    name: &'a str,
    by_id: StartedSearch<'a, UserExtras>,
}

impl<'a> UserSearch<'a> {
    /// Has the processor fetch the user. It waits for the index, so do a little other work first.
    #[inline]
    pub fn prefetch_user(&self) {
        self.by_id.prefetch_entry();
    }

    /// The user with this id or, failing that, this username.
    #[inline(always)]
    pub fn finish(self) -> FoundUser<'a> {
        let Self { users, name, by_id } = self;
        match by_id.find(|row| row.key == name.as_bytes()).or_else(|| users.by_id.get_respelt(name)) {
            Some(row) => FoundUser::Known(name, row.into()),
            None => users.find_by_username(name),
        }
    }
}

impl Users {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// The user with any spelling of this id.
    pub fn get(&self, id: &str) -> Option<PackedUser<'_>> {
        self.by_id.get(id).map(PackedUser::from)
    }

    /// [`Self::get`] for an id that is known to be in its canonical spelling.
    pub fn get_canonical(&self, id: &str) -> Option<PackedUser<'_>> {
        self.by_id.get_exactly(id.as_bytes()).map(PackedUser::from)
    }

    /// Every user with their id, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, PackedUser<'_>)> {
        self.by_id.rows().map(|row| (row.id(), row.into()))
    }

    #[inline]
    pub fn seek<'a>(&'a self, name: &'a str) -> UserSearch<'a> {
        UserSearch { users: self, name, by_id: self.by_id.seek(self.by_id.hash(name.as_bytes())) }
    }

    /// The user with any spelling of this username.
    pub fn find_by_username(&self, name: &str) -> FoundUser<'_> {
        let find = |name: &str| {
            let mut found = FoundUser::Unknown;
            self.any_with_username(name, |id, user| {
                found = match found {
                    FoundUser::Unknown => FoundUser::Known(id, user),
                    FoundUser::Known(first, _) if first == id => found,
                    FoundUser::Known(..) | FoundUser::Ambiguous => FoundUser::Ambiguous,
                };
                matches!(found, FoundUser::Ambiguous)
            });
            found
        };
        if self.by_username.len() == 0 {
            return FoundUser::Unknown;
        }
        with_other_spelling(name, find).unwrap_or_else(|| find(name))
    }

    /// Whether `test` passes for some user with this very username. It may be shown a user twice.
    pub fn any_with_username<'a>(&'a self, name: &str, mut test: impl FnMut(&'a str, PackedUser<'a>) -> bool) -> bool {
        self.id_hashes(name).iter().any(|hash| {
            let passes = |row: &Row<'a, UserExtras>| {
                let user = PackedUser::from(Row { ..*row });
                user.username() == Some(name) && test(row.id(), user)
            };
            self.by_id.seek(*hash).find(passes).is_some()
        })
    }

    /// Puts the settled `draft` in place of the user with this canonical id, and leaves the draft empty.
    /// An empty draft removes the user. `words` is room to work in.
    pub fn set(&mut self, id: &str, draft: &mut UserDraft, words: &mut Vec<u32>) {
        let former = self.by_id.get_exactly(id.as_bytes()).map(PackedUser::from);
        let (is_new, former_name) = (former.is_none(), former.and_then(PackedUser::username));
        if former_name != draft.username() {
            let id_hash = self.by_id.hash(id.as_bytes());
            if let Some(former_name) = former_name.map(str::to_owned) {
                self.edit_id_hashes(&former_name, words, |hashes| {
                    hashes.iter().position(|hash| *hash == id_hash).map(|at| hashes.swap_remove(at));
                });
            }
            if let Some(username) = draft.username() {
                self.edit_id_hashes(username, words, |hashes| hashes.push(id_hash));
            }
        }
        if !is_new {
            self.by_id.remove(id.as_bytes());
        }
        if draft.len() > 0 {
            words.clear();
            let extra = draft.pack(words);
            self.by_id.add_new(Row { key: id.as_bytes(), words, extra: extra.as_ref() });
        }
    }

    /// Has the processor fetch the part of the index that finding this username will read.
    #[inline]
    pub fn prefetch_username(&self, name: &str) {
        self.by_username.seek(self.by_username.hash(&self.username_key(name)));
    }

    /// Makes room for `factor` times as many users as there are.
    pub fn reserve(&mut self, factor: f64) {
        self.by_id.reserve(factor);
        Arc::make_mut(&mut self.by_username).reserve(factor);
    }

    /// Gives back the room that the tables took as they grew.
    pub fn trim(&mut self) {
        self.by_id.trim();
        Arc::get_mut(&mut self.by_username).into_iter().for_each(IdTable::trim);
    }

    /// Names that share these four bytes share an entry, and are told apart by their text.
    fn username_key(&self, name: &str) -> [u8; 4] {
        self.by_id.hash(name.as_bytes()).to_ne_bytes()
    }

    fn id_hashes(&self, username: &str) -> &[u32] {
        self.by_username.get_exactly(&self.username_key(username)).map_or(&[], |row| row.words)
    }

    /// `hashes` is room to work in.
    fn edit_id_hashes(&mut self, username: &str, hashes: &mut Vec<u32>, edit: impl FnOnce(&mut Vec<u32>)) {
        let key = &self.username_key(username);
        let table = Arc::make_mut(&mut self.by_username);
        hashes.clear();
        if let Some(row) = table.get_exactly(key) {
            hashes.extend(row.words);
            table.remove(key);
        }
        edit(hashes);
        if !hashes.is_empty() {
            table.add_new(Row { key, words: hashes, extra: None });
        }
    }
}
