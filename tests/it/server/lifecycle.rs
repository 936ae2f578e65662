//! Starting, and draining.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::StreamExt;
use serde_json::json;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::harness::{
    Bare, CHECK, answer, authzen, channel, client, fails, framed, get, health, library, reads, until,
};
use super::proto::v1;
use crate::support::{Daemon, Scratch, Sidecar, Signal, eventually, postern, repo, run};

#[tokio::test]
async fn until_the_policy_has_loaded_nothing_is_ready_or_allowed_and_sighup_is_harmless() {
    let scratch = Scratch::new();
    let pipe = scratch.path("policy.yaml");
    run(Command::new("mkfifo").arg(&pipe)).exits(0);
    let sidecar =
        Sidecar { process: Daemon::start(&mut Sidecar::command(["--policy", &pipe, "--http", "127.0.0.1:0"])) };
    eventually("both listeners", || (sidecar.logged("listening").len() == 2).then_some(()));
    sidecar.process.signal(Signal::HUP);

    let mut probe = HealthClient::new(channel(&sidecar).await);
    let service = |name: &str| HealthCheckRequest { service: name.into() };
    let mut statuses = probe.watch(service("postern.v1.Authorizer")).await.unwrap().into_inner();
    assert_eq!(statuses.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
    assert_eq!(health(&sidecar).await.unwrap(), ServingStatus::NotServing);
    fails(probe.check(service("unheard.of")).await, Code::NotFound, "no such service");
    assert_eq!(get(&sidecar, "/healthz").await.0, 200);
    assert_eq!(get(&sidecar, "/readyz").await, (503, "loading\n".into()));
    let mut client = client(&sidecar).await;
    fails(client.check(reads("joe", "8309")).await, Code::Unavailable, "still loading");
    let evaluation = json!({"subject": {"type": "user", "id": "joe"}, "action": {"name": "a"}, "resource": {"type": "t", "id": "1"}});
    assert_eq!(authzen(&sidecar, "evaluation", &evaluation).await.0, 503);

    std::fs::write(&pipe, std::fs::read(repo("examples/library/policy.yaml")).unwrap()).unwrap();
    assert_eq!(statuses.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
    assert_eq!(get(&sidecar, "/readyz").await.0, 200);
    assert!(client.check(reads("joe", "8309")).await.unwrap().get_ref().allowed);
}

#[test]
fn a_bad_start_says_why_and_exits_2() {
    let scratch = Scratch::new();
    let policy = scratch.write("policy.yaml", "postern: 1\nunits:\n  - {id: law, protetc: [read]}\n");
    let start = |flags: &[&str]| run(postern(["serve"]).env("POSTERN_GRPC", "127.0.0.1:0").args(flags)).exits(2);
    start(&["--policy", &policy]).says("policy.yaml:3").says("protetc").says("`protect`");
    start(&["--policy", &scratch.path("absent")]).says("absent");
    start(&[]).says("there is no policy to serve");
    start(&["--policy", "examples/library", "--grpc", ":50051"]).says("HOST:PORT");
    start(&["--policy", "examples/library", "--request-timeout", "10"]).says("with its unit");
    start(&["--policy", "examples/library", "--decision-log", &scratch.path("absent/log")])
        .says("cannot open the decision log");
    start(&["--policy", &scratch.root(), "--decision-log", &scratch.path("log.json")])
        .says("would be read as a policy file");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    start(&["--policy", "examples/library", "--http", &taken.local_addr().unwrap().to_string()])
        .says("give `--http` another address");

    let as_json = start(&["--policy", &policy, "--log-format", "json"]);
    let lines: Vec<serde_json::Value> =
        as_json.stderr.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.last().unwrap()["error"].as_str().unwrap().contains("protetc"));
}

#[tokio::test]
async fn draining_finishes_what_was_accepted_and_ends_streams() {
    let mut sidecar = library(&["--request-timeout", "5m", "--drain-timeout", "5m"]);
    let _idle = tokio::net::TcpStream::connect(sidecar.address("grpc")).await.unwrap();
    let (bare, body) = (Bare::connect(&sidecar).await, framed(&reads("joe", "8309")));
    let (unfinished, mut rest) = bare.open(CHECK, &[]).await;
    rest.send_data(body.slice(..9), false).unwrap();
    bare.call::<v1::CheckResponse>(CHECK, &[], body.clone()).await.unwrap();
    let mut checks = client(&sidecar).await.stream_check(futures_util::stream::pending()).await.unwrap().into_inner();
    let statuses =
        HealthClient::new(channel(&sidecar).await).watch(HealthCheckRequest::default()).await.unwrap().into_inner();
    let mut statuses = statuses.map(|it| it.unwrap().status());
    assert_eq!(statuses.next().await, Some(ServingStatus::Serving));

    sidecar.process.signal(Signal::TERM);
    assert_eq!(statuses.collect::<Vec<_>>().await, [ServingStatus::NotServing]);
    fails(checks.message().await, Code::Unavailable, "shutting down");
    assert!(!sidecar.process.has_exited());
    rest.send_data(body.slice(9..), true).unwrap();
    assert!(answer::<v1::CheckResponse>(unfinished).await.unwrap().allowed);
    until("the end", async || sidecar.process.has_exited().then_some(())).await;
    assert!(sidecar.process.wait().success());
    eventually("the last line", || sidecar.logged("stopped").pop());
}

#[tokio::test]
async fn under_load_every_decision_made_reaches_its_client_and_the_log() {
    let scratch = Scratch::new();
    let log = scratch.path("decisions.jsonl");
    let mut sidecar = library(&["--decision-log", &log]);
    let (answered, mut callers) = (Arc::new(AtomicUsize::new(0)), tokio::task::JoinSet::new());
    for _ in 0..4 {
        let connection = client(&sidecar).await;
        for order in ["8309", "9000", "absent"].repeat(4) {
            let (mut client, answered) = (connection.clone(), answered.clone());
            callers.spawn(async move {
                while let Ok(answer) = client.check(reads("joe", order)).await {
                    assert_eq!(answer.get_ref().allowed, order == "8309");
                    answered.fetch_add(1, Ordering::Relaxed);
                }
            });
        }
    }
    until("load", async || (answered.load(Ordering::Relaxed) > 500).then_some(())).await;
    sidecar.process.signal(Signal::TERM);
    callers.join_all().await;
    until("the end", async || sidecar.process.has_exited().then_some(())).await;
    assert!(sidecar.process.wait().success());
    assert_eq!(std::fs::read_to_string(log).unwrap().lines().count(), answered.load(Ordering::Relaxed));
}

#[tokio::test]
async fn during_the_drain_delay_it_is_unready_and_answers_and_a_second_signal_ends_it() {
    let mut sidecar = library(&["--drain-delay", "10m"]);
    sidecar.process.signal(Signal::TERM);
    sidecar.process.wait_for("draining");
    assert_eq!(get(&sidecar, "/readyz").await, (503, "draining\n".into()));
    assert_eq!(health(&sidecar).await.unwrap(), ServingStatus::NotServing);
    assert!(client(&sidecar).await.check(reads("joe", "8309")).await.unwrap().get_ref().allowed);
    sidecar.process.signal(Signal::INT);
    assert!(sidecar.process.wait().success());
}

#[tokio::test]
async fn a_call_that_never_ends_does_not_outlast_the_drain_timeout() {
    let mut sidecar = library(&["--request-timeout", "10m", "--drain-timeout", "100ms"]);
    let bare = Bare::connect(&sidecar).await;
    let _stuck = bare.open(CHECK, &[]).await;
    bare.call::<v1::CheckResponse>(CHECK, &[], framed(&reads("joe", "8309"))).await.unwrap();
    sidecar.process.signal(Signal::TERM);
    assert!(sidecar.process.wait().success());
    sidecar.process.wait_for("stopped with calls in flight");
}
