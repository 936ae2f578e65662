//! Reads the kinds of row that make up one tenant's users side by side, so that each user's entries come together.

use std::collections::VecDeque;
use std::sync::Arc;

use super::PAGE;
use crate::model::{Assignment, Entry, GroupMembership, Item, Key, Kind, Membership, Origin};
use crate::pace;
use crate::store::Error;
use crate::store::session::{Session, kind_named, read_entry, strange_column};

/// The kinds that make up a user, as the store names them.
pub const USER_KINDS: [&str; 6] = ["assignment", "denial", "grant", "group_membership", "membership", "user"];

/// The entries of a tenant's users that have not been given yet.
pub struct MergedUsers {
    tenant: Arc<str>,
    cursors: Vec<KindCursor>,
    /// The user whose entries are being given, and the first cursor that may have more of them.
    user: String,
    cursor: usize,
}

/// A place among the rows of one kind. Its page stays text until a row is taken, so that few entries exist at once.
struct KindCursor {
    kind: Kind,
    kind_name: &'static str,
    /// The name and part of the last row read.
    after: [String; 2],
    text: String,
    /// For each row, where its name, part and body start in `text`, and where it ends.
    rows: VecDeque<[usize; 4]>,
    has_more: bool,
}

impl MergedUsers {
    /// The users' rows of one tenant that follow the row with this tenant, kind, name and part.
    pub fn after([tenant, kind, name, part]: &[String; 4]) -> Result<Self, Error> {
        let cursor = |kind_name: &'static str| {
            let after = if kind_name == kind { [name.clone(), part.clone()] } else { Default::default() };
            let (text, rows) = Default::default();
            Ok(KindCursor { kind: kind_named(kind_name)?, kind_name, after, text, rows, has_more: true })
        };
        let cursors = USER_KINDS.into_iter().filter(|it| *it >= kind.as_str()).map(cursor);
        Ok(Self {
            tenant: tenant.as_str().into(),
            cursors: cursors.collect::<Result<_, Error>>()?,
            user: String::new(),
            cursor: 0,
        })
    }

    pub fn tenant(&self) -> &str {
        &self.tenant
    }

    pub fn next(&mut self, session: &mut dyn Session) -> Result<Option<Item>, Error> {
        loop {
            while let Some(cursor) = self.cursors.get_mut(self.cursor) {
                if cursor.rows.is_empty() && cursor.has_more {
                    cursor.read_page(session, &self.tenant)?;
                }
                if let Some(row) = cursor.first_row().filter(|[name, ..]| *name == self.user) {
                    let entry = entry_in(&self.tenant, cursor.kind, row)?;
                    cursor.rows.pop_front();
                    return Ok(Some(Item { tenant: self.tenant.clone(), entry, origin: Origin::Store }));
                }
                self.cursor += 1;
            }
            let Some(next) = self.cursors.iter().filter_map(KindCursor::first_row).map(|[name, ..]| name).min() else {
                return Ok(None);
            };
            next.clone_into(&mut self.user);
            self.cursor = 0;
        }
    }
}

impl KindCursor {
    /// The name, part and body of the next row.
    #[inline]
    fn first_row(&self) -> Option<[&str; 3]> {
        let [name, part, body, end] = *self.rows.front()?;
        Some([name..part, part..body, body..end].map(|column| self.text.get(column).unwrap_or_default()))
    }

    fn read_page(&mut self, session: &mut dyn Session, tenant: &str) -> Result<(), Error> {
        let sql = format!(
            "SELECT name, part, body FROM postern_entries \
             WHERE tenant = $1 AND kind = $2 AND (name, part) > ($3, $4) ORDER BY name, part LIMIT {PAGE}"
        );
        let [name, part] = std::mem::take(&mut self.after);
        self.text.clear();
        session.each_text_row(&sql, &[tenant.into(), self.kind_name.into(), name.into(), part.into()], &mut |row| {
            let &[name, part, body] = row else {
                return Err(strange_column());
            };
            self.rows.push_back([name, part, body, ""].map(|column| {
                self.text.push_str(column);
                self.text.len() - column.len()
            }));
            if self.rows.len() == PAGE {
                self.after = [name, part].map(str::to_owned);
            }
            pace::small_step();
            Ok(())
        })?;
        self.has_more = self.rows.len() == PAGE;
        Ok(())
    }
}

fn entry_in(tenant: &str, kind: Kind, [name, part, body]: [&str; 3]) -> Result<Entry, Error> {
    match entry_of_key_alone(kind, name, part, body) {
        Some(entry) => Ok(entry),
        None => read_entry(tenant, &Key::new(kind, name, part), body)?.ok_or_else(strange_column),
    }
}

/// Most rows say nothing that their key does not. Seeing that a body is just so is quicker than parsing it.
fn entry_of_key_alone(kind: Kind, user: &str, part: &str, body: &str) -> Option<Entry> {
    let fields = |start: &str, middle: &str| {
        let rest = body.strip_prefix(start)?.strip_prefix(user)?.strip_prefix(middle)?.strip_prefix(part)?;
        let is_literal =
            |text: &str| text.bytes().fold(true, |all, it| all & (it >= b' ') & (it != b'"') & (it != b'\\'));
        (rest == r#""}}"# && is_literal(user) && is_literal(part)).then(|| (user.to_owned(), part.to_owned()))
    };
    if kind == Kind::Assignment {
        let (user, role) = fields(r#"{"assignment":{"user":""#, r#"","role":""#)?;
        Some(Entry::Assignment(Box::new(Assignment { user, role, ..Assignment::default() })))
    } else if kind == Kind::Membership {
        let (user, unit) = fields(r#"{"membership":{"user":""#, r#"","unit":""#)?;
        Some(Entry::Membership(Membership { user, unit }))
    } else if kind == Kind::GroupMembership {
        let (user, group) = fields(r#"{"group_membership":{"user":""#, r#"","group":""#)?;
        Some(Entry::GroupMembership(Box::new(GroupMembership { user, group, expires: None })))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_is_taken_from_its_key_only_if_parsing_would_give_the_same() {
        let kinds = [("assignment", "role"), ("membership", "unit"), ("group_membership", "group")];
        for (kind_name, field) in kinds {
            let kind = kind_named(kind_name).unwrap();
            let body = |user: &str, part: &str| format!(r#"{{"{kind_name}":{{"user":"{user}","{field}":"{part}"}}}}"#);
            let parsed = read_entry("t", &Key::new(kind, "josé", "law"), &body("josé", "law")).unwrap().unwrap();
            assert_eq!(serde_json::to_string(&parsed).unwrap(), body("josé", "law"));
            assert_eq!(entry_of_key_alone(kind, "josé", "law", &body("josé", "law")), Some(parsed));

            assert_eq!(entry_of_key_alone(kind, "ann", "law", &body("joe", "law")), None);
            assert_eq!(entry_of_key_alone(kind, "joe", "law", &body("joe", "lawn")), None);
            for odd in [r#"law","expires":"2020-01-01"#, r"l\u0061w", "law\u{1f}2"] {
                assert_eq!(entry_of_key_alone(kind, "joe", odd, &body("joe", odd)), None);
                assert_eq!(entry_of_key_alone(kind, odd, "law", &body(odd, "law")), None);
            }
        }
    }
}
