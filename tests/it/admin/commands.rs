//! What the `admin` commands have in common: JSON output, and permissions by their display names.

use serde_json::json;

use super::harness::{LIBRARY, Store};
use crate::support::{postern, run};

#[test]
fn every_admin_command_takes_format_json() {
    let mut pending = vec![vec!["admin".to_owned()]];
    let mut commands = 0;
    while let Some(path) = pending.pop() {
        let help = run(postern(&path).arg("-h")).exits(0).stdout;
        if let Some((_, list)) = help.split_once("\nCommands:\n") {
            let lines = list.lines().take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
            let names = lines.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help");
            pending.extend(names.map(|name| [&path[..], &[name.to_owned()]].concat()));
        } else {
            // Arguments are read in order, so help is only printed if the flag before it is accepted.
            assert!(help.contains("--format"), "{path:?}");
            run(postern(&path).args(["--format", "json", "-h"])).exits(0);
            commands += 1;
        }
    }
    assert!(commands > 30, "{commands}");

    let store = Store::sqlite();
    let node = store.admin(&["--policy", LIBRARY]);
    let lines = [
        "create role {name: clerk}",
        "get role clerk",
        "rename role clerk aide",
        "holders role aide",
        "list roles",
        "history",
        "status",
        "capabilities",
        "keycloak",
        "set-capabilities aide --none",
    ];
    for line in lines {
        let answer = node.does(&format!("{line} --format json")).json();
        assert!(answer.is_object() || answer.is_array(), "{line}");
    }
}

#[test]
fn visible_permissions_are_listed_and_given_by_their_display_names() {
    let store = Store::sqlite();
    let node = store.admin(&["--policy", LIBRARY]);
    let names = |line: &str| Vec::from_iter(node.list(line).as_array().unwrap().iter().map(|it| it["name"].clone()));
    assert_eq!(names("permissions --visible"), ["orders.all", "orders.view"]);
    assert_eq!(names("permissions --visible LINES view"), ["orders.view"]);
    node.refuses("list roles --visible", "is for permissions");

    let admin = |arguments: &[&str]| node.run(&[&["admin"], arguments].concat());
    node.does("create role {name: clerk, permissions: ['Orders: everything']}");
    assert_eq!(node.list("role clerk")[0]["permissions"][0]["permission"], "orders.all");
    admin(&["grant", "user", "amy", "orders:  EVERYTHING"]).exits(0);
    assert_eq!(node.reason("amy orders.item.put"), "allowed");
    node.does("put denial {user: amy, permission: 'Orders: view orders and their lines'}");
    assert_eq!(node.reason("amy orders.item.get"), "denied");
    admin(&["revoke", "user", "amy", "Orders: everything"]).exits(0);
    assert_eq!(node.list("grants amy"), json!([]));

    // A hidden permission is not offered, and a name that is stored stays what it is.
    admin(&["grant", "role", "clerk", "Orders: edit an order", "Later"]).exits(0).says("unknown permission");
    node.does("create permission {name: later.get, display_name: Later, visible: true}");
    admin(&["revoke", "role", "clerk", "Later"]).exits(0).says("changed 1 entry");
    node.does("create permission {name: later.put, display_name: later, visible: true}");
    node.refuses("grant user amy Later", "the display name of `later.get` and `later.put`");
}

#[test]
fn a_roles_capabilities_are_listed_and_set() {
    let store = Store::sqlite();
    let node = store.admin(&["--policy", LIBRARY]);
    let roles = "
permissions: [{name: notes.item.get, replaces: [notes.old.get]}]
policies: [{name: daytime, time: {hours: [8, 17]}}]
roles:
  - name: clerk
    permissions: [orders.all, orders.item.delete, notes.old.get, postern.read, {permission: orders.item.put, policy: daytime}]";
    node.apply(roles, &[]).exits(0);
    let listed = |flags: &str| {
        let all = node.does(&format!("capabilities --role clerk {flags} --format json")).json();
        let mut names =
            Vec::from_iter(all["capabilities"].as_array().unwrap().iter().map(|it| it["permission"].to_string()));
        names.sort();
        names.join(" ").replace('"', "")
    };
    assert_eq!(listed("--direct"), "notes.item.get orders.item.delete orders.item.put");
    assert_eq!([listed("--direct --sets"), listed("--sets")], ["orders.all", "orders.all orders.view"]);
    assert!(listed("").contains("orders.collection.get"));

    node.does("set-capabilities clerk orders_item.edit orders_item.view");
    assert_eq!([listed("--direct"), listed("--direct --sets")], ["orders.item.get orders.item.put", "orders.all"]);
    node.does("set-capabilities clerk --sets --none");
    let left = json!([
        {"permission": "postern.read"},
        {"permission": "orders.item.put", "policy": "daytime"},
        {"permission": "orders.item.get", "alone": true},
    ]);
    assert_eq!(node.list("role clerk")[0]["permissions"], left);
    node.refuses("set-capabilities clerk orders_item.veiw", "did you mean `orders_item.view`?");
    node.refuses("set-capabilities viewer --sets --none", "read-only");
    node.refuses("capabilities --role nobody", "does not exist");
}

#[test]
fn put_reads_json_as_json_with_its_escapes() {
    let store = Store::sqlite();
    let node = store.admin(&[]);
    node.does(r#"put user {"id": "z", "username": "z\ud83d\ude00"}"#);
    assert_eq!(node.list("users"), json!([{"id": "z", "username": "z\u{1f600}"}]));
}
