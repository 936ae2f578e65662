//! Files as people, Windows and other programs save them.

use postern::{Engine, Question, Reason, Resource};

use super::{POLICY, validate};
use crate::support::Scratch;

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn every_way_of_saving_gives_the_same_answers() {
    let json = r#"{"users": [{"id": "joe", "roles": "clerk"}, {"id": "Jose\u0301", "roles": "clerk", "units": "law"}],
        "roles": [{"name": "clerk", "permissions": ["orders.get", "orders.delete"], "description": null}],
        "permissions": ["orders.get", "orders.delete"], "units": [{"id": "law", "protect": ["read"]}],
        "records": [{"type": "order", "id": "007", "units": ["law"]}], "forbidden": ["orders.delete"], "postern": 1}"#;
    for (name, bytes) in [
        ("bom.yaml", format!("\u{feff}{POLICY}").into_bytes()),
        ("crlf.yml", POLICY.replace('\n', "\r\n").into_bytes()),
        ("cr.yaml", POLICY.replace('\n', "\r").into_bytes()),
        ("utf16.yaml", utf16(&format!("\u{feff}{POLICY}"))),
        ("decomposed.yaml", POLICY.replace('\u{e9}', "e\u{301}").into_bytes()),
        ("CASE.YAML", POLICY.replace("protect: [read]", "PROTECT: [Read]").replace("users", "Users").into_bytes()),
        ("marked.yaml", format!("%YAML 1.2\n---\n\n{POLICY}\n...\n").into_bytes()),
        ("plain.json", json.into()),
        ("utf16.json", utf16(json)),
    ] {
        let scratch = Scratch::new();
        scratch.write(name, bytes);
        let engine = Engine::load([scratch.root()]).unwrap();
        let on_order = |user, permission| {
            engine.check(&Question::new(user, permission).on(Resource::new("order", "007"))).reason()
        };
        assert_eq!(on_order("Jos\u{e9}", "orders.get"), Reason::Allowed, "{name}");
        assert_eq!(on_order("joe", "orders.get").code(), "not_a_member", "{name}");
        assert_ne!(on_order("Jos\u{e9}", "orders.delete"), Reason::Allowed, "{name}");
    }
}

#[test]
fn what_cannot_be_read_for_certain_is_refused_with_its_cause() {
    let latin1: Vec<u8> = POLICY.chars().map(|it| it as u8).collect();
    for (name, bytes, says) in [
        ("p.yaml", latin1, "p.yaml:11: error: line 11 is not valid UTF-8"),
        ("p.yaml", POLICY.replace("forbidden", "\0\0\0").into_bytes(), "line 12 holds a NUL byte"),
        ("p.yaml", POLICY.replace("  - {id: law", "\t- {id: law").into_bytes(), "invalid YAML"),
        ("p.json", b"{\"postern\": 1,\n\"units\": [],\n}".into(), "p.json:3: error: invalid JSON: trailing comma"),
        ("p.json", b"{\"postern\": 1, \"units\": [".into(), "cut short"),
        ("p.json", b"// Exported\n{}".into(), "JSON has no comments"),
        ("p.yaml", POLICY.replacen(' ', "\u{a0}", 1).into_bytes(), "no-break space"),
        ("p.json", b"{\"postern\": 1, \"units\": [], \"units\": []}".into(), "key `units` is given twice"),
    ] {
        let scratch = Scratch::new();
        validate(&scratch.write(name, bytes)).exits(1).says(says);
    }
}
