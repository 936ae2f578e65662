//! Sets of permission names.

use std::collections::BTreeSet;

use crate::snapshot::Tenant;

/// Whether a name is a permission's, or was until it was renamed.
pub fn is_known(tenant: &Tenant, name: &str) -> bool {
    let (catalog, symbol) = (tenant.catalog(), tenant.symbols().permissions.get(name));
    symbol.is_some_and(|it| catalog.permission_at(it).is_some() || !catalog.steps(it).is_empty())
}

/// All that some grants give, each a name and whether it is granted alone. Names that nothing
/// defines yet are among them, since they count once something does; former names are not.
pub fn closure<'a>(tenant: &Tenant, grants: impl IntoIterator<Item = (&'a str, bool)>) -> BTreeSet<String> {
    let (catalog, symbols) = (tenant.catalog(), &tenant.symbols().permissions);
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

/// Every name that is forbidden, or denied to some role or user.
pub fn vetoes(tenant: &Tenant) -> BTreeSet<String> {
    let definitions = tenant.definitions();
    let forbidden = definitions.forbidden().map(|(it, _)| &it.permission);
    let to_roles = definitions.roles().flat_map(|(role, _)| &role.deny);
    let denials = tenant.users().flat_map(|(_, user)| user.denials());
    let to_users = BTreeSet::from_iter(denials.map(|denial| denial.symbol));
    let to_users = tenant.symbols().permissions.names(to_users);
    forbidden.chain(to_roles).cloned().chain(to_users).collect()
}
