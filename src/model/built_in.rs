//! Permissions that every tenant has without defining them.

use super::Permission;

/// The `postern.*` permissions that guard the admin API. A policy cannot define these names.
pub fn permissions() -> Vec<Permission> {
    Vec::new()
}
