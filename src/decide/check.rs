//! The decision. `docs/reference/model.md` gives its five steps.

use std::hint::select_unpredictable;

use super::holdings::{Certainty, Holding};
use super::record::{FactsError, RecordFacts};
use super::rules::{self, KnownRecord};
use super::subject::{Subject, tenant_of};
use super::{Decision, Question, Reason};
use crate::model::RecordRef;
use crate::snapshot::catalog::PermissionInfo;
use crate::snapshot::symbols::Symbol;
use crate::snapshot::{Snapshot, Tenant};

/// Decides. It takes no lock, does no I/O and allocates nothing for names in canonical spelling.
pub fn check(snapshot: &Snapshot, question: &Question<'_>) -> Decision {
    let (Ok(reason) | Err(reason)) = steps(snapshot, question);
    Decision { reason }
}

/// What a check looks up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AskedNames<'a> {
    pub tenant: &'a str,
    pub user: &'a str,
    pub permission: &'a str,
    /// The type and id of a record whose facts the question does not bring.
    pub record: Option<(&'a str, &'a str)>,
}

/// Has the processor fetch what these checks will read. Fetching for many at once overlaps the cache
/// misses that checking one after another would wait for in turn.
#[inline]
pub fn prefetch<'a>(snapshot: &Snapshot, questions: impl Iterator<Item = AskedNames<'a>> + Clone) {
    let known = questions.filter_map(|names| Some((snapshot.tenant(names.tenant)?, names)));
    for (tenant, AskedNames { user, permission, record, .. }) in known.clone() {
        let _started = tenant.seek_user(user);
        tenant.catalog().prefetch_name(permission);
        record.inspect(|(r#type, id)| tenant.prefetch_record_index(r#type, id));
    }
    for (tenant, AskedNames { user, permission, record, .. }) in known {
        tenant.seek_user(user).prefetch_user();
        if let Some(permission) = tenant.catalog().permission(permission) {
            tenant.catalog().prefetch(permission);
        }
        record.inspect(|(r#type, id)| tenant.prefetch_record(r#type, id));
    }
}

/// The record, or parent, that is neither registered nor among those fetched: the next to look up.
pub fn missing_record(snapshot: &Snapshot, question: &Question<'_>) -> Option<RecordRef> {
    match RecordFacts::of(snapshot.tenant(question.tenant)?, question) {
        Err(FactsError::NotFound(r#type, id)) if !id.is_empty() => {
            Some(RecordRef { r#type: r#type.into(), id: id.into() })
        }
        _ => None,
    }
}

/// Steps 1 to 3, each of which ends it early.
#[inline]
fn steps(snapshot: &Snapshot, question: &Question<'_>) -> Result<Reason, Reason> {
    let tenant = tenant_of(snapshot, question)?;
    // The permission and the record are found while the user comes from memory.
    let user = tenant.seek_user(question.user);
    let permission = tenant.catalog().permission(question.permission).ok_or(Reason::UnknownPermission)?;
    tenant.catalog().prefetch(permission);
    user.prefetch_user();
    let target = RecordFacts::of(tenant, question);
    let subject = Subject::found(tenant, question, user.finish())?;
    subject.veto(permission)?;
    let target = target.as_ref().map_err(|fault| *fault)?.as_ref();
    Ok(grant_and_units(&subject, permission, target))
}

/// Steps 4 and 5. Both are taken, since a branch on whether a user holds a permission is
/// mispredicted too often to save anything.
#[inline(always)]
pub(super) fn grant_and_units(
    subject: &Subject<'_>,
    permission: PermissionInfo,
    target: Option<&RecordFacts<'_>>,
) -> Reason {
    let granted = if let Some(compiled) = subject.catalog.rules_of(permission) {
        rules::decide(compiled, subject, &KnownRecord(target))
    } else if let Some(given) = subject.is_plainly_given(permission.symbol) {
        select_unpredictable(given, Reason::Allowed, Reason::NotGranted)
    } else {
        best_grant(subject, permission.symbol, target).map_or(Reason::NotGranted, |(reason, _)| reason)
    };
    let kept_out = target.is_some_and(|target| {
        !subject.is_let_in(permission, target) & !rules::bypasses(subject, target.r#type, &KnownRecord(Some(target)))
    });
    select_unpredictable(kept_out & (granted == Reason::Allowed), Reason::NotAMember, granted)
}

/// Step 4 without rules: a holding that gives the permission on this record or, if none does, the
/// one that came nearest, each with its reason.
#[inline(never)]
pub(super) fn best_grant<'a>(
    subject: &Subject<'a>,
    permission: Symbol,
    target: Option<&RecordFacts<'_>>,
) -> Option<(Reason, Holding<'a>)> {
    let mut best: Option<(Reason, Holding<'a>)> = None;
    subject.any_grant_of(permission, |holding| {
        let reason = match subject.in_force(&holding, Certainty::Certain) {
            Ok(()) if holding.scope.covers(subject.catalog, target) => Reason::Allowed,
            Ok(()) => Reason::OutOfScope,
            Err(reason) => reason,
        };
        if reason == Reason::Allowed || best.is_none_or(|(nearest, _)| reason > nearest) {
            best = Some((reason, holding));
        }
        reason == Reason::Allowed
    });
    best
}

/// The ids of the units of the question's record, sorted; none if its facts cannot be had.
pub fn record_units<'a>(tenant: &'a Tenant, question: &Question<'_>) -> Vec<&'a str> {
    let mut ids = Vec::new();
    if let Ok(Some(target)) = RecordFacts::of(tenant, question) {
        target.each_unit(|unit| ids.push(tenant.symbols().units.name(unit)));
    }
    ids.sort_unstable();
    ids.dedup();
    ids
}
