//! What one caller can do under one policy at one moment.

use std::collections::BTreeMap;

use super::formula::{Formula, Sample, Unknown};
use super::sides::{Side, Source};
use crate::decide::Question;
use crate::decide::rules::{self, Known, View};
use crate::decide::subject::{Subject, Way};
use crate::review::bits::Bits;
use crate::snapshot::symbols::Symbol;

/// A caller's grants, vetoes and memberships, for all permissions at once.
pub struct Standing<'a> {
    pub side: &'a Side<'a>,
    /// `None` for a caller who gets nothing.
    subject: Option<Subject<'a>>,
    /// The permissions held in each scope; `None` is everywhere.
    pub held: BTreeMap<Option<Bits>, Bits>,
    /// The permissions that are defined and not vetoed.
    pub usable: Bits,
    pub member: Bits,
}

/// Every answer for one caller, permission and resource type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// The answer to a question without a resource.
    pub anywhere: bool,
    /// Step 4 of the decision.
    pub granted: Formula,
    /// Step 5: the units of which any one lets the caller by; `None` if every record does.
    pub passes: Option<Bits>,
}

impl<'a> Standing<'a> {
    pub fn new(side: &'a Side<'a>, question: &Question<'a>) -> Self {
        let mut standing =
            Self { side, subject: None, held: BTreeMap::new(), usable: Bits::default(), member: Bits::default() };
        if let Ok(subject) = Subject::new(side.tenant, question) {
            standing.gather(&subject);
            standing.subject = Some(subject);
        }
        standing
    }

    fn gather(&mut self, subject: &Subject<'a>) {
        let (side, user, mut vetoed) = (self.side, subject.user, Bits::default());
        let mut hold = |source: Source, way: Way<'_>| {
            if subject.in_force(&way).is_ok() {
                let scope = way.scope().map(|units| side.scope(units));
                self.held.entry(scope).or_default().join(&side.brought_by(source));
            }
        };
        user.any_role(|role, limit| {
            let Some(info) = subject.catalog.role(role) else {
                return false;
            };
            let way = |policy| Way { limit, role_policies: [info.policy, policy], ..Way::default() };
            hold(Source::Role(role), way(None));
            for grant in &info.gated {
                hold(Source::Name(grant.permission, grant.alone), way(Some(grant.policy)));
            }
            if subject.has_expired(limit) != Some(true) {
                vetoed.join(&side.brought_by(Source::RoleDenials(role)));
            }
            false
        });
        for grant in user.grants() {
            let way = Way { limit: grant.limit.as_deref(), ..Way::default() };
            hold(Source::Name(grant.symbol, grant.alone), way);
        }
        for denial in user.denials() {
            vetoed.join(&side.brought_by(Source::Name(denial.symbol, false)));
        }
        self.usable = side.usable.without(&vetoed);
        self.held.values_mut().for_each(|held| *held = held.and(&self.usable));
        user.any_unit(|unit| {
            side.unit(unit).into_iter().for_each(|at| self.member.insert(at));
            false
        });
    }

    /// The id behind the name that was asked with.
    pub fn id(&self) -> Option<&'a str> {
        self.subject.as_ref().map(|subject| subject.id)
    }

    /// Where the caller holds a type's bypass permission.
    pub fn bypass(&self, permission: Option<Symbol>) -> Formula {
        match (&self.subject, permission) {
            (Some(subject), Some(permission)) => {
                let record = Unknown { side: self.side, me: subject.id };
                record.is_within(|test| subject.holds(permission, test), true)
            }
            _ => Formula::Never,
        }
    }

    /// The units that keep a permission from this caller.
    pub fn closed(&self, permission: usize) -> Bits {
        let protecting = self.side.protecting(permission);
        protecting.map(|units| units.without(&self.member)).unwrap_or_default()
    }

    /// The caller's access, given what [`Self::bypass`] said of the type.
    pub fn access(&self, permission: usize, bypass: &Formula, me: &str) -> Access {
        let (anywhere, granted) = self.granted(permission, me).unwrap_or((false, Formula::Never));
        let (side, closed) = (self.side, self.closed(permission));
        let passes = (!closed.is_empty() && granted != Formula::Never && *bypass != Formula::Always).then(|| {
            let mut open = side.defined.without(&side.deleted).without(&closed);
            if let Formula::Within(units, _) = bypass {
                open.join(units);
            }
            open
        });
        Access { anywhere, granted, passes }
    }

    fn granted(&self, permission: usize, me: &str) -> Option<(bool, Formula)> {
        let subject = self.subject.as_ref().filter(|_| self.usable.has(permission))?;
        if let Some(ruling) = subject.catalog.ruling(self.side.info(permission)?) {
            let record = Unknown { side: self.side, me };
            let read = |clause: &std::sync::Arc<crate::snapshot::rules::Clause>| {
                rules::evaluate(&clause.expr, subject, &record)
            };
            let admitted = Unknown::any(ruling.admits.iter().map(read));
            let granted = Unknown::all(ruling.spares.iter().map(read).chain([admitted]));
            return Some((rules::decide(ruling, subject, &Known(None)).outcome().is_ok(), granted));
        }
        let scopes = self.held.iter().filter(|(_, held)| held.has(permission));
        let joined = scopes.map(|(scope, _)| scope.clone()).reduce(|all, one| {
            let mut all = all?;
            all.join(&one?);
            Some(all)
        })?;
        Some((true, Formula::within(joined, true)))
    }
}

impl Access {
    /// The answer on one record.
    pub fn allows(&self, side: &Side<'_>, record: &Sample<'_>) -> bool {
        let units = || record.units.iter().copied();
        let passes = |open: &Bits| units().any(|unit| open.has(unit)) || units().all(|unit| side.deleted.has(unit));
        units().all(|unit| side.defined.has(unit))
            && self.granted.holds(record)
            && self.passes.as_ref().is_none_or(passes)
    }
}
