//! FOLIO's model at run time: modules, role types and capabilities.

use serde_json::{Value, json};

use super::harness::{Node, Store, on_both_stores};
use crate::support::{Signal, eventually};

on_both_stores! {
    modules_come_and_go_and_holders_keep_renamed_permissions,
    consortium_roles_are_in_every_member,
}

/// A module that guards `GET /notes` with `view`, and has a set of that and of deleting.
fn descriptor(version: u32, view: &str, replaces: &[&str]) -> Value {
    json!({
        "id": format!("mod-notes-{version}.0.0"),
        "provides": [{"id": "notes", "version": "1.0", "handlers": [
            {"methods": ["GET"], "pathPattern": "/notes", "permissionsRequired": [view]},
            {"methods": ["DELETE"], "pathPattern": "/notes/{id}", "permissionsRequired": ["notes.item.delete"]},
        ]}],
        "permissionSets": [
            {"permissionName": view, "replaces": replaces},
            {"permissionName": "notes.item.delete"},
            {"permissionName": "notes.all", "subPermissions": [view, "notes.item.delete"]},
        ],
    })
}

#[track_caller]
fn install(node: &Node, descriptor: &Value) -> Value {
    let change = json!({"module": {"json": descriptor.to_string()}});
    node.call("Write", &json!({"changes": [change]})).exits(0).json()["changed"].clone()
}

fn modules_come_and_go_and_holders_keep_renamed_permissions(store: Store) {
    let roles = r#"{"roles": [{"name": "Reader", "permissions": ["notes.old.get"]}]}"#;
    let node = store.admin(&["--policy", &store.folder.write("roles.json", roles)]);
    let waiting = || node.does("get role Reader").json()["waiting_for"].clone();
    node.does("assign amy Reader");
    assert_eq!(waiting(), json!(["notes.old.get"]));
    assert_eq!(node.reason("amy notes.old.get"), "unknown_permission");

    let first = store.folder.write("notes.json", descriptor(1, "notes.old.get", &[]).to_string());
    node.run(&["apply", &first]).exits(0).says("changed 4 entries");
    assert_eq!((waiting(), node.reason("amy notes.old.get")), (json!([]), "allowed".into()));
    node.apply("users: [{id: kim, permissions: [notes.all], deny: [notes.old.get]}]", &[]).exits(0);
    node.does("create tenant --tenant other");
    assert_eq!(node.reason("other/amy notes.old.get"), "unknown_permission");

    for (version, view, replaces) in [
        (2, "notes.new.get", &["notes.old.get"][..]),
        (3, "notes.new.get", &[]),
        (4, "notes.newest.get", &["notes.new.get"]),
        (5, "notes.newest.get", &[]),
    ] {
        assert_ne!(install(&node, &descriptor(version, view, replaces)), "0");
        assert_eq!(install(&node, &descriptor(version, view, replaces)), "0");
        assert_eq!(node.reason(&format!("amy {view}")), "allowed");
        assert_eq!(node.reason(&format!("kim {view}")), "denied");
    }
    assert_eq!(node.reason("amy notes.old.get"), "unknown_permission");

    node.does("delete module mod-notes").says("changed 4 entries");
    assert_eq!(node.reason("amy notes.newest.get"), "unknown_permission");
    assert_eq!(waiting(), json!(["notes.old.get"]));
}

fn consortium_roles_are_in_every_member(store: Store) {
    store.folder.write("policy/base.yaml", "postern: 1\npermissions: [{name: p}]");
    let node = store.admin(&["--policy", &store.folder.path("policy")]);
    let role_in = |tenant: &str| node.list(&format!("role shared --tenant {tenant}"))[0].clone();
    node.refuses("put role {name: shared, type: consortium}", "in no consortium");
    for tenant in ["a", "b"] {
        node.does(&format!("create tenant {{consortium: c}} --tenant {tenant}"));
    }
    node.does("put role {name: shared} --tenant b");
    node.refuses("put role {name: shared, type: consortium} --tenant a", "of its own");
    node.does("delete role shared --tenant b");

    node.does("put role {name: shared, type: consortium} --tenant a")
        .says("changed 2 entries; the store is at revision 5");
    node.does("grant role shared postern.read --tenant b").says("changed 2 entries");
    let shared = json!({"name": "shared", "type": "consortium", "permissions": [{"permission": "postern.read"}]});
    assert_eq!(role_in("a"), shared);

    node.does("create tenant {consortium: c} --tenant later");
    assert_eq!(role_in("later"), shared);
    store.folder.write("policy/more.yaml", "postern: 1\ntenant: filed\nsettings: {consortium: c}");
    node.sidecar.process.signal(Signal::HUP);
    eventually("the role to be shared", || {
        (node.does("history role --format json").json()[0]["key"]["tenant"] == "filed").then_some(())
    });
    assert_eq!(role_in("filed"), shared);

    node.does("put tenant --tenant later");
    assert_eq!(role_in("later")["type"], Value::Null);
    node.does("assign amy shared --tenant b");
    node.refuses("delete role shared --tenant a", "still named by");
    node.does("delete role shared --tenant a --cascade").says("changed 4 entries");
    assert_eq!((role_in("b"), &role_in("later")["name"]), (Value::Null, &json!("shared")));
}

#[test]
fn capabilities_are_searched_and_granted_by_name_or_id() {
    let store = Store::sqlite();
    let node = store.admin(&[]);
    install(&node, &descriptor(1, "notes.collection.get", &[]));
    let found = node.does("capabilities NOTES view --format json").json()["capabilities"].clone();
    assert_eq!(found.as_array().unwrap().len(), 1);
    assert_eq!((&found[0]["name"], &found[0]["endpoints"]), (&json!("notes_collection.view"), &json!(["GET /notes"])));
    let sets = node.does("capabilities --sets --format json").json();
    assert_eq!(sets["capabilities"][0]["name"], "notes.manage");
    let first = node.call("ListCapabilities", &json!({"page_size": 2})).json();
    let rest = node.call("ListCapabilities", &json!({"page_token": first["nextPageToken"]})).json();
    assert_eq!(rest["capabilities"].as_array().unwrap().len(), 1);

    node.apply("roles: [{name: clerk, id: r1}]\nusers: [{id: amy, roles: [clerk]}]", &[]).exits(0);
    node.does(&format!("grant role r1 --capability {}", found[0]["id"].as_str().unwrap()));
    assert_eq!(node.reason("amy notes.collection.get"), "allowed");
    node.does("keycloak").says("Policy for role: r1").says("GET access for role 'r1' to '/notes'");
    node.does("revoke role clerk --capability notes_collection.view");
    assert_eq!(node.reason("amy notes.collection.get"), "not_granted");

    node.does("grant user amy --capability notes.manage");
    assert_eq!(node.reason("amy notes.item.delete"), "not_granted");
    node.does("grant user amy --capability-set notes.manage");
    assert_eq!(node.reason("amy notes.item.delete"), "allowed");
    let filed = "roles: [{name: filed, capability_sets: [notes.manage]}]\nusers: [{id: zoe, roles: [filed]}]";
    node.apply(filed, &[]).exits(0);
    node.apply(filed, &[]).exits(0).says("nothing changed");
    assert_eq!(node.reason("zoe notes.item.delete"), "allowed");
    node.refuses("grant user amy --capability notes.manag", "did you mean `notes.manage`?");
}
