//! Just enough of an HTTP/2 client to call one gRPC method.
//!
//! A general client costs more per call than the servers do, and would be what is measured.
//! This one keeps few enough bytes in flight that it need not count the server's windows.

use std::collections::{HashMap, VecDeque};
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use anyhow::{Context, Result, bail, ensure};

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RESET: u8 = 3;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const GO_AWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;
/// The flag and length before each gRPC message.
const PREFIX: usize = 5;

/// A connection that never blocks. `T` is what the caller keeps with each call.
pub struct Connection<T> {
    socket: TcpStream,
    /// The next call's header block: literals at first, then indexes into the server's table.
    headers: Vec<u8>,
    indexed: Vec<u8>,
    output: Vec<u8>,
    input: Vec<u8>,
    chunk: Box<[u8]>,
    next_stream: u32,
    /// Whether every message goes on one stream, as a method named `Stream...` has it.
    streaming: bool,
    /// By stream, the calls that wait and the bytes that have come.
    streams: HashMap<u32, (VecDeque<T>, Vec<u8>)>,
    pub in_flight: usize,
}

impl<T> Connection<T> {
    pub fn open(address: &str, path: &str, token: Option<&str>) -> Result<Self> {
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        let bearer = token.map(|token| format!("Bearer {token}"));
        let fields =
            [(":path", path), (":authority", address), ("content-type", "application/grpc"), ("te", "trailers")];
        let fields = Vec::from_iter(fields.into_iter().chain(bearer.as_deref().map(|it| ("authorization", it))));
        let post_over_http = vec![0x83, 0x86];
        let (mut headers, mut indexed) = (post_over_http.clone(), post_over_http);
        for (at, (name, value)) in fields.iter().enumerate() {
            ensure!(value.len() < 127, "a header is too long for a one-byte length");
            headers
                .extend([&[0x40, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat());
            indexed.push(0x80 | (61 + fields.len() - at) as u8);
        }
        let mut output = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
        let window = (1_u32 << 30).to_be_bytes();
        frame(&mut output, SETTINGS, 0, 0, &[&[0, 4], &window]);
        frame(&mut output, WINDOW_UPDATE, 0, 0, &[&window]);
        let (streaming, chunk) = (path.contains("/Stream"), vec![0; 1 << 16].into());
        Ok(Self {
            socket,
            headers,
            indexed,
            output,
            input: Vec::new(),
            chunk,
            next_stream: 1,
            streaming,
            streams: HashMap::new(),
            in_flight: 0,
        })
    }

    /// Queues a call of less than 16 KiB; [`Self::poll`] sends it.
    pub fn call(&mut self, message: &[u8], tag: T) {
        let stream = self.next_stream;
        let (waiting, _) = self.streams.entry(stream).or_insert_with(|| {
            frame(&mut self.output, HEADERS, END_HEADERS, stream, &[&self.headers]);
            self.headers.clone_from(&self.indexed);
            Default::default()
        });
        waiting.push_back(tag);
        let (flags, step) = if self.streaming { (0, 0) } else { (END_STREAM, 2) };
        frame(&mut self.output, DATA, flags, stream, &[&[0], &(message.len() as u32).to_be_bytes(), message]);
        self.next_stream += step;
        self.in_flight += 1;
    }

    /// Sends what is queued, and passes on the answers that have come. A failed call is an error.
    pub fn poll(&mut self, mut answered: impl FnMut(T, &[u8]) -> Result<()>) -> Result<()> {
        if !self.output.is_empty() {
            let sent = unless_blocked(self.socket.write(&self.output))?.unwrap_or(0);
            self.output.drain(..sent);
        }
        let Some(received) = unless_blocked(self.socket.read(&mut self.chunk))? else {
            return Ok(());
        };
        ensure!(received > 0, "the server closed the connection");
        self.input.extend_from_slice(&self.chunk[..received]);
        let mut rest = self.input.as_slice();
        while let Some((head, after)) = rest.split_first_chunk::<9>()
            && let Some((payload, after)) = after.split_at_checked(number(&head[..3]))
        {
            let (kind, flags, stream) = (head[3], head[4], number(&head[5..]) as u32);
            match kind {
                DATA => {
                    let (waiting, bytes) = self.streams.get_mut(&stream).context("data on an unknown stream")?;
                    bytes.extend_from_slice(payload);
                    while self.streaming
                        && let Some(message) =
                            bytes.get(1..PREFIX).and_then(|it| bytes.get(PREFIX..PREFIX + number(it)))
                    {
                        answered(waiting.pop_front().context("an answer too many")?, message)?;
                        self.in_flight -= 1;
                        bytes.drain(..PREFIX + message.len());
                    }
                }
                HEADERS if flags & END_STREAM != 0 => {
                    let (mut waiting, bytes) = self.streams.remove(&stream).context("the end of an unknown stream")?;
                    answered(
                        waiting.pop_front().context("a stream ended")?,
                        bytes.get(PREFIX..).context("a call failed")?,
                    )?;
                    self.in_flight -= 1;
                }
                SETTINGS if flags & ACK == 0 => frame(&mut self.output, SETTINGS, ACK, 0, &[]),
                PING if flags & ACK == 0 => frame(&mut self.output, PING, ACK, 0, &[payload]),
                RESET | GO_AWAY => {
                    bail!("the server sent frame {kind}: {}", payload.escape_ascii())
                }
                _ => {}
            }
            rest = after;
        }
        let used = self.input.len() - rest.len();
        self.input.drain(..used);
        Ok(())
    }
}

fn frame(output: &mut Vec<u8>, kind: u8, flags: u8, stream: u32, parts: &[&[u8]]) {
    let length = parts.iter().map(|part| part.len() as u32).sum::<u32>();
    output.extend_from_slice(&length.to_be_bytes()[1..]);
    output.extend([kind, flags]);
    output.extend(stream.to_be_bytes());
    parts.iter().for_each(|part| output.extend_from_slice(part));
}

fn number(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

fn unless_blocked(outcome: std::io::Result<usize>) -> Result<Option<usize>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}
