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
use super::call::{self, Body, Call};
use super::receive::Arriving;
use super::reply::Reply;
use crate::server::limits::{HEADER_BYTES, Lane, Refusal, STREAMS};
use crate::server::listener::{Io, Life};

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
pub async fn serve(io: Box<dyn Io>, life: Life, services: Arc<Services>) {
    let handshake = Builder::new()
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .data_frame_budget(SMALL_FRAME_BUDGET)
        .max_send_buffer_size(SEND_BUFFER)
        .max_concurrent_streams(STREAMS)
        // After a stall, a client with deadlines cancels every call that it has sent.
        .max_pending_accept_reset_streams(4 * STREAMS as usize)
        .max_header_list_size(HEADER_BYTES)
        .handshake(io);
    let Some(Ok(connection)) = life.handshake(handshake).await else {
        return;
    };
    let session = Session {
        connection,
        arrived: Vec::new(),
        calls: Calls { services, life: life.clone(), buffer: BytesMut::new() },
    };
    life.run(session, |mut session| session.connection.graceful_shutdown()).await;
}

struct Session {
    connection: Connection<Box<dyn Io>, Bytes>,
    arrived: Vec<(Request<RecvStream>, SendResponse<Bytes>)>,
    calls: Calls,
}

struct Calls {
    services: Arc<Services>,
    life: Life,
    buffer: BytesMut,
}

impl Future for Session {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { connection, arrived, calls } = self.get_mut();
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
            if arrived.is_empty() {
                return Poll::Pending;
            }
            calls.life.touch();
            for (request, respond) in arrived.drain(..) {
                calls.start(request, Reply::new(respond));
            }
        }
    }
}

impl Calls {
    /// Answers a call on the spot, or gives it a task.
    #[inline]
    fn start(&mut self, request: Request<RecvStream>, mut reply: Reply) {
        let (head, stream) = request.into_parts();
        let (services, path) = (&self.services, head.uri.path());
        let limits = &services.state.limits;
        if head.method != Method::POST {
            return reply.not_grpc(StatusCode::METHOD_NOT_ALLOWED);
        } else if !head.headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"application/grpc")) {
            return reply.not_grpc(StatusCode::UNSUPPORTED_MEDIA_TYPE);
        }
        let lane = call::lane(path);
        if self.life.is_surplus() && lane != Lane::Probes {
            return reply.fail(limits.count(Refusal::TooManyConnections).into(), services.shortcut(path));
        }
        let body = if lane == Lane::Streams {
            Body::Stream(stream)
        } else {
            let mut arriving = Arriving::new(stream);
            // If it is pending, the call's task polls again with a waker of its own.
            match arriving.poll_whole(&mut Context::from_waker(Waker::noop()), limits) {
                Poll::Pending => Body::Arriving(arriving),
                Poll::Ready(Err(error)) => return reply.fail(error, services.shortcut(path)),
                Poll::Ready(Ok(body)) => {
                    if self.buffer.capacity() < RESPONSE_BLOCK / 16 {
                        self.buffer.reserve(RESPONSE_BLOCK);
                    }
                    match services.answer_at_once(&head, &body, &mut self.buffer) {
                        Some(response) => return reply.whole(response),
                        None => Body::Declined(body, arriving),
                    }
                }
            }
        };
        tokio::spawn(Call { head, body, lane }.run(reply, services.clone(), self.life.busy()));
    }
}
