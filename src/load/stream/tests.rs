//! Streaming gives what the general reader gives, and is used where it should be.

mod generate;

use std::path::Path;

use super::*;
use crate::engine;
use crate::load::Report;
use crate::snapshot::{Snapshot, SnapshotBuilder};

/// Sizes at which every list is streamed, and pieces end in all sorts of places.
fn tiny(piece: usize) -> Sizes {
    Sizes { least_total: 0, least_list: 0, piece }
}

/// What a load comes to.
#[derive(Debug, PartialEq)]
struct Outcome {
    findings: Vec<String>,
    /// The entries in force, unless the policy is refused.
    entries: Vec<String>,
}

impl Outcome {
    fn of(built: Result<(Snapshot, Report), Report>) -> Self {
        let (snapshot, report) = built.unwrap_or_else(|report| (Snapshot::default(), report));
        let entries = snapshot.tenants().flat_map(|(id, tenant)| tenant.entries().map(move |entry| (id, entry)));
        let entries = entries.map(|(tenant, (entry, origin))| {
            // The same assignment can stand in two files, and either may be named.
            let origin = (entry.user().is_none() || entry.kind() == Kind::User).then_some(origin);
            format!("{tenant} {} {origin:?}", serde_json::json!(entry))
        });
        let mut outcome = Self { findings: findings(&report), entries: entries.collect() };
        outcome.entries.sort();
        outcome.entries.dedup();
        outcome
    }
}

/// Every line that the report shows. They are sorted, since findings on one line of a file have no order.
fn findings(report: &Report) -> Vec<String> {
    let text = report.to_string();
    let mut lines = Vec::from_iter(text.lines().map(str::to_owned));
    // YAML's parser reads ahead, so how many items it gave before a syntax error depends on their layout.
    if text.contains("invalid YAML") {
        lines.retain(|line| line.contains("invalid YAML"));
    }
    lines.sort();
    lines
}

/// Loads a folder both ways, and gives the common outcome and how many of the users' and records' entries were held.
#[track_caller]
fn load_both_ways(folder: &Path, sizes: Sizes, shown: &dyn std::fmt::Display) -> (Outcome, usize) {
    let paths = [folder.to_owned()];
    let general = Outcome::of(engine::build(crate::load::files(&paths), |items| Snapshot::compile(items, 0)));
    let StreamedFiles { loaded, sink, .. } = with_sizes::<SnapshotBuilder>(&FileListing::of(&paths), &paths, sizes);
    let held = loaded.items.iter().filter(|item| !item.entry.kind().is_definition()).count();
    let streamed = Outcome::of(engine::build(loaded, |items| sink.with(items).finish()));
    let only = |a: &Outcome, b: &Outcome| {
        let lines = a.findings.iter().chain(&a.entries);
        Vec::from_iter(lines.filter(|line| !b.findings.contains(line) && !b.entries.contains(line)).cloned())
    };
    let (lost, gained) = (only(&general, &streamed), only(&streamed, &general));
    assert!(general == streamed, "{shown}\nonly general: {lost:#?}\nonly streamed: {gained:#?}");
    (streamed, held)
}

#[track_caller]
fn load_files(files: &[(&str, &str)]) -> (Outcome, usize) {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    load_both_ways(folder.path(), tiny(16), &format_args!("{files:?}"))
}

#[test]
fn odd_and_damaged_files_load_as_the_general_reader_has_them() {
    let cases = std::env::var("POSTERN_TEST_CASES").map_or(300, |cases| cases.parse().unwrap());
    let (mut accepted, mut refused, mut streamed) = (0, 0, 0);
    for seed in 0..cases {
        let (folder, files) = (tempfile::tempdir().unwrap(), generate::files(seed));
        let mut shown = format!("seed {seed}");
        for (name, bytes) in &files {
            std::fs::write(folder.path().join(name), bytes).unwrap();
            shown.push_str(&format!("\n=== {name}\n{}", String::from_utf8_lossy(bytes)));
        }
        let (outcome, held) = load_both_ways(folder.path(), tiny(8 + seed as usize % 300), &shown);
        *(if outcome.entries.is_empty() { &mut refused } else { &mut accepted }) += 1;
        streamed += u64::from(!outcome.entries.is_empty() && held == 0);
    }
    assert!(
        [accepted, refused, 2 * streamed].iter().all(|count| *count > cases / 5),
        "{accepted} {refused} {streamed}"
    );
}

#[test]
fn the_usual_layouts_are_streamed() {
    let definitions = ("z.yaml", "postern: 1\nroles: [{name: r, id: '7'}]\nunits: [{id: u, name: Unit One}]\n");
    let mut outcomes = Vec::new();
    for layout in [
        (
            "flow.yaml",
            "postern: 1\nrecords:\n  - {type: t, id: 1, owners: [Jo Ann], units: u}\n\
             users:  # all\n  - {id: joe, username: Jo Ann, roles: [{role: r, units: [u]}],\n    attributes: {a: 1}}\n",
        ),
        (
            "block.yaml",
            "---\r\npostern: 1\r\nusers:\r\n- id: joe\r\n  # a note\r\n  username: \"Jo\\x20Ann\"\r\n  attributes:\r\n    \
             a: 1\r\n  roles:\r\n  - role: '7'\r\n    units:\r\n    - Unit One\r\n\r\n\
             records:\r\n- type: t\r\n  id: 1\r\n  owners: joe\r\n  units: [u]",
        ),
        (
            "tenants.yaml",
            "postern: 1\ntenants:\n  - users:\n      - {ID: joe, userName: Jo Ann, roles: {role: r, units: u}, \
             attributes: {a: 1}}\n    records:\n      - {Type: t, id: 1, owners: Jo Ann, units: u}\n    id: default\n",
        ),
        (
            "sorted.json",
            r#"{"records":[{"id":"1","owners":["joe"],"type":"t","units":["u"]}],"users":[{"attributes":{"a":1},
            "id":"joe","roles":[{"role":"7","units":["u"]}],"username":"Jo\u0020Ann"}],"postern":1}"#,
        ),
    ] {
        let (outcome, held) = load_files(&[layout, definitions]);
        assert_eq!((held, outcome.findings.len(), outcome.entries.len()), (0, 0, 5), "{layout:?} {outcome:?}");
        outcomes.push(Vec::from_iter(outcome.entries.iter().map(|it| it.split(" Some(").next().unwrap().to_owned())));
    }
    assert!(outcomes.iter().all(|entries| *entries == outcomes[0]));
}

#[test]
fn a_mistake_keeps_few_entries_in_memory_and_is_reported_on_its_line() {
    let users = |range: std::ops::Range<u32>| String::from_iter(range.map(|n| format!("{{\"id\": \"u{n}\"}},\n")));
    for (mistake, message, most_held) in [
        (
            r#"{"id": "u3", "active": false}, {"id": "u3", "username": "x"},"#,
            ":52: warning: user `u3` is defined twice",
            1,
        ),
        (r#"{"id": "x", "username": "u7"},"#, ":52: warning: `u7` names user `u7`", 2),
        (r#"{"id": "x", "roles": ["nope"]},"#, ":52: error: unknown role `nope`", 0),
        (r#"{"id": "x", "rolse": []},"#, ":52: error: unknown key `rolse`", 0),
        (r#"{"id": "x"} {"id": "y"},"#, ":52: error: invalid JSON", 1),
        (r#"{"id": "x},"#, ":52: error: invalid JSON", 0),
    ] {
        let text = format!("{{\"postern\": 1, \"users\": [\n{}{mistake}\n{}\"last\"]}}", users(0..50), users(50..100));
        let (outcome, held) = load_files(&[("users.json", &text)]);
        assert!(outcome.findings.iter().any(|line| line.contains(message)), "{mistake}: {:?}", outcome.findings);
        assert!(held <= most_held, "{mistake}: {held}");
    }
}

#[test]
fn what_only_looks_like_a_list_of_users_is_not_taken_for_one() {
    for (name, text) in [
        ("scalar.yaml", "postern: 1\n$schema: \"a\nusers:\n  - joe\n  \"\n"),
        ("block.yaml", "--- |\nusers:\n  - joe\n---\npostern: 1\n"),
        ("tests.yaml", "postern_tests: 1\nusers:\n  - joe\n---\npostern: 1\nunits: u\n"),
        ("newer.yaml", "postern: 2\nusers:\n  - joe\n"),
        ("twice.yaml", "users:\n  - joe\nusers:\n  - ann\npostern: 1\n"),
        (
            "anchor.yaml",
            "postern: 1\ntenants:\n  - &t\n    users:\n      - joe\n    id: a\npolicies: {<<: *t, name: p}\n",
        ),
        ("folio.json", r#"{"users": [{"id": "joe", "active": false}], "totalRecords": 1}"#),
        ("flow.yaml", r#"{"postern": 1, "users": ["joe"], units: [u]}"#),
    ] {
        let (outcome, _) = load_files(&[(name, text)]);
        assert!(!format!("{outcome:?}").contains("run0"));
    }
}

#[test]
fn unchanged_lists_are_not_read_again_unless_another_file_changes_what_they_mean() {
    const ROLES: &str = "postern: 1\npermissions: [p, q]\nroles: [{name: r, id: alias, permissions: [p]}, {name: s}]\n\
                         policies: [{name: only, users: [Ann]}]\nusers: [{id: root, roles: [s]}]\n";
    const USERS: &str = "postern: 1\nusers:\n  - {id: ann, username: Ann, roles: [alias]}\n  - {id: joe, username: Joe}\n\
                         records:\n  - {type: t, id: 1, owners: [Boss]}\n";
    for (file, from, to, is_reused) in [
        ("roles.yaml", "permissions: [p]}", "permissions: [q], deny: [p]}", true),
        ("roles.yaml", "{name: s}", "{name: s},\n  {name: t}", true),
        ("roles.yaml", "policies: [{name: only, users: [Ann]}]", "policies: [{name: only, users: []}]", true),
        ("roles.yaml", "id: alias, permissions: [p]}, {name: s", "permissions: [p]}, {id: alias, name: s", false),
        ("roles.yaml", "id: alias, ", "", false),
        ("roles.yaml", "[Ann]", "[Joe]", false),
        ("roles.yaml", "{id: root, ", "{id: root, username: Boss, ", false),
        ("roles.yaml", "{id: root, roles: [s]}", "", false),
        ("roles.yaml", "postern: 1", "postern: 1\ntenant: other", false),
        ("roles.yaml", "[p, q]", "[p, q", false),
        ("users.yaml", "[alias]", "[]", false),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let (paths, path) = ([folder.path().to_owned()], folder.path().join(file));
        std::fs::write(folder.path().join("roles.yaml"), ROLES).unwrap();
        std::fs::write(folder.path().join("users.yaml"), USERS).unwrap();
        let first = with_sizes::<SnapshotBuilder>(&FileListing::of(&paths), &paths, tiny(64));
        let before = first.sink.with(first.loaded.items).finish();
        let changed = std::fs::read_to_string(&path).unwrap().replace(from, to) + "# Changed.\n";
        std::fs::write(&path, changed).unwrap();

        let reused = with_same_rows(&FileListing::of(&paths), &paths, &first.basis.unwrap());
        assert_eq!(reused.is_some(), is_reused, "{to}");
        if let Some(loaded) = reused {
            let after = Outcome::of(engine::build(loaded, |items| before.with_file_definitions(items)));
            assert_eq!(after, Outcome::of(engine::compile(&paths)), "{to}");
            assert!(!after.entries.is_empty());
        }
    }
}

#[test]
fn lists_whose_start_is_unlike_their_rest_load_whole() {
    let user = |n: usize| match n {
        ..2_000 => serde_json::json!({"id": n.to_string()}),
        _ => {
            serde_json::json!({"id": format!("auth0|{n:024x}"), "username": format!("CORP\\{n}"), "roles": ["r"]})
        }
    };
    let record = |n: usize| {
        let (r#type, id) =
            if n < 3_000 { ("order", uuid::Uuid::from_u128(n as u128).to_string()) } else { ("doc", n.to_string()) };
        serde_json::json!({"type": r#type, "id": id, "owners": [format!("CORP\\{}", 2_000 + n % 100)]})
    };
    let (users, records) = (Vec::from_iter((0..6_000).map(user)), Vec::from_iter((0..6_000).map(record)));
    let policy = serde_json::json!({"postern": 1, "roles": [{"name": "r"}], "users": users, "records": records});
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("policy.json"), policy.to_string()).unwrap();
    let (outcome, held) = load_both_ways(folder.path(), Sizes::default(), &"the long lists");
    assert_eq!((outcome.entries.len(), held), (1 + 6_000 + 4_000 + 6_000, 0));
}

#[test]
fn warnings_about_many_users_names_are_the_same_at_each_load() {
    let users = String::from_iter((0..4_000).map(|n| format!("  - {{id: '“a user with a long name, {n}”'}}\n")));
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("policy.yaml"), format!("postern: 1\nusers:\n{users}")).unwrap();
    let (outcome, _) = load_both_ways(folder.path(), tiny(1 << 15), &"the quoted users");
    assert!(outcome.findings.iter().any(|line| line.contains("“a user with a long name, 0”")));
}
