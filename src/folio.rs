//! What a FOLIO operator needs beyond reading its files: import, migration and Keycloak's view.

pub mod import;
pub mod keycloak;
pub mod live;
pub mod migrate;
