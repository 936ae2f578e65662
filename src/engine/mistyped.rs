//! Warnings about mistyped names. Which users are known decides what is odd, so this needs a snapshot.

use crate::load::Report;
use crate::model::{Problem, mistyped};
use crate::snapshot::{FoundUser, Tenant};

/// Reports the mistyped names in the entries that a tenant has from files.
pub fn report(tenant: &Tenant, report: &mut Report) {
    let is_user = |name: &str| !matches!(tenant.find_user(name), FoundUser::Unknown);
    for (entry, origin) in tenant.definitions().iter().filter(|(_, origin)| !origin.is_store()) {
        report.extend(mistyped::in_definition(entry, origin, &is_user));
    }
    let mut of_users = Vec::new();
    for (id, user) in tenant.users() {
        crate::pace::small_step();
        let is_restricted = !user.is_active() || user.denials().len() > 0;
        for name in [&*id].into_iter().chain(user.username()) {
            if let Some(message) = mistyped::in_user_name(name, is_restricted, &is_user)
                && let Some((_, origin)) = tenant.user_entries(&id).iter().find(|(_, origin)| !origin.is_store())
            {
                let help = "give each user an item of their own, with plain quotes or none";
                of_users.push(Problem::warning(origin, message).at(name).help(help));
            }
        }
    }
    // A large tenant's users are in another order at each load.
    of_users.sort_by(|a, b| a.text.cmp(&b.text));
    report.extend(of_users);
}
