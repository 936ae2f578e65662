//! Corners that random policies do not reach.

use std::time::{Duration, UNIX_EPOCH};

use crate::decide::change::{Link, RecordChange, check_change};
use crate::decide::explain::explain;
use crate::decide::filter::filter;
use crate::decide::{Facts, Question, Reason, Resource, check};
use crate::snapshot::Published;
use crate::testing::policy;

const POLICY: &str = "
    permissions: [o.put, f.get, {name: open.get, rules: [anyone]}, {name: job, rules: [system]}]
    units: [{id: a, protect: [read]}, {id: b, protect: [read]}, c, d, e, f, g]
    users:
      - {id: joe, permissions: [o.put]}
      - {id: wide, permissions: [{permission: o.put, units: [a, b, c, d, e, f, g]}]}
      - {id: less, permissions: [{permission: o.put, units: [a, b, c, d, e, f]}]}
      - {id: temp, permissions: [{permission: o.put, expires: 2001-01-01}]}
    records: [{type: t, id: a, units: [a]}, {type: t, id: free}]
    tenants: [{id: other, permissions: [only.here], users: [{id: joe, permissions: [only.here]}]}]
";

#[test]
fn the_builders_set_what_they_name() {
    let snapshot = policy(POLICY);
    let reason = |question| check(&snapshot, &question).reason();
    assert_eq!(reason(Question::by_system("job")), Reason::Allowed);
    assert_eq!(reason(Question::new("joe", "only.here").in_tenant("other")), Reason::Allowed);
    assert_eq!(reason(Question::new("joe", "o.put").in_tenant("other")), Reason::UnknownPermission);
    let ages = Duration::from_secs(1 << 40);
    assert_eq!(reason(Question::new("temp", "o.put").at(UNIX_EPOCH - ages)), Reason::Allowed);
    assert_eq!(reason(Question::new("temp", "o.put").at(UNIX_EPOCH + ages)), Reason::Expired);
    assert!(Question::new("joe", "o.put").frozen().at.is_some());
}

#[test]
fn a_link_is_checked_with_its_own_permission_and_a_parent_hides_no_unit() {
    let snapshot = policy(POLICY);
    let linked = [Link { permission: "f.get", resource: Resource::new("t", "free") }];
    let question = Question::new("joe", "o.put").on(Resource::new("t", "free"));
    let update = RecordChange { question, create: false, units: None, linked: &linked };
    assert_eq!(check_change(&snapshot, &update).decision.reason(), Reason::LinkRefused);

    let question = question.on(Resource::new("t", "").with_facts(Facts::new().parent("t", "free")));
    let create = |units| RecordChange { question, create: true, units, linked: &[] };
    assert_eq!(check_change(&snapshot, &create(None)).decision.reason(), Reason::Allowed);
    assert_eq!(check_change(&snapshot, &create(Some((&["c"]).into()))).decision.reason(), Reason::NotAMember);
}

#[test]
fn a_filter_ignores_the_questions_resource() {
    let question = Question::new("joe", "f.get").on(Resource::new("t", "absent"));
    assert_eq!(filter(&policy(POLICY), &question, "t").reason, Reason::NotGranted);
}

#[test]
fn explanations_name_callers_who_are_no_users_and_shorten_long_lists() {
    let published = Published::new(policy(POLICY));
    let told = |question: Question<'_>, id| {
        let story = explain(&published.load(), &question.on(Resource::new("t", id)));
        format!("{} | {}", story.summary(), story.remedy().unwrap_or_default())
    };
    assert!(
        told(Question::new("", "open.get"), "a")
            .ends_with("an anonymous caller is not a member | ask as a signed-in member")
    );
    assert_eq!(
        told(Question::new("", "o.put"), "a"),
        "an anonymous caller does not hold o.put | ask as a signed-in user"
    );
    assert_eq!(
        told(Question::by_system("o.put"), "a"),
        "the system process does not hold o.put | give o.put record rules that admit `system`"
    );
    assert!(told(Question::new("wide", "o.put"), "free").contains("only in a, b, c, d, e and 2 others,"));
    assert!(told(Question::new("less", "o.put"), "free").contains("only in a, b, c, d, e and f,"));
    published.set_stale(true);
    assert!(told(Question::new("joe", "o.put"), "a").ends_with("| restore this sidecar's connection to the store"));
}
