//! Routes, and where a gateway finds the facts of a record.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{RecordRef, Reference, is_default};

/// What a request must satisfy to pass a gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Route {
    /// The HTTP method, in upper case.
    pub method: String,
    /// The path; `{name}` takes one segment.
    pub path: String,
    /// Limits the route to this host.
    #[serde(default, skip_serializing_if = "is_default")]
    pub host: Option<String>,
    /// The permission needed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub permission: Option<String>,
    /// Lets every request through.
    #[serde(default, skip_serializing_if = "is_default")]
    pub public: bool,
    /// The record acted on; `{name}` in its id is taken from the path.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resource: Option<RecordRef>,
}

/// A query that finds a record's facts in the application's own PostgreSQL.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Lookup {
    /// A statement whose one parameter is the record's id.
    pub sql: String,
}

impl Route {
    /// What identifies the route, such as `GET /orders/{id}`.
    pub fn name(&self) -> String {
        let host = self.host.as_deref().unwrap_or_default();
        format!("{} {host}{}", self.method, self.path)
    }

    pub(super) fn references(&mut self, visit: &mut dyn FnMut(Reference, &mut String)) {
        if let Some(permission) = &mut self.permission {
            visit(Reference::Required, permission);
        }
    }
}
