//! Invenio's record policies, each case translated to a tenant of a native policy.

#[path = "../../src/decide/tests/readers.rs"]
#[expect(dead_code, reason = "only the OpenSearch reader is needed here")]
mod readers;

use std::collections::{BTreeMap, BTreeSet};

use postern::{Engine, Facts, Question, Reason, Resource};
use serde_json::{Value, json};

use crate::support::{Scratch, Sidecar, data, rows};

fn cases() -> Vec<Value> {
    let text = std::fs::read_to_string(data("invenio/decisions.jsonl")).unwrap();
    let cases: Vec<Value> =
        text.lines().filter(|line| !line.trim().is_empty()).map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(!cases.is_empty());
    cases
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn pairs(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn texts(list: &Value) -> Vec<String> {
    items(list).map(text).collect()
}

/// Invenio keeps community roles apart from global ones of the same name.
fn in_community(role: &str) -> String {
    format!("community:{role}")
}

/// One case, and the roles that its translation has named so far.
struct Translation<'a> {
    case: &'a Value,
    roles: BTreeSet<String>,
}

impl Translation<'_> {
    fn named(&mut self, roles: Vec<String>) -> Vec<String> {
        self.roles.extend(roles.clone());
        roles
    }

    fn rules(&mut self, generators: &Value) -> Vec<Value> {
        items(generators).map(|generator| self.rule(generator)).collect()
    }

    fn rule(&mut self, generator: &Value) -> Value {
        let by_default = |rule| json!({"units_from": {"attribute": "default_community", "rule": rule}});
        let community_role = vec![in_community(&text(&generator["role"]))];
        match generator["gen"].as_str().unwrap() {
            "AnyUser" => json!("anyone"),
            "AuthenticatedUser" => json!("authenticated"),
            "SystemProcess" => json!("system"),
            "SystemProcessWithoutSuperUser" => json!("system_without_superuser"),
            "Disable" => json!("disable"),
            "RecordOwners" => json!("owners"),
            "AnyUserIfPublic" => json!("anyone_if_public"),
            "CommunityMembers" => json!("unit_member"),
            "DefaultCommunityMembers" => by_default(json!("unit_member")),
            "CommunityRole" => json!({"unit_role": self.named(community_role)}),
            "DefaultCommunityRole" => by_default(json!({"unit_role": self.named(community_role)})),
            "CommunityRolePermittedInCF" => {
                json!({"unit_permits": text(&generator["permission"]).replacen("can_", "", 1)})
            }
            "UserWithRole" => json!({"role": self.named(texts(&generator["roles"]))}),
            "ExcludeRole" => json!({"exclude": {"role": self.named(texts(&generator["roles"]))}}),
            "ExcludeOwners" => json!({"exclude": "owners"}),
            "SameAs" => json!({"same_as": generator["action"]}),
            "AllowedByAccessLevel" if ["read", "update"].contains(&&*text(&generator["action"])) => {
                json!({"contains": [{"record": "curators"}, {"user": "id"}]})
            }
            "AllowedByAccessLevel" => json!({"any": []}),
            "AdminAction" => {
                let holder = json!({"holder": generator["action"]});
                json!({"any": Vec::from_iter(self.system_role_rules(&generator["action"]).chain([holder]))})
            }
            "IfConfig" => {
                let accepted = generator.get("accept_values").cloned().unwrap_or(json!([true]));
                let setting = self.case["config"][text(&generator["key"])].to_string();
                let condition = json!({"in": [setting, Vec::from_iter(items(&accepted).map(Value::to_string))]});
                json!({"if": condition, "then": self.rules(&generator["then"]), "else": self.rules(&generator["else"])})
            }
            other => panic!("unknown generator {other}"),
        }
    }

    /// What Invenio grants to a whole kind of caller, Postern says with a rule.
    fn system_role_rules(&self, action: &Value) -> impl Iterator<Item = Value> {
        let grants = items(&self.case["grants"]).filter(move |it| it["action"] == *action);
        grants.filter_map(|grant| {
            let rule = match grant["system_role"].as_str()? {
                "any_user" => "anyone",
                "authenticated_user" => "authenticated",
                _ => "system",
            };
            Some(if grant["effect"] == "allow" { json!(rule) } else { json!({"exclude": rule}) })
        })
    }

    fn actions(&mut self, policy: &Value) -> BTreeMap<String, Vec<Value>> {
        let superusers = Vec::from_iter(self.system_role_rules(&json!("superuser-access")));
        pairs(policy).map(|(action, list)| (action.clone(), [self.rules(list), superusers.clone()].concat())).collect()
    }

    fn granted(&self, to: &str, name: &str, effect: &str) -> Vec<String> {
        let grants = items(&self.case["grants"])
            .filter(|it| it.get(to).is_some_and(|it| text(it) == name) && it["effect"] == effect);
        grants.map(|it| text(&it["action"])).collect()
    }

    /// With `by_presets`, the case's parts are combined by Postern instead of being taken combined.
    fn tenant(mut self, id: &str, by_presets: bool) -> Value {
        let (case, identity) = (self.case, &self.case["identity"]);
        let (mut declared, mut presets) =
            (json!({"name": "record", "actions": self.actions(&case["policy"])}), Vec::new());
        if by_presets {
            let names = items(&case["presets"]).map(|part| {
                part.as_str().map(str::to_owned).unwrap_or_else(|| {
                    let name = format!("custom-{}", presets.len());
                    presets.push(json!({"name": name, "actions": self.actions(part)}));
                    name
                })
            });
            declared = json!({"name": "record", "presets": Vec::from_iter(names)});
        }
        let mut communities = BTreeSet::from_iter(texts(&case["record"]["communities"]));
        let mut assignments = Vec::from_iter(self.named(texts(&identity["roles"])).into_iter().map(Value::from));
        for (community, role) in pairs(&identity["communities"]) {
            communities.insert(community.clone());
            assignments.push(json!({"role": self.named(vec![in_community(&text(role))])[0], "units": [community]}));
        }
        let mut units = Vec::new();
        for community in communities {
            let table = pairs(&case["community_permissions"][&community]).map(|(role, permissions)| {
                let actions = Vec::from_iter(texts(permissions).iter().map(|it| it.replacen("can_", "", 1)));
                (self.named(vec![in_community(role)]).remove(0), actions)
            });
            units.push(json!({"id": community, "protect": [], "role_actions": BTreeMap::from_iter(table)}));
        }
        let user = text(&identity["id"]);
        let role = |name: &String| json!({"name": name, "permissions": self.granted("role", name, "allow"), "deny": self.granted("role", name, "deny")});
        json!({
            "id": id,
            "permissions": BTreeSet::from_iter(items(&case["grants"]).map(|it| text(&it["action"]))),
            "roles": Vec::from_iter(self.roles.iter().map(role)),
            "units": units,
            "presets": presets,
            "types": [declared],
            "users": [{
                "id": user,
                "roles": assignments,
                "units": Vec::from_iter(pairs(&identity["communities"]).map(|(community, _)| community)),
                "permissions": self.granted("user", &user, "allow"),
                "deny": self.granted("user", &user, "deny"),
            }],
        })
    }
}

/// The record's facts under the names that filters use by default.
fn facts(record: &Value) -> Value {
    let mut facts = json!({"units": texts(&record["communities"]), "owners": texts(&record["owners"]), "public": record["restricted"] != true});
    facts["attributes"]["curators"] = json!(texts(&record["curators"]));
    if let Some(community) = record["default_community"].as_str() {
        facts["attributes"]["default_community"] = json!(community);
    }
    facts
}

fn request(case: &Value, tenant: &str) -> Value {
    let identity = &case["identity"];
    let user = if identity["kind"] == "user" { text(&identity["id"]) } else { String::new() };
    json!({"tenant": tenant, "user": user, "system": identity["kind"] == "system", "permission": format!("record.{}", text(&case["action"]))})
}

fn serve(tenants: impl Iterator<Item = Value>) -> (Sidecar, Scratch) {
    let folder = Scratch::new();
    let policy = folder.write("policy.json", json!({"postern": 1, "tenants": Vec::from_iter(tenants)}).to_string());
    (Sidecar::start(["--policy", &policy]), folder)
}

#[test]
fn every_invenio_decision_holds_and_presets_combine_as_theirs_do() {
    let cases = cases();
    let with_presets = cases.iter().filter(|case| case.get("presets").is_some()).map(|case| (case, true));
    let runs = Vec::from_iter(cases.iter().map(|case| (case, false)).chain(with_presets).enumerate());
    let (sidecar, _folder) = serve(runs.iter().map(|(at, (case, by_presets))| {
        Translation { case, roles: BTreeSet::new() }.tenant(&format!("t{at}"), *by_presets)
    }));
    for batch in runs.chunks(100) {
        let checks = batch.iter().map(|(at, (case, _))| {
            let mut request = request(case, &format!("t{at}"));
            if !case["record"].is_null() {
                request["resource"] = json!({"type": "record", "facts": facts(&case["record"])});
            }
            request
        });
        let answer = sidecar.ask("BatchCheck", &json!({"checks": Vec::from_iter(checks)}));
        assert_eq!(items(&answer["results"]).count(), batch.len());
        for ((_, (case, by_presets)), result) in batch.iter().zip(items(&answer["results"])) {
            assert_eq!(result["allowed"], case["allowed"], "{result}, by presets {by_presets}: {case}");
        }
    }
}

#[test]
fn no_search_shows_a_record_that_a_read_refuses() {
    let mut cases = cases();
    cases.retain(|case| case.get("search_match").is_some());
    assert!(!cases.is_empty());
    let (sidecar, _folder) = serve(
        cases
            .iter()
            .enumerate()
            .map(|(at, case)| Translation { case, roles: BTreeSet::new() }.tenant(&format!("t{at}"), false)),
    );
    for (at, case) in cases.iter().enumerate() {
        let mut request = request(case, &format!("t{at}"));
        (request["type"], request["formats"]) = (json!("record"), json!(["FORMAT_OPENSEARCH"]));
        let query: Value =
            serde_json::from_str(sidecar.ask("Filter", &request)["opensearch"].as_str().unwrap()).unwrap();
        let mut document = facts(&case["record"]);
        for (name, value) in pairs(&document["attributes"].clone()) {
            document[name] = value.clone();
        }
        assert_eq!(readers::opensearch_matches(&query, &document), case["allowed"], "{query}: {case}");
    }
}

#[test]
fn every_preset_admits_whom_its_generators_do() {
    for row in rows("invenio/presets.tsv") {
        let policy = json!({
            "postern": 1,
            "types": [{"name": "record", "presets": [row["preset"]]}],
            "roles": ["member"],
            "units": [{"id": "c", "protect": [], "role_actions": {"member": [row["action"]]}}],
            "users": [{"id": "member", "roles": [{"role": "member", "units": ["c"]}]}, {"id": "root", "permissions": ["superuser-access"]}],
        });
        let engine = Engine::from_text(&policy.to_string()).unwrap();
        let permission = format!("record.{}", row["action"]);
        let ask = |question: Question<'_>| {
            engine.check(&question.on(Resource::new("record", "1").with_facts(Facts::new().units(&["c"]))))
        };
        let has = |generators: &[&str]| generators.iter().any(|it| row["generators"].contains(it));
        for (user, expected) in [
            ("", has(&["AnyUser"])),
            ("someone", has(&["AnyUser", "AuthenticatedUser"])),
            ("member", has(&["AnyUser", "AuthenticatedUser", "CommunityRolePermittedInCF"])),
            ("root", row["origin"] != "undefined"),
        ] {
            assert_eq!(ask(Question::new(user, &permission)).is_allowed(), expected, "{user}: {row:?}");
        }
        let system = ask(Question::by_system(&permission));
        assert_eq!(system.is_allowed(), has(&["SystemProcess"]), "{row:?}");
        assert_eq!(system.reason() == Reason::UnknownPermission, row["origin"] == "undefined", "{row:?}");
    }
}
