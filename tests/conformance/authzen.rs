//! The AuthZEN working group's interop vectors, over real HTTP. Each scenario's rules are written
//! here as a policy; its users and records come from the data.

use serde_json::{Value, json};

use crate::support::{Scratch, Sidecar, data};

/// A sidecar on a policy, and a client for it.
struct Scenario {
    sidecar: Sidecar,
    client: reqwest::blocking::Client,
    _files: Scratch,
}

impl Scenario {
    fn new(mut policy: Value) -> Self {
        policy["postern"] = json!(1);
        let files = Scratch::new();
        let policy = files.write("policy.json", policy.to_string());
        Self {
            sidecar: Sidecar::start(["--policy", &policy, "--http", "127.0.0.1:0"]),
            client: reqwest::blocking::Client::builder().no_proxy().build().unwrap(),
            _files: files,
        }
    }

    fn post(&self, endpoint: &str, request: &Value) -> Value {
        let url = self.sidecar.url("http", &format!("/access/v1/{endpoint}"));
        let response = self.client.post(url).json(request).send().unwrap();
        assert_eq!(response.status(), 200, "{request}");
        response.json().unwrap()
    }

    /// Every single and batched evaluation in a folder's files.
    fn passes(&self, folder: &str) {
        let paths = std::fs::read_dir(data(folder)).unwrap().map(|entry| entry.unwrap().path());
        let files: Vec<_> = paths.filter(|path| path.extension().is_some_and(|it| it == "json")).collect();
        assert!(!files.is_empty(), "{folder} has no vectors");
        for file in files {
            let vectors = read(file.to_str().unwrap());
            for vector in some(&vectors["evaluation"]) {
                let answer = self.post("evaluation", &vector["request"]);
                assert_eq!(answer["decision"], vector["expected"], "{vector} got {answer}");
            }
            for vector in vectors["evaluations"].as_array().into_iter().flatten() {
                let answer = self.post("evaluations", &vector["request"]);
                let decisions = |list| Vec::from_iter(some(list).iter().map(|it| &it["decision"]));
                assert_eq!(decisions(&answer["evaluations"]), decisions(&vector["expected"]), "{vector}");
            }
        }
    }
}

fn read(path: &str) -> Value {
    serde_json::from_slice(&std::fs::read(data(path)).unwrap()).unwrap()
}

/// The items of a list that must not be empty.
fn some(list: &Value) -> &[Value] {
    list.as_array().filter(|it| !it.is_empty()).expect("a list with items")
}

/// The users of the todo and gateway scenarios, which the data gives only as a table: id, email, roles.
fn directory() -> Vec<Value> {
    let text = std::fs::read_to_string(data("authzen/SOURCES.md")).unwrap();
    let user = |line: &str| match Vec::from_iter(line.split('|').map(|cell| cell.trim().trim_matches('`')))[..] {
        ["", id, email, roles, ""] if email.contains('@') => Some(
            json!({"id": id, "attributes": {"email": email}, "roles": Vec::from_iter(roles.split(',').map(str::trim))}),
        ),
        _ => None,
    };
    let users: Vec<_> = text.lines().filter_map(user).collect();
    assert!(!users.is_empty(), "the data names no users");
    users
}

const ROLES: [&str; 4] = ["viewer", "editor", "admin", "evil_genius"];

#[test]
fn the_todo_vectors_pass() {
    let (anyone, editors) = (json!({"role": ROLES}), json!({"role": ROLES[1..]}));
    let own = json!({"all": [editors, {"equals": [{"record": "ownerID"}, {"user": "email"}]}]});
    let policy = json!({
        "roles": ROLES.map(|name| json!({"name": name})),
        "users": directory(),
        "types": [
            {"name": "user", "actions": {"can_read_user": [anyone]}},
            {"name": "todo", "actions": {
                "can_read_todos": [anyone],
                "can_create_todo": [editors],
                "can_update_todo": [own, {"role": "evil_genius"}],
                "can_delete_todo": [own, {"role": "admin"}],
            }},
        ],
    });
    Scenario::new(policy).passes("authzen/todo");
}

#[test]
fn the_api_gateway_vectors_pass() {
    let on = |route: &str, roles: &[&str]| json!({"all": [{"equals": [{"record": "id"}, {"value": route}]}, {"role": roles}]});
    let policy = json!({
        "roles": ROLES.map(|name| json!({"name": name})),
        "users": directory(),
        "types": [{"name": "route", "actions": {
            "GET": [on("/users/{userId}", &ROLES), on("/todos", &ROLES)],
            "POST": [on("/todos", &["editor", "admin"])],
            "PUT": [on("/todos/{todoId}", &["editor", "evil_genius"])],
            "DELETE": [on("/todos/{todoId}", &["editor", "admin"])],
        }}],
    });
    Scenario::new(policy).passes("authzen/api-gateway");
}

#[test]
fn the_search_vectors_pass_whole_and_page_by_page() {
    let (users, records) = (read("authzen/search/users.json"), read("authzen/search/records.json"));
    let roles = some(&users).iter().map(|it| it["role"].as_str().unwrap()).chain(["manager"]);
    let user =
        |it: &Value| json!({"id": it["id"], "roles": [it["role"]], "attributes": {"department": it["department"]}});
    let record = |it: &Value| {
        let id = it["id"].as_str().map_or_else(|| it["id"].to_string(), str::to_owned);
        json!({"type": "record", "id": id, "owners": [it["owner"]], "attributes": {"department": it["department"]}})
    };
    let (colleague, manager) =
        (json!({"equals": [{"record": "department"}, {"user": "department"}]}), json!({"role": "manager"}));
    let scenario = Scenario::new(json!({
        "roles": Value::from_iter(std::collections::BTreeSet::from_iter(roles).iter().map(|name| json!({"name": name}))),
        "users": Value::from_iter(some(&users).iter().map(user)),
        "records": Value::from_iter(some(&records).iter().map(record)),
        "types": [{"name": "record", "actions": {
            "view": ["owners", colleague, manager],
            "edit": ["owners", {"all": [manager, colleague]}],
            "delete": ["owners"],
        }}],
    }));

    let sorted = |results: &Value| {
        let mut results = results.as_array().unwrap().clone();
        results.sort_by_key(|it| (it["id"].to_string(), it["name"].to_string()));
        results
    };
    for entity in ["subject", "resource", "action"] {
        let endpoint = format!("search/{entity}");
        for vector in some(&read(&format!("authzen/search/{entity}-results.json"))["evaluation"]) {
            let (mut request, expected) = (vector["request"].clone(), sorted(&vector["expected"]["results"]));
            assert_eq!(sorted(&scenario.post(&endpoint, &request)["results"]), expected, "{request}");

            request["page"] = json!({"limit": 2});
            let mut paged = Vec::new();
            while request["page"]["token"] != "" {
                let page = scenario.post(&endpoint, &request);
                paged.extend(sorted(&page["results"]));
                request["page"]["token"] = json!(page["page"]["next_token"].as_str().unwrap());
            }
            assert_eq!(sorted(&json!(paged)), expected, "{request}");
        }
    }
}
