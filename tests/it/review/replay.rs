use serde_json::json;

use super::{POLICY, edited};
use crate::support::{Finished, Scratch, Sidecar, eventually, postern, run};

fn replay(log: &str, policy: &str, flags: &[&str]) -> Finished {
    let scratch = Scratch::new();
    run(postern(["replay", &scratch.write("log", log), "--policy", &scratch.write("p.yaml", policy)]).args(flags))
}

#[test]
fn a_sidecars_own_log_shows_the_answers_that_change() {
    let scratch = Scratch::new();
    let (policy, log) = (scratch.write("p.yaml", POLICY), scratch.path("log"));
    let sidecar = Sidecar::start(["--policy", &policy, "--decision-log", &log]);
    let order = json!({"type": "order", "id": "1"});
    for user in ["joe", "brenda", "joe"] {
        sidecar.ask("Check", &json!({"user": user, "permission": "orders.get", "resource": order}));
    }
    let given = json!({"type": "order", "facts": {"units": ["main"]}});
    sidecar.ask("Check", &json!({"user": "bob", "permission": "orders.put", "resource": given}));
    let log = eventually("the log", || std::fs::read_to_string(&log).ok().filter(|it| it.matches('\n').count() == 4));

    replay(&log, POLICY, &[]).exits(0).says("4 decisions replayed: 0 now allowed, 0 now denied");
    let candidate = edited(&[("{id: joe,", "{id: joe, units: [law],"), ("bob, units: [main]", "bob, units: []")]);
    replay(&log, &candidate, &[])
        .exits(1)
        .says("+ joe orders.get on order 1 is now allowed (2 times, first on line 1)")
        .says("- bob orders.put on order in main is now denied")
        .says("main protects update and bob is not a member");
    let json = replay(&log, &candidate, &["--format", "json"]).exits(1).json();
    assert_eq!([&json["now_allowed"], &json["now_denied"]], [2, 1]);
}

#[test]
fn requests_go_through_the_candidates_routes_at_the_logged_time() {
    let line = |user: &str, allowed: bool, reason: &str| {
        let request = json!({"method": "PUT", "url": "/orders"});
        json!({"time": "2019-01-01T00:00:00Z", "user": user, "request": request, "allowed": allowed, "reason": reason})
            .to_string()
    };
    let log =
        [line("bob", true, "allowed"), line("", false, "expired_token"), "{\"time\": \"20".to_owned()].join("\r\n");
    let expiring = edited(&[("roles: [buyer]", "roles: [{role: buyer, expires: 2020-01-01}]")]);
    replay(&log, &expiring, &[]).exits(0).says("1 decision replayed").says("2 skipped");
    replay(&log, &edited(&[("method: PUT", "method: POST")]), &[]).exits(1).says("no route matches PUT /orders");
}

#[test]
fn what_is_no_log_is_an_error() {
    replay("", POLICY, &[]).exits(2).says("no decision to replay");
    replay("\nhello\n", POLICY, &[]).exits(2).says("line 2 is not a logged decision");
}
