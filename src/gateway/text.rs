//! Users' text as header values: printable ASCII, whatever it holds.

use std::borrow::Cow;
use std::fmt::Write;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// Stands for "none" where a gateway needs every header to have a value.
pub const NONE: &str = "-";

const IN_PHRASE: &AsciiSet = &CONTROLS.add(b'%');
const IN_NAME: &AsciiSet = &IN_PHRASE.add(b' ').add(b',');

/// A name, percent-encoded where it could end a header, split a list or pass for [`NONE`].
pub fn name(text: &str) -> Cow<'_, str> {
    match text {
        NONE => "%2D".into(),
        _ => utf8_percent_encode(text, IN_NAME).into(),
    }
}

/// Names with commas between them.
pub fn names<S: AsRef<str>>(texts: &[S]) -> Cow<'_, str> {
    match texts {
        [one] => name(one.as_ref()),
        _ => Vec::from_iter(texts.iter().map(|it| name(it.as_ref()))).join(",").into(),
    }
}

/// Text that keeps its spaces and commas.
pub fn phrase(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, IN_PHRASE).into()
}

/// JSON with everything but printable ASCII as `\u` escapes.
pub fn json(value: &impl serde::Serialize) -> String {
    let json = serde_json::to_string(value).unwrap_or_default();
    if json.bytes().all(|it| it < 0x7f) {
        return json;
    }
    json.encode_utf16().fold(String::new(), |mut ascii, unit| {
        match u8::try_from(unit) {
            Ok(byte) if byte < 0x7f => ascii.push(byte.into()),
            _ => drop(write!(ascii, "\\u{unit:04x}")),
        }
        ascii
    })
}

/// A sentence in the form of a summary: no capital and no full stop.
pub fn clause(sentence: &str) -> String {
    let mut characters = sentence.trim_end_matches('.').chars();
    let first = characters.next().into_iter().flat_map(char::to_lowercase);
    first.chain(characters).collect()
}
