//! `validate`, `init`, `schema`, presets from the environment, and the library.

use postern::{Engine, Question};
use serde_json::{Value, json};

use super::{POLICY, validate};
use crate::support::{Scratch, postern, repo, run};

#[test]
fn an_error_gives_file_line_text_and_the_nearest_name() {
    let scratch = Scratch::new();
    let path = scratch.write("p.yaml", format!("{POLICY}---\npostern: 1\nusers:\n  - id: ann\n    roles: [clrek]\n"));
    let expected = format!(
        "{path}:17: error: unknown role `clrek`\n    | roles: [clrek]\n    |         ^^^^^\n    \
         help: did you mean `clerk`?\nnot valid: 1 file, 1 error, 0 warnings\n"
    );
    assert_eq!(validate(&path).exits(1).stdout, expected);
    let report = run(&mut postern(["validate", "--json", "--policy", &path])).exits(1).json();
    assert_eq!(
        report["problems"],
        json!([{"severity": "error", "file": path, "line": 17, "message": "unknown role `clrek`",
                "text": "clrek", "help": "did you mean `clerk`?"}])
    );
}

#[test]
fn an_unknown_name_is_an_error_where_it_restricts_or_assigns() {
    let scratch = Scratch::new();
    scratch.write("base.yaml", POLICY);
    for (body, code, says) in [
        ("forbidden: orders.gte", 1, "did you mean `orders.get`?"),
        ("users: {id: a, deny: orders.gte}", 1, "cannot be denied"),
        ("users: {id: 'joe ', deny: orders.get}", 0, "`joe ` starts or ends with a space"),
        ("users: {id: a, units: lwa}", 1, "did you mean `law`?"),
        ("users: {id: a, roles: {role: clerk, units: lwa}}", 1, "unknown unit `lwa`"),
        ("roles: {name: r, policy: hours}", 1, "unknown policy `hours`"),
        ("roles: {name: r, permissions: orders.gte}", 0, "grants nothing until"),
        ("records: {type: t, id: 1, units: lwa}", 0, "closes its records"),
        (
            "types: {name: t, presets: everyone}\nroles: {name: r, permissions: superuser-access, deny: t.read}",
            0,
            "0 warnings",
        ),
    ] {
        scratch.write("more.yaml", format!("postern: 1\n{body}\n"));
        validate(&scratch.root()).exits(code).says(says);
    }
}

#[test]
fn a_newer_format_is_refused_as_such() {
    let scratch = Scratch::new();
    let path = scratch.write("p.yaml", "postern: 2\ngroups: []\nusers: [{id: a, groups: []}]\n");
    validate(&path).exits(1).says("format version `2` is newer").says("1 error,");
}

#[test]
fn a_message_holds_nothing_that_a_terminal_acts_on() {
    let scratch = Scratch::new();
    let path = scratch.write("p.yaml", "postern: 1\n\"\\e[2J\": 1 # \u{1b}[2J\n");
    let output = validate(&path).exits(1).stdout;
    assert!(output.contains("\\u{1b}[2J") && !output.contains('\u{1b}'), "{output}");
}

#[test]
fn init_writes_a_valid_policy_and_overwrites_nothing() {
    let scratch = Scratch::new();
    let folder = scratch.path("new");
    run(&mut postern(["init", &folder])).exits(0);
    validate(&folder).exits(0).says("1 file, 0 errors, 0 warnings");
    run(&mut postern(["test", "--policy", &folder])).exits(0);
    run(&mut postern(["check", "bob", "documents.get", "--policy", &folder])).exits(0);

    let mine = scratch.write("policy.test.yaml", "mine");
    run(&mut postern(["init", &scratch.root()])).exits(2).says("nothing was written");
    assert_eq!(std::fs::read_to_string(mine).unwrap(), "mine");
    assert!(!std::fs::exists(scratch.path("policy.yaml")).unwrap());
}

#[test]
fn the_committed_schema_is_the_printed_one() {
    let committed = std::fs::read(repo("schema/policy.schema.json")).unwrap();
    let committed: Value = serde_json::from_slice(&committed).unwrap();
    let printed = run(&mut postern(["schema"])).exits(0).json();
    assert!(printed == committed, "run `postern schema > schema/policy.schema.json`");
    let grant = &printed["definitions"]["RoleGrant"]["anyOf"];
    assert_eq!((&grant[0]["additionalProperties"], &grant[1]["type"][0]), (&json!(false), &json!("string")));
}

#[test]
fn a_variable_chooses_a_types_presets() {
    let scratch = Scratch::new();
    let text = "postern: 1\ntypes: {name: data-sets, presets: everyone}\n\
                presets: {name: uploads, actions: {create: {role: uploader}}}\n\
                roles: uploader\nusers: {id: ann, roles: uploader}\n";
    let path = scratch.write("p.yaml", text);
    let check = |user: &str, permission: &str, variable: &str, value: &str| {
        run(postern(["check", user, permission, "--policy", &path]).env(variable, value))
    };
    let variable = "DATA_SETS_PERMISSIONS_PRESETS";
    check("joe", "data-sets.create", variable, "").exits(0);
    for value in ["read_only,uploads", r#"["read_only", 'uploads']"#] {
        check("joe", "data-sets.create", variable, value).exits(1);
        check("ann", "data-sets.create", variable, value).exits(0);
    }
    check("joe", "data-sets.read", variable, "readonly").exits(2).says("did you mean `read_only`?");
    check("joe", "theses.read", "THESES_PERMISSIONS_PRESETS", "read_only").exits(0);
}

#[test]
fn a_consortium_role_is_in_every_tenant_of_its_consortium() {
    let tenant = |id: &str, consortium: &str| {
        format!(
            "  - {{id: {id}, settings: {{consortium: {consortium}}}, permissions: a, users: {{id: joe, roles: shared}}}}\n"
        )
    };
    let central = "postern: 1\nsettings: {consortium: c}\npermissions: a\n\
                   roles: {name: shared, type: CONSORTIUM, permissions: a}\ntenants:\n";
    let engine = Engine::from_text(&format!("{central}{}", tenant("member", "c"))).unwrap();
    assert_eq!(engine.permissions("member", "joe"), ["a"]);
    let error = Engine::from_text(&format!("{central}{}", tenant("stranger", "d"))).unwrap_err();
    assert!(error.to_string().contains("unknown role `shared`"));
}

#[test]
fn the_library_reloads_and_keeps_the_last_good_policy() {
    let scratch = Scratch::new();
    let engine = Engine::load([scratch.write("p.yaml", POLICY)]).unwrap();
    let may_read = || engine.check(&Question::new("joe", "orders.get")).is_allowed();
    scratch.write("p.yaml", "postern: 1\nusers: [");
    assert!(engine.reload().unwrap_err().to_string().contains("invalid YAML"));
    assert!(may_read());
    scratch.write("p.yaml", POLICY.replace("{id: joe, roles: [clerk]}", "joe"));
    engine.reload().unwrap();
    assert!(!may_read());
}
