//! `postern check` by method and URL, and the flags that `serve` refuses.

use serde_json::json;

use super::issuer::SECRET;
use crate::support::{Scratch, Sidecar, postern, run};

#[test]
fn check_explains_route_record_and_decision() {
    let check = |words: &[&str]| run(postern(["check", "--policy", "examples/library"]).args(words));
    let denied = check(&["joe", "GET", "/orders/9000"]).exits(1);
    denied.says("403 not_a_member").says("GET,HEAD /orders/{id}").says("order 9000 in law").says("add joe to law");
    check(&["ben", "get", "https://api.example/orders/9000?a=b"]).exits(0).says("is a member of law");
    check(&["joe", "GET", "/order-lines?query=a%3D1"]).exits(0).says(") and (a=1)");
    check(&["bob", "PUT", "/orders/8675"]).exits(0).says("body");
    check(&["bob", "GET", "/order"]).exits(1).says("404 no_route").says("/orders");
    let answer = check(&["joe", "GET", "/orders/9000", "--json"]).exits(1).json();
    assert_eq!([&answer["status"], &answer["resource"]], [&json!(403), &json!({"type": "order", "id": "9000"})]);
}

#[test]
fn a_route_that_says_nothing_of_access_does_not_load() {
    let folder = Scratch::new();
    let policy = folder.write("p.yaml", "postern: 1\nroutes:\n  - {method: GET, path: /a}\n");
    run(&mut postern(["validate", "--policy", &policy])).exits(1).says("needs a `permission`").says("p.yaml:3");
}

#[test]
fn flags_that_would_accept_too_much_are_refused() {
    let folder = Scratch::new();
    let private = folder.write("private.pem", rcgen::KeyPair::generate().unwrap().serialize_pem());
    let empty = folder.write("empty.json", r#"{"keys": []}"#);
    let okapi = "--jwt-layout=okapi";
    for (flags, why) in [
        (&["--jwt-secret", SECRET][..], "needs `--jwt-issuer` and `--jwt-audience`"),
        (&["--jwt-secret", SECRET, "--jwt-issuer", "a,b", "--jwt-audience", "c"], "could pass for each other"),
        (&["--jwt-issuer", "a"], "no keys"),
        (&[okapi, "--jwt-secret", "hush"], "shorter than 32 bytes"),
        (&[okapi, "--jwt-keys", &private], "private key"),
        (&[okapi, "--jwt-keys", &empty], "none is for signatures"),
        (&[okapi, "--jwt-keys", &folder.path("absent")], "cannot use the keys"),
        (&["--jwt-algorithms", "none"], "such as RS256"),
        (&["--lookup-database", "mysql://me:hush@127.0.0.1/a"], "--lookup-database"),
    ] {
        let refused = run(Sidecar::command(["--policy", "examples/library"]).args(flags)).exits(2).says(why);
        assert!(!refused.stderr.contains("hush"), "{refused:?}");
    }
}
