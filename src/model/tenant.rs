//! A tenant's own settings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::is_default;

/// The tenant meant when none is named. It always exists.
pub const DEFAULT_TENANT: &str = "default";

/// A tenant's settings. A tenant exists once it has any entry, this one or another.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tenant {
    /// A name for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub display_name: Option<String>,
    /// The consortium whose roles this tenant shares.
    #[serde(default, skip_serializing_if = "is_default")]
    pub consortium: Option<String>,
    /// The IANA time zone of times written without one; UTC when absent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub time_zone: Option<String>,
}
