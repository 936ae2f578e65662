//! One item of a long list, as a flat list of tokens in buffers that are used again for the next.

use crate::load::node::{Node, Shape};
use crate::load::pieces::count;

/// The deepest nesting that an item may have here. The general reader takes deeper ones.
pub const DEPTH: usize = 16;

/// The sorts of token. A mapping holds keys and values in turn, and `End` closes it or a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    Blank,
    Plain,
    Quoted,
    List,
    Map,
    End,
}

#[derive(Clone, Copy)]
struct Token {
    kind: TokenKind,
    /// Whether its text stands in the item as it is. If not, it is in [`Tokens::texts`].
    is_in_item: bool,
    /// Where its text starts and ends.
    text: (u32, u32),
    /// Its offset in the item, which tells its line.
    offset: u32,
}

/// The tokens of one item.
#[derive(Default)]
pub struct Tokens {
    list: Vec<Token>,
    texts: String,
    /// How many bytes of `texts` belong to tokens.
    taken: u32,
}

/// Steps through [`Tokens`].
pub struct Cursor<'a> {
    rest: std::slice::Iter<'a, Token>,
    item: &'a str,
    texts: &'a str,
}

impl Tokens {
    pub fn clear(&mut self) {
        self.list.clear();
        self.texts.clear();
        self.taken = 0;
    }

    /// Adds to the text of the next token.
    #[inline]
    pub fn push_text(&mut self, text: &str) {
        self.texts.push_str(text);
    }

    /// Adds a token, with the text that has been pushed since the last one.
    #[inline]
    pub fn push(&mut self, kind: TokenKind, offset: usize) {
        let text = (std::mem::replace(&mut self.taken, self.texts.len() as u32), self.texts.len() as u32);
        self.list.push(Token { kind, is_in_item: false, text, offset: offset as u32 });
    }

    /// Adds a quoted text, and copies it only if it is not a part of `item`, as one with an escape is not.
    #[inline]
    pub fn push_quoted(&mut self, text: &str, item: &str, offset: usize) {
        let start = text.as_ptr().addr().wrapping_sub(item.as_ptr().addr());
        if start < item.len() {
            let text = (start as u32, (start + text.len()) as u32);
            self.list.push(Token { kind: TokenKind::Quoted, is_in_item: true, text, offset: offset as u32 });
        } else {
            self.push_text(text);
            self.push(TokenKind::Quoted, offset);
        }
    }

    /// Gives the last token its offset, where that was not known as it was added.
    #[inline]
    pub fn set_last_offset(&mut self, offset: usize) {
        self.list.last_mut().into_iter().for_each(|token| token.offset = offset as u32);
    }

    /// Makes the last token the first key of a mapping.
    pub fn open_map_before_last(&mut self) {
        if let Some(key) = self.list.pop() {
            self.list.extend([Token { kind: TokenKind::Map, ..key }, key]);
        }
    }

    /// `item` is the text that the tokens were read from.
    pub fn cursor<'a>(&'a self, item: &'a str) -> Cursor<'a> {
        Cursor { rest: self.list.iter(), item, texts: &self.texts }
    }

    /// The item as the general reader would give it. `item` is its text, which starts on `line`.
    pub fn to_node(&self, item: &str, line: u32) -> Option<Node> {
        let mut counted = (0, line);
        self.cursor(item).node(&mut |offset| {
            let (from, line) = counted;
            counted = (offset, line + item.as_bytes().get(from..offset).map_or(0, |passed| count(passed, b'\n')));
            counted.1
        })
    }
}

impl<'a> Cursor<'a> {
    /// The next token's kind and text.
    #[inline]
    pub fn next(&mut self) -> Option<(TokenKind, &'a str)> {
        let Token { kind, is_in_item, text: (start, end), .. } = *self.rest.next()?;
        Some((kind, if is_in_item { self.item } else { self.texts }.get(start as usize..end as usize)?))
    }

    /// Whether the next token is of this kind.
    #[inline]
    pub fn is_at(&self, kind: TokenKind) -> bool {
        self.rest.as_slice().first().is_some_and(|token| token.kind == kind)
    }

    /// Steps over the next token if it is of this kind, and says whether it was.
    #[inline]
    pub fn take(&mut self, kind: TokenKind) -> bool {
        let is_next = self.is_at(kind);
        if is_next {
            self.rest.next();
        }
        is_next
    }

    /// The next value, or `None` at the end of what holds it. `line_at` is given offsets that only grow.
    pub fn node(&mut self, line_at: &mut dyn FnMut(usize) -> u32) -> Option<Node> {
        let line = line_at(self.rest.as_slice().first()?.offset as usize);
        let shape = match self.next()? {
            (TokenKind::End, _) => return None,
            (TokenKind::Blank, _) => Shape::Blank,
            (TokenKind::Plain, text) => Shape::Plain(text.into()),
            (TokenKind::Quoted, text) => Shape::Quoted(text.into()),
            (TokenKind::List, _) => Shape::List(std::iter::from_fn(|| self.node(line_at)).collect()),
            (TokenKind::Map, _) => {
                Shape::Map(std::iter::from_fn(|| Some((self.node(line_at)?, self.node(line_at)?))).collect())
            }
        };
        Some(Node { line, shape })
    }
}
