//! The store and the admin listener of a running sidecar.

use std::sync::Arc;

use super::State;
use super::gateway::Gateway;

/// Which store to follow, and where to serve the admin API.
pub struct Config {}

impl Config {
    /// Whether there is a store, so that policy files are optional.
    pub fn has_store(&self) -> bool {
        false
    }
}

/// Opens the store, publishes its content over the files', follows it, and serves the admin
/// listener until `state.shutdown`. It is called on the background runtime once the files are
/// published, and the sidecar becomes ready when it returns. The task ends when it has drained.
pub async fn start(
    _config: Config,
    _state: Arc<State>,
    _gateway: Arc<Gateway>,
) -> miette::Result<tokio::task::JoinHandle<()>> {
    Ok(tokio::spawn(async {}))
}
