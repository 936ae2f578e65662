//! A tenant's roles, compiled: which roles hold and are denied each permission, with includes unfolded.
//!
//! An included role without a policy adds its grants to the including role's column of the table.
//! One with a policy cannot, since it counts only at times. It becomes a [`GrantUnderPolicies`] of the
//! including role, once for each least set of policies under which it can be reached.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::model::{Origin, Problem, Role, limits};
use crate::pace;
use crate::snapshot::closure::{BitTable, Closure};
use crate::snapshot::definitions::Definitions;
use crate::snapshot::symbols::{Symbol, Symbols};

/// Every defined role.
#[derive(Debug, Default)]
pub struct Roles {
    info: Vec<Option<RoleInfo>>,
    /// Which roles hold each permission, apart from their [`GrantUnderPolicies`]s.
    pub(super) held: BitTable,
    /// Which roles are denied each permission.
    pub(super) denied: BitTable,
    /// Whether any role or grant of a role has a policy.
    is_gated: bool,
    /// One row: the roles that have a policy, on themselves or on anything that they bring.
    with_policies: BitTable,
    /// The roles that each role includes, to any depth.
    includes: Closure,
    /// The same, without passing through a role that has a policy.
    ungated_includes: Closure,
}

/// A defined role.
#[derive(Debug, Default)]
pub struct RoleInfo {
    /// The policy under which the whole role counts.
    pub policy: Option<Symbol>,
    /// What it brings only while further policies hold.
    pub gated: Vec<GrantUnderPolicies>,
}

/// Something that a role brings only while some policies hold.
#[derive(Debug)]
pub struct GrantUnderPolicies {
    /// What it brings.
    pub granted: Granted,
    /// The policies on the included roles on the way to it, and on the grant itself.
    pub policies: Box<[Symbol]>,
}

/// What a [`GrantUnderPolicies`] is of.
#[derive(Clone, Copy, Debug)]
pub enum Granted {
    /// An included role.
    Role(Symbol),
    /// A permission name, with what it includes unless it is `alone`.
    Permission { name: Symbol, alone: bool },
}

type Defined<'a> = BTreeMap<Symbol, &'a Role>;

impl Roles {
    /// `permissions` is what each permission name includes, and `alone` what a name gives without its includes.
    pub(super) fn compile(
        definitions: &Definitions,
        symbols: &mut Symbols,
        permissions: &Closure,
        alone: impl Fn(Symbol) -> Vec<Symbol>,
    ) -> Result<Self, Problem> {
        let defined: Defined<'_> =
            definitions.roles().map(|(role, _)| (symbols.roles.intern(&role.name), role)).collect();
        let origin = definitions.roles().last().map_or(&Origin::Store, |(_, origin)| origin);
        let (names, count) = (symbols.permissions.len(), symbols.roles.len());
        if names.saturating_mul(count) > limits::ROLE_TABLE_BITS {
            let most = limits::ROLE_TABLE_BITS;
            let message = format!("{count} roles times {names} permission names is past the limit of {most}");
            return Err(Problem::error(origin, message));
        }
        let closure = |passes: fn(&Role) -> bool| {
            let steps = |role: Symbol| {
                let included = defined.get(&role).into_iter().flat_map(|role| &role.includes);
                let included = included.filter_map(|name| symbols.roles.get(name));
                included.filter(|role| defined.get(role).is_some_and(|role| passes(role))).collect()
            };
            Closure::within((0..count as Symbol).map(steps).collect(), limits::NESTING_PAIRS).ok_or_else(|| {
                let most = limits::NESTING_PAIRS;
                Problem::error(
                    origin,
                    format!("the roles are past the limit of {most} pairs of a role and one that it includes"),
                )
            })
        };
        let mut roles = Self {
            includes: closure(|_| true)?,
            ungated_includes: closure(|role| role.policy.is_none())?,
            ..Self::default()
        };
        roles.fill_tables(&defined, symbols, permissions, alone);

        let has_policy = |role: &&Role| role.policy.is_some() || role.permissions.iter().any(|it| it.policy.is_some());
        roles.is_gated = defined.values().any(has_policy);
        roles.with_policies = BitTable::new(1, count);
        let mut ways_left = limits::GATED_INCLUDES;
        for symbol in 0..count as Symbol {
            let Some(role) = defined.get(&symbol) else {
                roles.info.push(None);
                continue;
            };
            let gated = roles.gated_grants(symbol, &defined, symbols, &mut ways_left).ok_or_else(|| {
                let most = limits::GATED_INCLUDES;
                let message =
                    format!("roles with policies are included in more than the limit of {most} different ways");
                Problem::error(origin, message).help("put the policy on the assignment, or on the including role")
            })?;
            let policy = role.policy.as_ref().map(|name| symbols.policies.intern(name));
            if policy.is_some() || !gated.is_empty() {
                roles.with_policies.set(0, symbol);
            }
            roles.info.push(Some(RoleInfo { policy, gated }));
            pace::step();
        }
        Ok(roles)
    }

    fn fill_tables(
        &mut self,
        defined: &Defined<'_>,
        symbols: &Symbols,
        permissions: &Closure,
        alone: impl Fn(Symbol) -> Vec<Symbol>,
    ) {
        // A name without a symbol is neither defined nor replaced, so it grants and denies nothing.
        let symbol = |name: &String| symbols.permissions.get(name);
        let new_table = || BitTable::new(symbols.permissions.len(), symbols.roles.len());
        let mark = |table: &mut BitTable, includes: &Closure, names: &dyn Fn(&Role) -> Vec<Symbol>| {
            let mut own = vec![Vec::new(); symbols.roles.len()];
            for (role, definition) in defined {
                own.get_mut(*role as usize).into_iter().for_each(|own| *own = names(definition));
                pace::step();
            }
            for role in defined.keys() {
                let reached = includes.reached_from(*role).filter_map(|included| own.get(included as usize));
                reached.flatten().for_each(|name| table.set(*name, *role));
                pace::step();
            }
        };
        let granted = |role: &Role, is_alone: bool| {
            let grants = role.permissions.iter().filter(|grant| grant.policy.is_none() && grant.alone == is_alone);
            Vec::from_iter(grants.filter_map(|grant| symbol(&grant.permission)))
        };
        self.held = new_table();
        mark(&mut self.held, &self.ungated_includes, &|role| granted(role, false));
        permissions.spread(&mut self.held);
        mark(&mut self.held, &self.ungated_includes, &|role| {
            granted(role, true).into_iter().flat_map(&alone).collect()
        });
        if defined.values().any(|role| !role.deny.is_empty()) {
            self.denied = new_table();
            mark(&mut self.denied, &self.includes, &|role| role.deny.iter().filter_map(symbol).collect());
            permissions.spread(&mut self.denied);
        }
    }

    /// `None` once the ways to included roles that have a policy have used up `ways_left`.
    fn gated_grants(
        &self,
        role: Symbol,
        defined: &Defined<'_>,
        symbols: &mut Symbols,
        ways_left: &mut usize,
    ) -> Option<Vec<GrantUnderPolicies>> {
        let mut gated = Vec::new();
        let mut ways = BTreeMap::from([(role, vec![BTreeSet::new()])]);
        let mut pending = VecDeque::from_iter(self.is_gated.then(|| (role, BTreeSet::new())));
        while let Some((from, policies)) = pending.pop_front() {
            let and = |policy: Symbol| BTreeSet::from_iter(policies.iter().copied().chain([policy]));
            for reached in self.ungated_includes.reached_from(from) {
                for grant in defined.get(&reached).into_iter().flat_map(|role| &role.permissions) {
                    if let Some(policy) = &grant.policy {
                        let name = symbols.permissions.intern(&grant.permission);
                        let policies = and(symbols.policies.intern(policy)).into_iter().collect();
                        gated.push(GrantUnderPolicies {
                            granted: Granted::Permission { name, alone: grant.alone },
                            policies,
                        });
                    }
                }
                for included in self.includes.steps(reached) {
                    let Some(policy) = defined.get(included).and_then(|role| role.policy.as_ref()) else {
                        continue;
                    };
                    let (policies, known) = (and(symbols.policies.intern(policy)), ways.entry(*included).or_default());
                    if known.iter().any(|fewer| fewer.is_subset(&policies)) {
                        continue;
                    }
                    *ways_left = ways_left.checked_sub(1)?;
                    gated.push(GrantUnderPolicies {
                        granted: Granted::Role(*included),
                        policies: policies.iter().copied().collect(),
                    });
                    known.push(policies.clone());
                    pending.push_back((*included, policies));
                }
            }
        }
        Some(gated)
    }

    /// The roles that have a policy, on themselves or on anything that they bring; test it with [`has`](super::has).
    #[inline]
    pub fn with_policies(&self) -> &[u64] {
        self.with_policies.row(0)
    }

    /// The role with this symbol, if it is defined.
    #[inline]
    pub fn get(&self, role: Symbol) -> Option<&RoleInfo> {
        self.info.get(role as usize)?.as_ref()
    }

    /// A defined role and every role that it includes, whatever their policies.
    pub fn with_included(&self, role: Symbol) -> impl Iterator<Item = Symbol> {
        self.includes.reached_from(role)
    }

    /// A defined role and the roles that it includes without passing through one that has a policy.
    #[inline]
    pub fn with_ungated(&self, role: Symbol) -> impl Iterator<Item = Symbol> {
        self.ungated_includes.reached_from(role)
    }

    /// The defined roles that a role lists under `includes`.
    pub fn directly_included(&self, role: Symbol) -> &[Symbol] {
        self.includes.steps(role)
    }

    /// Whether `role` is `other`, or includes it, whatever their policies.
    pub fn includes(&self, role: Symbol, other: Symbol) -> bool {
        self.includes.reaches(role, other)
    }
}
