//! Records, and the units that protect them.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Attributes, Operation, is_default};

/// An acquisition unit, institution or community.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Unit {
    /// The id that records list.
    pub id: String,
    /// A second name for the same unit. An id wins over it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// A note for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<String>,
    /// The operations kept to members. All but `read` when absent, as in FOLIO.
    #[serde(default = "all_but_read")]
    pub protect: Vec<Operation>,
    /// A deleted unit protects nothing, and no record can be put in it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub deleted: bool,
    /// For the `unit_permits` rule: the actions that each role has on this unit's records.
    #[serde(default, skip_serializing_if = "is_default")]
    pub role_actions: BTreeMap<String, Vec<String>>,
}

/// A record's type and id.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordRef {
    /// The resource type.
    pub r#type: String,
    /// The id within that type.
    pub id: String,
}

/// What is known about a record.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Record {
    /// The resource type.
    pub r#type: String,
    /// The id within that type.
    pub id: String,
    /// The ids of the units it is in.
    #[serde(default, skip_serializing_if = "is_default")]
    pub units: Vec<String>,
    /// The record whose units it shares, in place of units of its own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent: Option<RecordRef>,
    /// The ids of the users who own it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub owners: Vec<String>,
    /// Whether the `anyone_if_public` and `authenticated_if_public` rules admit.
    #[serde(default, skip_serializing_if = "is_default")]
    pub public: bool,
    /// Values that record rules can compare.
    #[serde(default, skip_serializing_if = "is_default")]
    pub attributes: Attributes,
}

impl Unit {
    /// A unit with FOLIO's default protection.
    pub fn with_id(id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            name: None,
            description: None,
            protect: all_but_read(),
            deleted: false,
            role_actions: BTreeMap::new(),
        }
    }
}

fn all_but_read() -> Vec<Operation> {
    vec![Operation::Create, Operation::Update, Operation::Delete]
}
