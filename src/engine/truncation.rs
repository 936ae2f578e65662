//! Whether losing part of a file could let somebody do more.
//!
//! The answer errs towards yes, which only delays a reload.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::decide::dependencies::RuleDependencies;
use crate::decide::rights::{Right, Rights};
use crate::model::{Entry, Key, Origin};
use crate::snapshot::{Snapshot, Tenant};

/// Why a file may be incomplete.
#[derive(Clone, Copy)]
pub enum TruncationSign {
    /// It is shorter than it was, or gone.
    Shrunk,
    /// It was written in place and ends differently. So do most edits, so only what is missing counts.
    Overwritten,
}

/// An entry of one of `files` whose loss or change between the snapshots may lift a restriction.
pub fn first(old: &Snapshot, new: &Snapshot, files: &[(Arc<str>, TruncationSign)]) -> Option<(Key, Origin)> {
    if files.is_empty() {
        return None;
    }
    old.tenants().find_map(|(id, before)| {
        let after = new.tenant(id)?;
        let dependencies = RuleDependencies::of(before);
        before.entries_unlike(after).find_map(|(entry, origin)| {
            let (_, sign) =
                files.iter().find(|(file, _)| matches!(&origin, Origin::File { path, .. } if path == file))?;
            let key = entry.key();
            let now = after.entry(&key).map(|(now, _)| now);
            let is_safe = match &now {
                Some(now) if *now == entry => true,
                Some(now) if matches!(sign, TruncationSign::Overwritten) && !lacks_a_field(now, &entry) => true,
                Some(Entry::Role(_)) => only_takes_away((before, &entry), Some(after), &dependencies),
                Some(_) => false,
                None => can_go(&entry, before, &dependencies),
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

/// Whether an entry that brings rights brings no new one in `after`, and has lost no restriction.
fn only_takes_away(
    (before, entry): (&Tenant, &Entry),
    after: Option<&Tenant>,
    dependencies: &RuleDependencies,
) -> bool {
    let old = Rights::brought_by(before, entry);
    let new = after.map(|after| Rights::brought_by(after, entry)).unwrap_or_default();
    new.beyond(&old).all(|(right, _)| matches!(right, Right::Denial(name) if !dependencies.is_restriction(&Right::Permission(name.clone()))))
        && old.beyond(&new).all(|(right, _)| !dependencies.is_restriction(right))
}

/// Whether nobody is allowed more without this entry.
fn can_go(entry: &Entry, tenant: &Tenant, dependencies: &RuleDependencies) -> bool {
    match entry {
        Entry::Role(_)
        | Entry::Group(_)
        | Entry::Assignment(_)
        | Entry::Grant(_)
        | Entry::Denial(_)
        | Entry::Membership(_)
        | Entry::GroupMembership(_) => only_takes_away((tenant, entry), None, dependencies),
        Entry::User(user) => {
            let is_read = |name| dependencies.user_attributes.contains(name);
            user.active && user.username.is_none() && !user.attributes.keys().any(is_read)
        }
        // A record that is not found is refused, unless a lookup then gives other facts.
        Entry::Record(record) => {
            tenant.definitions().resource_type(&record.r#type).is_none_or(|declared| declared.lookup.is_none())
        }
        // The records of a unit that is gone are refused, but a rule may still read its id in an attribute.
        Entry::Unit(_) => !dependencies.excludes_by_unit(),
        Entry::Tenant(_)
        | Entry::Module(_)
        | Entry::Permission(_)
        | Entry::PermissionAttachment(_)
        | Entry::CapabilityOverride(_)
        | Entry::Forbidden(_)
        | Entry::Policy(_)
        | Entry::Rule(_)
        | Entry::Preset(_)
        | Entry::Type(_)
        | Entry::Route(_) => false,
    }
}
