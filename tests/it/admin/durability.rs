//! What was acknowledged is kept, and what was not is whole or absent.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::harness::{LIBRARY, Node, Store, admin_command, on_both_stores, says_unwrapped};
use super::wire::{PARTS, Writer};
use crate::support::Signal;

on_both_stores! {
    a_hundred_kills_lose_nothing_and_halve_nothing,
}

/// How many grants each user has.
pub fn grants_by_user(node: &Node) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for grant in node.list("grants").as_array().unwrap() {
        *counts.entry(grant["user"].as_str().unwrap().into()).or_default() += 1;
    }
    counts
}

fn a_hundred_kills_lose_nothing_and_halve_nothing(store: Store) {
    let (mut random, mut acknowledged) = (fastrand::Rng::with_seed(5), Vec::new());
    for round in 0..100 {
        let mut node = store.admin(&["--policy", LIBRARY]);
        let mut writer = Writer::to(&node.sidecar.address("admin"));
        let first = format!("{round}-first");
        writer.grant_all(&first).unwrap();
        acknowledged.push(first);
        let writing = std::thread::spawn(move || {
            let users = (0..).map(|number| format!("{round}-{number}"));
            Vec::from_iter(users.take_while(|user| writer.grant_all(user).is_ok()))
        });
        std::thread::sleep(Duration::from_micros(random.u64(..30_000)));
        node.sidecar.process.signal(Signal::KILL);
        node.sidecar.process.wait();
        acknowledged.extend(writing.join().unwrap());
    }
    let node = store.admin(&["--policy", LIBRARY]);
    let stored = grants_by_user(&node);
    assert!(acknowledged.iter().all(|user| stored.contains_key(user)));
    assert!(stored.values().all(|count| *count == PARTS.len()), "{stored:?}");
    assert_eq!(node.revision(), stored.len() as u64);
}

/// A limit on the size of files fails a write as a full disk does, and needs no privilege.
#[test]
fn a_full_disk_gives_an_error_and_the_old_state() {
    let store = Store::sqlite();
    let serve = admin_command(&store.url, &["--policy", LIBRARY]);
    let mut shell = Command::new("bash");
    shell
        .args(["-c", "trap '' XFSZ; exec \"$0\" \"$@\""])
        .arg(serve.get_program())
        .args(serve.get_args())
        .current_dir(serve.get_current_dir().unwrap());
    for (name, value) in serve.get_envs() {
        match value {
            Some(value) => shell.env(name, value),
            None => shell.env_remove(name),
        };
    }
    let node = Node::spawn(&mut shell);
    node.does("add-member joe law");
    let before = node.export();
    let limit = |current| {
        let limits = Rlimit { current, maximum: None };
        let process = Pid::from_raw(node.sidecar.process.id() as i32);
        prlimit(process, Resource::Fsize, limits).unwrap();
    };
    limit(Some(200 << 10));
    let many: String = (0..3000).map(|n| format!("- {{id: u{n}, roles: [buyer]}}\n")).collect();
    let many = format!("users:\n{many}");
    says_unwrapped(&node.apply(&many, &[]).exits(2), "is the disk full?");
    assert_eq!((node.revision(), node.export()), (1, before.clone()));
    assert_eq!(node.reason("u0 orders.item.get"), "not_granted");
    assert_eq!(store.admin(&["--policy", LIBRARY]).export(), before);

    limit(None);
    node.apply(&many, &[]).exits(0);
    assert_eq!(node.reason("u0 orders.item.get"), "allowed");
}

#[test]
fn after_a_clean_stop_the_sqlite_file_alone_is_the_store() {
    let (store, moved) = (Store::sqlite(), Store::sqlite());
    let mut node = store.admin(&["--policy", LIBRARY]);
    node.does("add-member joe law");
    node.sidecar.process.signal(Signal::TERM);
    assert!(node.sidecar.process.wait().success());
    std::fs::copy(store.folder.path("store.db"), moved.folder.path("store.db")).unwrap();
    let follower = moved.follower(&["--policy", LIBRARY]);
    assert_eq!(follower.reason("joe orders.item.get 9000"), "allowed");
}
