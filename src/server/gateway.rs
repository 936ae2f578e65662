//! Envoy's ext_authz and forward-auth.

use std::sync::Arc;

use super::State;
use crate::decide::{Question, Reason};
use crate::model::Record;
use crate::snapshot::Snapshot;

/// How callers are identified and records looked up.
pub struct Config {}

/// The gateway's side of a running sidecar. Request threads may each have a runtime of their own.
pub struct Gateway {}

impl Gateway {
    /// Starts key refresh and lookup pools on the current, background runtime.
    pub async fn start(_config: Config, _state: Arc<State>) -> miette::Result<Arc<Self>> {
        Ok(Arc::new(Self {}))
    }

    /// Adds ext_authz to the gRPC listener.
    pub fn grpc(self: &Arc<Self>, routes: tonic::service::Routes) -> tonic::service::Routes {
        routes
    }

    /// The forward-auth endpoints of the HTTP listener.
    pub fn http(self: &Arc<Self>) -> axum::Router {
        axum::Router::new()
    }

    /// Looks up the records that `question` needs and the snapshot lacks, for `Question::fetched`.
    /// One that does not exist is left out; a database that does not answer is `LookupFailed`.
    pub async fn fetch(
        &self,
        _snapshot: &Snapshot,
        _question: &Question<'_>,
    ) -> Result<Vec<Record>, Reason> {
        Ok(Vec::new())
    }
}
