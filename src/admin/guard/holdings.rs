//! What a caller holds firmly enough to pass on.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::closure;
use crate::decide::Question;
use crate::decide::search::{Reach, reach};
use crate::model::{Entry, Moment};
use crate::snapshot::{FoundUser, Tenant};

/// Where, and until when, something counts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    /// The scope; everywhere if none.
    pub units: Option<Vec<String>>,
    pub until: Timestamp,
}

/// The caller's roles, grants and memberships. What depends on a policy is left out, since nothing
/// says that the policy holds for someone else exactly when it does for the caller.
pub struct Holdings<'a> {
    tenant: &'a Tenant,
    user: &'a str,
    ways: Vec<Way>,
    units: BTreeSet<String>,
}

struct Way {
    role: Option<String>,
    names: BTreeSet<String>,
    extent: Extent,
}

impl Extent {
    /// Everywhere and always.
    pub const FULL: Self = Self { units: None, until: Timestamp::MAX };

    /// `unplaced` is the end of what expires at a moment that the tenant's zone cannot place.
    pub fn of(tenant: &Tenant, units: Option<&Vec<String>>, expires: Option<Moment>, unplaced: Timestamp) -> Self {
        let placed = |moment: Moment| Some(moment.in_zone(tenant.catalog().zone()?));
        Self { units: units.cloned(), until: expires.map_or(Timestamp::MAX, |it| placed(it).unwrap_or(unplaced)) }
    }

    /// Whether `extents` together take in all of this one.
    pub fn is_within<'a>(&self, extents: impl Iterator<Item = &'a Self> + Clone) -> bool {
        let lasting = extents.filter(|it| it.until >= self.until);
        let has = |unit| (lasting.clone()).any(|it| it.units.iter().flatten().any(|it| it == unit));
        lasting.clone().any(|it| it.units.is_none()) || (self.units.as_ref()).is_some_and(|units| units.iter().all(has))
    }
}

impl<'a> Holdings<'a> {
    pub fn of(tenant: &'a Tenant, user: &'a str) -> Self {
        let (mut ways, mut units) = (Vec::new(), BTreeSet::new());
        let entries = match tenant.find_user(user) {
            FoundUser::Known(id, _) => tenant.user_entries(id),
            _ => Vec::new(),
        };
        // Alone, a name that nothing defines promises less than it would in full.
        let is_firm = |(name, alone): &(&str, bool)| !alone || super::is_known(tenant, name);
        for (entry, _) in entries {
            match entry {
                Entry::Membership(it) => drop(units.insert(it.unit)),
                Entry::Grant(it) if it.policy.is_none() => ways.push(Way {
                    role: None,
                    names: closure(tenant, [(&*it.permission, it.alone)].into_iter().filter(is_firm)),
                    extent: Extent::of(tenant, it.units.as_ref(), it.expires, Timestamp::MIN),
                }),
                Entry::Assignment(it) if it.policy.is_none() => {
                    let role = tenant.definitions().role(&it.role);
                    let Some(role) = role.filter(|role| role.policy.is_none()) else {
                        continue;
                    };
                    let grants = role.permissions.iter().filter(|it| it.policy.is_none());
                    let grants = grants.map(|it| (&*it.permission, it.alone));
                    ways.push(Way {
                        names: closure(tenant, grants.filter(is_firm)),
                        extent: Extent::of(tenant, it.units.as_ref(), it.expires, Timestamp::MIN),
                        role: Some(it.role),
                    });
                }
                _ => {}
            }
        }
        Self { tenant, user, ways, units }
    }

    /// Whether the caller holds `name` throughout `extent`, and it is not vetoed for them.
    pub fn has(&self, name: &str, extent: &Extent) -> bool {
        let ways = self.ways.iter().filter(|way| way.names.contains(name));
        extent.is_within(ways.map(|way| &way.extent))
            && (self.tenant.catalog().permission(name).is_none()
                || reach(self.tenant, &Question::new(self.user, name)) != Reach::Nowhere)
    }

    /// Whether the caller has `role` throughout `extent`, and scoped if that is: a rule on roles
    /// in a unit admits a scoped assignment and not an unscoped one.
    pub fn acts_as(&self, role: &str, extent: &Extent) -> bool {
        let ways = self
            .ways
            .iter()
            .filter(|way| way.role.as_deref() == Some(role) && way.extent.units.is_some() == extent.units.is_some());
        extent.is_within(ways.map(|way| &way.extent))
    }

    pub fn is_member(&self, unit: &str) -> bool {
        self.units.contains(unit)
    }
}
