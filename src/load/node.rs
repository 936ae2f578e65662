//! A YAML or JSON value that knows its line, and keeps scalars as they were typed.

/// A value, and the line on which it starts.
#[derive(Clone, Debug)]
pub struct Node {
    /// From 1.
    pub line: u32,
    /// What it is.
    pub shape: Shape,
}

/// The sorts of value.
#[derive(Clone, Debug)]
pub enum Shape {
    /// Nothing, `~`, or JSON's `null`.
    Blank,
    /// A scalar without quotes. What it means depends on what is expected in its place.
    Plain(Box<str>),
    /// A scalar that is text for certain.
    Quoted(Box<str>),
    /// A value under a YAML tag that means nothing here; this is the tag.
    Tagged(Box<str>),
    /// A list.
    List(Vec<Node>),
    /// Keys and values in the file's order, repeats included.
    Map(Vec<(Node, Node)>),
}

impl Node {
    /// The text of a scalar.
    pub fn text(&self) -> Option<&str> {
        match &self.shape {
            Shape::Plain(text) | Shape::Quoted(text) => Some(text),
            _ => None,
        }
    }

    /// Whether it says "no value". Where only text will do, a plain `null` is that text.
    pub fn is_null(&self) -> bool {
        match &self.shape {
            Shape::Blank => true,
            Shape::Plain(text) => text.eq_ignore_ascii_case("null"),
            _ => false,
        }
    }

    /// Whether it is a mapping.
    pub fn is_map(&self) -> bool {
        matches!(self.shape, Shape::Map(_))
    }

    /// Whether it is a scalar that spells `keyword`.
    pub fn spells(&self, keyword: &str) -> bool {
        self.text().is_some_and(|text| spells(text, keyword))
    }

    /// The keys and values of a mapping; none of anything else.
    pub fn pairs(&self) -> &[(Node, Node)] {
        match &self.shape {
            Shape::Map(pairs) => pairs,
            _ => &[],
        }
    }

    /// The items of a list. Anything else is a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.shape {
            Shape::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    /// The value of the first key that spells `keyword`.
    pub fn get(&self, keyword: &str) -> Option<&Node> {
        let pair = self.pairs().iter().find(|(key, _)| key.spells(keyword))?;
        Some(&pair.1)
    }

    /// Whether some key spells `keyword`.
    pub fn has(&self, keyword: &str) -> bool {
        self.get(keyword).is_some()
    }

    /// Takes out the first key that spells `keyword`, and gives its value.
    pub fn take(&mut self, keyword: &str) -> Option<Node> {
        let Shape::Map(pairs) = &mut self.shape else {
            return None;
        };
        let at = pairs.iter().position(|(key, _)| key.spells(keyword))?;
        Some(pairs.remove(at).1)
    }

    /// What it is, for a message.
    pub fn describe(&self) -> String {
        match &self.shape {
            Shape::Blank => "nothing".into(),
            Shape::Plain(text) | Shape::Quoted(text) => format!("`{}`", brief(text)),
            Shape::Tagged(tag) => format!("the YAML tag `{}`", brief(tag)),
            Shape::List(_) => "a list".into(),
            Shape::Map(_) => "a mapping".into(),
        }
    }
}

/// Whether `typed` is `keyword` but for letter case and what stands between its words.
pub fn spells(typed: &str, keyword: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = u8> {
        let kept = text.bytes().filter(|byte| !b"_- ".contains(byte));
        kept.map(|byte| byte.to_ascii_lowercase())
    }
    typed == keyword || letters(typed).eq(letters(keyword))
}

/// The start of a text that may be of any length.
pub fn brief(text: &str) -> &str {
    text.get(..text.floor_char_boundary(200)).unwrap_or(text)
}
