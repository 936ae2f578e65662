//! `envoy.service.auth.v3.Authorization/Check`.
//!
//! Envoy treats an error of the call as an outage, which `failure_mode_allow` lets through, so
//! every request, however broken, gets a response.

mod request;
mod response;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use axum::routing::{MethodRouter, post};
use bytes::{Buf, BufMut, Bytes, BytesMut};
use http::HeaderMap;
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

use super::Gateway;
use crate::gateway::{DecidedRequest, IncomingRequest, Refusal};
use crate::server::grpc::{FastPath, client_timeout};
use crate::server::telemetry::Protocol;
use crate::server::telemetry::traces::{RequestSpan, TraceHeaders};

pub(super) const PATH: &str = "/envoy.service.auth.v3.Authorization/Check";

impl Gateway {
    fn respond(&self, outcome: &DecidedRequest<'_>, out: &mut BytesMut) {
        self.record(Protocol::ExtAuthz, outcome);
        response::write(outcome, out);
    }

    fn respond_now(&self, request: &IncomingRequest<'_>, out: &mut BytesMut) -> bool {
        let snapshot = self.state.published.load();
        self.authorizer.decide_now(&snapshot, request, |outcome| self.respond(outcome, out)).is_some()
    }

    /// The call's span, if traces are on. An Envoy that traces names the parent in the call's metadata.
    /// One that does not still passes on its client's headers, which may name one.
    #[inline]
    fn start_span(&self, metadata: &HeaderMap, request: &IncomingRequest<'_>) -> Option<RequestSpan> {
        let traces = self.state.telemetry.traces()?;
        let of_client = TraceHeaders::read(|name| request.headers.first(name));
        Some(traces.start_grpc(PATH, TraceHeaders::of(metadata).or(of_client)))
    }

    async fn respond_in_time(&self, message: &[u8], metadata: &HeaderMap) -> Bytes {
        let _timer = self.state.telemetry.timer(Protocol::ExtAuthz);
        let timeout = client_timeout(metadata);
        let request = IncomingRequest { timeout, ..request::read(message, self.authorizer.envoy_payload()) };
        let (snapshot, mut out) = (self.state.published.load_full(), BytesMut::new());
        let decide = self.authorizer.decide(&snapshot, &request, |outcome| self.respond(outcome, &mut out));
        match self.start_span(metadata, &request) {
            None => decide.await,
            Some(span) => {
                span.during(decide).await;
                span.end_grpc(tonic::Code::Ok);
            }
        }
        out.freeze()
    }
}

impl FastPath for Gateway {
    fn path(&self) -> &'static str {
        PATH
    }

    fn answer(&self, message: &[u8], metadata: &HeaderMap, response: &mut BytesMut) -> bool {
        let timer = self.state.telemetry.timer(Protocol::ExtAuthz);
        let request = request::read(message, self.authorizer.envoy_payload());
        let is_answered = match self.start_span(metadata, &request) {
            None => self.respond_now(&request, response),
            Some(span) => span.attempt(|| self.respond_now(&request, response)),
        };
        if !is_answered {
            timer.cancel();
        }
        is_answered
    }

    fn refuse(&self, _: &Status, response: &mut BytesMut) -> bool {
        let request = IncomingRequest { refusal: Some(Refusal::Unavailable), ..IncomingRequest::default() };
        self.respond_now(&request, response)
    }
}

/// The method for calls that have to wait.
pub(super) fn route(gateway: Arc<Gateway>) -> MethodRouter {
    let check = tower::service_fn(move |request: tonic::Request<Bytes>| {
        let gateway = gateway.clone();
        async move {
            Ok(tonic::Response::new(gateway.respond_in_time(request.get_ref(), request.metadata().as_ref()).await))
        }
    });
    post(move |request: axum::extract::Request| async move {
        // The transport has already held the message to its limit.
        let mut grpc = tonic::server::Grpc::new(RawBytesCodec).max_decoding_message_size(usize::MAX);
        grpc.unary(check, request).await
    })
}

/// Leaves messages as bytes.
struct RawBytesCodec;

impl Codec for RawBytesCodec {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for RawBytesCodec {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, item: Bytes, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put(item);
        Ok(())
    }
}

impl Decoder for RawBytesCodec {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(message.copy_to_bytes(message.remaining())))
    }
}
