//! A permission's tree, and who can use it.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::check::{listed_units, more_inputs, question, record_inputs};
use super::layout::Page;
use super::parts::{Input, empty, heading, hidden, known_as, matches, name, sentence};
use super::visit::Visit;
use crate::admin::{Error, Place};
use crate::decide::search;
use crate::snapshot::{Snapshot, Tenant};

/// Rows and levels of the trees on one page. Past them, a set's own page shows the rest.
const TREE_ROWS: usize = 2000;
const TREE_LEVELS: usize = 12;

/// Draws permissions with what they include.
pub struct Tree<'a> {
    visit: &'a Visit,
    tenant: &'a Tenant,
    rows: usize,
    /// The sets above the row being drawn.
    above: BTreeSet<&'a str>,
}

/// A key that sorts visible permissions first. [`unranked`] gives the name back.
pub fn ranked(tenant: &Tenant, permission: &str) -> String {
    let is_visible = tenant.definitions().permission(permission).is_some_and(|it| it.visible);
    format!("{}{permission}", u8::from(!is_visible))
}

pub fn unranked(key: &str) -> &str {
    key.get(1..).unwrap_or_default()
}

/// A permission's names, for people and for programs.
pub fn label(visit: &Visit, tenant: &Tenant, permission: &str) -> Markup {
    let shown = tenant.definitions().permission(permission).and_then(|it| it.display_name.as_deref());
    html! {
        span.permission {
            @if let Some(shown) = shown { span { (name(shown)) } }
            a href=(visit.link("/who", &[("permission", permission)])) { code { (name(permission)) } }
            @if tenant.catalog().permission(permission).is_none() {
                @let is_renamed = tenant.symbols().permissions.get(permission).is_some_and(|it| !tenant.catalog().steps(it).is_empty());
                span.tag.warn { @if is_renamed { "renamed" } @else { "not defined" } }
            }
        }
    }
}

impl<'a> Tree<'a> {
    pub fn new(visit: &'a Visit, tenant: &'a Tenant) -> Self {
        Self { visit, tenant, rows: 0, above: BTreeSet::new() }
    }

    pub fn of(&mut self, permission: &'a str, open: bool) -> Markup {
        let (tenant, names) = (self.tenant, &self.tenant.symbols().permissions);
        let steps = names.get(permission).map(|it| tenant.catalog().steps(it)).unwrap_or_default();
        let own = label(self.visit, tenant, permission);
        if steps.is_empty() {
            return html! { div.leaf { (own) } };
        }
        let has_room = self.rows + steps.len() <= TREE_ROWS && self.above.len() < TREE_LEVELS;
        if !has_room || !self.above.insert(permission) {
            return html! { div.leaf { (own) span.tag { "includes " (steps.len()) } } };
        }
        self.rows += steps.len();
        let mut included: Vec<&str> = steps.iter().map(|it| names.name(*it)).collect();
        included.sort_by_cached_key(|it| ranked(tenant, it));
        let tree = html! {
            details.tree open[open] {
                summary { (own) span.tag { "includes " (steps.len()) } }
                ul { @for included in included { li { (self.of(included, false)) } } }
            }
        };
        self.above.remove(permission);
        tree
    }
}

pub fn who_can(visit: &Visit) -> Result<Page, Error> {
    let reading = visit.read(&Place::Everywhere)?;
    let (tenant, permission) = (reading.tenant()?, visit.typed("permission"));
    let body = html! {
        (heading("", "Who can do this?", None, &html! {}))
        form.card.ask action="/console/who" {
            (hidden("tenant", visit.tenant_field()))
            div.row {
                (Input { autofocus: permission.is_empty(), ..Input::pick("Permission", "permission") }.filled(visit))
                (record_inputs(visit))
                button.primary { "Find" }
            }
            (more_inputs(visit))
        }
        @if permission.is_empty() {
            (empty("Name a permission to see who holds it, and a record to see who can use it there."))
        } @else {
            @match holders(visit, &reading.snapshot, tenant) {
                Ok(holders) => div.columns {
                    (holders)
                    section.card { h2 { "The permission" } (Tree::new(visit, tenant).of(permission, true)) }
                },
                Err(error) => p.notice.bad role="alert" { (sentence(&error.to_string())) },
            }
        }
    };
    Ok(Page::new("Who can", body))
}

fn holders(visit: &Visit, snapshot: &Snapshot, tenant: &Tenant) -> Result<Markup, Error> {
    let units = listed_units(tenant, visit.typed("units"));
    let question = question(visit, tenant, &units)?;
    let all = search::users(snapshot, &question, search::Page::ALL)
        .map_err(|reason| Error::Invalid(reason.meaning().into()))?;
    let wanted = visit.wanted();
    let found = visit.page_of(all.users.names.iter().filter(|id| matches(&wanted, [id, known_as(tenant, id)])));
    let asked = ["permission", "type", "record", "units", "at"];
    let why = |user: &str| visit.link("", &[&[("user", user)], &asked.map(|it| (it, visit.typed(it)))[..]].concat());
    Ok(html! {
        section #holders .card {
            div.bar { h2 { "Users who can" } (visit.search("Find a user", &asked)) }
            @if all.anonymous { p.notice.warn { "Anonymous callers can." } }
            @if all.any_signed_in { p.notice.warn { "So can any signed-in user who is not listed in the policy." } }
            @if found.names.is_empty() { (empty(if wanted.is_empty() { "No listed user can." } else { "None of them matches." })) }
            ul.rows {
                @for id in &found.names { li { (visit.user_link(tenant, id)) a href=(why(id)) { "Why?" } } }
            }
            (visit.pager(&found, "user"))
        }
    })
}
