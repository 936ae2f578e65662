//! Metrics, logs and the decision log.

use std::process::Command;

use serde_json::{Value, json};

use super::harness::{authzen, client, get, library, metric, reads, until};
use super::proto::v1;
use crate::support::{Daemon, Scratch, Signal, eventually, postern, run};

/// The log's lines, once there are `count`.
fn lines(path: &str, count: usize) -> Vec<Value> {
    eventually("the decision log", || {
        let text = std::fs::read_to_string(path).ok().filter(|it| it.matches('\n').count() >= count)?;
        Some(text.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
    })
}

#[tokio::test]
async fn decisions_are_counted_once_each_under_bounded_labels() {
    let sidecar = library(&[]);
    let mut client = client(&sidecar).await;
    client.check(reads("joe", "8309")).await.unwrap();
    // The last one makes the short way give the batch up, having decided the others.
    let checks = vec![reads("joe", "8309"), reads("joe", "9000"), reads("some-user", "some-order")];
    client.batch_check(v1::BatchCheckRequest { checks }).await.unwrap();
    let evaluation = json!({"subject": {"type": "robot", "id": "joe"}, "action": {"name": "a"}, "resource": {"type": "t", "id": "1"}});
    authzen(&sidecar, "evaluation", &evaluation).await;

    for (source, reason, count) in [
        ("grpc", "allowed", 2.0),
        ("grpc", "not_a_member", 1.0),
        ("grpc", "record_not_found", 1.0),
        ("authzen", "unknown_subject_type", 1.0),
    ] {
        let series = format!(r#"postern_decisions_total{{source="{source}",reason="{reason}",shadow="false"}}"#);
        assert_eq!(metric(&sidecar, &series).await, count, "{series}");
    }
    assert!(metric(&sidecar, r#"postern_decision_duration_seconds_count{source="grpc"}"#).await >= 1.0);
    assert!(metric(&sidecar, "postern_snapshot_age_seconds").await > 0.0);
    assert_eq!(metric(&sidecar, r#"postern_connections{listener="grpc"}"#).await, 1.0);
    let (_, text) = get(&sidecar, "/metrics").await;
    assert!(text.contains("\npostern_snapshot_revision 0\n") && text.ends_with("# EOF\n"));
    assert!(!text.contains("some-") && !text.contains("robot"));
}

#[test]
fn a_line_holds_the_question_its_facts_and_its_ids_and_never_a_token() {
    let scratch = Scratch::new();
    let log = scratch.path("decisions.jsonl");
    let sidecar = library(&["--decision-log", &log, "--log-level", "trace"]);
    let headers = [
        "authorization: Bearer hush-hush",
        "x-request-id: r-1",
        "traceparent: 00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01",
    ];
    let request = json!({"user": "joe\n{}", "permission": "orders.po-lines.item.get", "resource": {"type": "order-line", "id": "9000-1"}});
    sidecar.grpcurl("grpc", &headers, "postern.v1.Authorizer/Check", &request).exits(0);
    let given = json!({"type": "order", "id": "", "facts": {"units": ["main"], "attributes": {"total": 2.5}}});
    sidecar.ask(
        "CheckChange",
        &json!({"user": "bob", "permission": "orders.item.post", "resource": given, "create": true}),
    );

    let mut lines = lines(&log, 2);
    assert!(lines[0]["time"].take().as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
    assert_eq!(
        lines[0],
        json!({
            "time": null, "source": "grpc", "tenant": "default", "user": "joe\n{}",
            "permissions": ["orders.po-lines.item.get"],
            "resource": {"type": "order-line", "id": "9000-1"},
            "records": [
                {"type": "order-line", "id": "9000-1", "parent": {"type": "order", "id": "9000"}},
                {"type": "order", "id": "9000", "units": ["law"]},
            ],
            "allowed": false, "reason": "not_granted", "revision": 0,
            "request_id": "r-1", "trace_id": "4bf92f3577b34da6a3ce929d0e0e4736",
        })
    );
    assert_eq!(
        [&lines[1]["resource"], &lines[1]["change"], &lines[1]["allowed"]],
        [&given, &json!({"create": true}), &json!(true)]
    );
    assert!(!sidecar.process.output().contains("hush-hush"));
}

#[tokio::test]
async fn the_log_is_sampled_and_reopened_on_sighup() {
    let scratch = Scratch::new();
    let (log, rotated) = (scratch.path("decisions.jsonl"), scratch.path("decisions.jsonl.1"));
    let sidecar = library(&["--decision-log", &log, "--decision-log-allows", "0.1"]);
    let mut client = client(&sidecar).await;
    let checks = [vec![reads("joe", "8309"); 990], vec![reads("joe", "9000"); 10]].concat();
    client.batch_check(v1::BatchCheckRequest { checks }).await.unwrap();
    let text = eventually("every denial", || {
        std::fs::read_to_string(&log).ok().filter(|it| it.matches("not_a_member").count() == 10)
    });
    let allows = text.matches(r#""allowed":true"#).count();
    assert!((30..250).contains(&allows), "{allows} allows of 990");

    std::fs::rename(&log, &rotated).unwrap();
    sidecar.process.signal(Signal::HUP);
    sidecar.process.wait_for("policy reloaded");
    client.check(reads("bob", "9000")).await.unwrap();
    assert_eq!(lines(&log, 1)[0]["user"], "bob");
}

#[tokio::test]
async fn a_blocked_log_blocks_neither_checks_nor_the_end() {
    let scratch = Scratch::new();
    let pipe = scratch.path("unread");
    run(Command::new("mkfifo").arg(&pipe)).exits(0);
    let mut sidecar = library(&["--decision-log", &pipe]);
    let mut client = client(&sidecar).await;
    let checks = vec![reads(&"x".repeat(1000), "8309"); 1000];
    until("dropped lines", async || {
        let answer = client.batch_check(v1::BatchCheckRequest { checks: checks.clone() }).await.unwrap();
        assert_eq!(answer.get_ref().results.len(), 1000);
        (metric(&sidecar, "postern_decision_log_dropped_total").await > 0.0).then_some(())
    })
    .await;
    assert!(client.check(reads("joe", "8309")).await.unwrap().get_ref().allowed);
    sidecar.process.signal(Signal::TERM);
    assert!(sidecar.process.wait().success());
}

#[tokio::test]
async fn a_full_disk_drops_lines_and_says_so() {
    let sidecar = library(&["--decision-log", "/dev/full"]);
    assert!(client(&sidecar).await.check(reads("joe", "8309")).await.unwrap().get_ref().allowed);
    sidecar.process.wait_for("cannot write the decision log");
    assert_eq!(metric(&sidecar, "postern_decision_log_dropped_total").await, 1.0);
}

#[test]
fn the_log_is_plain_text_by_default_and_names_skipped_files() {
    let scratch = Scratch::new();
    scratch.write("policy.yaml", "postern: 1\npermissions: [{name: p}]\n");
    scratch.write("notes\u{1b}[31m.txt", "not a policy");
    let process = Daemon::start(&mut postern(["serve", "--grpc", "127.0.0.1:0", "--policy", &scratch.root()]));
    process.wait_for("INFO ready");
    let output = process.output();
    assert!(output.contains("file skipped") && output.contains("notes") && !output.contains('\u{1b}'), "{output}");
}

#[test]
fn the_check_command_is_logged_as_a_decision() {
    let scratch = Scratch::new();
    let log = scratch.path("decisions.jsonl");
    let sidecar = library(&["--decision-log", &log]);
    run(&mut postern(["check", "joe", "orders.item.get", "--grpc", &sidecar.address("grpc")])).exits(0);
    assert_eq!(lines(&log, 1)[0]["user"], "joe");
}
