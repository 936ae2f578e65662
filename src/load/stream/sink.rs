//! Where streamed users and records go.

use std::sync::Arc;

use super::list::Section;
use super::plain::{PlainRecord, PlainUser};
use crate::model::{Item, Origin};

/// Takes users and then records, with their aliases resolved. No two profiles or records that it is
/// given have one key, and no username names a second user, unless the sink is then thrown away.
pub trait Sink: Default {
    /// Takes a user, and may take their attributes out.
    fn add_user(&mut self, tenant: &Arc<str>, user: &mut PlainUser<'_>, origin: &Origin);
    /// Takes a record.
    fn add_record(&mut self, tenant: &Arc<str>, record: &PlainRecord<'_>, origin: &Origin);
    /// Has the processor fetch what [`Self::id_of`] and [`Self::add_record`] will read for this record.
    fn prefetch_record(&self, tenant: &str, record: &PlainRecord<'_>);
    /// Says that the tenant's users, or its records, are likely to grow to `factor` times what they are.
    fn reserve(&mut self, tenant: &Arc<str>, section: Section, factor: f64);
    /// Takes a record, or part of a user, that was not plain.
    fn add(&mut self, item: Item);
    /// Says that every user has been given.
    fn end_users(&mut self);
    /// The id of the user who was given with this username.
    fn id_of(&self, tenant: &str, username: &str) -> Option<String>;
    /// The username that `name` is most likely a slip for.
    fn username_like(&self, tenant: &str, name: &str) -> Option<String>;
}
