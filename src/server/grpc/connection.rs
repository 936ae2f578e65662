//! One HTTP/2 connection of the gRPC listener.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use h2::RecvStream;
use h2::server::{Builder, Connection};
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{Method, Request, StatusCode};
use smallvec::SmallVec;

use super::call::{self, CallBody, SlowCall};
use super::receive::UnaryBody;
use super::reply::ResponseWriter;
use super::socket::BufferedSocket;
use super::{PREFIX, Services};
use crate::server::limits::{CallClass, HEADER_BYTES, LimitError, STREAMS};
use crate::server::listener::{ConnectionPermit, Io};

/// Bytes that a client may send on a stream before it is read: a large batch in one round trip.
const STREAM_WINDOW: u32 = 256 * 1024;
/// The same for all its streams.
const CONNECTION_WINDOW: u32 = 512 * 1024;
/// h2 hangs up on a client whose unread frames are many and small. A stream of checks is just
/// that, so there must be room for a window full of them.
const SMALL_FRAME_BUDGET: usize = 8 << 20;
/// Bytes of a streamed response that wait in the connection.
const SEND_BUFFER: usize = 64 * 1024;
/// Short responses are cut from blocks of this size.
const RESPONSE_BLOCK: usize = 4096;
/// The most calls of one turn whose data is fetched together.
const PREFETCHED: usize = 32;

/// Serves a connection to its end.
pub async fn serve(io: Box<dyn Io>, permit: ConnectionPermit, services: Arc<Services>) {
    let socket = BufferedSocket::new(io);
    let handshake = Builder::new()
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .data_frame_budget(SMALL_FRAME_BUDGET)
        .max_send_buffer_size(SEND_BUFFER)
        .max_concurrent_streams(STREAMS)
        // After a stall, a client with deadlines cancels every call that it has sent.
        .max_pending_accept_reset_streams(4 * STREAMS as usize)
        .max_header_list_size(HEADER_BYTES)
        .handshake(socket.clone());
    let Some(Ok(connection)) = permit.handshake(handshake).await else {
        return;
    };
    socket.defer_flushes();
    let session = Http2Connection {
        connection,
        socket,
        calls: CallDispatcher { services, permit: permit.clone(), whole: Vec::new(), buffer: BytesMut::new() },
    };
    permit.run(session, |mut session| session.connection.graceful_shutdown()).await;
}

struct Http2Connection {
    connection: Connection<BufferedSocket, Bytes>,
    socket: BufferedSocket,
    calls: CallDispatcher,
}

struct CallDispatcher {
    services: Arc<Services>,
    permit: ConnectionPermit,
    /// Calls that wait only for the others of their turn.
    whole: Vec<WholeCall>,
    buffer: BytesMut,
}

/// A unary call whose body has arrived.
struct WholeCall {
    head: Parts,
    body: Bytes,
    arrived: UnaryBody,
    lane: CallClass,
    reply: ResponseWriter,
}

impl Future for Http2Connection {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { connection, socket, calls } = self.get_mut();
        loop {
            // Accepting also writes what is waiting. Taking every call before answering any
            // makes that one write for all of them.
            let mut has_calls = false;
            while let Poll::Ready(accepted) = connection.poll_accept(context) {
                has_calls = true;
                match accepted {
                    Some(Ok((request, respond))) => calls.start(request, ResponseWriter::new(respond)),
                    Some(Err(error)) => {
                        tracing::debug!(%error, "connection failed");
                        return Poll::Ready(());
                    }
                    None => return Poll::Ready(()),
                }
            }
            if let Poll::Ready(Err(error)) = socket.poll_send(context) {
                tracing::debug!(%error, "connection failed");
                return Poll::Ready(());
            }
            if !has_calls {
                return Poll::Pending;
            }
            calls.permit.touch();
            calls.answer_whole();
        }
    }
}

impl CallDispatcher {
    /// Refuses a call, gives it a task, or keeps it for [`Self::answer_whole`].
    #[inline]
    fn start(&mut self, request: Request<RecvStream>, mut reply: ResponseWriter) {
        let (head, stream) = request.into_parts();
        let (services, path) = (&self.services, head.uri.path());
        let limits = &services.state.limits;
        if head.method != Method::POST {
            return reply.not_grpc(StatusCode::METHOD_NOT_ALLOWED);
        } else if !head.headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"application/grpc")) {
            return reply.not_grpc(StatusCode::UNSUPPORTED_MEDIA_TYPE);
        }
        let lane = call::lane(path);
        if self.permit.is_surplus() && lane != CallClass::Probes {
            return reply.fail(limits.count(LimitError::TooManyConnections).into(), services.shortcut(path));
        }
        let body = if lane == CallClass::Streams {
            CallBody::Stream(stream)
        } else {
            let mut arriving = UnaryBody::new(stream);
            // If it is pending, the call's task polls again with a waker of its own.
            match arriving.poll_whole(&mut Context::from_waker(Waker::noop()), limits) {
                Poll::Pending => CallBody::Arriving(arriving),
                Poll::Ready(Err(error)) => return reply.fail(error, services.shortcut(path)),
                Poll::Ready(Ok(body)) => {
                    return self.whole.push(WholeCall { head, body, arrived: arriving, lane, reply });
                }
            }
        };
        tokio::spawn(SlowCall { head, body, lane }.run(reply, services.clone(), self.permit.busy()));
    }

    /// Answers each whole call on the spot, or gives it a task.
    fn answer_whole(&mut self) {
        let Self { services, permit, whole, buffer } = self;
        if let [first, _, ..] = whole.as_slice()
            && let Some(shortcut) = services.shortcut(first.head.uri.path())
        {
            let alike = whole.iter().filter(|call| call.head.uri.path() == shortcut.path());
            let requests = alike.filter_map(|call| call.body.get(PREFIX..)).take(PREFETCHED);
            shortcut.prefetch(&SmallVec::<[_; PREFETCHED]>::from_iter(requests));
        }
        // The answered ones are looked at in place, since a call is large enough for moving it to show in a profile.
        let is_declined = |call: &mut WholeCall| {
            if buffer.capacity() < RESPONSE_BLOCK / 16 {
                buffer.reserve(RESPONSE_BLOCK);
            }
            services.answer_at_once(&call.head, &call.body, buffer).map(|response| call.reply.whole(response)).is_none()
        };
        whole.retain_mut(is_declined);
        for WholeCall { head, body, arrived, lane, reply } in whole.drain(..) {
            let call = SlowCall { head, body: CallBody::Declined(body, arrived), lane };
            tokio::spawn(call.run(reply, services.clone(), permit.busy()));
        }
    }
}
