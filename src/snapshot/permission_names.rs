//! Permissions by name, for those who compare policies. A check uses the catalog's bitsets instead.

use std::collections::BTreeSet;

use super::tenant::Tenant;

impl Tenant {
    /// Whether a name is a permission's, or was until it was renamed.
    pub fn knows_permission(&self, name: &str) -> bool {
        let (catalog, symbol) = (self.catalog(), self.symbols().permissions.get(name));
        symbol.is_some_and(|symbol| catalog.permission_at(symbol).is_some() || !catalog.steps(symbol).is_empty())
    }

    /// All that some grants give, each a name and whether it is granted alone. Names that nothing
    /// defines yet are among them, since they count once something does; former names are not.
    pub fn expand<'a>(&self, grants: impl IntoIterator<Item = (&'a str, bool)>) -> BTreeSet<String> {
        let (catalog, symbols) = (self.catalog(), &self.symbols().permissions);
        let (mut names, mut seen, mut pending) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for (name, alone) in grants {
            match symbols.get(name) {
                Some(symbol) => pending.push((symbol, alone)),
                None => drop(names.insert(name.to_owned())),
            }
        }
        while let Some((symbol, alone)) = pending.pop() {
            if !seen.insert((symbol, alone)) {
                continue;
            }
            let (is_defined, next) = (catalog.permission_at(symbol).is_some(), catalog.steps(symbol));
            if is_defined || next.is_empty() {
                names.insert(symbols.name(symbol).to_owned());
            }
            if !(is_defined && alone) {
                pending.extend(next.iter().map(|next| (*next, alone)));
            }
        }
        names
    }

    /// Every name that is forbidden, or denied to some role, group or user. It reads every user.
    pub fn vetoed_names(&self) -> BTreeSet<&str> {
        let definitions = self.definitions();
        let forbidden = definitions.forbidden().map(|(forbidden, _)| &forbidden.permission);
        let to_roles = definitions.roles().flat_map(|(role, _)| &role.deny);
        let to_groups = definitions.groups().flat_map(|(group, _)| &group.deny);
        let denials = self.users.iter().inspect(|_| crate::pace::small_step()).flat_map(|(_, user)| user.denials());
        let to_users = denials.map(|denial| self.symbols().permissions.name(denial));
        forbidden.chain(to_roles).chain(to_groups).map(String::as_str).chain(to_users).collect()
    }

    /// The vetoed names that nothing defines or replaces. What such a name included while it was
    /// defined is open again.
    pub fn void_vetoes(&self) -> BTreeSet<&str> {
        self.vetoed_names().into_iter().filter(|name| !self.knows_permission(name)).collect()
    }
}
