//! The caller's side of a decision: who they are, and what they hold where.

use std::cell::Cell;

use jiff::Timestamp;

use super::{Question, Reason};
use crate::snapshot::catalog::{Catalog, PermissionInfo, has};
use crate::snapshot::symbols::Symbol;
use crate::snapshot::user::{Limit, PackedUser};
use crate::snapshot::{Bar, FoundUser, Snapshot, Tenant};

/// The units in which something counts, sorted; `None` is everywhere.
pub type Scope<'a> = Option<&'a [Symbol]>;

/// Whoever asks, within their tenant.
pub struct Subject<'a> {
    pub tenant: &'a Tenant,
    pub catalog: &'a Catalog,
    /// The user's id in some spelling; empty for the anonymous and for the system process.
    pub id: &'a str,
    pub system: bool,
    pub user: &'a PackedUser,
    now: Cell<Option<Timestamp>>,
}

/// One way in which a user is given a permission, whether or not it counts now.
#[derive(Clone, Copy, Default)]
pub struct Way<'a> {
    /// The role that it comes through; none for a direct grant.
    pub role: Option<Symbol>,
    /// The name granted, unless it is among a role's grants that have no policy.
    pub granted: Option<Symbol>,
    /// The limit on the assignment or on the direct grant.
    pub limit: Option<&'a Limit>,
    /// The policies on the role, and on its grant.
    pub role_policies: [Option<Symbol>; 2],
}

impl<'a> Way<'a> {
    #[inline]
    pub fn scope(&self) -> Scope<'a> {
        self.limit?.units.as_deref()
    }

    /// Every policy that must hold.
    #[inline]
    pub fn policies(&self) -> impl Iterator<Item = Symbol> {
        let [on_role, on_grant] = self.role_policies;
        [self.limit.and_then(|limit| limit.policy), on_role, on_grant].into_iter().flatten()
    }
}

/// The question's tenant, unless the snapshot may not answer at all.
#[inline]
pub fn tenant_of<'a>(snapshot: &'a Snapshot, question: &Question<'_>) -> Result<&'a Tenant, Reason> {
    if snapshot.is_stale() {
        return Err(Reason::Stale);
    }
    snapshot.tenant(question.tenant).ok_or(Reason::UnknownTenant)
}

impl<'a> Subject<'a> {
    /// The caller, unless they get nothing at all.
    #[inline]
    pub fn new(tenant: &'a Tenant, question: &Question<'a>) -> Result<Self, Reason> {
        Self::found(tenant, question, tenant.find_user(question.user))
    }

    /// [`Self::new`] once the question's user has been searched for.
    #[inline]
    pub fn found(tenant: &'a Tenant, question: &Question<'a>, found: FoundUser<'a>) -> Result<Self, Reason> {
        let (id, user) = if question.system || question.user.is_empty() {
            ("", &PackedUser::STRANGER)
        } else {
            match found {
                FoundUser::Known(id, user) => (id, user),
                FoundUser::Unknown => (question.user, &PackedUser::STRANGER),
                FoundUser::Ambiguous => return Err(Reason::AmbiguousUser),
            }
        };
        match tenant.bar(id, user) {
            Some(Bar::Deactivated) => return Err(Reason::UserDeactivated),
            Some(Bar::Contested) => return Err(Reason::AmbiguousUser),
            None => {}
        }
        Ok(Self { tenant, catalog: tenant.catalog(), id, system: question.system, user, now: Cell::new(question.at) })
    }

    /// Steps 1 and 2 of the decision, which need no record.
    #[inline]
    pub fn admitted(snapshot: &'a Snapshot, question: &Question<'a>) -> Result<(Self, PermissionInfo), Reason> {
        let tenant = tenant_of(snapshot, question)?;
        let permission = tenant.catalog().permission(question.permission).ok_or(Reason::UnknownPermission)?;
        let subject = Self::new(tenant, question)?;
        subject.veto(permission)?;
        Ok((subject, permission))
    }

    /// The user's other name. It can keep them out of what names them by it, and never lets them in.
    #[inline]
    pub fn username(&self) -> Option<&'a str> {
        self.user.profile()?.username.as_deref()
    }

    /// The time of the question. The clock is read at most once, and only when this is called.
    pub fn now(&self) -> Timestamp {
        let now = self.now.get().unwrap_or_else(Timestamp::now);
        self.now.set(Some(now));
        now
    }

    #[inline]
    pub fn veto(&self, permission: PermissionInfo) -> Result<(), Reason> {
        if permission.forbidden {
            Err(Reason::Forbidden)
        } else if self.is_denied(permission) {
            Err(Reason::Denied)
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn is_denied(&self, permission: PermissionInfo) -> bool {
        self.user.denials().iter().any(|denial| self.catalog.gives(denial.symbol, false, permission.symbol))
            || permission.denied_to_roles && self.denying_role(permission.symbol).is_some()
    }

    /// A role that denies the permission. Scopes and policies do not soften a denial; expiry ends it.
    pub fn denying_role(&self, permission: Symbol) -> Option<Symbol> {
        let mut found = None;
        self.user.any_role(|role, limit| {
            found =
                (has(self.catalog.denied(permission), role) && self.has_expired(limit) != Some(true)).then_some(role);
            found.is_some()
        });
        found
    }

    /// Whether an assignment or grant has expired; `None` when its moment cannot be placed.
    pub fn has_expired(&self, limit: Option<&Limit>) -> Option<bool> {
        match limit.and_then(|limit| limit.expires) {
            None => Some(false),
            Some(expires) => Some(self.now() >= expires.in_zone(self.catalog.zone()?)),
        }
    }

    /// Whether `test` passes for some way in which the user is given the defined `permission`.
    #[inline]
    pub fn any_way(&self, permission: Symbol, mut test: impl FnMut(Way<'a>) -> bool) -> bool {
        let (catalog, holders) = (self.catalog, self.catalog.holders(permission));
        let through_role = self.user.any_role(|role, limit| {
            let way = Way { role: Some(role), limit, ..Way::default() };
            if !catalog.has_gated_roles() {
                return has(holders, role) && test(way);
            }
            let Some(info) = catalog.role(role) else {
                return false;
            };
            has(holders, role) && test(Way { role_policies: [info.policy, None], ..way })
                || info.gated.iter().any(|grant| {
                    let role_policies = [info.policy, Some(grant.policy)];
                    catalog.gives(grant.permission, grant.alone, permission)
                        && test(Way { granted: Some(grant.permission), role_policies, ..way })
                })
        });
        through_role
            || self.user.grants().iter().any(|grant| {
                catalog.gives(grant.symbol, grant.alone, permission)
                    && test(Way { granted: Some(grant.symbol), limit: grant.limit.as_deref(), ..Way::default() })
            })
    }

    /// Whether the user is given `permission`, where that depends on no scope, time or policy.
    /// It does not branch on the answer, which no processor can predict.
    #[inline]
    pub fn is_plainly_given(&self, permission: Symbol) -> Option<bool> {
        let roles = self.user.plain_roles().filter(|_| !self.catalog.has_gated_roles())?;
        let holders = self.catalog.holders(permission);
        Some(roles.iter().fold(false, |found, role| found | has(holders, (*role).into())))
    }

    /// [`Self::holds`] for a user to whom [`Self::is_plainly_given`] applies.
    #[inline]
    pub fn holds_plainly(&self, permission: Symbol) -> Option<bool> {
        let is_usable = self.catalog.permission_at(permission).is_some_and(|info| self.veto(info).is_ok());
        self.is_plainly_given(permission).map(|given| given & is_usable)
    }

    /// Whether a way counts now, wherever its scope is.
    #[inline]
    pub fn in_force(&self, way: &Way<'_>) -> Result<(), Reason> {
        if way.limit.is_none() && way.role_policies == [None; 2] {
            Ok(())
        } else if self.has_expired(way.limit) != Some(false) {
            Err(Reason::Expired)
        } else if way.policies().all(|policy| self.meets(policy)) {
            Ok(())
        } else {
            Err(Reason::PolicyNotMet)
        }
    }

    /// Whether `test` passes for some scope in which the user now holds a permission that is
    /// defined and not vetoed. The permission's own record rules play no part.
    #[inline]
    pub fn holds(&self, permission: Symbol, mut test: impl FnMut(Scope<'a>) -> bool) -> bool {
        self.catalog.permission_at(permission).is_some_and(|info| {
            self.any_way(permission, |way| self.in_force(&way).is_ok() && self.veto(info).is_ok() && test(way.scope()))
        })
    }

    /// Whether `test` passes for the role and scope of some assignment that counts now.
    #[inline]
    pub fn acts_as(&self, wanted: impl Fn(Symbol) -> bool, mut test: impl FnMut(Symbol, Scope<'a>) -> bool) -> bool {
        self.user.any_role(|role, limit| {
            wanted(role)
                && self.catalog.role(role).is_some_and(|info| {
                    let way = Way { limit, role_policies: [info.policy, None], ..Way::default() };
                    self.in_force(&way).is_ok() && test(role, way.scope())
                })
        })
    }
}
