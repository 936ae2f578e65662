//! What compiling refuses, what it survives, and what a patch leaves shared.

use std::sync::Arc;

use serde_json::json;

use super::*;
use crate::decide::{Facts, Question, Reason, Resource, check};
use crate::model::*;
use crate::testing::{compile, policy, try_policy};

fn put(entry: Entry) -> Change {
    Change::Put { tenant: DEFAULT_TENANT.into(), entry }
}

#[test]
fn rules_that_cannot_be_compiled_are_refused_with_the_cause() {
    let doubling: String =
        (0..20).map(|n| format!("{{name: r{n}, when: {{any: [{{rule: r{0}}}, {{rule: r{0}}}]}}}}, ", n + 1)).collect();
    let doubling = format!("rules: [{doubling}{{name: r20, when: owners}}]");
    for (rules, more, cause) in [
        ("{same_as: read}", "", "refer to themselves"),
        ("{same_as: raed}", "", "did you mean `read`?"),
        ("{rule: mien}", "rules: [{name: mine, when: owners}]", "did you mean `mine`?"),
        ("{rule: loop}", "rules: [{name: loop, when: {not: {rule: loop}}}]", "refer to themselves"),
        ("{rule: r8}", &doubling, "more than the limit of 10000 parts"),
        ("{equals: [{record: a}, {record: b}]}", "", "both of the record"),
        ("{less: [{record: a}, soon]}", "", "only numbers have an order"),
        ("{equals: [{user: id}, 8309]}", "", "put it in quotes"),
        ("{less: [{record: a}, []]}", "", "only numbers have an order"),
        ("{equals: [{record: a}, 9007199254740993]}", "", "too large"),
        ("owners", "presets: [{name: everyone, actions: {}}]", "built in"),
    ] {
        let errors = try_policy(&format!("types: [{{name: doc, actions: {{read: [{rules}]}}}}]\n{more}")).unwrap_err();
        assert!(errors.contains(cause), "{rules}: {errors}");
    }
    assert!(try_policy("types: [{name: doc, presets: [readonly]}]").unwrap_err().contains("did you mean `read_only`?"));
}

#[test]
fn stored_rules_that_cannot_be_compiled_admit_nobody() {
    let files = policy("users: [{id: root, permissions: [superuser-access]}]");
    let missing_rule = ResourceType {
        actions: [("read".into(), vec![Rule::Anyone, Rule::Rule("gone".into())])].into(),
        ..Default::default()
    };
    let missing_preset = ResourceType { presets: vec!["everyone".into(), "gone".into()], ..Default::default() };
    for declared in [missing_rule, missing_preset] {
        let snapshot = files.patched(&[put(Entry::Type(Box::new(ResourceType { name: "doc".into(), ..declared })))], 1);
        assert_eq!(snapshot.problems().count(), 1);
        assert_eq!(check(&snapshot, &Question::new("root", "doc.read")).reason(), Reason::NoRuleAdmits);
    }
}

#[test]
fn a_chain_of_includes_may_be_any_length() {
    let link = |n: usize| Permission { includes: vec![format!("p{}", n + 1)], ..Permission::named(format!("p{n}")) };
    let mut entries: Vec<Entry> = (0..20_000).map(|n| Entry::Permission(Box::new(link(n)))).collect();
    entries.push(Entry::Role(Box::new(Role {
        name: "all".into(),
        permissions: vec![RoleGrant::of("p0")],
        ..Role::default()
    })));
    entries.push(Entry::Assignment(Box::new(Assignment {
        user: "a".into(),
        role: "all".into(),
        ..Default::default()
    })));
    entries.push(Entry::Grant(Box::new(Grant { user: "b".into(), permission: "p5".into(), ..Default::default() })));
    let snapshot = compile(&entries);
    for (user, permission, allowed) in [("a", "p19999", true), ("b", "p19999", true), ("b", "p4", false)] {
        assert_eq!(check(&snapshot, &Question::new(user, permission)).is_allowed(), allowed);
    }
    let explained = crate::decide::explain::explain(&snapshot, &Question::new("a", "p19999"));
    assert_eq!(explained.summary, "a holds p19999 through all > p0 > ... > p19998");
}

#[test]
fn too_many_roles_and_permissions_are_refused_and_allow_nothing() {
    let many = Permission { includes: (0..65_536).map(|n| n.to_string()).collect(), ..Permission::named("p") };
    let mut entries: Vec<Entry> =
        (0..65_536).map(|n| Entry::Role(Box::new(Role { name: n.to_string(), ..Role::default() }))).collect();
    entries.push(Entry::Permission(Box::new(many)));
    entries.push(Entry::Grant(Box::new(Grant { user: "a".into(), permission: "p".into(), ..Default::default() })));
    let snapshot = compile(&entries);
    assert!(snapshot.problems().any(|problem| problem.message.contains("past the limit")));
    assert!(!check(&snapshot, &Question::new("a", "p")).is_allowed());
}

#[test]
fn symbols_past_sixteen_bits_are_not_mistaken_for_small_ones() {
    let units = (0..=65_536).map(|n| Entry::Unit(Box::new(Unit::with_id(format!("{n:05}")))));
    let record = |id: &str| {
        Entry::Record(Box::new(Record {
            r#type: "t".into(),
            id: id.into(),
            units: vec![id.into()],
            ..Record::default()
        }))
    };
    let files = policy("permissions: [a.put]\nroles: [{name: r, permissions: [a.put]}]")
        .patched(&Vec::from_iter(units.map(put)), 1);
    let joe = [
        Entry::Assignment(Box::new(Assignment { user: "joe".into(), role: "r".into(), ..Default::default() })),
        Entry::Membership(Membership { user: "joe".into(), unit: "65536".into() }),
    ];
    let snapshot =
        files.patched(&Vec::from_iter(joe.into_iter().chain([record("00000"), record("65536")]).map(put)), 2);
    let allows = |id| check(&snapshot, &Question::new("joe", "a.put").on(Resource::new("t", id))).is_allowed();
    assert_eq!((allows("00000"), allows("65536")), (false, true));
}

#[test]
fn a_membership_change_copies_no_definition_record_or_other_tenant() {
    let before = policy("units: [law]\nrecords: [{type: t, id: a}]\ntenants: [{id: other, units: [law]}]");
    let after = before.patched(&[put(Entry::Membership(Membership { user: "joe".into(), unit: "law".into() }))], 1);
    assert!(Arc::ptr_eq(&before.others, &after.others));
    assert!(Arc::ptr_eq(&before.default.catalog, &after.default.catalog));
    assert!(Arc::ptr_eq(&before.default.routes, &after.default.routes));
    assert!(before.default.shares_records(&after.default));
    assert_eq!((before.default.user_count(), after.default.user_count()), (0, 1));
}

#[test]
fn second_names_and_other_spellings_find_the_same_things() {
    let snapshot = policy(
        "
        permissions: [\"caf\u{e9}.get\"]
        units: [{id: 0ebb1f7d-983f-3026-8a4c-5318e0ebc041, name: law, protect: [read]}]
        users: [{id: 7c9e6679-7425-40de-944b-e07fc1f90ae7, username: ben, units: [law], permissions: [\"caf\u{e9}.get\"]}]
        ",
    );
    for user in ["ben", "7C9E6679-7425-40DE-944B-E07FC1F90AE7"] {
        for unit in ["law", "0EBB1F7D-983F-3026-8A4C-5318E0EBC041"] {
            let units = [unit];
            let record = Resource::new("t", "").with_facts(Facts::new().units(&units));
            assert!(check(&snapshot, &Question::new(user, "cafe\u{301}.get").on(record)).is_allowed());
        }
    }
    assert!(!check(&snapshot, &Question::new("Ben", "caf\u{e9}.get")).is_allowed());
}

#[test]
fn a_stale_snapshot_denies_until_it_is_fresh_whatever_is_reloaded() {
    let published = SharedSnapshot::new(policy("permissions: [p]\nusers: [{id: a, permissions: [p]}]"));
    let reason = || check(&published.load(), &Question::new("a", "p")).reason();
    published.set_stale(true);
    published.update(|old| old.with_files(old.items(false)).with_stored([], 3).patched(&[], 4));
    assert_eq!(reason(), Reason::Stale);
    published.set_stale(false);
    assert_eq!(reason(), Reason::Allowed);
}

/// The reason for `user` and `p`, with these entries stored under the files.
fn over_files(files: &str, stored: &[serde_json::Value], user: &str) -> Reason {
    let changes = Vec::from_iter(stored.iter().map(|entry| put(serde_json::from_value(entry.clone()).unwrap())));
    let patched = policy(files).patched(&changes, 1);
    let reloaded = patched.with_files(policy(files).items(false));
    let owned = Resource::new("t", "").with_facts(Facts::new().owners(&["eve"]));
    let [reason, again] = [patched, reloaded].map(|it| check(&it, &Question::new(user, "t.p").on(owned)).reason());
    assert_eq!(reason, again);
    reason
}

#[test]
fn a_change_to_the_files_lifts_no_stored_restriction() {
    let ruled = |rule| [json!({"permission": {"name": "t.p", "rules": ["anyone", {"exclude": rule}]}})];
    for rule in [json!({"role": ["gone"]}), json!({"unit_role": ["gone"]}), json!({"holder": "gone"})] {
        assert_eq!(over_files("units: [law]", &ruled(rule), "joe"), Reason::Excluded);
    }
    let gated = [
        json!({"policy": {"name": "free", "logic": "negative", "roles": [{"role": "gone"}]}}),
        json!({"grant": {"user": "joe", "permission": "t.p", "policy": "free"}}),
    ];
    assert_eq!(over_files("permissions: [t.p]", &gated, "joe"), Reason::PolicyNotMet);
    let with_profile = "permissions: [t.p]\nusers: [{id: joe, attributes: {desk: front}, permissions: [t.p]}]";
    assert_eq!(
        over_files(with_profile, &[json!({"user": {"id": "joe", "active": false}})], "joe"),
        Reason::UserDeactivated
    );
}

#[test]
fn what_one_source_says_under_the_others_username_is_not_lost() {
    let eve = [json!({"user": {"id": "u1", "username": "eve"}}), json!({"grant": {"user": "u1", "permission": "t.p"}})];
    let by_name = [json!({"denial": {"user": "eve", "permission": "t.p"}})];
    for user in ["eve", "u1"] {
        let filed = "permissions: [t.p]\nusers: [{id: u1, username: eve, permissions: [t.p]}]";
        assert_eq!(over_files(filed, &by_name, user), Reason::AmbiguousUser);
        assert_eq!(
            over_files("permissions: [t.p]\nusers: [{id: eve, deny: [t.p]}]", &eve, user),
            Reason::AmbiguousUser
        );
        assert_eq!(over_files("permissions: [t.p]", &eve, user), Reason::Allowed);
        assert_eq!(
            over_files("permissions: [{name: t.p, rules: [anyone, {exclude: owners}]}]", &eve, user),
            Reason::Excluded
        );
        assert_eq!(over_files("permissions: [{name: t.p, rules: [owners]}]", &eve, user), Reason::NoRuleAdmits);
    }
    let gated = |logic| {
        format!(
            "permissions: [t.p]\npolicies: [{{name: x, logic: {logic}, users: [eve]}}]\nusers: [{{id: u1, permissions: [{{permission: t.p, policy: x}}]}}]"
        )
    };
    for logic in ["negative", "positive"] {
        assert_eq!(over_files(&gated(logic), &eve[..1], "u1"), Reason::PolicyNotMet);
    }
}

#[test]
fn the_store_adds_no_rule_to_a_permission_of_the_files() {
    let action = [json!({"type": {"name": "t", "actions": {"p": ["anyone"]}}})];
    assert_eq!(over_files("permissions: [t.p]", &action, "joe"), Reason::NotGranted);
    let permission = [json!({"permission": {"name": "t.p", "rules": ["anyone"]}})];
    assert_eq!(over_files("types: [{name: t, actions: {p: [owners]}}]", &permission, "joe"), Reason::NoRuleAdmits);
}

#[test]
fn vetoes_of_names_that_are_gone_are_found() {
    let stored = [
        json!({"denial": {"user": "joe", "permission": "a"}}),
        json!({"denial": {"user": "joe", "permission": "old"}}),
        json!({"role": {"name": "barred", "deny": ["b", "new"]}}),
        json!({"forbidden": {"permission": "c"}}),
    ];
    let changes = stored.map(|entry| put(serde_json::from_value(entry).unwrap()));
    let snapshot = policy("permissions: [{name: new, replaces: [old]}]").patched(&changes, 1);
    assert_eq!(Vec::from_iter(snapshot.tenant("").unwrap().void_vetoes()), ["a", "b", "c"]);
}

#[test]
fn a_user_with_hundreds_of_entries_keeps_the_conditions_of_each() {
    let units = Vec::from_iter((0..300).map(|n| format!("u{n}")));
    let roles = Vec::from_iter((0..300).map(|n| json!({"name": format!("r{n}"), "permissions": [format!("p{n}")]})));
    let assigned = (0..300).map(|n| match n % 3 {
        0 => json!(format!("r{n}")),
        1 => json!({"role": format!("r{n}"), "units": [format!("u{n}")]}),
        _ => json!({"role": format!("r{n}"), "expires": "2020-01-01"}),
    });
    let user = json!({
        "id": "auth0|5f7c8ec7c33c6c004bbafe82", "username": "ann@example.org", "roles": Vec::from_iter(assigned),
        "units": units, "permissions": [{"permission": "extra", "units": ["u7"]}], "deny": ["p297"],
    });
    let permissions = Vec::from_iter((0..300).map(|n| format!("p{n}")).chain(["extra".into()]));
    let (permissions, units, roles) = (json!(permissions), json!(units), json!(roles));
    let snapshot = policy(&format!("permissions: {permissions}\nunits: {units}\nroles: {roles}\nusers: [{user}]"));
    for snapshot in [snapshot.with_stored([], 1), snapshot] {
        let reason = |permission: &str, unit: &str| {
            let units = [unit];
            let record = Resource::new("t", "").with_facts(Facts::new().units(&units));
            check(&snapshot, &Question::new("ann@example.org", permission).on(record)).reason()
        };
        for n in 0..297 {
            let reasons = [reason(&format!("p{n}"), &format!("u{n}")), reason(&format!("p{n}"), "u0")];
            let expected = [[Reason::Allowed; 2], [Reason::Allowed, Reason::OutOfScope], [Reason::Expired; 2]];
            assert_eq!(reasons, expected[n % 3], "p{n}");
        }
        let reasons = [reason("extra", "u7"), reason("extra", "u8"), reason("p297", "u0")];
        assert_eq!(reasons, [Reason::Allowed, Reason::OutOfScope, Reason::Denied]);
    }
}

#[test]
fn a_username_follows_its_user_and_is_useless_while_two_have_it() {
    let named =
        |id: &str, name: &str| put(Entry::User(Box::new(User { username: Some(name.into()), ..User::with_id(id) })));
    let found = |snapshot: &Snapshot, name: &str| match snapshot.default.find_user(name) {
        FoundUser::Known(id, _) => id.to_owned(),
        other => format!("{other:?}"),
    };
    let many = Vec::from_iter((0..3000).map(|n| named(&format!("id{n}"), &format!("jos\u{e9}{n}"))));
    let first = Snapshot::default().patched(&many, 1);
    assert!((0..3000).all(|n| found(&first, &format!("jose\u{301}{n}")) == format!("id{n}")));
    let shared = first.patched(&[named("id1", "jos\u{e9}2")], 2);
    assert_eq!([found(&shared, "jos\u{e9}1"), found(&shared, "jos\u{e9}2")], ["Unknown", "Ambiguous"]);
    let moved = shared.patched(&[named("id2", "other")], 3);
    assert_eq!(
        [found(&moved, "jos\u{e9}2"), found(&moved, "other"), found(&first, "jos\u{e9}2")],
        ["id1", "id2", "id2"]
    );
}

#[test]
fn groups_too_many_for_their_tables_give_the_same_answers() {
    let few = policy(
        "permissions: [a.put, b.put, c.put, d.put]\nunits: [top, {id: below, parent: top}, other]\n\
         roles: [{name: a, permissions: [a.put, d.put]}, {name: b, permissions: [b.put]}]\n\
         groups: [{id: outer, roles: [a, {role: b, units: [other]}], units: [top], deny: [d.put]}, {id: inner, groups: [outer]}]\n\
         users: [{id: ann, groups: [inner]}]",
    );
    let padding = (0..17_000).map(|n| put(Entry::Group(Box::new(Group { id: format!("g{n}"), ..Group::default() }))));
    let many = few.patched(&Vec::from_iter(padding), 1);
    assert_eq!([&few, &many].map(|it| it.default.catalog.group_tables().is_some()), [true, false]);
    for (permission, unit, expected) in [
        ("a.put", "below", Reason::Allowed),
        ("a.put", "other", Reason::NotAMember),
        ("b.put", "below", Reason::OutOfScope),
        ("c.put", "below", Reason::NotGranted),
        ("d.put", "below", Reason::Denied),
    ] {
        let units = [unit];
        let question =
            Question::new("ann", permission).on(Resource::new("t", "").with_facts(Facts::new().units(&units)));
        assert_eq!([&few, &many].map(|it| check(it, &question).reason()), [expected; 2], "{permission} in {unit}");
    }
}

#[test]
fn a_record_is_found_by_its_own_id_in_any_spelling_and_by_no_other() {
    // The bytes of the first spell the third.
    let uuids = ["61626364-6566-6768-696a-6b6c6d6e6f70", "00000000-0000-0000-0000-000000000000"];
    let texts = ["abcdefghijklmnop", "abcdefghijklmnop\u{ff}", "6162636465666768696a6b6c6d6e6f70", "caf\u{e9}"];
    let record =
        |id: &str| Record { r#type: "doc".into(), id: id.into(), owners: vec![id.into()], ..Record::default() };
    let ids = Vec::from_iter(uuids.into_iter().chain(texts));
    let snapshot =
        Snapshot::default().patched(&Vec::from_iter(ids.iter().map(|id| put(Entry::Record(record(id).into())))), 1);
    let found = |snapshot: &Snapshot, id: &str| snapshot.default.record("doc", id).map(|(record, _)| record);
    for id in &ids {
        assert_eq!(found(&snapshot, id), Some(record(id)));
    }
    assert_eq!(found(&snapshot, &uuids[0].to_uppercase()), Some(record(uuids[0])));
    assert_eq!(found(&snapshot, "cafe\u{301}"), Some(record(texts[3])));
    assert_eq!(found(&snapshot, &texts[2].to_uppercase()), None);
    let listed = BTreeSet::from_iter(snapshot.default.record_ids("doc"));
    assert_eq!(listed, ids.iter().map(|id| (*id).into()).collect());

    let key = Key::new(Kind::Record, "doc", uuids[0].to_uppercase());
    let after = snapshot.patched(&[Change::Delete { tenant: DEFAULT_TENANT.into(), key }], 2);
    assert_eq!(Vec::from_iter(ids.iter().filter(|id| found(&after, id).is_none())), [&uuids[0]]);
}

#[test]
fn only_what_differs_of_users_and_records_is_compared_further() {
    let with = |rest: &str| {
        policy(&format!(
            "roles: [{{name: r}}]\nusers: [{{id: ann, roles: [r]}}, {{id: joe, roles: [r]{rest}}}]\n\
             records: [{{type: doc, id: '1'}}, {{type: doc, id: '2', public: {}}}]",
            rest.is_empty()
        ))
    };
    let (before, after) = (with(", deny: [superuser-access]"), with(""));
    let unlike = |other: &Snapshot| {
        let keys = before.default.entries_unlike(&other.default).map(|(entry, _)| entry.key());
        Vec::from_iter(keys.map(|key| format!("{} {}", key.name, key.part)))
    };
    assert_eq!(unlike(&after), ["r ", "joe r", "joe superuser-access", "doc 2"]);
    assert_eq!(unlike(&before), ["r "]);
}
