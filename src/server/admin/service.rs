//! `postern.v1.Admin`: each call is authenticated, and handed on.

use std::sync::Arc;

use futures_util::stream::BoxStream;
use tonic::{Code, Request, Response, Status, Streaming};

use super::{catalog, reads, writes};
use crate::admin::{Caller, Error, Service};
use crate::server::State;
use crate::server::proto::v1::{self, admin_server::Admin};

/// Bytes of a refusal's text. It travels in a header, escaped, and clients limit those to 8 KiB.
const REFUSAL_BYTES: usize = 2400;

/// The gRPC service.
pub struct Api {
    pub service: Arc<Service>,
    pub state: Arc<State>,
}

/// The answer of a call that streams.
pub type Messages<T> = BoxStream<'static, Result<T, Status>>;
type Answer<T> = Result<Response<T>, Status>;

impl Api {
    async fn open<T>(&self, request: Request<T>) -> Result<(Caller, T), Status> {
        let caller = self.service.authenticate(&token(&request)?).await?;
        Ok((caller, request.into_inner()))
    }
}

fn token<T>(request: &Request<T>) -> Result<String, Status> {
    let header = request.metadata().get("authorization");
    match header.and_then(|it| it.to_str().ok()?.split_once(' ')) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Ok(token.trim().into()),
        _ => Err(Status::unauthenticated(
            "the call needs `authorization: Bearer TOKEN`",
        )),
    }
}

#[tonic::async_trait]
impl Admin for Api {
    async fn write(&self, request: Request<v1::WriteRequest>) -> Answer<v1::WriteResponse> {
        let (caller, request) = self.open(request).await?;
        (writes::write(&self.service, &caller, request).await).map(Response::new)
    }

    async fn apply(
        &self,
        request: Request<Streaming<v1::ApplyRequest>>,
    ) -> Answer<v1::ApplyResponse> {
        let (caller, parts) = self.open(request).await?;
        let outcome = Some(writes::apply(&self.service, &caller, parts).await?);
        Ok(Response::new(v1::ApplyResponse { outcome }))
    }

    async fn get(&self, request: Request<v1::GetRequest>) -> Answer<v1::GetResponse> {
        let (caller, request) = self.open(request).await?;
        (reads::get(&self.service, &caller, request).await).map(Response::new)
    }

    async fn list(&self, request: Request<v1::ListRequest>) -> Answer<v1::ListResponse> {
        let (caller, request) = self.open(request).await?;
        (reads::list(&self.service, &caller, request).await).map(Response::new)
    }

    type ExportStream = Messages<v1::ExportResponse>;

    async fn export(&self, request: Request<v1::ExportRequest>) -> Answer<Self::ExportStream> {
        let (caller, request) = self.open(request).await?;
        (reads::export(&self.service, &caller, request).await).map(Response::new)
    }

    async fn history(&self, request: Request<v1::HistoryRequest>) -> Answer<v1::HistoryResponse> {
        let (caller, request) = self.open(request).await?;
        (reads::history(&self.service, &caller, request).await).map(Response::new)
    }

    type WatchStream = Messages<v1::WatchResponse>;

    async fn watch(&self, request: Request<v1::WatchRequest>) -> Answer<Self::WatchStream> {
        let token = token(&request)?;
        (reads::watch(self, token, request.into_inner()).await).map(Response::new)
    }

    async fn status(&self, request: Request<v1::StatusRequest>) -> Answer<v1::StatusResponse> {
        let (caller, _) = self.open(request).await?;
        reads::status(&self.service, &caller).map(Response::new)
    }

    async fn list_capabilities(
        &self,
        request: Request<v1::ListCapabilitiesRequest>,
    ) -> Answer<v1::ListCapabilitiesResponse> {
        let (caller, request) = self.open(request).await?;
        (catalog::capabilities(&self.service, &caller, request).await).map(Response::new)
    }

    type ListKeycloakStream = Messages<v1::ListKeycloakResponse>;

    async fn list_keycloak(
        &self,
        request: Request<v1::ListKeycloakRequest>,
    ) -> Answer<Self::ListKeycloakStream> {
        let (caller, request) = self.open(request).await?;
        catalog::keycloak(&self.service, &caller, &request).map(Response::new)
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let (code, mut message) = match error {
            Error::Unauthenticated(it) => (Code::Unauthenticated, it),
            Error::Denied(it) => (Code::PermissionDenied, it),
            Error::Invalid(it) => (Code::InvalidArgument, it),
            Error::NotFound(it) => (Code::NotFound, it),
            Error::Exists(it) => (Code::AlreadyExists, it),
            Error::Blocked(it) => (Code::FailedPrecondition, it),
            Error::Conflict(it) => (Code::Aborted, it),
            Error::Gone(it) => (Code::OutOfRange, it),
            Error::Unavailable(it) => (Code::Unavailable, it),
        };
        if message.len() > REFUSAL_BYTES {
            message.truncate(message.floor_char_boundary(REFUSAL_BYTES));
            message.push_str("...");
        }
        Self::new(code, message)
    }
}
