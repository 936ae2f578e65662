//! Packs the users and records of large files as they are read.

use std::sync::Arc;

use super::SnapshotBuilder;
use super::builder::TenantBuilder;
use super::record::RecordFacts;
use super::symbols::{Interner, Symbol, Symbols};
use super::user::{DraftConditions, UserEntryKind};
use super::users::FoundUser;
use crate::load::{DefinedName, Given, PlainRecord, PlainUser, Section, Sink};
use crate::model::name::nearest;
use crate::model::{Item, Origin, User};

impl Sink for SnapshotBuilder {
    fn add_user(&mut self, tenant: &Arc<str>, user: &mut PlainUser<'_>, origin: &Origin) {
        let tenant = self.tenant(tenant);
        let origin = tenant.origin_id(origin);
        user.username.inspect(|name| tenant.packed().users.prefetch_username(name));
        let (draft, symbols) = tenant.edit_user(user.id);
        if user.has_profile() {
            let profile = User {
                id: user.id.into(),
                username: user.username.map(str::to_owned),
                active: user.active.unwrap_or(true),
                attributes: user.attributes.take().unwrap_or_default(),
            };
            draft.set_profile(profile, origin);
        }
        // In the order of a file's entries, so that names get the same symbols either way.
        for permission in &user.deny {
            draft.push_unconditional(UserEntryKind::Denial, symbol_of(permission, &mut symbols.permissions), origin);
        }
        for unit in &user.units {
            draft.push_unconditional(UserEntryKind::Membership, symbol_of(unit, &mut symbols.units), origin);
        }
        let mut give = |kind, list: &[Given<'_>], names: fn(&mut Symbols) -> &mut Interner| {
            for given in list {
                let symbol = symbol_of(given.name, names(symbols));
                if given.units.is_empty() && given.expires.is_none() && given.policy.is_none() && !given.alone {
                    draft.push_unconditional(kind, symbol, origin);
                } else {
                    draft.push(kind, symbol, given.alone, conditions(given, symbols), origin);
                }
            }
        };
        give(UserEntryKind::GroupMembership, &user.groups, |symbols| &mut symbols.groups);
        give(UserEntryKind::Assignment, &user.roles, |symbols| &mut symbols.roles);
        give(UserEntryKind::Grant, &user.permissions, |symbols| &mut symbols.permissions);
    }

    fn add_record(&mut self, tenant: &Arc<str>, record: &PlainRecord<'_>, origin: &Origin) {
        let PlainRecord { r#type, id, units, parent, owners, public, attributes } = record;
        let tenant = self.tenant(tenant);
        let origin = tenant.origin_id(origin);
        tenant.register(
            r#type,
            id,
            RecordFacts { units, parent: *parent, owners, public: *public, attributes },
            origin,
        );
    }

    fn prefetch_record(&self, tenant: &str, record: &PlainRecord<'_>) {
        if let Some(tenant) = self.tenants.get(tenant).map(TenantBuilder::packed) {
            record.owners.iter().for_each(|owner| tenant.users.prefetch_username(owner));
            tenant.prefetch_record_index(record.r#type, record.id);
        }
    }

    fn reserve(&mut self, tenant: &Arc<str>, section: Section, factor: f64) {
        match section {
            Section::Users => self.tenant(tenant).reserve_users(factor),
            Section::Records => self.tenant(tenant).reserve_records(factor),
        }
    }

    fn add(&mut self, item: Item) {
        self.add_item(item);
    }

    fn end_users(&mut self) {
        self.tenants.values_mut().for_each(TenantBuilder::pack_users);
    }

    fn id_of(&self, tenant: &str, username: &str) -> Option<String> {
        match self.tenants.get(tenant)?.packed().find_by_username(username) {
            FoundUser::Known(id, _) => Some(id.to_owned()),
            FoundUser::Unknown | FoundUser::Ambiguous => None,
        }
    }

    fn username_like(&self, tenant: &str, name: &str) -> Option<String> {
        let users = self.tenants.get(tenant)?.packed().users.iter().inspect(|_| crate::pace::step());
        nearest(name, users.filter_map(|(_, user)| user.username())).map(str::to_owned)
    }
}

#[inline]
fn symbol_of(name: &DefinedName<'_>, names: &mut Interner) -> Symbol {
    *name.symbol.get_or_init(|| names.intern(name.as_ref()))
}

fn conditions(given: &Given<'_>, symbols: &mut Symbols) -> DraftConditions {
    let units = (!given.units.is_empty()).then(|| {
        let mut units = smallvec::SmallVec::from_iter(given.units.iter().map(|it| symbol_of(it, &mut symbols.units)));
        units.sort_unstable();
        units.dedup();
        units
    });
    let policy = given.policy.map(|policy| symbol_of(policy, &mut symbols.policies));
    DraftConditions { units, expires: given.expires, policy, ..DraftConditions::default() }
}
