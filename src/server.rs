//! Listeners, and the services on them.

pub mod admin;
pub mod console;
pub mod gateway;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::snapshot::Published;

/// What every service shares.
pub struct State {
    /// The snapshot in force.
    pub published: Arc<Published>,
    /// Cancelled when draining starts; streams and background tasks end on it.
    pub shutdown: CancellationToken,
}
