//! `postern migrate`.

use postern::Engine;
use serde_json::json;

use crate::support::{Scratch, postern, run};

const POLICY: &str = "
postern: 1
permissions:
  - foo.item.get
  - foo.item.post
  - roles.item.get
  - roles.item.put
  - {name: foo.item.all, includes: [foo.item.post, foo.item.get]}
  - {name: ui-foo.item.edit, includes: foo.item.all}
units: law
users: {id: scoped, permissions: {permission: foo.item.get, units: law}}
";

fn write_inputs(scratch: &Scratch) -> String {
    let user = |id: &str, permissions: &[&str]| json!({"userId": id, "permissions": permissions});
    let users = [
        user("ann", &["foo.item.post", "foo.item.get", "foo.item.get"]),
        user("bob", &["ui-foo.item.edit"]),
        user("cat", &["foo.item.get", "ui-foo.item.edit"]),
        user("dan", &[]),
    ];
    scratch.write("in/policy.yaml", POLICY);
    scratch.write("in/users.json", json!({"permissionUsers": users, "totalRecords": 4}).to_string());
    scratch.path("in")
}

#[test]
fn roles_get_folios_names_and_nobody_gains_or_loses() {
    let scratch = Scratch::new();
    let (input, output) = (write_inputs(&scratch), scratch.path("out.yaml"));
    let report = run(&mut postern(["migrate", "--policy", &input, "-o", &output, "--json"])).exits(0).json();
    let roles: Vec<_> = report["roles"].as_array().unwrap().iter().map(|it| json!([it["name"], it["users"]])).collect();
    assert_eq!(
        roles,
        [
            json!(["aeed42c8e8015379434a14fc3414e1209d7ccd59", ["ann"]]),
            json!(["cea4e0d50e51ef2dfce2b64c11ebf4e086edbf3a", ["bob", "cat"]]),
        ]
    );
    let (before, after) = (Engine::load([&input]).unwrap(), Engine::load([&output]).unwrap());
    for user in ["ann", "bob", "cat", "dan", "scoped"] {
        assert_eq!(before.permissions("", user), after.permissions("", user));
    }
    let text = std::fs::read_to_string(&output).unwrap();
    assert!(text.contains("{id: ann, roles: [aeed42") && text.contains("units: [law]"), "{text}");
    run(&mut postern(["migrate", "--policy", &output, "-o", &output])).exits(0).says("is up to date");
}

#[test]
fn extra_grants_are_an_option_and_are_reported() {
    let scratch = Scratch::new();
    let (input, output) = (write_inputs(&scratch), scratch.path("out.yaml"));
    let migrate = |extra: &[&str]| run(postern(["migrate", "--policy", &input, "-o", &output]).args(extra));
    let extras_of = |user| {
        let held = Engine::load([&output]).unwrap().permissions("", user);
        held.into_iter().filter(|it| it.starts_with("roles.")).collect::<Vec<_>>()
    };
    migrate(&["--extra-grants"]).exits(2).says("needs FOLIO's tables");
    let triggers = json!({"viewPermissions": ["foo.item.get"], "editPermissions": ["foo.item.all"]});
    let granted =
        json!({"viewCapabilities": ["roles_item.view", "absent.view"], "editCapabilities": ["roles_item.edit"]});
    scratch.write("in/triggers.json", triggers.to_string());
    scratch.write("in/granted.json", granted.to_string());
    migrate(&[]).exits(0);
    assert!(extras_of("bob").is_empty());
    (migrate(&["--extra-grants"]).exits(0))
        .says("role aeed42c8e8015379434a14fc3414e1209d7ccd59")
        .says("extra grants to ann: roles.item.get\n")
        .says("`absent.view` was not granted");
    assert_eq!(extras_of("ann"), ["roles.item.get"]);
    assert_eq!(extras_of("bob"), ["roles.item.get", "roles.item.put"]);
}
