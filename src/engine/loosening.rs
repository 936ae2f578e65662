//! Whether losing part of a file could let somebody do more.
//!
//! The answer errs towards yes, which only delays a reload.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::model::{Entry, Key, Logic, Origin, Role, Rule};
use crate::snapshot::{Snapshot, Tenant};

/// Why a file may be incomplete.
#[derive(Clone, Copy)]
pub enum Sign {
    /// It is shorter than it was, or gone.
    Shrunk,
    /// It was written in place and ends differently. So do most edits, so only what is missing counts.
    Overwritten,
}

/// An entry of one of `files` whose loss or change between the snapshots may lift a restriction.
pub fn first(old: &Snapshot, new: &Snapshot, files: &[(Arc<str>, Sign)]) -> Option<(Key, Origin)> {
    if files.is_empty() {
        return None;
    }
    old.tenants().find_map(|(id, before)| {
        let after = new.tenant(id)?;
        let is_monotonic = is_monotonic(before);
        before.entries().find_map(|(entry, origin)| {
            let (_, sign) =
                files.iter().find(|(file, _)| matches!(&origin, Origin::File { path, .. } if path == file))?;
            let key = entry.key();
            let is_safe = match (after.entry(&key).map(|it| it.0), &entry) {
                (Some(now), _) if now == entry => true,
                (Some(Entry::Role(now)), Entry::Role(was)) if is_monotonic && holds_less(&now, was) => true,
                (Some(now), _) => matches!(sign, Sign::Overwritten) && !lacks_a_field(&now, &entry),
                (None, _) => is_monotonic && only_grants(&entry, before),
            };
            (!is_safe).then_some((key, origin))
        })
    })
}

/// Whether a field has gone, or a list has lost its last items.
fn lacks_a_field(now: &Entry, was: &Entry) -> bool {
    fn lacks(now: &Json, was: &Json) -> bool {
        match (now, was) {
            (Json::Object(now), Json::Object(was)) => {
                was.iter().any(|(key, was)| now.get(key).is_none_or(|now| lacks(now, was)))
            }
            (Json::Array(now), Json::Array(was)) => now.len() < was.len() && was.starts_with(now),
            _ => false,
        }
    }
    lacks(&json!(now), &json!(was))
}

fn holds_less(now: &Role, was: &Role) -> bool {
    let mut former = was.permissions.iter();
    (&now.deny, &now.policy) == (&was.deny, &was.policy)
        && now.permissions.iter().all(|grant| former.any(|it| it == grant))
}

fn only_grants(entry: &Entry, tenant: &Tenant) -> bool {
    match entry {
        Entry::Grant(_) | Entry::Membership(_) | Entry::Record(_) | Entry::Unit(_) => true,
        Entry::User(it) => it.active && it.username.is_none(),
        Entry::Role(it) => it.deny.is_empty(),
        Entry::Assignment(it) => tenant.definitions().role(&it.role).is_none_or(|it| it.deny.is_empty()),
        _ => false,
    }
}

/// Whether holding less can only ever mean being allowed less.
fn is_monotonic(tenant: &Tenant) -> bool {
    let definitions = tenant.definitions();
    let actions =
        (definitions.types().map(|(it, _)| &it.actions)).chain(definitions.presets().map(|(it, _)| &it.actions));
    let mut pending: Vec<&Rule> = actions.flat_map(|it| it.values().flatten()).collect();
    pending.extend(definitions.rules().map(|(it, _)| &it.when));
    pending.extend(definitions.permissions().flat_map(|(it, _)| it.rules.iter().flatten()));
    while let Some(rule) = pending.pop() {
        match rule {
            Rule::Exclude(_) | Rule::Not(_) | Rule::If { .. } | Rule::SystemWithoutSuperuser => {
                return false;
            }
            Rule::All(rules) | Rule::Any(rules) => pending.extend(rules),
            Rule::UnitsFrom { rule, .. } => pending.push(rule),
            _ => {}
        }
    }
    definitions.policies().all(|(it, _)| it.logic == Logic::Positive)
}
