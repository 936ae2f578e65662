//! Which files of a folder count, and how they are joined.

use std::os::unix::fs::symlink;

use postern::Engine;

use super::{POLICY, validate};
use crate::support::{Scratch, postern, run};

#[test]
fn unrelated_files_do_no_harm_and_are_said_to_be_skipped() {
    let scratch = Scratch::new();
    scratch.write("deep/down/policy.yaml", POLICY);
    scratch.write("policy.test.yaml", "postern_tests: 1\ntests: [");
    let unrelated = [
        (".policy.yaml.swp", "\0\0"),
        ("policy.yaml~", "postern: 1\nunits: ["),
        (".git/config.yaml", "["),
        ("README.md", "# Policy"),
        ("postern.db", "SQLite format 3\0"),
        ("compose.yaml", "services: {a: {image: !custom b}}\n---\nkind: Role\napiVersion: v1\nrules: []\n"),
        ("package.json", r#"{"name": "tools", "version": "1.0.0"}"#),
        ("decisions.json", "{\"allowed\": true}\n{\"allowed\": false}\n"),
    ];
    for (name, content) in unrelated {
        scratch.write(name, content);
    }
    symlink("nobody@host", scratch.path(".#policy.yaml")).unwrap();
    symlink(scratch.root(), scratch.path("deep/loop")).unwrap();
    symlink("deep/down/policy.yaml", scratch.path("link.yaml")).unwrap();
    let mut output = validate(&scratch.root()).exits(0).says("1 file, 0 errors, 0 warnings");
    for (name, _) in unrelated {
        output = output.says(&format!("{}: skipped", name.split('/').next().unwrap()));
    }
    validate(&scratch.path("compose.yaml")).exits(1).says("neither a policy nor");
}

#[test]
fn a_file_that_may_have_held_a_restriction_is_an_error() {
    for (name, content, says) in [
        ("users.json", r#"{"errors": [{"message": "Token expired"}]}"#, "an API's error"),
        ("pages.json", "{\"users\": [], \"totalRecords\": 0}\n{\"users\": [], \"totalRecords\": 0}\n", "invalid JSON"),
        ("more.yaml", "", "the file is empty"),
        ("more.yaml", "# Restrictions\n", "the file is empty"),
        ("more.json", " \n", "the file is empty"),
        ("more.yaml", "post", "lacks `postern: 1`"),
        ("more.yaml", "forbidden: [orders.get]", "lacks `postern: 1`"),
        ("more.yaml", "roles: [{name: r}]", "lacks `postern: 1`"),
        ("more.yaml", "postrn: 1\nforbiden: []\nunit: []", "lacks `postern: 1`"),
        ("more.json", r#"{"roles": [{"name": "r", "deny": ["orders.get"]}]}"#, "lacks `postern: 1`"),
        ("more.json", r#"{"roles": [{"name": "r"}], "forbidden": ["orders.get"]}"#, "lacks `postern: 1`"),
        ("more.yaml", "postern: 1\nforbidden: [orders.get", "invalid YAML"),
    ] {
        let scratch = Scratch::new();
        scratch.write("policy.yaml", POLICY);
        scratch.write(name, content);
        validate(&scratch.root()).exits(1).says(says);
    }
    let scratch = Scratch::new();
    validate(&scratch.root()).exits(1).says("no policy file was found");
    validate(&scratch.path("absent")).exits(1).says("no such file");
    symlink("self.yaml", scratch.path("self.yaml")).unwrap();
    validate(&scratch.root()).exits(1).says("self.yaml: error: cannot be read");
}

#[test]
fn two_definitions_must_agree_across_files_and_the_first_counts_within_one() {
    let scratch = Scratch::new();
    let first = scratch.write("a.yaml", "postern: 1\nunits: [{id: law, protect: [read, update]}]\n");
    let second = scratch.write("b.yaml", "postern: 1\n\nunits: [{id: law, protect: [update, read]}]\n");
    validate(&scratch.root()).exits(0).says("0 warnings");
    scratch.write("b.yaml", "postern: 1\n\nunits: [{id: law, protect: []}]\n");
    let message = format!("{second}:3: error: unit `law` is defined differently at {first}:2");
    validate(&scratch.root()).exits(1).says(&message);

    let twice = "postern: 1\npermissions: [a, b]\nusers: {id: joe, roles: r}\n\
                 roles:\n  - {name: r, permissions: a}\n  - {name: r, permissions: b}\n";
    validate(&scratch.write("a.yaml", twice)).exits(0).says("a.yaml:6: warning: role `r` is defined twice");
    assert_eq!(Engine::from_text(twice).unwrap().permissions("", "joe"), ["a"]);
}

#[test]
fn a_path_can_be_given_a_tenant_unless_it_has_that_name() {
    let scratch = Scratch::new();
    scratch.write("p.yaml", POLICY);
    scratch.write("odd=p.yaml", POLICY);
    let check = |tenant: &str, paths: [&str; 2]| {
        let mut command = postern(["check", "joe", "orders.get", "--tenant", tenant]);
        run(command.args(paths.iter().flat_map(|it| ["--policy", it])).current_dir(scratch.root()))
    };
    check("one", ["one=p.yaml", "two=p.yaml"]).exits(0);
    check("two", ["one=p.yaml", "two=p.yaml"]).exits(0);
    check("default", ["one=p.yaml", "two=p.yaml"]).exits(1);
    check("odd", ["one=p.yaml", "odd=p.yaml"]).exits(1);
    check("default", ["one=p.yaml", "odd=p.yaml"]).exits(0);
}
