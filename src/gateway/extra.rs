//! FOLIO's permissions beside the required ones: those a module lends, and those it desires.

use crate::decide::explain::explain;
use crate::decide::search::{Reach, reach};
use crate::decide::{Question, Reason, check};
use crate::model::Kind;
use crate::snapshot::routes::pattern::Pattern;
use crate::snapshot::{Snapshot, Tenant};

/// The `modulePermissions` that a module token adds to its user's own.
#[derive(Clone, Copy)]
pub struct Lent<'a> {
    pub snapshot: &'a Snapshot,
    pub tenant: &'a Tenant,
    pub names: &'a [String],
}

impl Lent<'_> {
    /// Whether they give the question's permission. Vetoes and record rules still stand.
    fn give(&self, question: &Question<'_>) -> bool {
        let (catalog, symbols) = (self.tenant.catalog(), &self.tenant.symbols().permissions);
        let gives = |name: &String| {
            let pair = symbols.get(name).zip(catalog.permission(question.permission));
            pair.is_some_and(|(lent, wanted)| catalog.gives(lent, false, wanted.symbol))
        };
        let anywhere = Question { resource: None, ..*question };
        self.names.iter().any(gives) && {
            let reason = check(self.snapshot, &anywhere).reason();
            reason == Reason::Allowed || is_lack_of_grant(reason)
        }
    }

    /// Whether they give the bypass permission of a type.
    fn bypass(&self, question: &Question<'_>, r#type: &str) -> bool {
        let declared = self.tenant.definitions().resource_type(r#type);
        (declared.and_then(|it| it.bypass.as_deref()))
            .is_some_and(|permission| self.give(&Question { permission, ..*question }))
    }

    /// Whether they leave no record of a type closed: they bypass its units, and the permission
    /// has no rules and is held or lent everywhere.
    pub fn opens_every(&self, question: &Question<'_>, r#type: &str) -> bool {
        let catalog = self.tenant.catalog();
        self.bypass(question, r#type)
            && (catalog.permission(question.permission)).is_some_and(|it| catalog.ruling(it).is_none())
            && (self.give(question) || reach(self.tenant, question) == Reach::Everywhere)
    }

    /// The decision's reason, with what is lent counted in.
    pub fn check(&self, question: &Question<'_>) -> Reason {
        let own = check(self.snapshot, question).reason();
        if self.names.is_empty() || !(own == Reason::NotAMember || is_lack_of_grant(own) && self.give(question)) {
            return own;
        }
        let units = explain(self.snapshot, question).units;
        let mut live = units.iter().filter(|it| !it.deleted).peekable();
        let is_open = live.peek().is_none() || live.any(|it| it.member || !it.protects);
        if is_open || self.bypass(question, question.resource.unwrap_or_default().r#type) {
            Reason::Allowed
        } else {
            Reason::NotAMember
        }
    }

    /// The desired permissions that the caller holds. A module takes them to hold everywhere, so
    /// a scoped grant counts only when the request's record is known to be in scope.
    pub fn held<'a>(&self, tenant: &'a Tenant, question: &Question<'_>, desired: &'a [String]) -> Vec<&'a str> {
        let holds = |permission: &&str| {
            let question = Question { permission, ..*question };
            let is_allowed = matches!(check(self.snapshot, &question).reason(), Reason::Allowed | Reason::NotAMember);
            is_allowed && (question.resource.is_some() || reach(tenant, &question) == Reach::Everywhere)
                || self.give(&question)
        };
        let mut held = Vec::new();
        for name in desired {
            if let Some((start, _)) = name.split_once('*') {
                let pattern = Pattern::wildcard(name);
                let defined = tenant.definitions().names(Kind::Permission);
                let matching = defined.filter(|it| it.starts_with(start) && pattern.matches(it));
                held.extend(matching.filter(holds));
            } else {
                held.extend(Some(name.as_str()).filter(holds));
            }
        }
        held
    }
}

/// Whether one more unscoped grant would get past this reason.
fn is_lack_of_grant(reason: Reason) -> bool {
    use Reason::{Expired, NotGranted, OutOfScope, PolicyNotMet};
    matches!(reason, NotGranted | Expired | PolicyNotMet | OutOfScope)
}
