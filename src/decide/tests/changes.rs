//! Creating records in units, and moving them.

use crate::decide::change::{ChangeDecision, Link, RecordChange, check_change};
use crate::decide::{Question, Reason, Resource};
use crate::testing::policy;

const POLICY: &str = "
    permissions: [o.post, o.put, assign, manage, bypass, f.get]
    roles:
      - {name: clerk, permissions: [o.post, o.put, f.get]}
      - {name: chief, permissions: [o.post, o.put, assign, manage]}
    units: [main, art, {id: law, protect: [create, read, update]}, {id: gone, deleted: true}]
    types: [{name: order, assign: assign, manage: manage, bypass: bypass}]
    users:
      - {id: clerk, roles: [clerk], units: [main], permissions: [bypass]}
      - {id: chief, roles: [chief], units: [main]}
      - {id: local, roles: [clerk, {role: chief, units: [main, art]}], units: [main, law]}
    records:
      - {type: order, id: main, units: [main]}
      - {type: order, id: law, units: [law]}
      - {type: order, id: old, units: [main, gone]}
      - {type: note, id: main, units: [main]}
      - {type: fund, id: F1, units: [law]}
      - {type: fund, id: F2, units: [law]}
      - {type: fund, id: F3, units: [main]}
";

/// An empty `id` creates.
fn decide(user: &str, (r#type, id): (&str, &str), units: Option<&[&str]>, linked: &[Link<'_>]) -> ChangeDecision {
    let question = Question::new(user, if id.is_empty() { "o.post" } else { "o.put" }).on(Resource::new(r#type, id));
    check_change(
        &policy(POLICY),
        &RecordChange { question, create: id.is_empty(), units: units.map(Into::into), linked },
    )
}

#[test]
fn creating_needs_assign_then_live_units_then_the_permission_on_them() {
    for (user, units, expected) in [
        ("clerk", &[][..], Reason::Allowed),
        ("clerk", &["main"], Reason::CannotAssignUnits),
        ("clerk", &["nowhere"], Reason::CannotAssignUnits),
        ("chief", &["main"], Reason::Allowed),
        ("chief", &["main", "law"], Reason::Allowed),
        ("chief", &["law"], Reason::NotAMember),
        ("chief", &["main", "nowhere"], Reason::UnknownUnit),
        ("chief", &["main", "gone"], Reason::DeletedUnit),
        ("local", &["main", "art"], Reason::Allowed),
        ("local", &["main", "law"], Reason::CannotAssignUnits),
        ("stranger", &[], Reason::NotGranted),
    ] {
        let answer = decide(user, ("order", ""), Some(units), &[]);
        assert_eq!((answer.decision.reason(), answer.locks_out), (expected, false), "{user} in {units:?}");
        assert_eq!(answer.message.is_empty(), expected == Reason::Allowed);
    }
}

#[test]
fn moving_needs_manage_and_is_judged_on_the_stored_units() {
    for (user, id, units, expected, locks_out) in [
        ("clerk", "main", None, Reason::Allowed, false),
        ("chief", "law", None, Reason::NotAMember, false),
        ("clerk", "old", Some(&["gone", "main", "main"][..]), Reason::Allowed, false),
        ("clerk", "main", Some(&[]), Reason::CannotManageUnits, false),
        ("clerk", "main", Some(&["main", "nowhere"]), Reason::CannotManageUnits, false),
        ("chief", "main", Some(&[]), Reason::Allowed, false),
        ("chief", "main", Some(&["main", "law"]), Reason::Allowed, false),
        ("chief", "main", Some(&["law"]), Reason::Allowed, true),
        ("chief", "law", Some(&["main"]), Reason::NotAMember, false),
        ("chief", "main", Some(&["main", "gone"]), Reason::DeletedUnit, false),
        ("chief", "old", Some(&["main", "gone", "art"]), Reason::Allowed, false),
        ("chief", "main", Some(&["main", "nowhere"]), Reason::UnknownUnit, false),
        ("chief", "absent", Some(&["main"]), Reason::RecordNotFound, false),
        ("local", "main", Some(&["art"]), Reason::Allowed, true),
        ("local", "main", Some(&["main", "law"]), Reason::CannotManageUnits, false),
        ("local", "law", Some(&["main"]), Reason::CannotManageUnits, false),
    ] {
        let answer = decide(user, ("order", id), units, &[]);
        assert_eq!((answer.decision.reason(), answer.locks_out), (expected, locks_out), "{user}: {id} to {units:?}");
    }
}

#[test]
fn a_type_without_a_manage_permission_keeps_its_units() {
    assert_eq!(decide("chief", ("note", "main"), Some(&[]), &[]).decision.reason(), Reason::CannotManageUnits);
    assert_eq!(decide("clerk", ("note", ""), Some(&["main"]), &[]).decision.reason(), Reason::Allowed);
}

#[test]
fn every_refused_link_is_named() {
    let links = ["F1", "F3", "F2", "F4"].map(|id| Link { permission: "f.get", resource: Resource::new("fund", id) });
    let answer = decide("clerk", ("order", "main"), None, &links);
    assert_eq!(
        (answer.decision.reason(), &*answer.message),
        (Reason::LinkRefused, "Not allowed to add funds: F1, F2, F4")
    );
    let reasons: Vec<Reason> = answer.refused.iter().map(|(_, reason)| *reason).collect();
    assert_eq!(reasons, [Reason::NotAMember, Reason::NotAMember, Reason::RecordNotFound]);
}
