//! Lets gRPC clients in whatever they give as `:authority`.
//!
//! Envoy gives its cluster's name, such as Istio's `outbound|9191||authz`, and grpcurl the path of a
//! Unix socket. h2 resets such a call as having no host name, which Envoy takes for an outage.
//!
//! The idea is to mend the bytes before h2 sees them, without decoding the headers. Two small state
//! machines follow the client's stream: [`FrameState`] finds the header blocks among the frames, and
//! [`HeaderFieldState`] finds the fields within a block, which is in HPACK, HTTP/2's header compression.
//! When a field spells out a value for `:authority`, that value is overwritten in place with as many
//! plain letters as it had bytes. No length changes, so nothing is buffered and no frame is rebuilt.
//!
//! HPACK also keeps a table of earlier fields on both sides, to which later requests refer by index.
//! The entry that the letters leave there is no larger than the client's own, and a table that evicts
//! later still agrees on every index. The exception is an authority that Huffman coding made longer,
//! which takes one that is mostly punctuation. Its entry grows, so the client may refer to an entry that
//! is gone here. That ends the connection, and never gives a request another header.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Io;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const NAME: &[u8] = b":authority";
/// Bytes before each frame's payload.
const FRAME_HEAD: usize = 9;

/// A connection whose HTTP/2 requests all have a valid authority. HTTP/1.1 passes untouched.
pub struct AuthorityRewriter {
    io: Box<dyn Io>,
    frames: FrameState,
}

/// Where in the client's frames the next byte falls (RFC 9113, section 4.1).
#[derive(Default)]
struct FrameState {
    /// Bytes of the preface seen; `None` once it has proved not to be one.
    preface: Option<usize>,
    /// The start of a frame's head that was cut in two.
    head: Vec<u8>,
    is_pad_length: bool,
    /// What is left of this frame, in order: bytes of no interest, header block, padding.
    before: usize,
    block: usize,
    padding: usize,
    field: HeaderFieldState,
}

/// Where in a header field the next byte falls (RFC 7541, section 6).
#[derive(Clone, Copy, Default)]
enum HeaderFieldState {
    #[default]
    Start,
    /// The rest of a long index or table size.
    Index {
        has_value: bool,
    },
    Length(HeaderTextKind),
    LongLength {
        text: HeaderTextKind,
        length: usize,
        shift: u32,
    },
    Within {
        text: HeaderTextKind,
        left: usize,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum HeaderTextKind {
    Name { may_be_authority: bool },
    Value { is_authority: bool },
}

impl AuthorityRewriter {
    pub fn new(io: Box<dyn Io>) -> Self {
        Self { io, frames: FrameState::new() }
    }
}

impl FrameState {
    fn new() -> Self {
        Self { preface: Some(0), ..Self::default() }
    }

    fn mend(&mut self, mut bytes: &mut [u8]) {
        while let Some(seen) = self.preface
            && let Some(&next) = bytes.first()
        {
            if let Some(expected @ [_, ..]) = PREFACE.get(seen..) {
                let arrived = take(&mut bytes, expected.len());
                self.preface = expected.starts_with(arrived).then_some(seen + arrived.len());
            } else if std::mem::take(&mut self.is_pad_length) {
                take(&mut bytes, 1);
                self.padding = usize::from(next);
                self.block = self.block.saturating_sub(self.padding);
            } else if self.before > 0 {
                self.before -= take(&mut bytes, self.before).len();
            } else if self.block > 0 {
                let arrived = take(&mut bytes, self.block);
                self.block -= arrived.len();
                self.field.mend(arrived);
            } else if self.padding > 0 {
                self.padding -= take(&mut bytes, self.padding).len();
            } else if let Some(&head) = bytes.first_chunk().filter(|_| self.head.is_empty()) {
                take(&mut bytes, FRAME_HEAD);
                self.start_frame(head);
            } else {
                self.head.extend_from_slice(take(&mut bytes, FRAME_HEAD - self.head.len()));
                if let Some(&head) = self.head.first_chunk() {
                    self.head.clear();
                    self.start_frame(head);
                }
            }
        }
    }

    fn start_frame(&mut self, [a, b, c, kind, flags, ..]: [u8; FRAME_HEAD]) {
        const HEADERS: u8 = 1;
        const CONTINUATION: u8 = 9;
        let length = u32::from_be_bytes([0, a, b, c]) as usize;
        match kind {
            HEADERS => {
                // h2 passes over the block of a stream that it refuses, even one that ends within a field.
                self.field = HeaderFieldState::Start;
                self.is_pad_length = flags & 0x08 != 0;
                self.before = if flags & 0x20 != 0 { 5 } else { 0 };
                self.block = length.saturating_sub(self.before + usize::from(self.is_pad_length));
            }
            CONTINUATION => self.block = length,
            _ => self.before = length,
        }
    }
}

impl HeaderFieldState {
    /// Follows a piece of a header block. The values of other fields, such as a long token, are passed over whole.
    fn mend(&mut self, mut bytes: &mut [u8]) {
        while let Some(byte) = bytes.split_off_first_mut() {
            *self = self.after(byte);
            if let Self::Within { text: text @ HeaderTextKind::Value { is_authority: false }, left } = *self {
                *self = Self::within(text, left - take(&mut bytes, left).len());
            }
        }
    }

    /// The state after `byte`, which is mended if it belongs to the authority.
    fn after(self, byte: &mut u8) -> Self {
        const AUTHORITY: HeaderTextKind = HeaderTextKind::Value { is_authority: true };
        const OTHER: HeaderTextKind = HeaderTextKind::Value { is_authority: false };
        let (high, low) = (*byte & 0x80 != 0, usize::from(*byte & 0x7f));
        match self {
            Self::Start => match *byte {
                0xff | 0x3f => Self::Index { has_value: false },
                0x80.. | 0x20..0x40 => Self::Start,
                0x00 | 0x10 | 0x40 => Self::Length(HeaderTextKind::Name { may_be_authority: true }),
                0x01 | 0x11 | 0x41 => Self::Length(AUTHORITY),
                0x0f | 0x1f | 0x7f => Self::Index { has_value: true },
                _ => Self::Length(OTHER),
            },
            Self::Index { .. } if high => self,
            Self::Index { has_value: true } => Self::Length(OTHER),
            Self::Index { has_value: false } => Self::Start,
            Self::Length(mut text) => {
                match &mut text {
                    HeaderTextKind::Name { may_be_authority } => *may_be_authority = usize::from(*byte) == NAME.len(),
                    HeaderTextKind::Value { is_authority: true } => *byte &= 0x7f,
                    HeaderTextKind::Value { is_authority: false } => {}
                }
                if low == 0x7f { Self::LongLength { text, length: low, shift: 0 } } else { Self::within(text, low) }
            }
            Self::LongLength { text, length, shift } => {
                let length = length.saturating_add(low.unbounded_shl(shift));
                if high {
                    Self::LongLength { text, length, shift: shift.saturating_add(7) }
                } else {
                    Self::within(text, length)
                }
            }
            Self::Within { mut text, left } => {
                match &mut text {
                    HeaderTextKind::Name { may_be_authority } => {
                        *may_be_authority &= NAME.iter().nth_back(left - 1) == Some(byte)
                    }
                    HeaderTextKind::Value { is_authority: true } => *byte = b'x',
                    HeaderTextKind::Value { is_authority: false } => {}
                }
                Self::within(text, left - 1)
            }
        }
    }

    fn within(text: HeaderTextKind, left: usize) -> Self {
        match (text, left) {
            (HeaderTextKind::Name { may_be_authority: is_authority }, 0) => {
                Self::Length(HeaderTextKind::Value { is_authority })
            }
            (HeaderTextKind::Value { .. }, 0) => Self::Start,
            _ => Self::Within { text, left },
        }
    }
}

/// Takes up to `most` bytes off the front.
fn take<'a>(bytes: &mut &'a mut [u8], most: usize) -> &'a mut [u8] {
    bytes.split_off_mut(..most.min(bytes.len())).unwrap_or_default()
}

impl AsyncRead for AuthorityRewriter {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(context, buffer))?;
        self.frames.mend(buffer.filled_mut().get_mut(before..).unwrap_or_default());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for AuthorityRewriter {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags, 0, 0, 0, 1], payload].concat()
    }

    /// A connection with the authority in each spelling, among bytes that only look like one.
    fn connection(authority: &[u8]) -> Vec<u8> {
        let decoy = b"\x41\x03a/b";
        let long_value = [&b"\x0f\x2b\x7f\x49"[..], &decoy.repeat(40)].concat();
        let block = [
            b"\x3f\xe1\x1f\x83\xff\x01\x41",
            authority,
            &long_value,
            b"\x40\x0a:authority",
            authority,
            b"\x00\x0a:authorize",
            &decoy[1..],
            b"\x01",
            authority,
        ]
        .concat();
        let (first, second) = block.split_at(9);
        let padded = [&[5], &decoy[..], first, decoy].concat();
        [
            PREFACE,
            &frame(4, 0, b""),
            &frame(1, 0x28, &padded),
            &frame(9, 4, second),
            &frame(0, 1, decoy),
            &frame(1, 4, &block),
        ]
        .concat()
    }

    #[test]
    fn only_the_authority_changes_however_the_bytes_are_cut() {
        for authority in [b"\x04/a/b", b"\x84\x60\x6c\x47\xff"] {
            for size in 1..40 {
                let (mut bytes, mut frames) = (connection(authority), FrameState::new());
                bytes.chunks_mut(size).for_each(|chunk| frames.mend(chunk));
                assert_eq!(bytes, connection(b"\x04xxxx"), "{size}");
            }
        }
    }

    #[test]
    fn a_block_that_ends_within_a_field_does_not_spoil_the_next() {
        let connection = |authority: &[u8]| {
            let next = [b"\x83\x86\x84\x41\x03", authority, b"\x00\x01k\x01v"].concat();
            [PREFACE, &frame(1, 0x24, b"\0\0\0\x01\x10\x41\x02"), &frame(1, 4, &next)].concat()
        };
        let mut bytes = connection(b"a/b");
        FrameState::new().mend(&mut bytes);
        assert_eq!(bytes, connection(b"xxx"));
    }

    #[test]
    fn http_1_passes_untouched() {
        let sent = [b"POST / HTTP/1.1\r\n\r\n", &connection(b"\x04/a/b")[..]].concat();
        let mut bytes = sent.clone();
        FrameState::new().mend(&mut bytes);
        assert_eq!(bytes, sent);
    }
}
