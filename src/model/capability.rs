//! FOLIO capabilities, derived from permissions.
