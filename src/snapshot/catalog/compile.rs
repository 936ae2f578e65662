//! From definitions to a [`Catalog`].

use std::collections::BTreeMap;

use jiff::tz::TimeZone;

use super::{
    Catalog, CompiledPolicy, GroupTables, Groups, Operations, PermissionInfo, PolicyTest, Roles, UnitInfo, UnitTree,
};
use crate::model::{Logic, NamedCondition, Operation, Origin, Permission, Problem, SUPERUSER, Severity, built_in};
use crate::snapshot::Definitions;
use crate::snapshot::closure::{BitTable, Closure, has};
use crate::snapshot::rules;
use crate::snapshot::symbols::{Symbol, Symbols};

impl Catalog {
    /// Compiles `definitions`, interning every name that they mention.
    pub(in crate::snapshot) fn compile(definitions: &Definitions, symbols: &mut Symbols) -> Self {
        let zone = definitions.settings().and_then(|settings| settings.time_zone.as_deref());
        let mut catalog =
            Self { zone: zone.map_or(Some(TimeZone::UTC), |name| TimeZone::get(name).ok()), ..Self::default() };
        catalog.compile_permissions(definitions, symbols);
        catalog.compile_units(definitions, symbols);
        catalog.unit_tree = UnitTree::compile(definitions, symbols, &mut catalog.problems);
        for (policy, origin) in definitions.policies() {
            let compiled = catalog.compile_policy(policy, origin, definitions, symbols);
            *slot(&mut catalog.policies, symbols.policies.intern(&policy.name)) = compiled;
        }
        for (declared, _) in definitions.types() {
            if let Some(bypass) = &declared.bypass {
                catalog.bypass.add(&declared.name, symbols.permissions.intern(bypass));
            }
        }
        let roles = Roles::compile(definitions, symbols, &catalog.closure, |name| catalog.alone(&name).to_vec());
        match roles.and_then(|roles| Ok((roles, Groups::compile(definitions, symbols)?))) {
            Ok(compiled) => (catalog.roles, catalog.groups) = compiled,
            // Without them nobody could tell who is denied what, so no permission is defined either.
            Err(problem) => return Self { problems: vec![problem], ..Self::default() },
        }
        catalog.group_tables = GroupTables::compile(&catalog, symbols);
        catalog.compile_vetoes(definitions, symbols);
        for info in catalog.permissions.iter().flatten() {
            catalog.by_name.add(symbols.permissions.name(info.symbol), *info);
            crate::pace::small_step();
        }
        catalog
    }

    fn compile_permissions(&mut self, definitions: &Definitions, symbols: &mut Symbols) {
        let mut compiled_rules = rules::compile(definitions, symbols, &mut self.problems);
        let built_in = built_in::permissions();
        let implied =
            compiled_rules.keys().map(String::as_str).chain((!compiled_rules.is_empty()).then_some(SUPERUSER));
        let implied: Vec<Permission> = implied.map(Permission::named).collect();

        let mut all: BTreeMap<&str, &Permission> = implied.iter().map(|it| (it.name.as_str(), it)).collect();
        let is_filed = |name| {
            let of_type = compiled_rules.get(name).and_then(|compiled| compiled.of_type.as_deref());
            of_type
                .and_then(|it| definitions.get(crate::model::Kind::Type, it))
                .is_some_and(|(_, origin)| !origin.is_store())
        };
        let in_force =
            definitions.permissions().filter(|(it, origin)| !(origin.is_store() && is_filed(it.name.as_str())));
        let superseded = crate::model::folio::superseded_copies(definitions.iter());
        all.extend(in_force.map(|(it, _)| (it.name.as_str(), it)).filter(|(name, _)| !superseded.contains(name)));
        for permission in &built_in {
            if let Some((_, origin)) = definitions.get(crate::model::Kind::Permission, &permission.name) {
                let message = format!("permission `{}` is built in and cannot be defined", permission.name);
                self.problems.push(Problem::error(origin, message).at(&permission.name));
            }
            compiled_rules.remove(&permission.name);
            all.insert(&permission.name, permission);
        }

        self.problems.extend(attachment_problems(definitions, &all));

        let mut steps: Vec<Vec<Symbol>> = Vec::new();
        for (name, permission) in &all {
            let symbol = symbols.permissions.intern(name);
            *slot(&mut steps, symbol) = symbols.permissions.intern_all(&permission.includes).into();
            for former in permission.replaces.iter().filter(|former| !all.contains_key(former.as_str())) {
                slot(&mut steps, symbols.permissions.intern(former)).push(symbol);
            }
            let has_rules = compiled_rules.contains_key(*name);
            if let Some(compiled) = compiled_rules.remove(*name) {
                *slot(&mut self.compiled_rules, symbol) = compiled;
            }
            let operation = permission.operation.or_else(|| definitions.operation(name));
            let operations = operation.map_or(Operations::of(&Operation::ALL), |it| Operations::of(&[it]));
            *slot(&mut self.permissions, symbol) = Some(PermissionInfo {
                symbol,
                operations,
                forbidden: false,
                denied_to_roles_or_groups: false,
                has_rules,
            });
        }
        steps.resize_with(symbols.permissions.len(), Vec::new);
        self.closure = Closure::new(steps);
    }

    fn compile_units(&mut self, definitions: &Definitions, symbols: &mut Symbols) {
        let mut by_name = BTreeMap::<&str, Vec<Symbol>>::new();
        for (unit, _) in definitions.units() {
            let symbol = symbols.units.intern(&unit.id);
            *slot(&mut self.units, symbol) =
                Some(UnitInfo { protects: Operations::of(&unit.protect), deleted: unit.deleted });
            self.unit_names.add(&unit.id, symbol);
            if let Some(name) = &unit.name {
                by_name.entry(name).or_default().push(symbol);
            }
        }
        for (name, units) in by_name {
            if let [unit] = units.as_slice() {
                self.unit_names.add(name, *unit);
            }
        }
    }

    /// `None` for a policy that must hold for nobody, whatever its logic.
    fn compile_policy(
        &mut self,
        policy: &NamedCondition,
        origin: &Origin,
        definitions: &Definitions,
        symbols: &mut Symbols,
    ) -> Option<CompiledPolicy> {
        let test = match (&policy.time, &policy.roles, &policy.users, &policy.network, &policy.when) {
            (Some(window), None, None, None, None) => {
                let zone = match &window.time_zone {
                    Some(name) => TimeZone::get(name).ok()?,
                    None => self.zone.clone()?,
                };
                PolicyTest::Time(Box::new(window.clone()), zone)
            }
            (None, Some(roles), None, None, None) => {
                // Keycloak skips a role that is gone. That would widen access if the role was
                // required, or kept people out.
                if roles
                    .iter()
                    .any(|it| (it.required || policy.logic == Logic::Negative) && definitions.role(&it.role).is_none())
                {
                    return None;
                }
                PolicyTest::Roles(roles.iter().map(|it| (symbols.roles.intern(&it.role), it.required)).collect())
            }
            (None, None, Some(users), None, None) => {
                let mut users = users.clone();
                users.sort_unstable();
                PolicyTest::Users(users)
            }
            (None, None, None, Some(networks), None) => PolicyTest::Networks(networks.clone()),
            (None, None, None, None, Some(rule)) => {
                let compiled = rules::compile_condition(rule, origin, definitions, symbols);
                let [holds, fails] = compiled.map_err(|problem| self.problems.push(problem)).ok()?;
                PolicyTest::When { holds, fails }
            }
            // It has no body, or more than one.
            (..) => return None,
        };
        Some(CompiledPolicy { negative: policy.logic == Logic::Negative, test })
    }

    fn compile_vetoes(&mut self, definitions: &Definitions, symbols: &Symbols) {
        const FORBIDDEN: Symbol = 0;
        const DENIED_TO_A_GROUP: Symbol = 1;
        let mut vetoes = BitTable::new(symbols.permissions.len(), 2);
        for permission in definitions.forbidden().filter_map(|(it, _)| symbols.permissions.get(&it.permission)) {
            vetoes.set(permission, FORBIDDEN);
        }
        for permission in self.groups.entries().flat_map(|(_, entries)| entries.denials()) {
            vetoes.set(permission, DENIED_TO_A_GROUP);
        }
        self.closure.spread(&mut vetoes);
        for info in self.permissions.iter_mut().flatten() {
            let is_denied_to_a_role = self.roles.denied.row(info.symbol).iter().any(|word| *word != 0);
            info.forbidden = has(vetoes.row(info.symbol), FORBIDDEN);
            info.denied_to_roles_or_groups = is_denied_to_a_role || has(vetoes.row(info.symbol), DENIED_TO_A_GROUP);
        }
    }
}

/// Attachments that name no permission, or that contradict the operation which it declares.
fn attachment_problems(definitions: &Definitions, defined: &BTreeMap<&str, &Permission>) -> Vec<Problem> {
    let problems = definitions.permission_attachments().filter_map(|(attachment, origin)| {
        let name = &attachment.name;
        let Some(permission) = defined.get(name.as_str()) else {
            let message = format!("nothing defines permission `{name}`, so no operation can be attached to it");
            let problem = Problem::error(origin, message).suggest(name, defined.keys().copied());
            // Files are compiled before the store is read, and all the modules may be there.
            let may_come = problem.help.is_none() && definitions.modules().next().is_none();
            let severity = if may_come { Severity::Warning } else { Severity::Error };
            return Some(Problem { severity, ..problem });
        };
        if name.starts_with(built_in::PREFIX) && definitions.permission(name).is_none() {
            let message = format!("permission `{name}` is built in, so no operation can be attached to it");
            return Some(Problem::error(origin, message).at(name));
        }
        let own = permission.operation.filter(|own| Some(*own) != attachment.operation)?.as_str();
        let message = format!("permission `{name}` declares the operation `{own}`, so no other can be attached to it");
        Some(Problem::error(origin, message).at(name))
    });
    problems.collect()
}

/// The place of `symbol` in a list, which grows to have one.
#[expect(clippy::indexing_slicing, reason = "the list has just been made long enough")]
fn slot<T: Default>(list: &mut Vec<T>, symbol: Symbol) -> &mut T {
    let at = symbol as usize;
    if list.len() <= at {
        list.resize_with(at + 1, T::default);
    }
    &mut list[at]
}
