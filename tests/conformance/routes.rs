//! APTrust's routes and FOLIO's handlers resolve as their own systems resolve them.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::{Scratch, Sidecar, data, rows};

/// A sidecar, asked as Traefik asks.
struct Door {
    url: String,
    client: reqwest::blocking::Client,
    _sidecar: Sidecar,
}

/// A status, the permissions passed on or the one refused, and the record.
type Answer = (u16, String, String);

impl Door {
    fn new(policy: &str) -> Self {
        let sidecar = Sidecar::start(["--policy", policy, "--http", "127.0.0.1:0", "--user-header", "x-user"]);
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        Self { url: sidecar.url("http", "/forward-auth/traefik"), client, _sidecar: sidecar }
    }

    fn ask(&self, user: &str, method: &str, path: &str, module: &str) -> Answer {
        let headers = [
            ("x-user", user),
            ("x-forwarded-method", method),
            ("x-forwarded-uri", path),
            ("x-okapi-module-id", module),
        ];
        let request =
            (headers.into_iter()).fold(self.client.get(&self.url), |it, (name, value)| it.header(name, value));
        let response = request.send().unwrap();
        let header = |name| response.headers()[name].to_str().unwrap().to_owned();
        match response.status().as_u16() {
            200 => (200, header("x-postern-permission"), header("x-postern-resource")),
            status => {
                (status, response.json::<Value>().unwrap()["permission"].as_str().unwrap_or("-").into(), "-".into())
            }
        }
    }
}

/// What stands for the sysadmin-only gate in front of `/admin-api/`.
const ADMIN_API: &str = "admin-api";

/// A gin path with each parameter replaced, given its name and whether it takes the rest.
fn from_gin(path: &str, parameter: impl Fn(&str, bool) -> String) -> String {
    let segment = |it: &str| match it.split_at_checked(1) {
        Some((sort @ (":" | "*"), name)) => parameter(name, sort == "*"),
        _ => it.into(),
    };
    Vec::from_iter(path.split('/').map(segment)).join("/")
}

fn aptrust_route(row: &BTreeMap<String, String>) -> Value {
    let path = from_gin(&row["path"], |name, rest| format!("{{{}{name}}}", if rest { "*" } else { "" }));
    let mut route = json!({"method": row["method"], "path": path, "encoded_slashes": path.contains('*')});
    match row["gate"].as_str() {
        "exempt" => route["public"] = true.into(),
        "admin_api" => route["permission"] = json!([ADMIN_API, row["permission"]]),
        _ => route["permission"] = json!(row["permission"]),
    }
    if row["gate"] != "exempt" && (path.contains("{id}") || path.contains("{*id}")) {
        route["resource"] = json!({"type": row["resource_type"], "id": "{id}"});
    } else if row["gate"] != "exempt" && path.contains("{institution_id}") {
        route["resource"] = json!({"type": row["resource_type"], "unit": "{institution_id}"});
    }
    route
}

#[test]
fn every_aptrust_route_resolves_to_its_permission_and_record() {
    let (table, grants) = (rows("aptrust/routes.tsv"), rows("aptrust/roles-permissions.tsv"));
    let roles = Vec::from_iter(grants[0].keys().filter(|it| !matches!(it.as_str(), "permission" | "group")));
    let held = |role: &str| {
        let own = grants.iter().filter(|it| it[role] == "true").map(|it| it["permission"].as_str());
        BTreeSet::from_iter(own.chain((role == "admin").then_some(ADMIN_API)))
    };
    let names = grants.iter().chain(&table).map(|it| it["permission"].as_str()).chain([ADMIN_API]);
    let types = BTreeSet::from_iter(table.iter().map(|it| &it["resource_type"]));
    let records = types.iter().flat_map(|r#type| {
        ["2", "3"].into_iter().flat_map(move |unit| {
            [unit.into(), format!("{unit}.edu/bag/a?b")]
                .map(|id: String| json!({"type": r#type, "id": id, "units": [unit]}))
        })
    });
    let assignment = |role: &str| {
        if role == "admin" { json!(role) } else { json!({"role": role, "units": ["2"]}) }
    };
    let policy = json!({
        "postern": 1,
        "permissions": Vec::from_iter(BTreeSet::from_iter(names).iter().map(|it| json!({"name": it}))),
        "roles": Vec::from_iter(roles.iter().map(|it| json!({"name": it, "permissions": held(it)}))),
        "units": [{"id": "2", "protect": []}, {"id": "3", "protect": []}],
        "users": Vec::from_iter(roles.iter().map(|it| json!({"id": it, "roles": [assignment(it)]}))),
        "records": Vec::from_iter(records),
        "routes": Vec::from_iter(table.iter().map(aptrust_route)),
    });
    let folder = Scratch::new();
    let door = Door::new(&folder.write("policy.json", policy.to_string()));

    for row in &table {
        let (route, method) = (aptrust_route(row), &row["method"]);
        let url = |unit: &str| {
            from_gin(&row["path"], |_, rest| if rest { format!("{unit}.edu%2Fbag/a%3Fb") } else { unit.into() })
        };
        let anonymous = door.ask("", method, &url("2"), "").0;
        assert_eq!(anonymous, if row["gate"] == "exempt" { 200 } else { 401 }, "{row:?}");
        if row["gate"] == "exempt" {
            continue;
        }
        let needed = Vec::from_iter(
            (row["gate"] == "admin_api").then_some(ADMIN_API).into_iter().chain([row["permission"].as_str()]),
        );
        let (has_record, has_id) = (route["resource"].is_object(), route["resource"]["id"].is_string());
        for (role, unit) in roles.iter().flat_map(|role| [(role, "2"), (role, "3")]) {
            let reaches = *role == "admin" || unit == "2" || !has_record;
            let id = if !has_id {
                ""
            } else if row["path"].contains('*') {
                &format!("{unit}.edu/bag/a?b")
            } else {
                unit
            };
            let expected = match needed.iter().find(|it| !reaches || !held(role).contains(*it)) {
                Some(refused) => (403, refused.to_string(), "-".into()),
                None if has_record => (200, needed.join(","), format!("{}/{id}", row["resource_type"])),
                None => (200, needed.join(","), "-".into()),
            };
            assert_eq!(door.ask(role, method, &url(unit), ""), expected, "{role} in {unit}: {row:?}");
        }
        if has_id {
            assert_eq!(door.ask("nobody", method, &url("4"), "").0, 404, "{row:?}");
        }
    }
    assert_eq!(door.ask("admin", "GET", "/no/such/route", "").0, 404);
}

/// A descriptor's handler.
struct Handler {
    module: String,
    interface: String,
    methods: Vec<String>,
    pattern: String,
    is_prefix: bool,
    required: Option<Vec<String>>,
}

impl Handler {
    fn key(&self) -> &str {
        let (fixed, is_whole) = self.pattern.split_once(['{', '*']).map_or((&*self.pattern, true), |it| (it.0, false));
        match self.is_prefix {
            true => "/",
            false if is_whole => fixed,
            false => fixed.trim_end_matches(|it| it != '/'),
        }
    }

    fn matches(&self, method: &str, path: &str) -> bool {
        self.methods.iter().any(|it| it == method || it == "*")
            && if self.is_prefix {
                path.starts_with(&self.pattern)
            } else {
                glob(self.pattern.as_bytes(), path.as_bytes())
            }
    }

    fn example(&self, segment: &str, rest: &str) -> String {
        let parts = self.pattern.split(['{', '}']).enumerate();
        String::from_iter(parts.map(|(at, it)| if at % 2 == 1 { segment } else { it })).replace('*', rest)
    }
}

fn glob(pattern: &[u8], path: &[u8]) -> bool {
    let until = |text: &[u8], end| text.iter().position(|it| *it == end).unwrap_or(text.len());
    match pattern {
        [] => path.is_empty(),
        [b'*', after @ ..] => (0..=path.len()).any(|at| glob(after, &path[at..])),
        [b'{', ..] => until(path, b'/') > 0 && glob(&pattern[until(pattern, b'}') + 1..], &path[until(path, b'/')..]),
        [first, after @ ..] => path.first() == Some(first) && glob(after, &path[1..]),
    }
}

/// Every handler, by module and then as declared.
fn handlers() -> Vec<Handler> {
    let files = std::fs::read_dir(data("folio/descriptors")).unwrap().map(|it| it.unwrap().path());
    let modules = files.map(|it| (it.file_stem().unwrap().to_str().unwrap().to_owned(), it));
    let mut all = Vec::new();
    for (module, file) in BTreeMap::from_iter(modules) {
        let descriptor: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
        for interface in descriptor["provides"].as_array().into_iter().flatten() {
            all.extend(interface["handlers"].as_array().into_iter().flatten().map(|it| Handler {
                module: module.clone(),
                interface: interface["interfaceType"].as_str().unwrap_or("proxy").into(),
                methods: serde_json::from_value(it["methods"].clone()).unwrap_or_default(),
                pattern: it["pathPattern"].as_str().or(it["path"].as_str()).unwrap_or("/").into(),
                is_prefix: !it["pathPattern"].is_string(),
                required: serde_json::from_value(it["permissionsRequired"].clone()).unwrap(),
            }));
        }
    }
    assert!(!all.is_empty());
    all
}

#[test]
fn every_folio_handler_resolves_as_in_okapi() {
    let (handlers, door) = (handlers(), Door::new(data("folio/descriptors").to_str().unwrap()));
    let mut by_key = BTreeMap::<(&str, &str), Vec<&Handler>>::new();
    for handler in handlers.iter().filter(|it| it.interface != "system") {
        let module = if handler.interface == "multiple" { &handler.module } else { "" };
        by_key.entry((module, handler.key())).or_default().push(handler);
    }
    let mut requests = BTreeSet::new();
    for handler in &handlers {
        for method in handler.methods.iter().map(|it| if it == "*" { "GET" } else { it }) {
            let plain = handler.example("1", "");
            requests.extend(
                [plain.clone(), handler.example("1", "x/y"), format!("{}/", plain.trim_end_matches('/'))]
                    .map(|it| (method, it, "")),
            );
            requests.extend([(method, plain.clone(), handler.module.as_str()), ("PATCH", plain, "")]);
        }
    }
    for (method, path, module) in requests {
        let shorter = path.rmatch_indices('/').filter_map(|(at, _)| path.get(..=at));
        let mut candidates =
            [path.as_str()].into_iter().chain(shorter).filter_map(|key| by_key.get(&(module, key))).flatten();
        // A stranger holds nothing, so the answer names the first permission that the winner needs.
        let (status, refused, _) = door.ask("stranger", method, &path, module);
        let expected = match candidates.find(|it| it.matches(method, &path)).map(|it| it.required.as_deref()) {
            None => (404, "-"),
            Some(Some([])) => (200, "-"),
            Some(Some([first, ..])) => (403, first.as_str()),
            Some(None) => (403, refused.as_str()),
        };
        assert_eq!((status, refused.as_str()), expected, "{method} {path} {module}");
    }
}
