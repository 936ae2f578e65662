//! One HTTP/2 connection of the gRPC listener.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use h2::RecvStream;
use h2::server::{Builder, Connection, SendResponse};
use http::header::CONTENT_TYPE;
use http::{Method, Request, StatusCode};

use super::Services;
use super::call::{self, CallBody, SlowCall};
use super::receive::UnaryBody;
use super::reply::ResponseWriter;
use super::socket::BufferedSocket;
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
        arrived: Vec::new(),
        calls: CallDispatcher { services, permit: permit.clone(), buffer: BytesMut::new() },
    };
    permit.run(session, |mut session| session.connection.graceful_shutdown()).await;
}

struct Http2Connection {
    connection: Connection<BufferedSocket, Bytes>,
    socket: BufferedSocket,
    arrived: Vec<(Request<RecvStream>, SendResponse<Bytes>)>,
    calls: CallDispatcher,
}

struct CallDispatcher {
    services: Arc<Services>,
    permit: ConnectionPermit,
    buffer: BytesMut,
}

impl Future for Http2Connection {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { connection, socket, arrived, calls } = self.get_mut();
        loop {
            // Accepting also writes what is waiting. Taking every call before answering any
            // makes that one write for all of them.
            while let Poll::Ready(accepted) = connection.poll_accept(context) {
                match accepted {
                    Some(Ok(call)) => arrived.push(call),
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
            if arrived.is_empty() {
                return Poll::Pending;
            }
            calls.permit.touch();
            for (request, respond) in arrived.drain(..) {
                calls.start(request, ResponseWriter::new(respond));
            }
        }
    }
}

impl CallDispatcher {
    /// Answers a call on the spot, or gives it a task.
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
                    if self.buffer.capacity() < RESPONSE_BLOCK / 16 {
                        self.buffer.reserve(RESPONSE_BLOCK);
                    }
                    match services.answer_at_once(&head, &body, &mut self.buffer) {
                        Some(response) => return reply.whole(response),
                        None => CallBody::Declined(body, arriving),
                    }
                }
            }
        };
        tokio::spawn(SlowCall { head, body, lane }.run(reply, services.clone(), self.permit.busy()));
    }
}
