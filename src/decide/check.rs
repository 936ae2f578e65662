//! The decision. `docs/model.md` gives its five steps.

use super::rules::{self, Known};
use super::subject::Subject;
use super::target::{Fault, Target, is_within};
use super::{Decision, Question, Reason};
use crate::model::RecordRef;
use crate::snapshot::Snapshot;
use crate::snapshot::catalog::PermissionInfo;
use crate::snapshot::symbols::Symbol;

/// Decides. It takes no lock, does no I/O and allocates nothing for names in canonical spelling.
pub fn check(snapshot: &Snapshot, question: &Question<'_>) -> Decision {
    Decision::of(steps(snapshot, question))
}

/// The record, or parent, that is neither registered nor among those fetched: the next to look up.
pub fn missing_record(snapshot: &Snapshot, question: &Question<'_>) -> Option<RecordRef> {
    match Target::of(snapshot.tenant(question.tenant)?, question) {
        Err(Fault::NotFound(r#type, id)) if !id.is_empty() => Some(RecordRef {
            r#type: r#type.into(),
            id: id.into(),
        }),
        _ => None,
    }
}

#[inline]
fn steps(snapshot: &Snapshot, question: &Question<'_>) -> Result<(), Reason> {
    let (subject, permission) = Subject::admitted(snapshot, question)?;
    let target = Target::of(subject.tenant, question)?;
    match subject.catalog.ruling(permission) {
        Some(ruling) => rules::decide(ruling, &subject, &Known(target.as_ref())).outcome()?,
        None => granted(&subject, permission.symbol, target.as_ref())?,
    }
    match (&target, &question.resource) {
        (Some(target), Some(resource))
            if is_closed(&subject, permission, target)
                && !bypasses(&subject, resource.r#type, target) =>
        {
            Err(Reason::NotAMember)
        }
        _ => Ok(()),
    }
}

/// Step 4 without rules. Of several ways that fail, the one that came nearest gives the reason.
#[inline]
fn granted(
    subject: &Subject<'_>,
    permission: Symbol,
    target: Option<&Target<'_>>,
) -> Result<(), Reason> {
    let mut nearest = Reason::NotGranted;
    let holds = subject.any_way(permission, |way| {
        let reason = match subject.in_force(&way) {
            Ok(()) if is_within(target, way.scope()) => return true,
            Ok(()) => Reason::OutOfScope,
            Err(reason) => reason,
        };
        nearest = nearest.max(reason);
        false
    });
    if holds { Ok(()) } else { Err(nearest) }
}

/// Step 5 before bypass: some unit is left, and each protects the operation against this user.
#[inline]
pub(super) fn is_closed(
    subject: &Subject<'_>,
    permission: PermissionInfo,
    target: &Target<'_>,
) -> bool {
    let mut any_closed = false;
    let any_open = target.any_unit(|unit| {
        let open = opens(subject, permission, unit);
        any_closed |= open == Some(false);
        open == Some(true)
    });
    any_closed && !any_open
}

/// Whether a unit lets this user use the permission; `None` for a deleted one, which has no say.
#[inline]
pub(super) fn opens(
    subject: &Subject<'_>,
    permission: PermissionInfo,
    unit: Symbol,
) -> Option<bool> {
    match subject.catalog.unit(unit) {
        Some(info) if info.deleted => None,
        Some(info) => {
            Some(!info.protects.meets(permission.operations) || subject.user.is_member(unit))
        }
        None => Some(false),
    }
}

#[inline]
pub(super) fn bypasses(subject: &Subject<'_>, r#type: &str, target: &Target<'_>) -> bool {
    let bypass = subject.catalog.bypass(r#type);
    bypass.is_some_and(|bypass| subject.holds(bypass, |scope| is_within(Some(target), scope)))
}
