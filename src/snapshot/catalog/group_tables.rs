//! What membership of each group amounts to, as bitsets of groups, so that a check tests one bit for each
//! of the caller's groups however deeply they are nested.

use prefetch_index::prefetch_index;

use super::Catalog;
use crate::pace;
use crate::snapshot::closure::{BitTable, has, ones};
use crate::snapshot::symbols::{Symbol, Symbols};
use crate::snapshot::user::UserEntryKind;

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
    /// The roles of each group in turn, and where each group's start and the last one's end.
    inherited: Vec<InheritedRole>,
    inherited_starts: Vec<u32>,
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
        let mut members = BitTable::new(units, count);
        for (group, entries) in groups.entries() {
            entries.units().for_each(|unit| members.merge(unit, inside.row(group)));
        }
        for (unit, above) in catalog.unit_tree.nearest_reaching().filter(|_| has_units) {
            members.merge(unit, &Vec::from(members.row(above)));
        }
        let [always_giving, ever_giving] = [false, true].map(|ever| giving(catalog, symbols, &inside, ever));
        Some(Self { always_giving, ever_giving, members, inherited, inherited_starts })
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

/// By permission, the groups that give it without any condition, or with `ever` also those that have one.
fn giving(catalog: &Catalog, symbols: &Symbols, inside: &BitTable, ever: bool) -> BitTable {
    let (groups, roles) = (&catalog.groups, &catalog.roles);
    let new_table = |rows| BitTable::new(rows, groups.symbol_count());
    let (mut table, mut by_role) = (new_table(symbols.permissions.len()), new_table(symbols.roles.len()));
    let mut given_alone = Vec::new();
    // The groups that have a role of which some part is under a policy, and so may give anything.
    let mut giving_anything = new_table(1);
    for (group, entries) in groups.entries() {
        pace::step();
        let (members, is_conditional) = (inside.row(group), entries.symbols(UserEntryKind::Grant));
        for (grant, _) in entries.grants().zip(is_conditional).filter(|(_, (_, conditional))| ever || !conditional) {
            if grant.alone { given_alone.push((grant.symbol, members)) } else { table.merge(grant.symbol, members) }
        }
        for (role, is_conditional) in entries.symbols(UserEntryKind::Assignment) {
            let Some(info) = roles.get(role) else { continue };
            if ever || !is_conditional && info.policy.is_none() {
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
        pace::step();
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
        pace::step();
    }
    Some((inherited, starts))
}
