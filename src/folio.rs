//! Bringing a FOLIO tenant over: import, migration and Keycloak's view.
