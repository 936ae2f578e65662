//! What a FOLIO operator needs beyond reading its files: import, migration and Keycloak's view.

pub mod keycloak;
