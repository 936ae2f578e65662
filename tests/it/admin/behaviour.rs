//! One suite, for both stores.

use serde_json::{Value, json};

use super::harness::{LIBRARY, Store, TOKEN, admin_command, follower_command, on_both_stores, says_unwrapped};
use crate::support::{Daemon, Scratch, Sidecar, Signal, eventually, repo, run};

on_both_stores! {
    every_kind_is_created_read_updated_and_deleted,
    a_batch_is_whole_conditional_and_safe_to_repeat,
    files_win_and_are_read_only,
    nothing_dangles_and_no_restriction_is_dropped,
    no_restriction_is_lifted_in_passing,
    an_export_is_restored_with_what_no_longer_fits,
    an_export_applies_back_and_a_source_picks_up_removals,
    history_and_watch_say_who_changed_what,
    what_cannot_be_read_is_never_skipped,
}

fn every_kind_is_created_read_updated_and_deleted(store: Store) {
    let node = store.admin(&["--policy", LIBRARY]);
    let entries = [
        ("permission", "mine", json!({"name": "mine", "includes": ["orders.item.put"]})),
        ("policy", "never", json!({"name": "never", "time": {"expires": "2001-01-01T00:00:00"}})),
        ("role", "clerk", json!({"name": "clerk", "permissions": [{"permission": "mine"}]})),
        ("user", "amy", json!({"id": "amy", "attributes": {"desk": "a"}})),
        ("assignment", "amy clerk", json!({"user": "amy", "role": "clerk", "units": ["law"]})),
        ("grant", "amy orders.view", json!({"user": "amy", "permission": "orders.view", "policy": "never"})),
        ("denial", "amy orders.item.post", json!({"user": "amy", "permission": "orders.item.post"})),
        ("membership", "amy law", json!({"user": "amy", "unit": "law"})),
        ("record", "order 007", json!({"type": "order", "id": "007", "units": ["law"]})),
        ("forbidden", "orders.item.delete", json!({"permission": "orders.item.delete"})),
    ];
    for (kind, key, fields) in &entries {
        node.refuses(&format!("update {kind} {fields}"), "does not exist");
        node.does(&format!("create {kind} {fields}")).says("changed 1 entry");
        node.does(&format!("create {kind} {fields}")).says("nothing changed");
        let found = node.does(&format!("get {kind} {key}")).json();
        assert_eq!((&found["entry"], &found["created"]["by"]), (fields, &json!("bootstrap")));
    }
    assert_eq!(node.reason("amy orders.item.put 007"), "allowed");
    assert_eq!(node.reason("amy orders.item.put 1000"), "out_of_scope");
    assert_eq!(node.reason("amy orders.item.get 007"), "policy_not_met");
    assert_eq!(node.reason("ben orders.item.delete 007"), "forbidden");

    let created = node.does("get user amy").json()["created"].clone();
    node.refuses("create user {id: amy, active: false}", "already exists");
    node.does("update user {id: amy, active: false}");
    let updated = node.does("get user amy").json();
    assert_eq!(updated["created"], created);
    assert_ne!(updated["updated"], created);
    assert_eq!(node.reason("amy orders.item.put 007"), "user_deactivated");

    node.does("assign zoe buyer --expires 2001-01-01");
    assert_eq!(node.reason("zoe orders.item.get"), "expired");
    node.does("create unit {id: u1, name: Rare, protect: [read]}");
    node.does("put record {type: order, id: rare, units: [Rare]}");
    assert_eq!(node.reason("joe orders.item.get rare"), "not_a_member");
    node.does("delete unit Rare");
    assert_eq!(node.list("unit u1")[0]["deleted"], true);
    assert_eq!(node.reason("joe orders.item.get rare"), "allowed");

    let (mut token, mut paged) = (json!(""), Vec::new());
    loop {
        let request = json!({"kind": "membership", "page_size": 2, "page_token": token});
        let page = node.call("List", &request).exits(0).json();
        let entries = page["entries"].as_array().unwrap().iter();
        paged.extend(entries.map(|it| it["entry"]["membership"].clone()));
        token = page["nextPageToken"].clone();
        if token == "" {
            break;
        }
    }
    let users: Vec<&Value> = paged.iter().map(|it| &it["user"]).collect();
    assert_eq!(users, ["amy", "ben", "bob", "brenda", "brenda"]);

    for (kind, key, _) in entries.iter().rev() {
        node.does(&format!("delete {kind} {key}")).says("changed 1 entry");
        node.refuses(&format!("get {kind} {key}"), "does not exist");
    }
    node.refuses("delete membership amy", "goes by a user and a unit");

    node.refuses("put role {name: r} --tenant diku", "unknown tenant `diku`");
    node.does("create tenant {display_name: Diku} --tenant diku");
    node.does("put role {name: r} --tenant diku");
    assert_eq!(node.list("tenants"), json!([{}, {"display_name": "Diku"}]));
    node.refuses("delete tenant diku", "still has role `r`");
    node.does("delete tenant diku --cascade");
    assert_eq!(node.reason("diku/joe orders.item.get"), "unknown_tenant");

    let before = (node.export(), node.revision());
    drop(node);
    let node = store.admin(&["--policy", LIBRARY]);
    assert_eq!((node.export(), node.revision()), before);
}

fn a_batch_is_whole_conditional_and_safe_to_repeat(store: Store) {
    let node = store.admin(&["--policy", LIBRARY]);
    let join = |unit| json!({"put": {"membership": {"user": "joe", "unit": unit}}});
    let write = |changes: Value, options: Value| node.call("Write", &json!({"changes": changes, "options": options}));

    write(json!([join("law"), join("mian")]), json!({})).says("InvalidArgument").says("did you mean `main`?");
    let bad_rule = r#"{"permission":{"name":"p","rules":[{"rule":"nowhere"}]}}"#;
    write(json!([join("law"), {"put": {"json": bad_rule}}]), json!({})).says("InvalidArgument").says("nowhere");
    let nowhere = json!({"put": {"assignment": {"user": "joe", "role": "buyer", "scope": {}}}});
    write(json!([nowhere]), json!({})).says("everywhere or nowhere");
    node.call("Apply", &json!({"entries": [join("law")["put"]]})).says("nothing was written");
    let tried = write(json!([join("law")]), json!({"dry_run": true})).exits(0).json();
    assert!(tried["preview"]["access"].as_str().unwrap().contains("joe"), "{tried}");
    assert_eq!(node.revision(), 0);
    assert_eq!(node.reason("joe orders.item.get 9000"), "not_a_member");

    let both = json!([join("law"), join("main")]);
    let options = json!({"if_revision": 0, "request_id": "first"});
    let first = write(both.clone(), options.clone()).exits(0).json();
    assert_eq!((&first["revision"], &first["changed"]), (&json!("1"), &json!("2")));
    assert_eq!(node.reason("joe orders.item.get 9000"), "allowed");

    node.refuses("delete membership joe law --if-revision 0", "at revision 1, not 0");
    node.does("delete membership joe law --if-revision 1");
    // The late retry must not undo the revocation.
    assert_eq!(write(both, options.clone()).exits(0).json(), first);
    assert_eq!(node.reason("joe orders.item.get 9000"), "not_a_member");
    write(json!([join("law")]), options).says("was used for other changes");
    assert_eq!(node.revision(), 2);
}

fn files_win_and_are_read_only(store: Store) {
    let library = std::fs::read_to_string(repo(LIBRARY)).unwrap();
    store.folder.write("policy/library.yaml", library);
    let node = store.admin(&["--policy", &store.folder.path("policy")]);
    for line in
        ["put role {name: viewer}", "delete unit law", "delete membership bob main", "grant role viewer orders.all"]
    {
        node.refuses(line, "library.yaml");
    }
    node.run(&["apply", LIBRARY]).exits(0).says("nothing changed");

    node.does("put role {name: clerk, permissions: [orders.all]}");
    node.does("assign amy clerk");
    let extra = store.folder.write("policy/extra.yaml", "postern: 1\nroles: [{name: clerk}]");
    node.sidecar.process.wait_for("overrides a stored entry");
    assert_eq!(node.reason("amy orders.item.get"), "not_granted");
    node.does("status").says("a file overrides role `clerk`");
    assert!(node.export().contains("orders.all"));
    std::fs::remove_file(extra).unwrap();
    node.sidecar.process.signal(Signal::HUP);
    eventually("the stored role", || (node.reason("amy orders.item.get") == "allowed").then_some(()));
}

fn nothing_dangles_and_no_restriction_is_dropped(store: Store) {
    let old = store.folder.write("old.yaml", "postern: 1\nroles: [{name: temp}]\npermissions: [gone]");
    let node = store.admin(&["--policy", LIBRARY, "--policy", &old]);
    node.does("assign amy temp");
    node.does("put denial {user: zoe, permission: gone}");
    drop(node);
    let node = store.admin(&["--policy", LIBRARY]);
    node.sidecar.process.wait_for("and so denies nothing");
    node.refuses("create role {name: temp, permissions: [orders.all]}", "would count again");
    node.does("create role {name: temp, permissions: [orders.all]} --cascade");
    assert_eq!(node.reason("amy orders.item.get"), "not_granted");

    let policy = "
policies: [{name: never, users: []}]
permissions: [{name: outer, includes: [inner]}, {name: inner, includes: [orders.item.post]}]
roles: [{name: barred, id: r1, deny: [orders.item.put]}]
users:
  - {id: ben, roles: [barred], deny: [outer]}
  - {id: u1, username: amy, roles: [{role: buyer, policy: never}]}";
    node.apply(policy, &[]).exits(0);
    node.refuses("delete role barred", "still named by assignment of `barred` to `ben`");
    node.refuses("delete policy never --cascade", "still named by assignment of `buyer` to `u1`");
    node.refuses("delete permission inner", "would no longer take in `orders.item.post`");
    node.refuses("put denial {user: ben, permission: orders.item.delte}", "did you mean");
    node.refuses("put user {id: amy}", "cannot go by `amy`");
    node.refuses("put user {id: u2, username: ben}", "cannot go by `ben`");
    node.refuses("put role {name: other, id: r1}", "cannot go by `r1`");
    node.refuses("put permission {name: postern.mine}", "kept for Postern");
    node.refuses("put type {name: t, lookup: {sql: 'SELECT $1 AS units'}}", "only in a policy file");
    node.does("add-member amy law");
    assert_eq!(node.list("membership u1"), json!([{"user": "u1", "unit": "law"}]));

    let renamed = json!({"name": "limited", "id": "r1", "deny": ["orders.item.put"]});
    let rename = json!([{"delete": {"kind": "role", "name": "r1"}}, {"put": {"role": renamed}}]);
    node.call("Write", &json!({"changes": rename})).exits(0);
    assert_eq!(node.reason("ben orders.item.put"), "denied");
    assert_eq!(node.list("assignment ben limited")[0]["role"], "limited");

    node.does("delete role limited --cascade").says("changed 2 entries");
    node.does("create role {name: limited, deny: [orders.item.put]}");
    assert_eq!(node.reason("ben orders.item.put"), "allowed");
}

fn no_restriction_is_lifted_in_passing(store: Store) {
    let node = store.admin(&["--policy", LIBRARY]);
    node.does("assign amy buyer --unit main");
    node.does("add-member amy law");
    node.refuses("assign amy buyer --expires 2090-01-01", "assign --replace");
    assert_eq!(node.reason("amy orders.item.put 9000"), "out_of_scope");
    node.does("assign amy buyer --expires 2090-01-01 --replace").says("loses its scope");

    node.does("put user {id: u1, username: kim}");
    node.apply("users: [{id: u1, username: kim.old}]\nrecords: [{type: t, id: 1, owners: [kim]}]", &[])
        .exits(2)
        .says("loses that name");
    node.refuses("delete user amy", "is still named by");
    node.does("delete user amy --cascade").says("changed 2 entries");
    assert_eq!(node.reason("amy orders.item.put"), "not_granted");

    node.does("put user {id: Bob, active: false}").says("`Bob` was not known so far");
    assert_eq!(node.does("put user {id: bob, active: false}").stderr, "");
    node.refuses("delete user bob", "deactivate user `bob` instead");
    node.apply("users: [{id: bob, attributes: {desk: back}}]", &[]).exits(0).says("user `bob` stays deactivated");
    assert_eq!(node.reason("bob orders.item.get"), "user_deactivated");
    node.apply("users: [{id: bob, active: true}]", &[]).exits(0).says("user `bob` loses its deactivation");
    assert_eq!(node.reason("bob orders.item.get"), "allowed");
}

fn an_export_is_restored_with_what_no_longer_fits(store: Store) {
    let first = Store::sqlite();
    let old = first.folder.write("old.yaml", "postern: 1\nroles: [{name: temp}]\npermissions: [gone]");
    let node = first.admin(&["--policy", &old]);
    node.apply("roles: [{name: viewer}]\nusers: [{id: amy, roles: [temp], deny: [gone]}]", &[]).exits(0);
    let backup = store.folder.write("backup.yaml", node.export());

    let restored = store.admin(&["--policy", LIBRARY]);
    restored.run(&["apply", &backup]).exits(2);
    restored.run(&["apply", &backup, "--restore"]).exits(0).says("unknown permission `gone`");
    assert_eq!(restored.export(), node.export());
    assert_eq!(restored.reason("joe orders.item.get"), "allowed");
}

fn an_export_applies_back_and_a_source_picks_up_removals(store: Store) {
    let node = store.admin(&[]);
    node.run(&["apply", LIBRARY, "--dry-run"]).exits(0).says("put role `buyer`").says("nothing was written");
    assert_eq!(node.revision(), 0);
    for (tenant, folder) in [("default", "library"), ("aptrust", "preservation"), ("repo", "repository")] {
        let arguments = ["apply", &format!("examples/{folder}"), "--tenant", tenant];
        node.run(&arguments).exits(0).says("changed");
        node.run(&arguments).exits(0).says("nothing changed");
    }
    let imported = "roles: [{name: shipped, type: default, permissions: [orders.view]}]\nusers:\n";
    let both = format!("{imported}- {{id: amy, roles: [shipped]}}\n- {{id: zoe, roles: [shipped]}}");
    node.apply(&both, &["--source", "hr"]).exits(0);
    node.apply(&both, &["--source", "hr"]).exits(0).says("nothing changed");
    node.does("add-member amy law");
    node.refuses("grant role shipped orders.all", "default role");
    node.refuses("delete role shipped --cascade", "default role");
    node.refuses("create role {name: mine, type: default}", "default role");
    let many: String = (0..2100).map(|n| format!("- {{id: u{n}, roles: [viewer], units: [law, main]}}\n")).collect();
    node.apply(&format!("users:\n{many}"), &[]).exits(0).says("changed 6300 entries");

    let backup = store.folder.path("backup.yaml");
    node.run(&["export", "--output", &backup]).exits(0);
    node.run(&["apply", &backup]).exits(0).says("nothing changed");
    let other = Store::sqlite();
    let restored = other.admin(&[]);
    restored.run(&["apply", &backup]).exits(0);
    assert_eq!(restored.export(), node.export());
    assert_eq!(store.admin(&[]).export(), node.export());

    restored.apply(&both, &["--source", "hr"]).exits(0);
    for node in [node, restored] {
        node.apply(&format!("{imported}- {{id: zoe, roles: [shipped]}}"), &["--source", "hr"])
            .exits(0)
            .says("changed 1 entry");
        assert_eq!(node.reason("amy orders.item.get"), "not_granted");
        assert_eq!(node.reason("zoe orders.item.get"), "allowed");
        assert_eq!(node.list("membership amy"), json!([{"user": "amy", "unit": "law"}]));
    }
}

fn history_and_watch_say_who_changed_what(store: Store) {
    let node = store.admin(&["--policy", LIBRARY, "--history", "3"]);
    let watch = |after| node.command(TOKEN, &["admin", "watch", "--format", "json", "--after-revision", after]);
    let revisions = |watcher: &Daemon, count| {
        eventually("the changes", || {
            let output = watcher.output();
            let events = output.lines().map(|it| serde_json::from_str::<Value>(it).unwrap());
            let seen: Vec<u64> = events.map(|it| it["revision"].as_u64().unwrap()).collect();
            (seen.len() >= count).then_some(seen)
        })
    };
    node.does("assign amy buyer --unit law --comment hired");
    let live = Daemon::start(&mut watch("0"));
    revisions(&live, 1);
    node.does("assign amy buyer --replace");
    let many: String = (0..450).map(|n| format!("- {{id: u{n}, units: [law]}}\n")).collect();
    node.apply(&format!("users:\n{many}"), &[]).exits(0);
    node.does("delete assignment amy buyer");
    assert_eq!(revisions(&live, 453), [vec![1, 2], vec![3; 450], vec![4]].concat());
    assert_eq!(revisions(&Daemon::start(&mut watch("3")), 1), [4]);
    says_unwrapped(&run(&mut watch("0")).exits(2), "does not lead on from revision 0");
    says_unwrapped(&run(&mut watch("9")).exits(2), "does not lead on from revision 9");

    let history = node.does("history assignment amy --format json").json();
    let brief = |it: &Value| json!([it["revision"], it["written"]["by"], it["before"], it["after"]]);
    let unscoped = json!({"user": "amy", "role": "buyer"});
    assert_eq!(
        Value::from_iter(history.as_array().unwrap().iter().map(brief)),
        json!([
            [4, "bootstrap", unscoped, null],
            [2, "bootstrap", {"user": "amy", "role": "buyer", "units": ["law"]}, unscoped],
        ])
    );
    live.wait_for("hired");
    let first = node.call("History", &json!({"page_size": 451})).exits(0).json();
    let rest = node.call("History", &json!({"page_token": first["nextPageToken"]})).exits(0).json();
    assert_eq!((&rest["events"][0]["revision"], &rest["nextPageToken"]), (&json!("2"), &json!("")));
}

fn what_cannot_be_read_is_never_skipped(store: Store) {
    let node = store.admin(&["--policy", LIBRARY, "--max-staleness", "1s"]);
    node.does("assign amy buyer");
    let body = r#"{"assignment":{"user":"amy","role":"buyer","only_from":"the future"}}"#;
    store.sql(&format!(
        "BEGIN; UPDATE postern_entries SET body = '{body}';
         INSERT INTO postern_revisions SELECT 2, mark, 'x', '2030-01-01T00:00:00Z', '', '', '', 1 FROM postern_store;
         INSERT INTO postern_changes VALUES (2, 1, 'default', 'assignment', 'amy', 'buyer', '', '{body}');
         UPDATE postern_store SET revision = 2, mark = 'next'; COMMIT"
    ));
    node.sidecar.process.wait_for("only_from");
    eventually("denials", || (node.reason("amy orders.item.get") == "stale").then_some(()));
    assert_eq!(node.revision(), 1);
    node.refuses("assign zoe buyer", "only_from");
    drop(node);
    run(&mut follower_command(&store.url, &[])).exits(2).says("only_from");

    store.sql("UPDATE postern_store SET format = 2");
    let file = || std::fs::read(store.folder.path("store.db")).ok();
    let before = file();
    says_unwrapped(&run(&mut admin_command(&store.url, &[])).exits(2), "format 2, from a newer release");
    assert!(file() == before);
}

#[test]
fn the_listener_needs_a_credential_and_so_does_every_call() {
    let folder = Scratch::new();
    let mut serve = Sidecar::command(["--admin", "127.0.0.1:0"]);
    serve.current_dir(folder.root());
    run(serve.env("POSTERN_ADMIN_TOKEN", " ")).exits(2).says("needs a credential");
    assert!(std::fs::read_dir(folder.root()).unwrap().next().is_none());

    let sidecar = Sidecar::spawn(serve.env("POSTERN_ADMIN_TOKEN", format!("{TOKEN}\n")));
    assert!(std::fs::exists(folder.path("postern.db")).unwrap());
    let bearer = format!("authorization: Bearer {TOKEN}");
    sidecar.grpcurl("admin", &[&bearer], "postern.v1.Admin/Status", &json!({})).exits(0).says("bootstrap");
    let almost = bearer.strip_suffix('n').unwrap();
    for method in "Write Apply Get List Export History Watch Status ListCapabilities ListKeycloak".split(' ') {
        for headers in [&[][..], &[almost]] {
            let method = format!("postern.v1.Admin/{method}");
            sidecar.grpcurl("admin", headers, &method, &json!({})).says("Unauthenticated");
        }
    }
    assert!(!sidecar.process.output().contains(TOKEN));
}
