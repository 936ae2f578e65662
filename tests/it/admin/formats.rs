//! What version 1 wrote, every later release opens and reads alike.

use serde_json::json;

use super::harness::{Node, Store, follower_command};
use crate::support::{Scratch, Sidecar, repo};

const POLICY: &str = "tests/fixtures/v1/policy.yaml";

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(repo("tests/fixtures/v1").join(name)).unwrap()
}

#[track_caller]
fn decides_as_it_did(node: &Node) {
    for (question, reason) in [
        ("joe orders.item.get 007", "allowed"),
        ("joe orders.item.get 9000-1", "not_a_member"),
        ("joe orders.item.put", "policy_not_met"),
        ("brenda orders.item.put 007", "allowed"),
        ("brenda orders.item.put 9000", "out_of_scope"),
        ("brenda orders.item.delete 007", "denied"),
        ("brenda orders.approve 007", "allowed"),
        ("ben orders.item.put", "expired"),
        ("kim orders.item.get 9000", "allowed"),
        ("kim orders.item.put", "denied"),
        ("kim orders.purge", "forbidden"),
        ("gone orders.item.get", "user_deactivated"),
    ] {
        assert_eq!(node.reason(question), reason, "{question}");
    }
}

#[track_caller]
fn is_whole_and_writable(store: &Store) {
    let node = store.admin(&[]);
    decides_as_it_did(&node);
    node.run(&["apply", POLICY]).exits(0).says("nothing changed; the store is at revision 3");
    let history = node.does("history membership joe --format json").json();
    let membership = json!({"user": "joe", "unit": "law"});
    assert_eq!((&history[0]["before"], &history[1]["after"]), (&membership, &membership));
    node.does("add-member joe law").says("at revision 4");
}

#[test]
fn a_version_1_policy_file_is_read() {
    decides_as_it_did(&Node { sidecar: Sidecar::start(["--policy", POLICY]) });
}

#[test]
fn a_version_1_sqlite_store_is_opened() {
    let store = Store::sqlite();
    store.folder.write("store.db", fixture("store.db"));
    is_whole_and_writable(&store);
}

#[test]
fn a_version_1_postgres_store_is_opened() {
    let store = Store::postgres();
    store.sql(str::from_utf8(&fixture("postgres.sql")).unwrap());
    is_whole_and_writable(&store);
}

#[test]
fn a_version_1_local_copy_is_started_from() {
    let folder = Scratch::new();
    let copy = folder.write("store.copy", fixture("store.copy"));
    let mut serve = follower_command("sqlite:store.db", &["--store-copy", &copy]);
    let node = Node::spawn(serve.current_dir(folder.root()));
    decides_as_it_did(&node);
    assert_eq!(node.revision(), 3);
}
