//! Finds the long lists of a JSON file, and reads their items.

use std::io;

use jiter::{Jiter, JiterError, Peek};

use super::list::{LongList, NextItem, Position, Section, Span, Syntax};
use super::tokens::{DEPTH, TokenKind, Tokens};
use crate::load::native::MARKER;
use crate::load::node::spells;
use crate::load::pieces::{Pieces, count};

/// Longer texts are none of the keys that are looked for.
const LONGEST_KEY: usize = 16;
/// An error this near the end of a piece may be due to that end.
const LONGEST_LITERAL: usize = 16;

/// Follows brackets and quotes, and checks nothing: every byte is parsed later, as an item or in the outline.
#[derive(Default)]
struct Scanner {
    in_string: bool,
    is_escaped: bool,
    /// Brackets that are open, apart from a long list's own and those inside it.
    depth: usize,
    /// The start of the latest string.
    key: Vec<u8>,
    in_tenants: bool,
    has_marker: bool,
    has_carriage_return: bool,
    /// The list that is being passed over, and the brackets that are open inside it.
    open: Option<(LongList, u64)>,
    found: Vec<LongList>,
}

/// The lists under `users` and `records`, at the top of a native file or in its `tenants`.
pub fn find_lists(mut pieces: Pieces<'_>) -> io::Result<Vec<LongList>> {
    let (mut scanner, mut position) = (Scanner::default(), Position::START);
    loop {
        let (text, is_last) = pieces.next()?;
        scanner.has_carriage_return |= position.line == 1 && count(text, b'\r') > 0;
        let (mut rest, length) = (text.as_bytes(), text.len());
        while !rest.is_empty() {
            let was_open = scanner.open.is_some();
            let passed = if was_open { scanner.pass_items(rest) } else { scanner.pass_others(rest, position) };
            let (passed, after) = rest.split_at_checked(passed).unwrap_or((rest, &[]));
            (position, rest) = (position.after(passed), after);
            if was_open && !rest.is_empty() {
                scanner.close(position);
            }
        }
        if is_last {
            break;
        }
        pieces.consume(length);
    }
    scanner.close(position);
    // In a file without line feeds, carriage returns count as line ends.
    let has_known_lines = position.line > 1 || !scanner.has_carriage_return;
    Ok(if scanner.has_marker && has_known_lines { scanner.found } else { Vec::new() })
}

impl Scanner {
    /// Goes to just after the bracket that opens a long list, and says how many bytes that is.
    fn pass_others(&mut self, bytes: &[u8], start: Position) -> usize {
        for (at, &byte) in bytes.iter().enumerate() {
            if self.in_string {
                self.in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
                if self.in_string && self.key.len() < LONGEST_KEY {
                    self.key.push(byte);
                }
                continue;
            }
            let key = || str::from_utf8(&self.key).unwrap_or_default();
            match byte {
                b'"' => {
                    self.in_string = true;
                    self.key.clear();
                }
                b':' if self.depth == 1 => {
                    self.has_marker |= key() == MARKER;
                    self.in_tenants = spells(key(), "tenants");
                }
                b',' => self.key.clear(),
                b'[' | b'{' => {
                    let may_be_long = byte == b'[' && (self.depth == 1 || self.depth == 3 && self.in_tenants);
                    let section = may_be_long.then(|| Section::named(key())).flatten();
                    self.depth += 1;
                    self.key.clear();
                    if let Some(section) = section {
                        let start = start.after(bytes.get(..=at).unwrap_or_default());
                        let span = Span { start, end: start };
                        self.open = Some((LongList { section, syntax: Syntax::Json, span }, 0));
                        return at + 1;
                    }
                }
                b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
        bytes.len()
    }

    /// Goes to the bracket that closes the long list, and says how many bytes that is.
    fn pass_items(&mut self, bytes: &[u8]) -> usize {
        let Some((_, open_brackets)) = &mut self.open else {
            return 0;
        };
        let (mut depth, mut in_string) = (*open_brackets, self.in_string);
        let mut at = usize::from(std::mem::take(&mut self.is_escaped));
        while let Some(rest @ [byte, ..]) = bytes.get(at..) {
            if let Some(after) = rest.first_chunk().and_then(|eight| pass_eight(*eight, depth, in_string)) {
                ((depth, in_string), at) = (after, at + 8);
                continue;
            }
            match byte {
                b'\\' => at += 1,
                b'"' => in_string = !in_string,
                b'[' | b'{' if !in_string => depth += 1,
                b']' | b'}' if !in_string && depth == 0 => break,
                b']' | b'}' if !in_string => depth -= 1,
                _ => {}
            }
            at += 1;
        }
        *open_brackets = depth;
        (self.in_string, self.is_escaped) = (in_string, at > bytes.len());
        at.min(bytes.len())
    }

    fn close(&mut self, end: Position) {
        if let Some((list, _)) = self.open.take() {
            self.found.push(LongList { span: Span { end, ..list.span }, ..list });
        }
    }
}

/// How many brackets are open after eight more bytes, and whether a string is. `None` if there is an
/// escape among them, or the long list ends there.
///
/// Nearly all of a large file passes through here, so it works on the eight as one number. Multiplying
/// by `ONES` turns each byte into the sum of itself and those before it.
#[inline(always)]
fn pass_eight(bytes: [u8; 8], depth: u64, in_string: bool) -> Option<(u64, bool)> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let ones_where = |bytes: u64, wanted: u8| {
        let differences = bytes ^ (ONES * u64::from(wanted));
        (!(((differences & (ONES * 0x7f)) + ONES * 0x7f) | differences) >> 7) & ONES
    };
    let bytes = u64::from_le_bytes(bytes);
    let in_strings = (ones_where(bytes, b'"').wrapping_mul(ONES) ^ (ONES * u64::from(in_string))) & ONES;
    // This bit is all that tells a square bracket from a curly one.
    let curled = bytes | (ONES * 0x20);
    let [opened, closed] = [b'{', b'}'].map(|bracket| (ones_where(curled, bracket) & !in_strings).wrapping_mul(ONES));
    // A byte loses its top bit where more have been closed than were open.
    let stays_open = (ONES * (0x80 + depth.min(8)) + opened - closed) & (ONES * 0x80) == ONES * 0x80;
    (stays_open && ones_where(bytes, b'\\') == 0)
        .then(|| (depth + (opened >> 56) - (closed >> 56), in_strings >> 56 == 1))
}

/// Reads the item at the start of `text`, with the comma after it. `is_last` says that no more text
/// follows, and `ends_list` that the list ends there too.
pub fn next_item(text: &str, is_last: bool, ends_list: bool, tokens: &mut Tokens) -> NextItem {
    let (mut jiter, mut item) = (Jiter::new(text.as_bytes()), Tokenizer { text, tokens, is_too_deep: false });
    if let Err(error) = jiter.peek().and_then(|first| item.read_value(&mut jiter, first, 0)) {
        let may_go_on = !is_last && error.index + LONGEST_LITERAL >= text.len();
        return if may_go_on { NextItem::Incomplete } else { NextItem::Broken };
    }
    let rest = text.get(jiter.current_index()..).unwrap_or_default().trim_start_matches([' ', '\n', '\r', '\t']);
    let length = match rest.as_bytes() {
        [] | [b','] if !is_last => return NextItem::Incomplete,
        [b','] if ends_list => return NextItem::Broken,
        [b',', after @ ..] => text.len() - after.len(),
        [] => text.len(),
        _ => return NextItem::Broken,
    };
    if item.is_too_deep { NextItem::Unusual(length) } else { NextItem::Read(length) }
}

/// Turns the value at the start of `text` into tokens.
struct Tokenizer<'a> {
    text: &'a str,
    tokens: &'a mut Tokens,
    is_too_deep: bool,
}

impl Tokenizer<'_> {
    /// Most values are strings, which are not worth a call.
    #[inline(always)]
    fn read_value(&mut self, jiter: &mut Jiter<'_>, first: Peek, depth: usize) -> Result<(), JiterError> {
        if first != Peek::String {
            return self.read_other(jiter, first, depth);
        }
        let offset = jiter.current_index();
        jiter.known_str().map(|string| self.tokens.push_quoted(string, self.text, offset))
    }

    fn read_other(&mut self, jiter: &mut Jiter<'_>, first: Peek, depth: usize) -> Result<(), JiterError> {
        let kind = match first {
            Peek::Array | Peek::Object if depth == DEPTH => {
                self.is_too_deep = true;
                return jiter.known_skip(first);
            }
            Peek::Array => {
                self.tokens.push(TokenKind::List, jiter.current_index());
                let mut next = jiter.known_array()?;
                while let Some(item) = next {
                    self.read_value(jiter, item, depth + 1)?;
                    next = jiter.array_step()?;
                }
                TokenKind::End
            }
            Peek::Object => {
                self.tokens.push(TokenKind::Map, jiter.current_index());
                let mut next = jiter.known_object()?;
                while let Some(key) = next {
                    self.tokens.push_quoted(key, self.text, 0);
                    self.tokens.set_last_offset(jiter.current_index());
                    let value = jiter.peek()?;
                    self.read_value(jiter, value, depth + 1)?;
                    next = jiter.next_key()?;
                }
                TokenKind::End
            }
            Peek::Null => jiter.known_null().map(|()| TokenKind::Blank)?,
            Peek::True | Peek::False => {
                self.tokens.push_text(if jiter.known_bool(first)? { "true" } else { "false" });
                TokenKind::Plain
            }
            _ => {
                self.tokens.push_text(&String::from_utf8_lossy(jiter.known_number_bytes(first)?));
                TokenKind::Plain
            }
        };
        self.tokens.push(kind, jiter.current_index());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_ends_at_the_same_byte_however_many_are_passed_at_once() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let span = Span { start: Position::START, end: Position::START };
        let passed = |text: &[u8], piece: usize| {
            let list = LongList { section: Section::Users, syntax: Syntax::Json, span };
            let mut scanner = Scanner { open: Some((list, 0)), ..Scanner::default() };
            let mut passed = 0;
            let is_whole = text.chunks(piece).all(|piece| {
                let length = scanner.pass_items(piece);
                passed += length;
                length == piece.len()
            });
            (passed, is_whole, scanner.in_string, scanner.open.map(|(_, depth)| depth))
        };
        for _ in 0..20_000 {
            let mut text = vec![b'['; rng.usize(..12)];
            text.extend((0..rng.usize(..90)).map(|_| *rng.choice(b"[[{{]]}}\"\"\"\\ ,;=|aY_\x02\xdb\xa2").unwrap()));
            assert_eq!(passed(&text, rng.usize(8..100)), passed(&text, 1), "{}", text.escape_ascii());
        }
    }
}
