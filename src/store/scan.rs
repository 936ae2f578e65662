//! Reads every entry of the store, a page at a time.
//!
//! Rows are sorted by kind before name, which puts each user's entries far apart, while a snapshot
//! packs a user best from entries that come together. So in a tenant that is larger than a page, the
//! kinds that make up a user are read side by side and merged.

mod users;

use std::collections::VecDeque;
use std::sync::Arc;

use self::users::{MergedUsers, USER_KINDS};
use super::Error;
use super::session::{Cell, Session, kind_named, read_entry, strange_column};
use crate::model::{Item, Key, Kind, Origin};

/// Rows asked for at a time, so that no statement's time or memory grows with the store.
pub const PAGE: usize = 5000;

/// The entries that have not been given yet.
pub struct EntryScan<'a> {
    session: &'a mut dyn Session,
    /// Every row, except those that are merged.
    all: RowCursor,
    /// The users of the latest tenant that is larger than a page.
    merged: Option<MergedUsers>,
}

/// A place among the rows, with the entries that were read on the way there.
struct RowCursor {
    /// The tenant, kind, name and part of the last row read.
    after: [String; 4],
    items: VecDeque<Item>,
    has_more: bool,
}

impl<'a> EntryScan<'a> {
    pub fn new(session: &'a mut dyn Session) -> Self {
        let all = RowCursor { after: Default::default(), items: VecDeque::new(), has_more: true };
        Self { session, all, merged: None }
    }

    /// The next entry, in no particular order.
    pub fn next(&mut self) -> Result<Option<Item>, Error> {
        loop {
            if let Some(item) = self.all.items.pop_front() {
                return Ok(Some(item));
            }
            if let Some(merged) = &mut self.merged
                && let Some(item) = merged.next(self.session)?
            {
                return Ok(Some(item));
            }
            if !self.all.has_more {
                return Ok(None);
            }
            self.read_on()?;
        }
    }

    fn read_on(&mut self) -> Result<(), Error> {
        let merged = self.merged.as_ref().map(MergedUsers::tenant);
        let is_unread = |tenant: &str, kind: &str| merged != Some(tenant) || !USER_KINDS.contains(&kind);
        if let Some([tenant, kind]) = self.all.read_page(self.session, is_unread)? {
            // No kind holds a character that sorts before the space.
            (self.all.after, self.all.has_more) = ([tenant, kind + " ", String::new(), String::new()], true);
            return Ok(());
        }
        let [tenant, kind, ..] = &self.all.after;
        let fills_page = self.all.has_more && self.all.items.front().is_some_and(|first| *first.tenant == **tenant);
        if fills_page && USER_KINDS.contains(&kind.as_str()) {
            self.merged = Some(MergedUsers::after(&self.all.after)?);
        }
        Ok(())
    }
}

impl RowCursor {
    /// Reads the next page, up to the first row whose tenant and kind are not wanted, and gives those.
    fn read_page(
        &mut self,
        session: &mut dyn Session,
        is_wanted: impl Fn(&str, &str) -> bool,
    ) -> Result<Option<[String; 2]>, Error> {
        let sql = format!(
            "SELECT tenant, kind, name, part, body FROM postern_entries \
             WHERE (tenant, kind, name, part) > ($1, $2, $3, $4) \
             ORDER BY tenant, kind, name, part LIMIT {PAGE}"
        );
        let after = self.after.clone().map(Cell::from);
        let (mut shared_tenant, mut key, mut unwanted) = (Arc::<str>::from(""), Key::new(Kind::Tenant, "", ""), None);
        session.each_text_row(&sql, &after, &mut |row| {
            let &[tenant, kind, name, part, body] = row else {
                return Err(strange_column());
            };
            if unwanted.is_some() || !is_wanted(tenant, kind) {
                unwanted.get_or_insert_with(|| [tenant, kind].map(str::to_owned));
                return Ok(());
            }
            key.kind = kind_named(kind)?;
            name.clone_into(&mut key.name);
            part.clone_into(&mut key.part);
            if *shared_tenant != *tenant {
                shared_tenant = tenant.into();
            }
            let entry = read_entry(tenant, &key, body)?.ok_or_else(strange_column)?;
            self.items.push_back(Item { tenant: shared_tenant.clone(), entry, origin: Origin::Store });
            if self.items.len() == PAGE {
                self.after = [tenant, kind, name, part].map(str::to_owned);
            }
            Ok(())
        })?;
        self.has_more = self.items.len() == PAGE;
        Ok(unwanted)
    }
}
