//! Compiled forms of what the holdings amount to, which answer most checks from a few bitsets.
//!
//! Each gives the answer that `holdings` would, and leaves to `holdings` whatever has a condition. They
//! avoid branching on the answer, which no processor can predict.

use super::holdings::Certainty;
use super::subject::Subject;
use crate::snapshot::catalog::PermissionInfo;
use crate::snapshot::symbols::Symbol;
use crate::snapshot::user::UserEntryKind;

/// What is known of a question without reading any scope, expiry or policy.
#[derive(Clone, Copy, Default)]
struct Bounds {
    is_certain: bool,
    is_possible: bool,
}

impl Bounds {
    #[inline(always)]
    fn or(self, is_certain: bool, is_possible: bool) -> Self {
        Self { is_certain: self.is_certain | is_certain, is_possible: self.is_possible | is_possible }
    }

    /// Adds what two bitsets of one length say of some entries, each a symbol and whether it has a condition.
    /// `read` turns a word of each into the bits that are certain and the bits that are possible.
    #[inline(always)]
    fn or_any(
        self,
        entries: impl Iterator<Item = (Symbol, bool)>,
        [first, second]: [&[u64]; 2],
        read: impl Fn([u64; 2]) -> [u64; 2],
    ) -> Self {
        let Some(second) = second.get(..first.len()) else {
            return self.or(false, true);
        };
        let (mut certain, mut possible) = (0, 0);
        for (symbol, is_conditional) in entries {
            if let (Some(first), Some(second)) = (first.get(symbol as usize / 64), second.get(symbol as usize / 64)) {
                let [if_plain, if_at_all] = read([*first, *second]).map(|word| word >> (symbol % 64));
                certain |= if_plain & u64::from(!is_conditional);
                possible |= if_at_all;
            }
        }
        self.or(certain & 1 == 1, possible & 1 == 1)
    }

    #[inline(always)]
    fn answer(self) -> Option<bool> {
        (self.is_certain | !self.is_possible).then_some(self.is_certain)
    }
}

impl Subject<'_> {
    /// False where nothing could deny the permission, which spares most checks the search for a denial.
    #[inline]
    pub(super) fn may_be_denied(&self, permission: PermissionInfo) -> bool {
        permission.denied_to_roles_or_groups | self.user.has_any(UserEntryKind::Denial)
    }

    /// Whether the caller is now a member of `unit`.
    #[inline]
    pub fn is_member(&self, unit: Symbol) -> bool {
        let tree = self.catalog.unit_tree();
        let is_own = tree.any_reaches(self.user.units(), unit);
        let mut bounds = Bounds::default().or(is_own, is_own);
        if self.has_other_sources {
            bounds = match self.catalog.group_tables().map(|tables| tables.members_of(unit)) {
                Some([]) => bounds,
                Some(members) => self.or_through_groups(bounds, members, members),
                None => bounds.or(false, true),
            };
        }
        bounds.answer().unwrap_or_else(|| self.any_own_unit(Certainty::Certain, |own| tree.reaches(own, unit)))
    }

    /// True if the caller is given `permission` everywhere and always, false if they are not given it at
    /// all, and `None` if only their holdings can tell.
    #[inline(always)]
    pub fn is_plainly_given(&self, permission: Symbol) -> Option<bool> {
        let (holders, with_policies) = (self.catalog.holders(permission), self.catalog.roles().with_policies());
        let bounds = Bounds::default().or(false, self.user.has_any(UserEntryKind::Grant));
        let mut bounds = bounds.or_any(
            self.user.symbols(UserEntryKind::Assignment),
            [holders, with_policies],
            |[holds, has_policies]| [holds & !has_policies, holds | has_policies],
        );
        if self.has_other_sources {
            bounds = bounds.or(false, !self.loan.is_empty());
            bounds = self.catalog.group_tables().map_or(bounds.or(false, true), |tables| {
                self.or_through_groups(bounds, tables.always_giving(permission), tables.ever_giving(permission))
            });
        }
        bounds.answer()
    }

    /// Whether the caller holds `permission` everywhere or nowhere, where [`Self::is_plainly_given`] can tell.
    #[inline]
    pub fn holds_plainly(&self, permission: Symbol) -> Option<bool> {
        let info = self.catalog.permission_at(permission).filter(|info| !self.may_be_denied(*info))?;
        Some(self.is_plainly_given(permission)? & !info.forbidden)
    }

    /// Adds what the caller's groups say, given the groups for which it is certain and those for which it is possible.
    #[inline(always)]
    fn or_through_groups(&self, mut bounds: Bounds, certain: &[u64], possible: &[u64]) -> Bounds {
        bounds = bounds.or_any(self.user.symbols(UserEntryKind::GroupMembership), [certain, possible], |words| words);
        if !self.context.groups.is_empty() {
            bounds = self.or_through_claimed_groups(bounds, certain, possible);
        }
        bounds.or(false, self.context.groups_incomplete)
    }

    #[inline(never)]
    fn or_through_claimed_groups(&self, bounds: Bounds, certain: &[u64], possible: &[u64]) -> Bounds {
        bounds.or_any(self.claimed_groups().map(|group| (group, false)), [certain, possible], |words| words)
    }
}
