//! What membership of each group amounts to, as bitsets of groups, so that a check tests one bit for each
//! of the caller's groups however deeply they are nested.

use prefetch_index::prefetch_index;

use super::Catalog;
use crate::snapshot::closure::{BitTable, has, ones};
use crate::snapshot::symbols::{Symbol, Symbols};
use crate::snapshot::user::{UserEntry, UserEntryKind};

/// A tenant whose tables would each have more bits than this gets none, and its checks visit the groups.
const MOST_BITS: usize = 1 << 28;
/// Nor does one whose groups, each counted with the groups that it is inside and their roles, come to more than this.
const MOST_INHERITED: usize = 1 << 22;
/// Words in a cache line.
const LINE: usize = 8;
/// A row longer than this many lines is not worth fetching whole for the few bits that a check reads.
const PREFETCHED_LINES: usize = 4;

/// Each row counts a group with all the groups that it is inside.
#[derive(Debug, Default)]
pub struct GroupTables {
    /// By permission, the groups that give it everywhere and always.
    always_giving: BitTable,
    /// By permission, the groups that may give it somewhere or at some time.
    ever_giving: BitTable,
    /// By unit, the groups whose members are members of it. Empty if no group has a unit.
    members: BitTable,
    /// `None` if no group has a role that only units limit, or there are too many units.
    scopes: Option<ScopeTables>,
    /// The roles of each group in turn, and where each group's start and the last one's end.
    inherited: Vec<InheritedRole>,
    inherited_starts: Vec<u32>,
}

/// What tells that a group gives a permission only in other units than a record's.
#[derive(Debug)]
pub struct ScopeTables {
    /// By permission, the groups that may give it otherwise than through a role that only units limit.
    giving_otherwise: BitTable,
    /// By unit, the groups that have some such role in that unit.
    in_scope: BitTable,
}

/// Which of the ways in which a group can give a permission a table counts.
#[derive(Clone, Copy, PartialEq)]
enum Ways {
    Unconditional,
    All,
    AllButUnitScopes,
}

/// A role that a group has through itself or through a group that it is inside.
#[derive(Clone, Copy, Debug)]
struct InheritedRole {
    from: Symbol,
    /// `None` stands for everything of a group that has a direct grant or a role with a policy.
    role: Option<Symbol>,
}

impl GroupTables {
    /// `None` if they would be too large.
    pub(super) fn compile(catalog: &Catalog, symbols: &Symbols) -> Option<Self> {
        let groups = &catalog.groups;
        let count = groups.symbol_count();
        if groups.entries().next().is_none() {
            return Some(Self::default());
        }
        let has_units = groups.entries().any(|(_, entries)| entries.has_any(UserEntryKind::Membership));
        let units = if has_units { symbols.units.len() } else { 0 };
        let most_rows = count.max(symbols.permissions.len()).max(symbols.roles.len()).max(units);
        if most_rows.saturating_mul(count) > MOST_BITS {
            return None;
        }
        let (inherited, inherited_starts) = inherited_roles(catalog)?;
        let inside = groups.inside_each();
        let memberships = groups.entries().flat_map(|(group, entries)| entries.units().map(move |unit| (unit, group)));
        let members = by_unit(catalog, units, &inside, memberships);
        let [always_giving, ever_giving] =
            [Ways::Unconditional, Ways::All].map(|ways| giving(catalog, symbols, &inside, ways));
        let scopes = ScopeTables::compile(catalog, symbols, &inside);
        Some(Self { always_giving, ever_giving, members, scopes, inherited, inherited_starts })
    }

    #[inline]
    pub fn scopes(&self) -> Option<&ScopeTables> {
        self.scopes.as_ref()
    }

    /// The groups that give a permission everywhere and always; test it with [`has`](super::has).
    #[inline]
    pub fn always_giving(&self, permission: Symbol) -> &[u64] {
        self.always_giving.row(permission)
    }

    /// The groups that may give a permission at all. No other group gives it.
    #[inline]
    pub fn ever_giving(&self, permission: Symbol) -> &[u64] {
        self.ever_giving.row(permission)
    }

    /// Of a group and those that it is inside, the ones whose own entries may give the permission that
    /// the roles in `holders` hold. They come in the order of [`Groups::with_outer`](super::Groups::with_outer).
    #[inline]
    pub fn givers(&self, group: Symbol, holders: &[u64]) -> impl Iterator<Item = Symbol> {
        let roles = match self.inherited_starts.get(group as usize..) {
            Some([start, end, ..]) => self.inherited.get(*start as usize..*end as usize).unwrap_or_default(),
            Some(_) | None => &[],
        };
        let mut last = None;
        let giving = roles.iter().filter(|it| it.role.is_none_or(|role| has(holders, role))).map(|it| it.from);
        giving.filter(move |group| last.replace(*group) != Some(*group))
    }

    /// The groups whose members are members of a unit.
    #[inline]
    pub fn members_of(&self, unit: Symbol) -> &[u64] {
        self.members.row(unit)
    }

    #[inline]
    pub(super) fn prefetch(&self, permission: Symbol) {
        for row in [self.always_giving(permission), self.ever_giving(permission)] {
            if let Some(last) = row.len().checked_sub(1).filter(|last| *last < PREFETCHED_LINES * LINE) {
                (0..=PREFETCHED_LINES).for_each(|line| prefetch_index(row, last.min(line * LINE)));
            }
        }
    }
}

impl ScopeTables {
    fn compile(catalog: &Catalog, symbols: &Symbols, inside: &BitTable) -> Option<Self> {
        let scopes = catalog.groups.entries().flat_map(|(group, entries)| {
            let units = entries.roles().filter_map(|assignment| only_unit_scope(catalog, assignment)).flatten();
            units.map(move |unit| (*unit, group))
        });
        let (scopes, units) = (Vec::from_iter(scopes), symbols.units.len());
        (!scopes.is_empty() && units.saturating_mul(catalog.groups.symbol_count()) <= MOST_BITS).then(|| Self {
            giving_otherwise: giving(catalog, symbols, inside, Ways::AllButUnitScopes),
            in_scope: by_unit(catalog, units, inside, scopes.into_iter()),
        })
    }

    /// The groups that may give a permission otherwise than through a role that only units limit.
    #[inline]
    pub fn giving_otherwise(&self, permission: Symbol) -> &[u64] {
        self.giving_otherwise.row(permission)
    }

    /// The groups that have, in this unit, some role that only units limit.
    #[inline]
    pub fn in_scope(&self, unit: Symbol) -> &[u64] {
        self.in_scope.row(unit)
    }
}

/// The units of an assignment's scope, if nothing else limits the assignment or its role.
fn only_unit_scope<'a>(catalog: &Catalog, assignment: UserEntry<'a>) -> Option<&'a [Symbol]> {
    let it = assignment.conditions();
    let has_policy = it.policy.is_some() || has(catalog.roles.with_policies(), assignment.symbol);
    it.units.filter(|units| !units.is_empty() && it.records.is_none() && it.expires.is_none() && !has_policy)
}

/// By unit, the groups that are inside one that is paired with the unit, or with a unit that reaches it.
fn by_unit(
    catalog: &Catalog,
    units: usize,
    inside: &BitTable,
    pairs: impl Iterator<Item = (Symbol, Symbol)>,
) -> BitTable {
    let mut table = BitTable::new(units, catalog.groups.symbol_count());
    pairs.for_each(|(unit, group)| table.merge(unit, inside.row(group)));
    for (unit, above) in catalog.unit_tree.nearest_reaching().filter(|_| units > 0) {
        table.merge(unit, &Vec::from(table.row(above)));
    }
    table
}

/// By permission, the groups that give it in one of these ways.
fn giving(catalog: &Catalog, symbols: &Symbols, inside: &BitTable, ways: Ways) -> BitTable {
    let (groups, roles, ever) = (&catalog.groups, &catalog.roles, ways != Ways::Unconditional);
    let new_table = |rows| BitTable::new(rows, groups.symbol_count());
    let (mut table, mut by_role) = (new_table(symbols.permissions.len()), new_table(symbols.roles.len()));
    let mut given_alone = Vec::new();
    // The groups that have a role of which some part is under a policy, and so may give anything.
    let mut giving_anything = new_table(1);
    for (group, entries) in groups.entries() {
        crate::pace::step();
        let (members, is_conditional) = (inside.row(group), entries.symbols(UserEntryKind::Grant));
        for (grant, _) in entries.grants().zip(is_conditional).filter(|(_, (_, conditional))| ever || !conditional) {
            if grant.alone { given_alone.push((grant.symbol, members)) } else { table.merge(grant.symbol, members) }
        }
        for (assignment, (role, is_conditional)) in entries.roles().zip(entries.symbols(UserEntryKind::Assignment)) {
            let Some(info) = roles.get(role) else { continue };
            let counts = match ways {
                Ways::Unconditional => !is_conditional && info.policy.is_none(),
                Ways::All => true,
                Ways::AllButUnitScopes => only_unit_scope(catalog, assignment).is_none(),
            };
            if counts {
                by_role.merge(role, members);
            }
            if ever && !info.gated.is_empty() {
                giving_anything.merge(0, members);
            }
        }
    }
    catalog.closure.spread(&mut table);
    for (name, members) in given_alone {
        catalog.alone(&name).iter().for_each(|permission| table.merge(*permission, members));
    }
    for permission in catalog.permissions.iter().flatten().map(|info| info.symbol) {
        table.merge(permission, giving_anything.row(0));
        ones(catalog.holders(permission)).for_each(|role| table.merge(permission, by_role.row(role)));
        crate::pace::step();
    }
    table
}

/// `None` if there are too many.
fn inherited_roles(catalog: &Catalog) -> Option<(Vec<InheritedRole>, Vec<u32>)> {
    let (mut inherited, mut starts, mut left) = (Vec::new(), vec![0], MOST_INHERITED);
    for group in 0..catalog.groups.symbol_count() as Symbol {
        for (from, entries) in catalog.groups.with_outer(group) {
            let roles = || entries.symbols(UserEntryKind::Assignment).map(|(role, _)| role);
            left = left.checked_sub(1 + roles().len())?;
            if entries.has_any(UserEntryKind::Grant) || roles().any(|role| has(catalog.roles.with_policies(), role)) {
                inherited.push(InheritedRole { from, role: None });
            } else {
                inherited.extend(roles().map(|role| InheritedRole { from, role: Some(role) }));
            }
        }
        starts.push(inherited.len() as u32);
        crate::pace::step();
    }
    Some((inherited, starts))
}
