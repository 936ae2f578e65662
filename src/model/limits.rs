//! Limits on what a policy may say. `docs/limits.md` lists them with all the others.

/// Bytes in a name or an id.
pub const NAME_BYTES: usize = 1024;
/// Characters in a role's name, as in FOLIO.
pub const ROLE_NAME_CHARS: usize = 255;
/// Levels of a record rule, named rules and `same_as` unfolded.
pub const RULE_DEPTH: usize = 32;
/// Parts in the rules of one permission, named rules and `same_as` unfolded.
pub const RULE_PARTS: usize = 10_000;
/// Parents above one record.
pub const PARENT_DEPTH: usize = 32;
/// Roles times permission names in one tenant: the size in bits of the table of who holds what.
pub const ROLE_TABLE_BITS: usize = 1 << 32;
