//! The floor: a stock tonic server on one thread that allows everything.

use std::net::SocketAddr;
use std::sync::Arc;

use tonic::{Request, Response, Status};

use crate::proto::envoy::service::auth::v3 as envoy;
use crate::proto::postern::v1;
use crate::workload;

/// The headers that Postern has Envoy remove from a request to a FOLIO route.
const REMOVED: [&str; 9] = [
    "x-postern-filter",
    "x-postern-shadow",
    "x-okapi-url",
    "x-okapi-permissions-required",
    "x-okapi-permissions-desired",
    "x-okapi-module-permissions",
    "x-okapi-extra-permissions",
    "x-okapi-module-tokens",
    "x-okapi-filter",
];

/// It holds its one answer to Envoy.
#[derive(Clone)]
struct Constant(Arc<envoy::CheckResponse>);

#[tonic::async_trait]
impl v1::authorizer_server::Authorizer for Constant {
    async fn check(&self, _: Request<v1::CheckRequest>) -> Result<Response<v1::CheckResponse>, Status> {
        Ok(Response::new(v1::CheckResponse { allowed: true, reason: v1::Reason::Allowed.into(), revision: 0 }))
    }
}

#[tonic::async_trait]
impl envoy::authorization_server::Authorization for Constant {
    async fn check(&self, _: Request<envoy::CheckRequest>) -> Result<Response<envoy::CheckResponse>, Status> {
        Ok(Response::new(envoy::CheckResponse::clone(&self.0)))
    }
}

/// The headers and the metadata that Postern gives Envoy for an allowed request to a FOLIO route, with fixed values.
pub fn answer_with_headers() -> envoy::CheckResponse {
    let (user, permission) = ("google-oauth2|100000000000000000000", workload::permission(0));
    let permissions = format!("[\"{permission}\"]");
    let resource = format!("order/{}", workload::record(0));
    let own = [
        ("user", user),
        ("tenant", "default"),
        ("permission", &permission),
        ("resource", &resource),
        ("units", "unit0"),
    ];
    let okapis = [("x-okapi-user-id", user), ("x-okapi-tenant", "default"), ("x-okapi-permissions", &permissions)];
    let headers = own.map(|(name, value)| (format!("x-postern-{name}"), value)).into_iter();
    let headers = headers.chain(okapis.map(|(name, value)| (name.into(), value))).map(|(key, value)| {
        let header = Some(envoy::HeaderValue { key, value: value.into() });
        envoy::HeaderValueOption { header, append_action: 2 }
    });
    let fields = own.into_iter().chain([("okapi_permissions", permissions.as_str())]);
    let fields = fields.map(|(name, value)| (name.into(), envoy::Text { string_value: value.into() })).collect();
    let ok = envoy::OkHttpResponse { headers: headers.collect(), headers_to_remove: REMOVED.map(String::from).into() };
    envoy::CheckResponse { ok_response: Some(ok), dynamic_metadata: Some(envoy::Metadata { fields }) }
}

#[tokio::main(flavor = "current_thread")]
pub async fn serve(address: SocketAddr, for_envoy: envoy::CheckResponse) -> anyhow::Result<()> {
    let constant = Constant(Arc::new(for_envoy));
    let server = tonic::transport::Server::builder()
        .add_service(v1::authorizer_server::AuthorizerServer::new(constant.clone()))
        .add_service(envoy::authorization_server::AuthorizationServer::new(constant));
    Ok(server.serve(address).await?)
}
