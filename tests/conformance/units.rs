//! The worked example of FOLIO's acquisition units.

use postern::{Engine, Facts, Question, Resource};
use serde_json::json;

use crate::support::rows;

#[test]
fn every_unit_decision_holds_for_a_record_its_child_and_given_facts() {
    for row in rows("units/decisions.tsv") {
        let list = |column: &str| Vec::from_iter(row[column].split(',').filter(|it| *it != "-"));
        let (permission, units) = (format!("orders.{}", row["operation"]), list("record_units"));
        let policy = json!({
            "postern": 1,
            "permissions": [permission],
            "units": [{"id": "main"}, {"id": "law", "protect": ["create", "read", "update", "delete"]}],
            "users": [{"id": row["user"], "units": list("member_of"), "permissions": [permission]}],
            "records": [
                {"type": "order", "id": "1", "units": units},
                {"type": "line", "id": "1", "parent": {"type": "order", "id": "1"}},
            ],
        });
        let engine = Engine::from_text(&policy.to_string()).unwrap();
        let given = Resource::new("order", "").with_facts(Facts::new().units(&units[..]));
        for resource in [Resource::new("order", "1"), Resource::new("line", "1"), given] {
            let decision = engine.check(&Question::new(&row["user"], &permission).on(resource));
            assert_eq!(decision.is_allowed(), row["expected"] == "allow", "{row:?}");
        }
    }
}
