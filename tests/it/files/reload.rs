//! A running sidecar follows its files, and no passing state of them opens anything.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;

use serde_json::json;

use super::POLICY;
use crate::support::{Scratch, Sidecar, Signal, eventually};

const HELD_BACK: &str = "may open access";

fn allows(sidecar: &Sidecar, user: &str, permission: &str) -> bool {
    sidecar.ask("Check", &json!({"user": user, "permission": permission}))["allowed"] == true
}

#[track_caller]
fn comes_to(sidecar: &Sidecar, user: &str, permission: &str, allowed: bool) {
    eventually("the change", || (allows(sidecar, user, permission) == allowed).then_some(()));
}

fn without_forbidden() -> &'static str {
    POLICY.split("forbidden").next().unwrap()
}

#[test]
fn a_save_by_rename_counts_every_time_and_an_edit_is_not_held_back() {
    let scratch = Scratch::new();
    let text = |forbidden| format!("{}forbidden: [{forbidden}]\n{}", without_forbidden(), "# The end.\n".repeat(9));
    let path = scratch.write("p.yaml", text("orders.delete"));
    let sidecar = Sidecar::start(["--policy", &path]);
    for forbidden in ["", "orders.delete", ""] {
        fs::rename(scratch.write("p.yaml.tmp", text(forbidden)), &path).unwrap();
        comes_to(&sidecar, "joe", "orders.delete", forbidden.is_empty());
    }
    assert!(!sidecar.process.output().contains(HELD_BACK));
}

#[test]
fn a_config_map_swap_loads_each_file_once() {
    let scratch = Scratch::new();
    scratch.write("..2027_01/p.yaml", POLICY);
    symlink("..2027_01", scratch.path("..data")).unwrap();
    symlink("..data/p.yaml", scratch.path("p.yaml")).unwrap();
    let sidecars = [scratch.root(), scratch.path("p.yaml")].map(|it| Sidecar::start(["--policy", &it]));
    scratch.write("..2027_02/p.yaml", POLICY.replace("joe", "ann"));
    symlink("..2027_02", scratch.path("..data_tmp")).unwrap();
    fs::rename(scratch.path("..data_tmp"), scratch.path("..data")).unwrap();
    fs::remove_dir_all(scratch.path("..2027_01")).unwrap();
    for sidecar in sidecars {
        let reloaded = eventually("a reload", || sidecar.logged("policy reloaded").pop());
        assert_eq!(reloaded["files"], 1);
        assert!(allows(&sidecar, "ann", "orders.get") && !allows(&sidecar, "joe", "orders.get"));
    }
}

#[test]
fn a_bad_or_empty_file_keeps_the_last_good_policy_and_says_why() {
    let scratch = Scratch::new();
    let sidecar = Sidecar::start(["--policy", &scratch.write("p.yaml", POLICY)]);
    for (text, why) in [("postern: 1\nunits: [", "invalid YAML"), ("", "the file is empty")] {
        scratch.write("p.yaml", text);
        sidecar.process.wait_for(why);
        assert!(allows(&sidecar, "joe", "orders.get") && !allows(&sidecar, "joe", "orders.delete"));
    }
    scratch.write("p.yaml", POLICY.replace("joe", "ann"));
    comes_to(&sidecar, "ann", "orders.get", true);
}

#[test]
fn a_restriction_that_is_cut_off_or_gone_is_lifted_only_after_a_wait() {
    let scratch = Scratch::new();
    scratch.write("p.yaml", POLICY);
    let sidecar = Sidecar::start(["--policy", &scratch.root()]);
    scratch.write("p.yaml", without_forbidden());
    comes_to(&sidecar, "joe", "orders.delete", true);
    let output = sidecar.process.output();
    let (before, _) = output.split_once("policy reloaded").unwrap_or((&output, ""));
    assert!(before.contains(HELD_BACK), "{output}");

    let denial = scratch.write("deny.yaml", "postern: 1\nusers: {id: joe, deny: orders.get}");
    comes_to(&sidecar, "joe", "orders.get", false);
    fs::remove_file(denial).unwrap();
    sidecar.process.wait_for("losing denial of `orders.get` to `joe`");
    sidecar.process.signal(Signal::HUP);
    comes_to(&sidecar, "joe", "orders.get", true);
}

#[test]
fn a_file_that_has_grown_can_have_lost_its_end_too() {
    let scratch = Scratch::new();
    scratch.write("p.yaml", POLICY);
    scratch.write("z.yaml", "postern: 1\nusers:\n- id: joe\n  deny: [orders.get]\n");
    let sidecar = Sidecar::start(["--policy", &scratch.root()]);
    scratch.write("z.yaml", "postern: 1\nusers:\n- id: newcomer1\n- id: newcomer2\n- id: joe\n");
    sidecar.process.wait_for("losing denial of `orders.get` to `joe`");
}

#[test]
fn a_revocation_is_never_held_back() {
    let scratch = Scratch::new();
    scratch.write("p.yaml", POLICY);
    let grant = scratch.write("ann.yaml", "postern: 1\nusers: {id: ann, roles: clerk}");
    let sidecar = Sidecar::start(["--policy", &scratch.root()]);
    fs::remove_file(grant).unwrap();
    comes_to(&sidecar, "ann", "orders.get", false);
    scratch.write("p.yaml", POLICY.replace("  - {id: joe, roles: [clerk]}\n", ""));
    comes_to(&sidecar, "joe", "orders.get", false);
    assert!(!sidecar.process.output().contains(HELD_BACK));
}

#[test]
fn a_file_still_open_for_writing_is_not_read_and_a_busy_neighbour_delays_nothing() {
    let scratch = Scratch::new();
    scratch.write("p.yaml", POLICY);
    let mut log = fs::File::create(scratch.write("log.json", "")).unwrap();
    log.write_all(b"{}\n{}\n").unwrap();
    let sidecar = Sidecar::start(["--policy", &scratch.root()]);
    let mut slow = fs::File::create(scratch.path("new.yaml")).unwrap();
    slow.write_all(b"postern: 1\nusers:\n- id: ann\n  roles: clerk\n").unwrap();
    // The writer stalls for longer than the files take to settle.
    std::thread::sleep(std::time::Duration::from_secs(2));
    slow.write_all(b"  active: false\n").unwrap();
    drop(slow);
    eventually("a reload", || {
        log.write_all(b"{}\n").unwrap();
        sidecar.logged("policy reloaded").pop()
    });
    assert!(!allows(&sidecar, "ann", "orders.get"));
    assert_eq!(sidecar.logged("policy reloaded").len(), 1);
}
