//! A client that writes as fast as the sidecar commits, which no command or grpcurl does.

use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

use super::harness::TOKEN;
use crate::server::proto::v1::{self, admin_client::AdminClient};
use crate::support::PATIENCE;

/// The permissions that [`Writer::grant_all`] gives.
pub const PARTS: [&str; 3] = ["orders.item.get", "orders.item.post", "orders.item.put"];

pub struct Writer {
    client: AdminClient<Channel>,
    runtime: tokio::runtime::Runtime,
}

impl Writer {
    pub fn to(address: &str) -> Self {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_all().build().unwrap();
        let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
        let channel = runtime.block_on(async { endpoint.timeout(PATIENCE).connect_lazy() });
        Self { client: AdminClient::new(channel), runtime }
    }

    /// Grants a user all of [`PARTS`] in one batch that is safe to repeat, and gives its revision.
    pub fn grant_all(&mut self, user: &str) -> Result<u64, Status> {
        let change = |permission: &str| {
            let grant = v1::Grant { user: user.into(), permission: permission.into(), ..v1::Grant::default() };
            let entry = v1::Entry { tenant: String::new(), body: Some(v1::entry::Body::Grant(grant)) };
            v1::Change { action: Some(v1::change::Action::Put(entry)) }
        };
        let mut request = Request::new(v1::WriteRequest {
            changes: PARTS.map(change).into(),
            options: Some(v1::WriteOptions { request_id: user.into(), ..v1::WriteOptions::default() }),
        });
        let bearer = format!("Bearer {TOKEN}").parse().unwrap();
        request.metadata_mut().insert("authorization", bearer);
        let answer = self.runtime.block_on(self.client.write(request))?;
        Ok(answer.into_inner().revision)
    }
}
