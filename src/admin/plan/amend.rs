//! Giving and taking away single permissions and capabilities.

use super::{Draft, Names};
use crate::admin::error::{Findings, in_words};
use crate::admin::{Error, Holder};
use crate::model::name::make_canonical;
use crate::model::{Entry, Grant, Key, Kind, Origin, RoleGrant};
use crate::snapshot::Tenant;

/// The grants that some permissions and capabilities come to.
pub fn grants(
    _tenant: &Tenant,
    mut permissions: Vec<String>,
    _capabilities: &[String],
) -> Result<Vec<RoleGrant>, Error> {
    permissions.iter_mut().for_each(make_canonical);
    Ok(permissions.into_iter().map(RoleGrant::of).collect())
}

/// Gives `grants` to `holder`, or takes them away.
pub fn amend(
    draft: &mut Draft<'_>,
    names: &Names<'_>,
    holder: Holder,
    grants: Vec<RoleGrant>,
    revoke: bool,
    warnings: &mut Findings,
) -> Result<(), Error> {
    let mut key = match holder {
        Holder::Role(name) => Key::new(Kind::Role, name, ""),
        Holder::User(id) => Key::new(Kind::User, id, ""),
    };
    key.verify()?;
    names.resolve_key(&mut key)?;
    let mut not_held = |grant: &RoleGrant| {
        let name = &grant.permission;
        warnings.add(|| format!("{key} is not granted `{name}` so, and nothing is taken away"));
    };
    if key.kind == Kind::User {
        for grant in grants {
            let its_key = Key::new(Kind::Grant, &*key.name, &*grant.permission);
            let held = match draft.current(&its_key) {
                Some(Entry::Grant(held)) => Some(held),
                _ => None,
            };
            match held {
                // A capability is part of its set, but taking it away must not take the set.
                Some(held) if revoke && (held.alone || !grant.alone) => {
                    draft.wanted.insert(its_key, None);
                }
                _ if revoke => not_held(&grant),
                // Its scope, expiry and policy stay as they are.
                Some(mut held) => {
                    held.alone &= grant.alone;
                    keep(draft, Entry::Grant(held))?;
                }
                None => {
                    let given = Grant {
                        user: key.name.clone(),
                        permission: grant.permission,
                        alone: grant.alone,
                        ..Grant::default()
                    };
                    keep(draft, Entry::Grant(Box::new(given)))?;
                }
            }
        }
        return Ok(());
    }
    let Some(Entry::Role(mut role)) = draft.current(&key) else {
        return Err(Error::NotFound(format!("{key} does not exist")));
    };
    for grant in grants {
        if revoke {
            let count = role.permissions.len();
            (role.permissions)
                .retain(|held| held.permission != grant.permission || grant.alone && !held.alone);
            if role.permissions.len() == count {
                not_held(&grant);
            }
        } else if !role.permissions.contains(&grant) {
            role.permissions.push(grant);
        }
    }
    keep(draft, Entry::Role(role))
}

fn keep(draft: &mut Draft<'_>, mut entry: Entry) -> Result<(), Error> {
    if let Some(problem) = entry
        .prepare(&Origin::Store)
        .iter()
        .find(|it| it.is_error())
    {
        return Err(Error::Invalid(in_words(problem)));
    }
    draft.wanted.insert(entry.key(), Some(entry));
    Ok(())
}
