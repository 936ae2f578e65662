//! APTrust's decisions: a role at one institution, or the sysadmin's at all.

use std::collections::BTreeSet;

use postern::{Engine, Facts, Question, Resource};
use serde_json::json;

use crate::support::rows;

#[test]
fn every_aptrust_decision_holds() {
    let (table, decisions) = (rows("aptrust/roles-permissions.tsv"), rows("aptrust/decisions.tsv"));
    let permissions = |column: &str, value: &str| {
        Vec::from_iter(table.iter().filter(|it| it[column] == value).map(|it| &it["permission"]))
    };
    let roles = Vec::from_iter(table[0].keys().filter(|column| !["permission", "group"].contains(&column.as_str())));
    let institutions =
        BTreeSet::from_iter(decisions.iter().flat_map(|it| [&it["user_institution"], &it["resource_institution"]]));
    let users = BTreeSet::from_iter(decisions.iter().map(|it| (&it["role"], &it["user_institution"])));
    // A role that the table lacks cannot be assigned, which leaves its user unknown.
    let users = users.into_iter().filter(|(role, _)| roles.contains(role)).map(|(role, institution)| {
        let assignment = if role == "admin" { json!(role) } else { json!({"role": role, "units": [institution]}) };
        json!({"id": format!("{role}@{institution}"), "roles": [assignment]})
    });
    let policy = json!({
        "postern": 1,
        "permissions": Vec::from_iter(table.iter().map(|it| &it["permission"])),
        "roles": Vec::from_iter(roles.iter().map(|role| json!({"name": role, "permissions": permissions(role, "true")}))),
        "units": Vec::from_iter(institutions.iter().map(|id| json!({"id": id, "protect": []}))),
        "users": Vec::from_iter(users),
    });
    let engine = Engine::from_text(&policy.to_string()).unwrap();
    for row in &decisions {
        let user = format!("{}@{}", row["role"], row["user_institution"]);
        let units = Vec::from_iter([row["resource_institution"].as_str()].into_iter().filter(|id| *id != "0"));
        let resource = Resource::new("resource", "").with_facts(Facts::new().units(&units[..]));
        let decision = engine.check(&Question::new(&user, &row["permission"]).on(resource));
        assert_eq!(decision.is_allowed(), row["expected"] == "allow", "{row:?}");
    }
}
