//! Listing and granting capabilities, and Keycloak's view of them.

use postern::Engine;
use serde_json::json;

use super::{descriptor, id};
use crate::files::validate;
use crate::support::{Scratch, postern, run};

fn loans(native: &str) -> Scratch {
    let scratch = Scratch::new();
    let application = json!({"id": "app-loans-1.0.0", "moduleDescriptors": [descriptor()]});
    scratch.write("app.json", application.to_string());
    scratch.write("policy.yaml", format!("postern: 1\n{native}"));
    scratch
}

#[test]
fn they_are_listed_and_searched_with_what_could_not_be_mapped() {
    let scratch = loans("");
    let list = |words: &[&str]| run(postern(["capabilities", "--policy", &scratch.root()]).args(words)).exits(0);
    let mut found = list(&["--json", "LOANS", "view"]).json();
    found["capabilities"][0]["id"].take();
    assert_eq!(
        found,
        json!({
            "capabilities": [{
                "id": null, "name": "loans_item.view", "type": "data", "resource": "Loans Item", "action": "view",
                "permission": "loans.item.get", "description": null, "visible": false, "module": "mod-loans-2.1.0",
                "application": "app-loans-1.0.0", "endpoints": [{"path": "/loans/{id}", "method": "GET"}],
            }],
            "unmappable": [{"permission": "loans.internal", "type": "data", "resource": "Loans"}],
            "collisions": [{"name": "loans_item.edit", "kept": "loans.item.put", "dropped": "loans.item.patch", "merged_in_folio": true}],
        })
    );
    list(&["--sets"])
        .says("loans.manage\tdata\tLoans\tmanage\tloans.all\tmod-loans-2.1.0\tloans.manage, loans_item.edit, loans_item.view\n")
        .says("unmappable: `loans.internal`")
        .says("collision: `loans_item.edit`");
}

#[test]
fn a_capability_brings_no_children_and_a_collision_no_second_permission() {
    let listed = run(&mut postern(["capabilities", "view", "--json", "--policy", &loans("").root()])).json();
    let by_id = listed["capabilities"][0]["id"].as_str().unwrap().to_uppercase();
    let scratch = loans(&format!(
        "roles: {{name: r, capability_sets: loans.manage}}
users:
  - {{id: alone, capabilities: loans.manage}}
  - {{id: set, roles: r}}
  - {{id: colliding, capabilities: loans_item.edit}}
  - {{id: by-id, capabilities: {by_id}}}
  - {{id: renamed, capabilities: lending_item.view}}
  - {{id: slip, capabilities: loans_item.veiw}}"
    ));
    let engine = Engine::load([scratch.root()]).unwrap();
    let held = |user| engine.permissions("", user);
    assert_eq!(held("alone"), ["loans.all"]);
    assert_eq!(held("set"), ["loans.all", "loans.internal", "loans.item.get", "loans.item.put"]);
    assert_eq!(held("colliding"), ["loans.item.put"]);
    assert_eq!(held("by-id"), ["loans.item.get"]);
    assert_eq!(held("renamed"), ["loans.item.get"]);
    assert!(held("slip").is_empty());
    validate(&scratch.root()).exits(0).says("it grants only `loans.item.put`").says("did you mean `loans_item.view`?");
}

#[test]
fn keycloaks_view_has_keycloaks_names() {
    let role = id(1);
    let scratch = loans(&format!(
        "roles: [idle, {{name: r, id: {role}, permissions: loans.all}}]\n\
         users: [{{id: ann, roles: r}}, {{id: bob, capabilities: loans_item.view}}]"
    ));
    let view = |words: &[&str]| run(postern(["keycloak", "--policy", &scratch.root()]).args(words));
    let expected = format!(
        "Policy for role: {role}\nPolicy for user: bob\nGET access for role '{role}' to '/loans/{{id}}'\n\
         PUT access for role '{role}' to '/loans/{{id}}'\nGET access for user 'bob' to '/loans/{{id}}'\n"
    );
    assert_eq!(view(&[]).exits(0).stdout, expected);
    assert_eq!(view(&["r"]).exits(0).stdout.lines().count(), 3);
    view(&["nobody"]).exits(2);
}
