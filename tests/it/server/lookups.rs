//! Every way of asking finds records in the application's database, and tells "down" from "absent".

use serde_json::{Value, json};

use super::harness::{authzen, serve};
use crate::support::postgres::Postgres;
use crate::support::{Scratch, Sidecar};

const POLICY: &str = "postern: 1
permissions: [{name: order.read}]
roles: [{name: viewer, permissions: [order.read]}]
units: [{id: law, protect: [read]}]
users: [{id: ben, units: [law], roles: [viewer]}, {id: joe, roles: [viewer]}]
types: [{name: order, lookup: {sql: 'SELECT units FROM orders WHERE id = $1'}}]";

/// The reason that each method gives for Joe and this order.
async fn reasons(sidecar: &Sidecar, id: &str) -> Vec<String> {
    let resource = json!({"type": "order", "id": id});
    let check = json!({"user": "joe", "permission": "order.read", "resource": resource});
    let of_child =
        json!({"user": "joe", "permission": "order.read", "resource": {"type": "line", "facts": {"parent": resource}}});
    let linking = json!({"user": "joe", "permission": "order.read", "resource": {"facts": {}}, "links": [{"permission": "order.read", "resource": resource}]});
    let evaluation = |resource| json!({"subject": {"type": "user", "id": "joe"}, "action": {"name": "order.read"}, "resource": resource});
    let evaluated = async |resource| authzen(sidecar, "evaluation", &evaluation(resource)).await.1["context"].take();
    let answers = [
        sidecar.ask("Check", &check),
        sidecar.ask("Check", &of_child),
        sidecar.ask("BatchCheck", &json!({"checks": [{"user": "joe"}, check]}))["results"][1].take(),
        sidecar.ask("StreamCheck", &json!({"check": check}))["result"].take(),
        sidecar.ask("Explain", &check),
        sidecar.ask("CheckChange", &check),
        sidecar.ask("CheckChange", &linking)["refusedLinks"][0].take(),
        evaluated(json!({"type": "order", "id": id})).await,
        evaluated(json!({"type": "order", "id": id, "properties": {"colour": "red"}})).await,
        evaluated(json!({"type": "line", "id": "1", "properties": {"parent": resource}})).await,
    ];
    let code = |answer: &Value| answer["reason"].as_str().unwrap().trim_start_matches("REASON_").to_lowercase();
    answers.iter().map(code).collect()
}

#[tokio::test]
async fn every_method_looks_records_up() {
    let (mut database, scratch) = (Postgres::start(), Scratch::new());
    database
        .sql("postgres", "CREATE TABLE orders (id text, units text[]); INSERT INTO orders VALUES ('9000', '{law}')");
    let flags = ["--lookup-database", &database.url("postgres"), "--lookup-timeout", "1m", "--request-timeout", "2m"];
    let sidecar = serve(&scratch.write("policy.yaml", POLICY), &flags);
    let order = |id: &str| json!({"type": "order", "id": id});
    let who = |id| sidecar.ask("SearchUsers", &json!({"permission": "order.read", "resource": order(id)}));

    assert_eq!(reasons(&sidecar, "9000").await, ["not_a_member"; 10]);
    assert_eq!(reasons(&sidecar, "absent").await, ["record_not_found"; 10]);
    assert_eq!(who("9000")["users"], json!(["ben"]));
    assert_eq!(
        sidecar.ask("SearchActions", &json!({"user": "ben", "resource": order("9000")}))["permissions"],
        json!(["order.read"])
    );
    let search =
        json!({"subject": {"type": "user", "id": "ben"}, "action": {"name": "read"}, "resource": order("9000")});
    assert_eq!(authzen(&sidecar, "search/subject", &search).await.1["results"], json!([{"type": "user", "id": "ben"}]));
    assert_eq!(authzen(&sidecar, "search/action", &search).await.1["results"], json!([{"name": "read"}]));

    database.stop();
    assert_eq!(reasons(&sidecar, "uncached").await, ["lookup_failed"; 10]);
    assert_eq!(who("uncached")["reason"], "REASON_LOOKUP_FAILED");
}
