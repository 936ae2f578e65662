//! gRPC over HTTP/2, with a short way for the calls that matter most.
//!
//! A unary call whose message has arrived, and whose method has a [`FastPath`], is answered in
//! the connection's own task: no task, timer, router or codec buffer of its own. Every other call,
//! and any that the shortcut declines, goes to the tonic services.

mod call;
mod compression;
mod connection;
mod receive;
mod reply;
mod socket;

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use miette::miette;
use tonic::Status;
use tonic::service::Routes;

pub(super) use self::call::client_timeout;
pub(super) use self::compression::{DecompressError, Encoding, expand_messages};
pub(super) use self::connection::serve;
use super::State;
use super::limits::{Limits, STREAMED_MESSAGE_BYTES};
use super::proto::DESCRIPTORS;

/// Bytes before each message: whether it is compressed, and its length.
const PREFIX: usize = 5;

/// What the gRPC listener serves.
pub(super) struct Services {
    pub state: Arc<State>,
    pub shortcuts: Vec<Arc<dyn FastPath>>,
    /// Refuses, by method and encoded message, what would swell too much if it were decoded.
    pub screen: fn(&Limits, &str, &[u8]) -> Result<(), Status>,
    /// Unary methods, which get their message whole and within the limit.
    pub unary: Routes,
    /// Streaming methods, which limit their own messages.
    pub streaming: Routes,
}

/// Answers one unary method without waiting for anything. It runs on an event loop.
pub trait FastPath: Send + Sync + 'static {
    /// The method, such as `/postern.v1.Authorizer/Check`.
    fn path(&self) -> &'static str;

    /// Appends the encoded response to `response` and returns true. False hands the call to the
    /// method's tonic service, so nothing may have been recorded.
    fn answer(&self, request: &[u8], headers: &HeaderMap, response: &mut BytesMut) -> bool;

    /// Appends a response to send in place of an error of the transport (overload, a timeout, a
    /// message too large) and returns true, for a method whose clients may fail open on errors.
    fn refuse(&self, _error: &Status, _response: &mut BytesMut) -> bool {
        false
    }
}

impl Services {
    #[inline]
    fn shortcut(&self, path: &str) -> Option<&dyn FastPath> {
        self.shortcuts.iter().map(Arc::as_ref).find(|it| it.path() == path)
    }

    /// The framed response, if the method's shortcut takes this request body.
    #[inline]
    fn answer_at_once(&self, head: &http::request::Parts, body: &[u8], buffer: &mut BytesMut) -> Option<Bytes> {
        let shortcut = self.shortcut(head.uri.path())?;
        let (&[0, a, b, c, d], message) = body.split_first_chunk::<PREFIX>()? else {
            return None;
        };
        if u32::from_be_bytes([a, b, c, d]) as usize != message.len() {
            return None;
        }
        framed(buffer, |response| shortcut.answer(message, &head.headers, response))
    }
}

/// What `write` appends to the empty `buffer`, as one message, unless it returns false.
#[inline]
fn framed(buffer: &mut BytesMut, write: impl FnOnce(&mut BytesMut) -> bool) -> Option<Bytes> {
    buffer.extend_from_slice(&[0; PREFIX]);
    let written = write(buffer);
    let mut message = buffer.split();
    let length = u32::try_from(message.len().checked_sub(PREFIX)?).ok().filter(|_| written)?;
    message.get_mut(1..PREFIX)?.copy_from_slice(&length.to_be_bytes());
    Some(message.freeze())
}

/// Adds reflection, v1 and v1alpha, which lists `services`, health and itself.
pub fn with_reflection(routes: Routes, services: &[&str]) -> miette::Result<Routes> {
    const OWN: [&str; 3] =
        ["grpc.health.v1.Health", "grpc.reflection.v1.ServerReflection", "grpc.reflection.v1alpha.ServerReflection"];
    let builder = || {
        let sets = [
            DESCRIPTORS,
            tonic_health::pb::FILE_DESCRIPTOR_SET,
            tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
            tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
        ];
        let builder = tonic_reflection::server::Builder::configure().include_reflection_service(false);
        let builder = sets.into_iter().fold(builder, |builder, set| builder.register_encoded_file_descriptor_set(set));
        services.iter().chain(&OWN).fold(builder, |builder, name| builder.with_service_name(*name))
    };
    let broken = |error| miette!("cannot build gRPC reflection: {error}");
    Ok(routes
        .add_service(builder().build_v1().map_err(broken)?.max_decoding_message_size(STREAMED_MESSAGE_BYTES))
        .add_service(builder().build_v1alpha().map_err(broken)?.max_decoding_message_size(STREAMED_MESSAGE_BYTES)))
}
