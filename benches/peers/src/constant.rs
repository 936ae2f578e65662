//! The floor: a stock tonic server on one thread that allows everything.

use std::net::SocketAddr;

use tonic::{Request, Response, Status};

use crate::proto::envoy::service::auth::v3 as envoy;
use crate::proto::postern::v1;

struct Constant;

#[tonic::async_trait]
impl v1::authorizer_server::Authorizer for Constant {
    async fn check(&self, _: Request<v1::CheckRequest>) -> Result<Response<v1::CheckResponse>, Status> {
        Ok(Response::new(v1::CheckResponse { allowed: true, reason: v1::Reason::Allowed.into(), revision: 0 }))
    }
}

#[tonic::async_trait]
impl envoy::authorization_server::Authorization for Constant {
    async fn check(&self, _: Request<envoy::CheckRequest>) -> Result<Response<envoy::CheckResponse>, Status> {
        Ok(Response::new(envoy::CheckResponse {}))
    }
}

#[tokio::main(flavor = "current_thread")]
pub async fn serve(address: SocketAddr) -> anyhow::Result<()> {
    let server = tonic::transport::Server::builder()
        .add_service(v1::authorizer_server::AuthorizerServer::new(Constant))
        .add_service(envoy::authorization_server::AuthorizationServer::new(Constant));
    Ok(server.serve(address).await?)
}
