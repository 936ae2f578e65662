//! A tenant while it is being built or patched.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Tenant;
use super::catalog::Catalog;
use super::origins::OriginId;
use super::record::{RecordFacts, RecordTable};
use super::routes::RouteTable;
use super::symbols::Symbols;
use super::user::UserDraft;
use super::users::Users;
use crate::model::name::canonical;
use crate::model::{Entry, Key, Kind, Origin, preset_variables};

/// A user with more entries than this is packed once, at the end, however often their entries alternate with others'.
const MANY_ENTRIES: usize = 64;

/// Every removal must come before every addition.
///
/// A user is packed as soon as an entry of another user comes, so a builder holds little beside the
/// tenant. Users' entries may come in any order, and it is quickest when each user's come together.
#[derive(Default)]
pub struct TenantBuilder {
    tenant: Tenant,
    /// The id of the user who is being edited, if `is_editing`.
    user_id: String,
    /// What that user has been given since they were opened. What they had before is looked for only
    /// when they are closed, by which time it has come from memory.
    user: UserDraft,
    is_editing: bool,
    large_users: HashMap<String, UserDraft>,
    /// Names that are both an id and a username.
    names_in_doubt: Vec<String>,
    /// Room to pack a user or a record in.
    words: Vec<u32>,
    /// Stored parts to take out of users, gathered so that each user is gone through once.
    removals: HashMap<String, HashSet<Key>>,
    catalog_changed: bool,
    routes_changed: bool,
}

impl From<Tenant> for TenantBuilder {
    fn from(tenant: Tenant) -> Self {
        Self { tenant, ..Self::default() }
    }
}

impl TenantBuilder {
    /// Whether a file has added to a user or a record.
    pub fn has_rows_from_files(&self) -> bool {
        !self.tenant.origins.is_empty()
    }

    /// Takes over all users and records of `former`, and its stored definitions. The builder must
    /// have been given nothing but files' definitions.
    pub fn continue_from(&mut self, former: &Tenant) {
        let is_definition = |entry: &Entry| entry.kind().is_definition();
        let row_clashes = former.clashes.iter().filter(|(_, entry)| !is_definition(entry));
        self.tenant = Tenant {
            definitions: std::mem::take(&mut self.tenant.definitions),
            catalog: Arc::default(),
            routes: Arc::default(),
            clashes: Arc::new(row_clashes.map(|(key, entry)| (key.clone(), entry.clone())).collect()),
            ..former.clone()
        };
        self.catalog_changed = true;
        let in_force = former.definitions.iter().filter(|(_, origin)| origin.is_store()).map(|(entry, _)| entry);
        for entry in in_force.chain(former.clashes().filter(|entry| is_definition(entry))) {
            self.add(entry.clone(), Origin::Store);
            crate::pace::step();
        }
    }

    /// Takes out the stored entry with this key, whether it is in force or overridden.
    pub fn remove_stored(&mut self, key: &Key) {
        let tenant = &mut self.tenant;
        if tenant.clashes.contains_key(key) {
            Arc::make_mut(&mut tenant.clashes).remove(key);
        } else if key.kind.is_of_user() {
            self.removals.entry(canonical(&key.name).into()).or_default().insert(key.clone());
        } else if key.kind == Kind::Record {
            if tenant.packed_record(&key.name, &key.part).is_some_and(|it| it.origin == OriginId::STORE)
                && let Some(table) = tenant.records.get_mut(key.name.as_str())
            {
                Arc::make_mut(table).remove(&key.part);
            }
        } else if tenant.definitions.get(key.kind, &key.name).is_some_and(|(_, origin)| origin.is_store()) {
            self.define(key.clone(), None);
        }
    }

    /// Adds an entry. Of a file's and the store's with one key, the store's is set aside.
    pub fn add(&mut self, entry: Entry, origin: Origin) {
        if let Some(id) = entry.user() {
            let origin = self.origin_id(&origin);
            let (user, symbols) = self.edit_user(&canonical(id));
            if let Some(overridden) = user.add(entry, origin, symbols) {
                self.set_aside(overridden);
            }
            return;
        }
        let key = entry.key();
        match self.tenant.entry(&key) {
            Some((_, Origin::Store)) if preset_variables::is_origin(&origin) => return,
            Some((_, there)) if origin.is_store() && preset_variables::is_origin(&there) => {}
            Some((stored, Origin::Store)) => self.set_aside(stored),
            Some(_) if origin.is_store() => return self.set_aside(entry),
            Some(_) => return,
            None => {}
        }
        if let Entry::Record(record) = entry {
            let origin = self.origin_id(&origin);
            self.register(&record.r#type, &record.id, RecordFacts::from(&*record), origin);
        } else {
            self.define(key, Some((entry, origin)));
        }
    }

    /// The stand-in for an origin that is about to add to a user or a record of this tenant.
    pub fn origin_id(&mut self, origin: &Origin) -> OriginId {
        self.tenant.has_stored_rows |= origin.is_store();
        self.tenant.origins.intern(origin)
    }

    /// The user with this canonical id, to add entries to, and the tenant's names.
    pub fn edit_user(&mut self, id: &str) -> (&mut UserDraft, &mut Symbols) {
        if !self.is_editing || self.user_id != id {
            self.close_user(MANY_ENTRIES);
            self.open_user(id);
        }
        (&mut self.user, &mut self.tenant.symbols)
    }

    /// Puts a record in canonical spelling in force, in place of any with its type and id.
    pub fn register(
        &mut self,
        r#type: &str,
        id: &str,
        facts: RecordFacts<'_, impl AsRef<str>, impl AsRef<str>>,
        origin: OriginId,
    ) {
        let Tenant { records, symbols, .. } = &mut self.tenant;
        let table = match records.get_mut(r#type) {
            Some(table) => table,
            None => records.entry(r#type.into()).or_default(),
        };
        Arc::make_mut(table).insert(id, facts, origin, symbols, &mut self.words);
    }

    /// Makes room for `factor` times as many users as there are.
    pub fn reserve_users(&mut self, factor: f64) {
        Arc::make_mut(&mut self.tenant.users).reserve(factor);
    }

    /// Makes room for `factor` times as many records of each type as there are.
    pub fn reserve_records(&mut self, factor: f64) {
        self.tenant.records.values_mut().for_each(|table| Arc::make_mut(table).reserve(factor));
    }

    /// Packs every user who is being edited.
    pub fn pack_users(&mut self) {
        self.close_user(usize::MAX);
        for id in Vec::from_iter(self.large_users.keys().chain(self.removals.keys()).cloned()) {
            self.open_user(&id);
            self.close_user(usize::MAX);
            crate::pace::step();
        }
    }

    /// The tenant as far as it is packed. Nothing in it is compiled yet.
    pub fn packed(&self) -> &Tenant {
        &self.tenant
    }

    /// Packs the edited users and compiles whatever changed.
    pub fn finish(mut self) -> Tenant {
        self.pack_users();
        let mut tenant = self.tenant;
        tenant.locked_out = Arc::new(tenant.locked_out.updated(&tenant, self.names_in_doubt));
        tenant.records.retain(|_, table| table.len() > 0);
        tenant.records.values_mut().filter_map(Arc::get_mut).for_each(RecordTable::trim);
        Arc::get_mut(&mut tenant.users).into_iter().for_each(Users::trim);
        if self.catalog_changed || tenant.catalog.is_blank() {
            tenant.catalog = Arc::new(Catalog::compile(&tenant.definitions, &mut tenant.symbols));
        }
        if self.routes_changed {
            tenant.routes = Arc::new(RouteTable::compile(&tenant.definitions));
        }
        tenant
    }

    fn define(&mut self, key: Key, value: Option<(Entry, Origin)>) {
        self.routes_changed |= matches!(key.kind, Kind::Route | Kind::Module);
        // Modules count for the catalog too: which imported permissions are in force depends on them.
        self.catalog_changed |= key.kind != Kind::Route;
        self.tenant.definitions.set(key.kind, key.name, value);
    }

    fn open_user(&mut self, id: &str) {
        id.clone_into(&mut self.user_id);
        self.is_editing = true;
        let _started = self.tenant.users.seek(id);
    }

    /// Packs the user who is being edited, or holds them back if they have more than `most` entries.
    fn close_user(&mut self, most: usize) {
        if !std::mem::take(&mut self.is_editing) {
            return;
        }
        if let Some(earlier) = self.take_earlier_entries()
            && let Some(overridden) = self.user.put_after(earlier)
        {
            self.set_aside(overridden);
        }
        if self.user.len() > most {
            self.large_users.insert(self.user_id.clone(), std::mem::take(&mut self.user));
        } else {
            self.pack_user();
        }
    }

    /// What the user who is being edited had before, without what has been removed from them.
    fn take_earlier_entries(&mut self) -> Option<UserDraft> {
        let id = &self.user_id;
        let removals = (!self.removals.is_empty()).then(|| self.removals.remove(id)).flatten();
        let large = (!self.large_users.is_empty()).then(|| self.large_users.remove(id)).flatten();
        let mut earlier = large.or_else(|| Some(UserDraft::of(id, self.tenant.users.get_canonical(id)?)))?;
        removals.iter().for_each(|keys| earlier.remove_stored(id, keys, &self.tenant.symbols));
        Some(earlier)
    }

    fn pack_user(&mut self) {
        let has_both_sources = self.tenant.has_stored_rows && !self.tenant.origins.is_empty();
        let (Tenant { users, clashes, symbols, .. }, id) = (&mut self.tenant, &self.user_id);
        self.user.settle(id, symbols, |entry| drop(Arc::make_mut(clashes).insert(entry.key(), entry)));
        if has_both_sources {
            let username = self.user.username().filter(|name| users.get(name).is_some());
            let id = users.any_with_username(id, |_, _| true).then_some(id.as_str());
            self.names_in_doubt.extend(username.into_iter().chain(id).map(str::to_owned));
        }
        Arc::make_mut(users).set(id, &mut self.user, &mut self.words);
    }

    fn set_aside(&mut self, stored: Entry) {
        Arc::make_mut(&mut self.tenant.clashes).insert(stored.key(), stored);
    }
}
