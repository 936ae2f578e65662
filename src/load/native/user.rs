//! A user as a file has it: five kinds of entry in one item.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{Assignment, Attributes, Denial, Entry, Grant, Membership, Moment, User};

/// A user, with all that they are given.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "User")]
pub struct UserInFile {
    /// The id that callers and tokens use. Without it, `username` names a user defined elsewhere.
    pub id: Option<String>,
    /// A second name for the same user.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// A user who is not active gets nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub active: Option<bool>,
    /// Values that record rules can compare.
    #[serde(skip_serializing_if = "Option::is_none")]
    attributes: Option<Attributes>,
    /// Permissions, with all that they include, that the user may never use.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    deny: Vec<String>,
    /// The units that the user is a member of.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    units: Vec<String>,
    /// The user's roles.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    roles: Vec<UserRole>,
    /// Permissions given directly.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    permissions: Vec<UserGrant>,
    /// FOLIO capabilities, by name or id.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub capabilities: Vec<String>,
    /// FOLIO capability sets, by name or id.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub capability_sets: Vec<String>,
}

/// A role given to a user.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct UserRole {
    /// The role's name or id.
    role: String,
    /// When present, it counts only on a record in at least one of these units.
    #[serde(skip_serializing_if = "Option::is_none")]
    units: Option<Vec<String>>,
    /// From this moment on it no longer counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<Moment>,
    /// It counts only while this policy holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<String>,
}

/// A permission given to a user directly.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct UserGrant {
    /// The permission's name.
    permission: String,
    /// Grants the permission without what it includes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    alone: bool,
    /// When present, it counts only on a record in at least one of these units.
    #[serde(skip_serializing_if = "Option::is_none")]
    units: Option<Vec<String>>,
    /// From this moment on it no longer counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<Moment>,
    /// It counts only while this policy holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<String>,
}

impl UserInFile {
    /// Whether it says anything of who the user is.
    pub fn has_profile(&self) -> bool {
        self.username.is_some() || self.active.is_some() || self.attributes.is_some()
    }

    /// Emits the entries of the user `id`. There is a profile only if it says something or would
    /// be alone, so that the store can still deactivate a user whose roles are in a file.
    pub fn into_entries(self, id: &str, mut emit: impl FnMut(Entry)) {
        let parts = self.deny.len() + self.units.len() + self.roles.len() + self.permissions.len();
        if self.has_profile() || parts == 0 {
            emit(Entry::User(Box::new(User {
                id: id.into(),
                username: self.username,
                active: self.active.unwrap_or(true),
                attributes: self.attributes.unwrap_or_default(),
            })));
        }
        for permission in self.deny {
            emit(Entry::Denial(Denial { user: id.into(), permission }));
        }
        for unit in self.units {
            emit(Entry::Membership(Membership { user: id.into(), unit }));
        }
        for it in self.roles {
            emit(Entry::Assignment(Box::new(Assignment {
                user: id.into(),
                role: it.role,
                units: it.units,
                expires: it.expires,
                policy: it.policy,
            })));
        }
        for it in self.permissions {
            emit(Entry::Grant(Box::new(Grant {
                user: id.into(),
                permission: it.permission,
                alone: it.alone,
                units: it.units,
                expires: it.expires,
                policy: it.policy,
            })));
        }
    }

    /// The reverse of [`Self::into_entries`], one entry at a time.
    pub fn absorb(&mut self, entry: Entry) {
        self.id = entry.user().map(str::to_owned);
        match entry {
            Entry::User(it) => {
                self.username = it.username;
                self.attributes = Some(it.attributes).filter(|it| !it.is_empty());
                self.active = Some(it.active).filter(|active| !active || !self.has_profile());
            }
            Entry::Denial(it) => self.deny.push(it.permission),
            Entry::Membership(it) => self.units.push(it.unit),
            Entry::Assignment(it) => {
                self.roles.push(UserRole { role: it.role, units: it.units, expires: it.expires, policy: it.policy })
            }
            Entry::Grant(it) => self.permissions.push(UserGrant {
                permission: it.permission,
                alone: it.alone,
                units: it.units,
                expires: it.expires,
                policy: it.policy,
            }),
            _ => {}
        }
    }
}
