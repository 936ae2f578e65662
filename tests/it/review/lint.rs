use serde_json::json;

use super::{POLICY, edited};
use crate::support::{Finished, Scratch, postern, run};

fn lint(files: &[(&str, &str)], flags: &[&str]) -> Finished {
    let scratch = Scratch::new();
    for (name, content) in files {
        scratch.write(name, content);
    }
    run(postern(["lint", "--policy", &scratch.root()]).args(flags))
}

/// Each finding as `rule subject`.
fn found(finished: &Finished) -> Vec<String> {
    let json = finished.json();
    let groups = json["rules"].as_array().unwrap().iter();
    let findings = groups.flat_map(|group| group["findings"].as_array().unwrap().iter().map(move |it| (group, it)));
    findings
        .map(|(group, it)| format!("{} {}", group["rule"].as_str().unwrap(), it["subject"].as_str().unwrap()))
        .collect()
}

#[test]
fn the_examples_are_clean() {
    for example in ["library", "preservation", "repository"] {
        run(&mut postern(["lint", &format!("examples/{example}")])).exits(0).says("0 errors, 0 warnings");
    }
    lint(&[("p.yaml", POLICY)], &["--strict"]).exits(0);
}

#[test]
fn each_rule_finds_its_own_fault_and_no_other() {
    let spare = "{name: spare.get}";
    for (from, to, code, expected) in [
        (spare, "{name: spare.get, includes: [gone]}", 1, "undefined-include gone"),
        (spare, "{name: spare.get, includes: [spare.get]}", 1, "include-cycle spare.get"),
        (spare, "{name: spare.get, includes: [b]}\n  - {name: b, includes: [spare.get]}", 1, "include-cycle b"),
        (spare, "{name: spare.get, includes: [old]}\n  - {name: new, replaces: [old]}", 1, "renamed-permission old"),
        (spare, "{name: spare.get}\n  - {name: spare.get, visible: true}", 1, "duplicate-permission spare.get"),
        (spare, "{name: spare.get, visible: true}", 0, "display-name spare.get"),
        (spare, "{name: settings.spare.enabled}", 1, "settings-chain settings.spare.enabled"),
        ("{id: idle}", "{id: idle, permissions: [gone]}", 1, "undefined-grant gone"),
        ("{id: idle}", "{id: Brenda, deny: [orders.put]}", 1, "mistyped-user Brenda"),
        ("permission: orders.put}", "public: true}", 1, "public-write PUT /orders"),
        ("PUT, path: /orders, permission: orders.put}", "GET, path: /, public: true}", 0, "public-route GET /"),
        ("permission: orders.put}", "permission: orders.all}", 1, "compound-route PUT /orders"),
        ("records:", "forbidden: [orders.put]\nrecords:", 1, "unreachable-route PUT /orders"),
        ("PUT, path: /orders,", "GET, path: /orders/new,", 0, "overlapping-routes GET /orders/{id}"),
        ("{id: brenda,", "{id: brenda, active: false,", 1, "closed-unit law"),
        ("\nunits:", "\nunits:\n  - {id: open, protect: []}", 1, "duplicate-definition open"),
        ("\nroles:", "\nroles:\n  - {name: void}", 0, "empty-role void"),
        ("\nroles:", "\nroles:\n  - {name: reader, permissions: [orders.get]}", 0, "similar-roles reader"),
    ] {
        let finished = lint(&[("p.yaml", &edited(&[(from, to)]))], &["--format", "json"]).exits(code);
        assert_eq!(found(&finished), [expected]);
    }
}

#[test]
fn modules_are_held_to_folios_conventions() {
    let handler =
        |path, permission| json!({"methods": ["GET"], "pathPattern": path, "permissionsRequired": [permission]});
    let named = |names: &[&str]| Vec::from_iter(names.iter().map(|name| json!({"permissionName": name})));
    let back = json!({
        "id": "mod-notes-1.0.0",
        "permissionSets": named(&["notes.item.get", "users.item.get", "ui-notes.item.delete"]),
        "provides": [{"id": "notes", "version": "1.0", "handlers": [
            handler("/notes/{id}/*", "notes.item.get"),
            handler("/notes/{id}/text", "users.item.get"),
            handler("/drafts/{id}x", "notes.item.get"),
        ]}],
    });
    let front = json!({"name": "@folio/notes", "version": "1.0.0", "stripes": {"permissionSets": [
        {"permissionName": "module.notes.enabled"},
        {"permissionName": "notes.all"},
        {"permissionName": "ui-notes.settings.view", "visible": true, "displayName": "Settings (Notes): view"},
    ]}});
    let files = [("mod-notes.json", &*back.to_string()), ("package.json", &*front.to_string())];
    let found = found(&lint(&files, &["--format", "json"]).exits(1));
    for expected in [
        "unreachable-route GET /drafts/{id}x",
        "shadowed-route GET /notes/{id}/text",
        "settings-chain ui-notes.settings.view",
        "wildcard-route GET /notes/{id}/*",
        "module-prefix users",
        "ui-prefix notes",
        "ui-prefix ui-notes",
    ] {
        assert!(found.iter().any(|it| it == expected), "no {expected} in {found:#?}");
    }
    assert_eq!(found.iter().filter(|it| it.contains("-prefix")).count(), 3, "{found:#?}");
}

#[test]
fn a_rule_can_be_silenced_altogether_or_for_one_subject() {
    let policy = edited(&[("{name: spare.get}", "{name: spare.get, includes: [a, b, c, d, e, f, g]}")]);
    let files = [("p.yaml", &*policy)];
    lint(&files, &[]).exits(1).says("warning[undefined-include]: 7 findings").says("and 2 more");
    lint(&files, &["--allow", "undefined-include:a"]).exits(1).says("6 findings");
    lint(&files, &["--allow", "undefined-include"]).exits(0);
    lint(&files, &["--allow", "undefined-includes"]).exits(2).says("did you mean `undefined-include`?");
}

#[test]
fn a_policy_that_a_sidecar_would_refuse_never_passes() {
    lint(&[("p.yaml", &edited(&[("roles: [buyer]", "roles: [byer]")]))], &[]).exits(1).says("error[invalid]");
    lint(&[("p.yaml", "postern: 1\nroles: [")], &[]).exits(2);
}
