//! Giving each request a span. While traces are off, these functions return what they were given,
//! so that a request passes through none of this code.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State as Shared};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use bytes::BytesMut;
use http::HeaderMap;
use tonic::service::Routes;
use tonic::{Code, Status};

use super::grpc::FastPath;
use super::telemetry::Telemetry;
use super::telemetry::traces::{TraceHeaders, Traces};

/// Bytes kept of a path that names a method, which a client can make up.
const PATH_BYTES: usize = 80;

struct TracedFastPath {
    traces: Arc<Traces>,
    inner: Arc<dyn FastPath>,
}

/// The same fast paths, each with a span for every call that it answers.
pub fn for_fast_paths(telemetry: &Telemetry, fast_paths: Vec<Arc<dyn FastPath>>) -> Vec<Arc<dyn FastPath>> {
    let Some(traces) = telemetry.traces() else { return fast_paths };
    let traced = |inner| -> Arc<dyn FastPath> { Arc::new(TracedFastPath { traces: traces.clone(), inner }) };
    fast_paths.into_iter().map(traced).collect()
}

/// The same unary gRPC services, with a span for every call.
pub fn for_grpc(telemetry: &Telemetry, routes: Routes) -> Routes {
    let Some(traces) = telemetry.traces() else { return routes };
    routes.into_axum_router().route_layer(from_fn_with_state(traces.clone(), trace_grpc)).into()
}

/// The same HTTP endpoints, with a span for every request.
pub fn for_http(telemetry: &Telemetry, router: Router) -> Router {
    let Some(traces) = telemetry.traces() else { return router };
    router.route_layer(from_fn_with_state(traces.clone(), trace_http))
}

impl FastPath for TracedFastPath {
    fn path(&self) -> &'static str {
        self.inner.path()
    }

    fn answer(&self, request: &[u8], headers: &HeaderMap, response: &mut BytesMut) -> bool {
        let span = self.traces.start_grpc(self.path(), TraceHeaders::of(headers));
        span.attempt(|| self.inner.answer(request, headers, response))
    }

    fn refuse(&self, error: &Status, response: &mut BytesMut) -> bool {
        self.inner.refuse(error, response)
    }
}

async fn trace_grpc(Shared(traces): Shared<Arc<Traces>>, request: Request, next: Next) -> Response {
    let span = traces.start_grpc(route(request.uri().path()), TraceHeaders::of(request.headers()));
    let response = span.during(next.run(request)).await;
    // A unary call that fails has its status in the headers, and one that succeeds has it in the trailers.
    span.end_grpc(response.headers().get("grpc-status").map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes())));
    response
}

async fn trace_http(Shared(traces): Shared<Arc<Traces>>, request: Request, next: Next) -> Response {
    let method = match request.method().as_str() {
        known @ ("GET" | "HEAD" | "POST" | "PUT" | "PATCH" | "DELETE" | "OPTIONS") => known,
        _ => "_OTHER",
    };
    let span = traces.start_http(method, route(request.uri().path()), TraceHeaders::of(request.headers()));
    let response = span.during(next.run(request)).await;
    span.end_http(response.status());
    response
}

/// The part of a path that is Postern's own. Envoy's forward-auth appends the client's URL to it.
fn route(path: &str) -> &str {
    let client_url_at = path.match_indices('/').nth(2).filter(|_| path.starts_with("/forward-auth/"));
    let end = client_url_at.map_or(PATH_BYTES, |(at, _)| at);
    path.get(..path.floor_char_boundary(end)).unwrap_or_default()
}
