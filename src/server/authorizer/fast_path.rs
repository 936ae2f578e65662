//! Check and BatchCheck without tonic, for when the snapshot at hand can answer.

use std::sync::Arc;

use bytes::BytesMut;
use http::HeaderMap;
use prost::Message;

use super::borrowed::BorrowedCheck;
use super::convert::checked;
use super::{Authorizer, wire};
use crate::decide::{Reason, check, prefetch};
use crate::model::logged::LoggedDecision;
use crate::server::State;
use crate::server::grpc::FastPath;
use crate::server::telemetry::Protocol;
use crate::snapshot::Snapshot;

/// Checks whose data is fetched together: few enough to stay in the first-level cache.
const PREFETCHED: usize = 32;

struct FastCheck(Arc<State>);

struct FastBatchCheck(Arc<State>);

impl Authorizer {
    /// The short ways to Check and BatchCheck.
    pub(in crate::server) fn shortcuts(&self) -> Vec<Arc<dyn FastPath>> {
        vec![Arc::new(FastCheck(self.state.clone())), Arc::new(FastBatchCheck(self.state.clone()))]
    }
}

impl FastPath for FastCheck {
    fn path(&self) -> &'static str {
        "/postern.v1.Authorizer/Check"
    }

    fn answer(&self, request: &[u8], headers: &HeaderMap, response: &mut BytesMut) -> bool {
        attempt(&self.0, |snapshot| {
            let mut asked = BorrowedCheck::default();
            wire::read_check(request, &mut asked)?;
            let reason = decide(snapshot, &asked)?;
            record(&self.0, snapshot, &asked, reason, headers);
            checked(reason, snapshot).encode_raw(response);
            Some(())
        })
    }
}

impl FastPath for FastBatchCheck {
    fn path(&self) -> &'static str {
        "/postern.v1.Authorizer/BatchCheck"
    }

    fn answer(&self, request: &[u8], headers: &HeaderMap, response: &mut BytesMut) -> bool {
        attempt(&self.0, |snapshot| {
            let checks = wire::batch(request, self.0.limits.settings.batch)?;
            let mut reasons = Vec::with_capacity(checks.len());
            for some in checks.chunks(PREFETCHED) {
                prefetch(snapshot, some.iter().map(BorrowedCheck::names));
                for asked in some {
                    reasons.push(decide(snapshot, asked)?);
                }
            }
            // Answers differ only in their reasons, so each sort is encoded once.
            let mut encoded = [const { Vec::new() }; Reason::ALL.len()];
            response.reserve(checks.len() * 12);
            for (asked, reason) in checks.iter().zip(reasons) {
                record(&self.0, snapshot, asked, reason, headers);
                let result = encoded.get_mut(reason as usize)?;
                if result.is_empty() {
                    prost::encoding::message::encode(1, &checked(reason, snapshot), result);
                }
                response.extend_from_slice(result);
            }
            Some(())
        })
    }
}

/// Whether `answer` did, timed and with one snapshot.
#[inline]
fn attempt(state: &State, answer: impl FnOnce(&Snapshot) -> Option<()>) -> bool {
    let timer = state.telemetry.timer(Protocol::Grpc);
    let answered = state.readiness.is_loaded() && answer(&state.published.load()).is_some();
    if !answered {
        timer.cancel();
    }
    answered
}

/// The answer, unless it has to wait for a revision or might change with a lookup.
#[inline]
fn decide(snapshot: &Snapshot, asked: &BorrowedCheck<'_>) -> Option<Reason> {
    let reason = check(snapshot, &asked.question()).reason();
    (asked.at_least_revision <= snapshot.revision() && reason != Reason::RecordNotFound).then_some(reason)
}

#[inline]
fn record(state: &State, snapshot: &Snapshot, asked: &BorrowedCheck<'_>, reason: Reason, headers: &HeaderMap) {
    let describe = || LoggedDecision::of(snapshot, &asked.question()).traced_by(headers);
    state.telemetry.record(Protocol::Grpc, reason, false, describe);
}
