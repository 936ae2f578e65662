//! Validated writes to the store, and who may make them.
