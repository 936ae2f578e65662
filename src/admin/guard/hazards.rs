//! Where record rules and policies give meaning to a role, a permission or an attribute beyond
//! holding it, so that even taking something away can let someone in.

use std::collections::BTreeSet;

use crate::model::{Logic, Operand};
use crate::snapshot::Tenant;
use crate::snapshot::rules::{Expr, Standing, Test};

/// Names, by how rules and policies use them.
#[derive(Default)]
pub struct Hazards {
    /// Roles that a rule admits.
    pub admitted_roles: BTreeSet<String>,
    /// Roles that meet a policy, and so switch on whatever else their holder has been given.
    pub unlocking_roles: BTreeSet<String>,
    /// Roles whose absence admits, or meets a policy.
    pub barring_roles: BTreeSet<String>,
    /// Permissions whose absence admits.
    pub barring_permissions: BTreeSet<String>,
    /// Whether not being a member admits.
    pub membership_bars: bool,
    /// Attributes of users that a rule compares.
    pub attributes: BTreeSet<String>,
}

impl Hazards {
    pub fn of(tenant: &Tenant) -> Self {
        let (mut hazards, catalog) = (Self::default(), tenant.catalog());
        let rulings = catalog.permissions().filter_map(|(_, it)| catalog.ruling(it));
        let clauses = rulings.flat_map(|ruling| ruling.admits.iter().chain(&ruling.spares));
        let mut pending: Vec<&Expr> = clauses.map(|clause| &clause.expr).collect();
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::All(parts) | Expr::Any(parts) => pending.extend(parts),
                Expr::Is(test, wanted) => hazards.note(tenant, test, *wanted),
            }
        }
        // A policy that stops holding takes things away, and that may be what a rule admits for.
        let loss_admits = !hazards.barring_roles.is_empty() || !hazards.barring_permissions.is_empty();
        for (policy, _) in tenant.definitions().policies() {
            let roles = || policy.roles.iter().flatten().map(|it| it.role.clone());
            if loss_admits || policy.logic == Logic::Positive {
                hazards.unlocking_roles.extend(roles());
            }
            if loss_admits || policy.logic == Logic::Negative {
                hazards.barring_roles.extend(roles());
            }
        }
        hazards
    }

    /// Whether any rule or policy names the role.
    pub fn names_role(&self, role: &str) -> bool {
        [&self.admitted_roles, &self.unlocking_roles, &self.barring_roles].iter().any(|roles| roles.contains(role))
    }

    fn note(&mut self, tenant: &Tenant, test: &Test, wanted: bool) {
        let symbols = tenant.symbols();
        let roles = if wanted { &mut self.admitted_roles } else { &mut self.barring_roles };
        match (test, wanted) {
            (Test::Role(named) | Test::InUnit(Standing::Role(named), _), _) => {
                roles.extend(symbols.roles.names(named.iter().copied()));
            }
            (Test::InUnit(Standing::Permitted(pairs), _), _) => {
                roles.extend(symbols.roles.names(pairs.iter().map(|(role, _)| *role)));
            }
            (Test::InUnit(Standing::Member, _), _) => self.membership_bars |= !wanted,
            (Test::Holds(name), false) | (Test::Denied(name), true) => {
                (self.barring_permissions).insert(symbols.permissions.name(*name).into());
            }
            (Test::Compare(parts), _) => {
                for operand in [&parts.0, &parts.2] {
                    if let Operand::User(attribute) = operand {
                        self.attributes.insert(attribute.clone());
                    }
                }
            }
            (Test::Holds(_) | Test::Denied(_), _) | (Test::System | Test::SignedIn | Test::Owner | Test::Public, _) => {
            }
        }
    }
}
