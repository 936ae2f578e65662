//! A request through real Envoy, with Postern or the constant server as its authorizer.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use postern_peers::median;
use postern_peers::report::{Report, Target, repo};
use postern_peers::workload::{self, USUAL_USERS, Workload};
use serde_json::{Value, json};

use crate::server::{CLIENT_CORE, Folder, SERVER_CORE, Server, free_address, pin};

const ROUTES: usize = 800;
const RECORDS: usize = 100_000;
/// Signed-in users, each with a token that they use again and again.
const CALLERS: usize = 2_000;
const ROUNDS: usize = 21;
const SECRET: &str = "a-secret-for-this-benchmark-and-nothing-else";

/// The method and path prefix of the route that needs this permission.
fn route(permission: usize) -> (&'static str, String) {
    (
        ["GET", "POST", "PUT", "DELETE"][permission % 4],
        format!("/module-{}/resource-{}", permission / 100, permission / 4 % 25),
    )
}

/// A module descriptor, and a native file that attaches a record to each of its handlers.
fn write_routes(folder: &Folder) -> Result<()> {
    let (mut handlers, mut attached) = (Vec::new(), Vec::new());
    for permission in 0..ROUTES {
        let (method, prefix) = route(permission);
        let path = format!("{prefix}/{{id}}");
        handlers.push(json!({"methods": [method], "pathPattern": path, "permissionsRequired": [workload::permission(permission)]}));
        attached
            .push(json!({"method": method, "path": path, "attach": true, "resource": {"type": "order", "id": "{id}"}}));
    }
    let descriptor =
        json!({"id": "mod-bench-1.0.0", "provides": [{"id": "bench", "version": "1.0", "handlers": handlers}]});
    folder.write("policy/mod-bench.json", &descriptor.to_string())?;
    folder.write("policy/routes.json", &json!({"postern": 1, "routes": attached}).to_string())?;
    Ok(())
}

/// Requests with their right answers. Only allowed ones are timed, since a denial skips the upstream.
fn requests(workload: &Workload) -> Result<Vec<(String, bool)>> {
    let expires = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH)?.as_secs() + 3600;
    let key = jsonwebtoken::EncodingKey::from_secret(SECRET.as_bytes())?;
    let (mut rng, mut requests) = (fastrand::Rng::with_seed(1), Vec::new());
    for user in workload.users.iter().take(CALLERS) {
        let claims = json!({"sub": user.id, "iss": "https://issuer.example", "aud": "orders", "exp": expires});
        let token = jsonwebtoken::encode(&jsonwebtoken::Header::default(), &claims, &key)?;
        let held = Vec::from_iter(user.roles.iter().flat_map(|role| &workload.roles[*role]).filter(|it| **it < ROUTES));
        for unit in [user.units[0], user.units[1], user.units[0], user.units[1], rng.usize(..workload::UNITS)] {
            let (method, prefix) = route(**rng.choice(&held).context("a user can take no route")?);
            let id = workload::record(rng.usize(..RECORDS / workload::UNITS) * workload::UNITS + unit);
            let head =
                format!("{method} {prefix}/{id} HTTP/1.1\r\nhost: api.example\r\nauthorization: Bearer {token}\r\n");
            requests.push((format!("{head}content-length: 0\r\n\r\n"), user.units.contains(&unit)));
        }
    }
    rng.shuffle(&mut requests);
    Ok(requests)
}

fn socket(address: &str) -> Value {
    let port = address.rsplit(':').next().and_then(|port| port.parse::<u16>().ok());
    json!({"socket_address": {"address": "127.0.0.1", "port_value": port}})
}

fn typed(name: &str, r#type: &str, mut config: Value) -> Value {
    config["@type"] = json!(format!("type.googleapis.com/envoy.extensions.{type}"));
    json!({"name": name, "typed_config": config})
}

/// A listener that asks `authorizer` and proxies to the upstream; without one, the upstream itself.
fn listener(address: &str, authorizer: Option<&str>) -> Value {
    let mut route = json!({"match": {"prefix": "/"}});
    let mut filters = vec![typed("router", "filters.http.router.v3.Router", json!({}))];
    if let Some(cluster) = authorizer {
        let config = json!({"transport_api_version": "V3", "grpc_service": {"envoy_grpc": {"cluster_name": cluster}, "timeout": "5s"}});
        filters.insert(0, typed("envoy.filters.http.ext_authz", "filters.http.ext_authz.v3.ExtAuthz", config));
        route["route"] = json!({"cluster": "upstream"});
    } else {
        route["direct_response"] = json!({"status": 200, "body": {"inline_string": "{}"}});
    }
    let routes = json!({"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]});
    let config = json!({"stat_prefix": "http", "route_config": routes, "http_filters": filters});
    let manager = typed("http", "filters.network.http_connection_manager.v3.HttpConnectionManager", config);
    json!({"address": socket(address), "filter_chains": [{"filters": [manager]}]})
}

fn cluster(name: &str, address: &str) -> Value {
    let endpoints = json!([{"lb_endpoints": [{"endpoint": {"address": socket(address)}}]}]);
    let mut cluster = json!({"name": name, "load_assignment": {"cluster_name": name, "endpoints": endpoints}});
    if name != "upstream" {
        let http2 = json!({"explicit_http_config": {"http2_protocol_options": {}}});
        let options = typed("", "upstreams.http.v3.HttpProtocolOptions", http2)["typed_config"].take();
        cluster["typed_extension_protocol_options"] =
            json!({"envoy.extensions.upstreams.http.v3.HttpProtocolOptions": options});
    }
    cluster
}

fn envoy(folder: &Folder, address: String, resources: Value) -> Result<Server> {
    let config = folder.write(&format!("{address}.json"), &json!({"static_resources": resources}).to_string())?;
    let options = ["--disable-hot-restart", "--concurrency", "1", "--log-level", "error", "-c", &config];
    Server::start(Command::new(repo(".tools/bin/envoy")).args(options), address)
}

/// Sends a request on a kept connection, and returns the status.
fn send(connection: &mut BufReader<TcpStream>, request: &str) -> Result<u16> {
    connection.get_mut().write_all(request.as_bytes())?;
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        ensure!(connection.read_line(&mut head)? > 0, "Envoy closed the connection");
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).context("no length")?;
    connection.read_exact(&mut vec![0; length.parse()?])?;
    Ok(head.split(' ').nth(1).context("no status")?.parse()?)
}

pub fn run() -> Result<()> {
    let mut report = Report::new("envoy");
    let (folder, workload) = (Folder::new()?, Workload::new(USUAL_USERS));
    folder.write("policy/policy.yaml", &workload.policy(RECORDS, false)?)?;
    write_routes(&folder)?;
    let identity = ["--jwt-secret", SECRET, "--jwt-issuer", "https://issuer.example", "--jwt-audience", "orders"];
    pin(SERVER_CORE)?;
    let (postern, constant) =
        (Server::postern(&[&["--policy", &folder.path("policy")], &identity[..]].concat())?, Server::constant()?);
    let (api, doors) = (free_address()?, [free_address()?, free_address()?]);
    let _upstream = envoy(&folder, api.clone(), json!({"listeners": [listener(&api, None)]}))?;
    pin(CLIENT_CORE)?;
    let resources = json!({
        "listeners": [listener(&doors[0], Some("postern")), listener(&doors[1], Some("constant"))],
        "clusters": [cluster("postern", &postern.address), cluster("constant", &constant.address), cluster("upstream", &api)],
    });
    let _gateway = envoy(&folder, doors[1].clone(), resources)?;
    let mut connections = Vec::new();
    for door in &doors {
        let socket = TcpStream::connect(door)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(Duration::from_secs(20)))?;
        connections.push(BufReader::new(socket));
    }

    let mut requests = requests(&workload)?;
    for (request, allowed) in &requests {
        let status = send(&mut connections[0], request)?;
        ensure!(status == if *allowed { 200 } else { 403 }, "{status} for {request}");
    }
    requests.retain(|(_, allowed)| *allowed);
    let mut times = [Vec::new(), Vec::new()];
    for batch in requests.chunks(1000).cycle().take(ROUNDS) {
        for (connection, times) in connections.iter_mut().zip(&mut times) {
            for (request, _) in batch {
                let start = Instant::now();
                ensure!(send(connection, request)? == 200, "a request failed");
                times.push(start.elapsed().as_secs_f64() * 1e6);
            }
        }
    }
    let [ours, floor] = times.map(median);
    let measure = "p50 through Envoy (JWT, 800 FOLIO routes, a registered record), against a constant authorizer";
    report.row(measure, ours / floor, "x", Target::AtMost(1.15), format!("{ours:.0} against {floor:.0} µs"));
    report.write()
}
