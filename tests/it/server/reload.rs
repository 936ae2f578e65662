//! A running sidecar follows its files.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::harness::{client, metric, serve, until};
use super::proto::v1;
use crate::support::{Scratch, Sidecar, Signal};

/// A policy in which `user` alone, and `always`, hold `p`.
fn policy(user: &str) -> String {
    format!(
        "postern: 1\npermissions: [{{name: p}}]\nusers:\n  - {{id: always, permissions: [p]}}\n  - {{id: {user}, permissions: [p]}}\n"
    )
}

fn holds(user: &str) -> v1::CheckRequest {
    v1::CheckRequest { user: user.into(), permission: "p".into(), ..Default::default() }
}

async fn allows(sidecar: &Sidecar, user: &str) -> bool {
    client(sidecar).await.check(holds(user)).await.unwrap().get_ref().allowed
}

async fn comes_to_allow(sidecar: &Sidecar, user: &str) {
    until(user, async || allows(sidecar, user).await.then_some(())).await;
}

/// Saves as editors do.
fn replace(scratch: &Scratch, content: &str) {
    fs::rename(scratch.write(".policy.yaml.tmp", content), scratch.path("policy.yaml")).unwrap();
}

#[tokio::test]
async fn a_file_is_followed_when_rewritten_and_when_replaced() {
    let scratch = Scratch::new();
    let sidecar = serve(&scratch.write("policy.yaml", policy("ann")), &[]);
    scratch.write("policy.yaml", policy("bea"));
    comes_to_allow(&sidecar, "bea").await;
    assert!(!allows(&sidecar, "ann").await);
    for user in ["cy", "di"] {
        replace(&scratch, &policy(user));
        comes_to_allow(&sidecar, user).await;
    }
}

#[tokio::test]
async fn a_config_map_is_followed_and_each_file_loaded_once() {
    let scratch = Scratch::new();
    let publish = |version: &str, user: &str| {
        scratch.write(&format!("{version}/policy.yaml"), policy(user));
        symlink(version, scratch.path("..data_tmp")).unwrap();
        fs::rename(scratch.path("..data_tmp"), scratch.path("..data")).unwrap();
    };
    publish("..2027_01", "ann");
    symlink("..data/policy.yaml", scratch.path("policy.yaml")).unwrap();
    let sidecar = serve(&scratch.root(), &[]);
    assert_eq!(sidecar.logged("policy loaded")[0]["files"], 1);
    publish("..2027_02", "bea");
    fs::remove_dir_all(scratch.path("..2027_01")).unwrap();
    comes_to_allow(&sidecar, "bea").await;
    assert!(!allows(&sidecar, "ann").await);
}

#[tokio::test]
async fn a_bad_half_written_or_empty_file_keeps_the_last_good_policy_and_says_why() {
    let scratch = Scratch::new();
    let sidecar = serve(&scratch.write("policy.yaml", policy("ann")), &[]);
    let good = policy("bea");
    for bad in [&good.replace("users", "usres"), good.strip_suffix("p]}\n").unwrap(), ""] {
        let before = sidecar.logged("policy not reloaded").len();
        replace(&scratch, bad);
        until("the refusal", async || (sidecar.logged("policy not reloaded").len() > before).then_some(())).await;
        assert!(allows(&sidecar, "ann").await && !allows(&sidecar, "bea").await);
    }
    let first = &sidecar.logged("policy error")[0];
    assert!(
        first["at"].as_str().unwrap().ends_with("policy.yaml:3")
            && first["problem"].as_str().unwrap().contains("usres"),
        "{first}"
    );
    assert!(metric(&sidecar, r#"postern_reloads_total{result="failed"}"#).await >= 3.0);
    assert_eq!(metric(&sidecar, "postern_reload_failing").await, 1.0);
    assert_eq!(metric(&sidecar, "postern_ready").await, 1.0);

    replace(&scratch, &good);
    comes_to_allow(&sidecar, "bea").await;
    until("the gauge", async || (metric(&sidecar, "postern_reload_failing").await == 0.0).then_some(())).await;
}

#[tokio::test]
async fn reloading_under_load_changes_no_answer_and_no_batch_mixes_two_snapshots() {
    let scratch = Scratch::new();
    let sidecar = serve(&scratch.write("policy.yaml", policy("ann")), &[]);
    let (done, mut callers) = (Arc::new(AtomicBool::new(false)), tokio::task::JoinSet::new());
    // A time sends the batch through tonic, and so both ways are tried.
    for at in [None, Some(prost_types::Timestamp::default())] {
        let (mut client, done) = (client(&sidecar).await, done.clone());
        let checks: Vec<_> = ["ann", "bea", "always", "never"]
            .repeat(200)
            .into_iter()
            .map(|user| v1::CheckRequest { at, ..holds(user) })
            .collect();
        callers.spawn(async move {
            let mut batches = 0;
            while !done.load(Ordering::Relaxed) {
                let answer = client.batch_check(v1::BatchCheckRequest { checks: checks.clone() }).await;
                let allowed: Vec<_> = answer.unwrap().get_ref().results.iter().map(|it| it.allowed).collect();
                assert_eq!(allowed, [allowed[0], !allowed[0], true, false].repeat(200));
                batches += 1;
            }
            batches
        });
    }
    for user in ["bea", "ann"].repeat(4) {
        replace(&scratch, &policy(user));
        comes_to_allow(&sidecar, user).await;
        for _ in 0..3 {
            let before = sidecar.logged("policy reloaded").len();
            sidecar.process.signal(Signal::HUP);
            until("a reload on SIGHUP", async || (sidecar.logged("policy reloaded").len() > before).then_some(()))
                .await;
        }
    }
    done.store(true, Ordering::Relaxed);
    assert!(callers.join_all().await.iter().all(|batches| *batches > 0));
}
