//! A request through real Envoy, with Postern or the constant server as its authorizer.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::policy_file::PolicyFile;
use crate::report::{Report, Target, median, repo};
use crate::server::{CLIENT_CORE, Folder, SERVER_CORE, Server, free_address, pin};
use crate::setup::Setup;
use crate::token::{self, SECRET};
use crate::workload::{self, Shape, User, Workload};

const ROUTES: usize = 800;
/// Signed-in users, each with a token that they use again and again.
const CALLERS: usize = 2_000;
const ROUNDS: usize = 100;
const REQUESTS_IN_A_TURN: usize = 200;
const ISSUER: &str = "https://issuer.example";
/// Groups in every token that the policy does not know, as a provider has them for other applications.
const OTHER_GROUPS: [&str; 4] = ["everyone", "offline_access", "wiki-readers", "vpn-users"];

/// An authorizer behind a listener of Envoy's, and what its requests have cost in microseconds.
struct Contender {
    authorizer: Server,
    listener: String,
    /// From sending to the answer, for each request.
    times: Vec<f64>,
    /// The authorizer's CPU time for a request, for each turn.
    cpu: Vec<f64>,
}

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
fn requests(workload: &Workload, callers: usize, records: usize) -> Result<Vec<(String, bool)>> {
    let expires = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH)?.as_secs() + 3600;
    let (mut rng, mut requests) = (fastrand::Rng::with_seed(1), Vec::new());
    for known in workload.users.iter().take(callers) {
        // The token names the groups of some other user, so that it gives what the policy alone does not.
        let in_token = &rng.choice(&workload.users).context("no users")?.groups;
        let groups = in_token.iter().copied().map(workload::group).chain(OTHER_GROUPS.map(String::from));
        let claims =
            json!({"sub": known.id, "iss": ISSUER, "aud": "orders", "exp": expires, "groups": Vec::from_iter(groups)});
        let token = token::sign(&claims, SECRET)?;
        let user = User { groups: [&known.groups[..], in_token].concat(), ..known.clone() };
        let held = workload.assignments_of(&user).flat_map(|assignment| &workload.roles[assignment.role]);
        let held = Vec::from_iter(held.copied().filter(|permission| *permission < ROUTES));
        for unit in user.units.iter().copied().cycle().take(4).chain([rng.usize(..workload::UNITS)]) {
            let permission = *rng.choice(&held).context("a user can take no route")?;
            let (method, prefix) = route(permission);
            let id = workload::record(rng.usize(..records / workload::UNITS) * workload::UNITS + unit);
            let head =
                format!("{method} {prefix}/{id} HTTP/1.1\r\nhost: api.example\r\nauthorization: Bearer {token}\r\n");
            requests.push((format!("{head}content-length: 0\r\n\r\n"), workload.allows(&user, permission, unit)));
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

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    let (folder, users) = (Folder::new()?, setup.usual_users());
    let records = users.max(workload::UNITS);
    let policy =
        setup.policy(Shape::Grouped, users, PolicyFile { records, external_groups: true, ..PolicyFile::PLAIN })?;
    write_routes(&folder)?;
    let routes = folder.path("policy");
    let identity = ["--jwt-secret", SECRET, "--jwt-issuer", ISSUER, "--jwt-audience", "orders"];
    let arguments =
        [&["--policy", &policy, "--policy", &routes, "--jwt-groups-claim", "groups"], &identity[..]].concat();

    pin(SERVER_CORE)?;
    let mut contenders = vec![Contender::new(Server::constant()?)?, Contender::new(Server::constant_with_headers()?)?];
    for binary in [&setup.postern].into_iter().chain(&setup.earlier) {
        contenders.push(Contender::new(Server::postern(binary, &arguments)?)?);
    }
    let api = free_address()?;
    let _upstream = envoy(&folder, api.clone(), json!({"listeners": [listener(&api, None)]}))?;
    pin(CLIENT_CORE)?;
    let _gateway = gateway(&folder, &contenders, &api)?;
    let mut connections = contenders.iter().map(Contender::connect).collect::<Result<Vec<_>>>()?;

    let mut requests = requests(&Workload::new(Shape::Grouped, users), setup.scaled(CALLERS), records)?;
    for connection in &mut connections[2..] {
        for (request, allowed) in &requests {
            let status = send(connection, request)?;
            ensure!(status == if *allowed { 200 } else { 403 }, "{status} for {request}");
        }
    }
    requests.retain(|(_, allowed)| *allowed);
    for turn in requests.chunks(REQUESTS_IN_A_TURN).cycle().take(setup.scaled(ROUNDS)) {
        for (contender, connection) in contenders.iter_mut().zip(&mut connections) {
            contender.take_turn(connection, turn)?;
        }
    }

    let medians = Vec::from_iter(contenders.into_iter().map(|it| (median(it.times), median(it.cpu))));
    let (floor, floors_cpu) = medians[0];
    let behind = |(time, cpu): (f64, f64)| {
        format!("{time:.0} against {floor:.0} µs; the authorizer's CPU {cpu:.0} against {floors_cpu:.0} µs")
    };
    let measure = "p50 of a request whose token carries groups, against the constant authorizer";
    report.row(measure, medians[2].0 / floor, "x", Target::AtMost(1.1), behind(medians[2]));
    let measure = "The same for a constant authorizer that sets the headers that Postern does";
    report.row(measure, medians[1].0 / floor, "x", Target::None, behind(medians[1]));
    if let Some(earlier) = medians.get(3) {
        report.print_only("The same for the earlier binary", earlier.0 / floor, "x", Target::None, behind(*earlier));
    }
    Ok(())
}

/// One Envoy, with a listener for each contender.
fn gateway(folder: &Folder, contenders: &[Contender], upstream: &str) -> Result<Server> {
    let (mut listeners, mut clusters) = (Vec::new(), vec![cluster("upstream", upstream)]);
    for (number, contender) in contenders.iter().enumerate() {
        let name = format!("authorizer{number}");
        listeners.push(listener(&contender.listener, Some(&name)));
        clusters.push(cluster(&name, &contender.authorizer.address));
    }
    let last_to_open = contenders.last().context("no contenders")?.listener.clone();
    envoy(folder, last_to_open, json!({"listeners": listeners, "clusters": clusters}))
}

impl Contender {
    fn new(authorizer: Server) -> Result<Self> {
        Ok(Self { authorizer, listener: free_address()?, times: Vec::new(), cpu: Vec::new() })
    }

    fn connect(&self) -> Result<BufReader<TcpStream>> {
        let socket = TcpStream::connect(&self.listener)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(Duration::from_secs(20)))?;
        Ok(BufReader::new(socket))
    }

    fn take_turn(&mut self, connection: &mut BufReader<TcpStream>, requests: &[(String, bool)]) -> Result<()> {
        let before = self.authorizer.cpu_seconds()?;
        for (request, _) in requests {
            let start = Instant::now();
            ensure!(send(connection, request)? == 200, "a request failed");
            self.times.push(start.elapsed().as_secs_f64() * 1e6);
        }
        self.cpu.push((self.authorizer.cpu_seconds()? - before) * 1e6 / requests.len() as f64);
        Ok(())
    }
}
