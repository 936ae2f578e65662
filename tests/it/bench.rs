//! `postern bench`, and the files for ghz. No figure is asserted.

use serde_json::Value;

use crate::support::{Scratch, Sidecar, postern, repo, run};

const LIBRARY: [&str; 2] = ["--policy", "examples/library"];

#[test]
fn bench_tallies_answers_differences_and_failures() {
    let sidecar = Sidecar::start([&LIBRARY[..], &["--max-batch", "10"]].concat());
    let bench = |policy: &str, more: &[&str]| {
        let address = sidecar.address("grpc");
        let usual =
            ["bench", "--grpc", &address, "--duration", "1s", "--questions", "200", "--concurrency", "2", "--json"];
        run(postern(usual).args(["--policy", policy]).args(more))
    };
    let count = |result: &Value, name: &str| result[name].as_u64().unwrap();

    let batched = bench(LIBRARY[1], &["--batch", "10"]).exits(0).json();
    assert_eq!((count(&batched, "decisions"), count(&batched, "unexpected")), (count(&batched, "calls") * 10, 0));
    assert!((1..count(&batched, "decisions")).contains(&count(&batched, "allowed")), "{batched}");

    let other = Scratch::new();
    let other = other.write("policy.yaml", "postern: 1\npermissions: [p]\nusers: [{id: a, permissions: [p]}]\n");
    let paced = bench(&other, &["--rate", "20"]).exits(0).json();
    assert!((1..=20).contains(&count(&paced, "calls")), "{paced}");
    assert_eq!(count(&paced, "unexpected"), count(&paced, "calls"));

    let refused = bench(LIBRARY[1], &["--batch", "11"]).exits(1).json();
    assert!(count(&refused, "failed") > 0 && refused["first_failure"].is_string(), "{refused}");
    bench(LIBRARY[1], &["--tenant", "other"]).exits(2).says("no users");
}

#[test]
fn the_data_for_ghz_gets_allows_and_denials() {
    let sidecar = Sidecar::start([&LIBRARY[..], &["--user-header", "x-user"]].concat());
    let read = |path: &str| serde_json::from_slice::<Value>(&std::fs::read(repo(path)).unwrap()).unwrap();
    let answers = |call: &str, data: &Value| {
        let answers =
            data.as_array().unwrap().iter().map(|request| sidecar.grpcurl("grpc", &[], call, request).exits(0).json());
        Vec::from_iter(answers.map(|answer| answer["allowed"] == true || answer["status"]["code"] == 0))
    };
    let [of_check, of_envoy] = ["check", "ext-authz"].map(|name| {
        let config = read(&format!("examples/ghz/{name}.json"));
        answers(config["call"].as_str().unwrap(), &read(config["data-file"].as_str().unwrap()))
    });
    let drawn = run(postern(["bench", "--ghz-data", "--questions", "12"]).args(LIBRARY)).exits(0).json();
    assert_eq!(of_check, of_envoy);
    for answers in [of_check, answers("postern.v1.Authorizer/Check", &drawn)] {
        assert!(answers.contains(&true) && answers.contains(&false), "{answers:?}");
    }
}
