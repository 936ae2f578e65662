//! A tenant's definitions, kept as they were written.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::model::name::canonical;
use crate::model::{
    Entry, Forbidden, Group, Kind, Module, NamedCondition, NamedRule, Operation, Origin, Permission, Preset,
    ResourceType, Role, Route, Tenant, Unit,
};

type ByName = BTreeMap<String, Arc<(Entry, Origin)>>;

/// Every entry in force but users and records, by kind and name.
#[derive(Clone, Debug, Default)]
pub struct Definitions(BTreeMap<Kind, Arc<ByName>>);

macro_rules! lists {
    ($($list:ident: $variant:ident $body:ty,)*) => {$(
        /// Every definition of this kind with its origin, in order of name.
        pub fn $list(&self) -> impl Iterator<Item = (&$body, &Origin)> {
            self.of_kind(Kind::$variant).filter_map(|(entry, origin)| {
                let Entry::$variant(body) = entry else { return None };
                Some((std::borrow::Borrow::borrow(body), origin))
            })
        }
    )*};
}

macro_rules! getters {
    ($($get:ident: $variant:ident $body:ty,)*) => {$(
        /// The definition with exactly this name, or for a unit this id.
        pub fn $get(&self, name: &str) -> Option<&$body> {
            match self.get(Kind::$variant, name)? {
                (Entry::$variant(body), _) => Some(body),
                _ => None,
            }
        }
    )*};
}

/// Freeing many definitions takes milliseconds, so it gives way to requests.
impl Drop for Definitions {
    fn drop(&mut self) {
        let unshared = std::mem::take(&mut self.0).into_values().filter_map(Arc::into_inner);
        unshared.flat_map(ByName::into_values).filter_map(Arc::into_inner).for_each(|_| crate::pace::step());
    }
}

impl Definitions {
    lists! {
        permissions: Permission Permission,
        permission_attachments: PermissionAttachment Permission,
        forbidden: Forbidden Forbidden,
        modules: Module Module,
        policies: Policy NamedCondition,
        roles: Role Role,
        units: Unit Unit,
        groups: Group Group,
        presets: Preset Preset,
        types: Type ResourceType,
        routes: Route Route,
    }

    getters! {
        permission: Permission Permission,
        permission_attachment: PermissionAttachment Permission,
        role: Role Role,
        unit: Unit Unit,
        group: Group Group,
        rule: Rule NamedRule,
        preset: Preset Preset,
        resource_type: Type ResourceType,
    }

    /// A permission's operation: the one it declares, or else one attached to it, or else what its name implies.
    pub fn operation(&self, permission: &str) -> Option<Operation> {
        let declared = [self.permission(permission), self.permission_attachment(permission)];
        declared.into_iter().find_map(|it| it?.operation).or_else(|| Operation::implied_by(permission))
    }

    /// The tenant's own settings, if it has any.
    pub fn settings(&self) -> Option<&Tenant> {
        match self.get(Kind::Tenant, "")? {
            (Entry::Tenant(settings), _) => Some(settings),
            _ => None,
        }
    }

    /// The definition with this kind and name.
    pub fn get(&self, kind: Kind, name: &str) -> Option<(&Entry, &Origin)> {
        self.0.get(&kind)?.get(&*canonical(name)).map(|it| (&it.0, &it.1))
    }

    /// Every definition of one kind, in order of name.
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (&Entry, &Origin)> {
        let all = self.0.get(&kind).into_iter().flat_map(|named| named.values());
        all.inspect(|_| crate::pace::small_step()).map(|it| (&it.0, &it.1))
    }

    /// The names of one kind, in order.
    pub fn names(&self, kind: Kind) -> impl Iterator<Item = &str> {
        self.0.get(&kind).into_iter().flat_map(|named| named.keys()).map(String::as_str)
    }

    /// Every definition, in order of kind and name.
    pub fn iter(&self) -> impl Iterator<Item = (&Entry, &Origin)> {
        self.0.keys().flat_map(|kind| self.of_kind(*kind))
    }

    pub(super) fn set(&mut self, kind: Kind, name: String, value: Option<(Entry, Origin)>) {
        let named = Arc::make_mut(self.0.entry(kind).or_default());
        match value {
            Some(value) => named.insert(name, Arc::new(value)),
            None => named.remove(&name),
        };
    }
}
