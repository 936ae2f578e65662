//! A line of the decision log: enough to ask the same question again, and never a credential.
//!
//! Logs outlive releases, so a reader ignores keys that it does not know.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Attributes, Record, RecordRef, is_default};

/// One decision.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoggedDecision {
    /// When it was made.
    pub time: Timestamp,
    /// The protocol that asked: `grpc`, `authzen`, `ext_authz` or `forward_auth`.
    #[serde(default)]
    pub source: String,
    /// The tenant.
    #[serde(default)]
    pub tenant: String,
    /// The user as named; empty for an anonymous caller and for the system process.
    #[serde(default)]
    pub user: String,
    /// Whether the system process asked.
    #[serde(default, skip_serializing_if = "is_default")]
    pub system: bool,
    /// The permissions needed, all of them. A public or unmapped route has none.
    #[serde(default)]
    pub permissions: Vec<String>,
    /// The record asked about.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resource: Option<LoggedResource>,
    /// The registered or looked-up records that gave facts: the record, its parents, its links.
    #[serde(default, skip_serializing_if = "is_default")]
    pub records: Vec<Record>,
    /// The create or update that was asked about.
    #[serde(default, skip_serializing_if = "is_default")]
    pub change: Option<LoggedChange>,
    /// The time that the caller asked about, in place of `time`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub at: Option<Timestamp>,
    /// The HTTP request that a gateway asked about.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request: Option<LoggedRequest>,
    /// The verdict, whatever shadow mode made of it.
    pub allowed: bool,
    /// The reason's code.
    pub reason: String,
    /// Whether shadow mode let the request through regardless.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shadow: bool,
    /// The store's revision; 0 without a store.
    #[serde(default)]
    pub revision: u64,
    /// The caller's `x-request-id`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub request_id: Option<String>,
    /// The trace id of the caller's `traceparent` or `x-b3-traceid`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trace_id: Option<String>,
}

/// A record as the caller named it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoggedResource {
    /// The resource type.
    pub r#type: String,
    /// The id within that type.
    pub id: String,
    /// The caller's word on it, if given.
    #[serde(default, skip_serializing_if = "is_default")]
    pub facts: Option<LoggedFacts>,
}

/// The facts that a caller sent. They are those of a [`Record`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LoggedFacts {
    /// Its units.
    pub units: Vec<String>,
    /// Its owners.
    #[serde(skip_serializing_if = "is_default")]
    pub owners: Vec<String>,
    /// Whether it is public.
    #[serde(skip_serializing_if = "is_default")]
    pub public: bool,
    /// The record whose units it takes.
    #[serde(skip_serializing_if = "is_default")]
    pub parent: Option<RecordRef>,
    /// Its attributes.
    #[serde(skip_serializing_if = "is_default")]
    pub attributes: Attributes,
}

/// A create or an update.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LoggedChange {
    /// Whether the record is new.
    pub create: bool,
    /// The units that it would be in, if they were given.
    #[serde(skip_serializing_if = "is_default")]
    pub units: Option<Vec<String>>,
    /// The records that it would link to.
    #[serde(skip_serializing_if = "is_default")]
    pub links: Vec<LoggedLink>,
}

/// A record that a change links to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoggedLink {
    /// What the user must be allowed on it.
    pub permission: String,
    /// The record.
    pub resource: LoggedResource,
}

/// An HTTP request behind a gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoggedRequest {
    /// The method.
    pub method: String,
    /// The host; empty when unknown.
    #[serde(default, skip_serializing_if = "is_default")]
    pub host: String,
    /// The path, with only those query parameters that the route reads. Others may hold secrets.
    pub url: String,
}

impl LoggedResource {
    /// The caller's facts as a record, if they gave any.
    pub fn given(&self) -> Option<Record> {
        let facts = self.facts.clone()?;
        Some(Record {
            r#type: self.r#type.clone(),
            id: self.id.clone(),
            units: facts.units,
            parent: facts.parent,
            owners: facts.owners,
            public: facts.public,
            attributes: facts.attributes,
        })
    }
}
