//! From bytes, as editors and spreadsheets save them, to text.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::limits::FILE_BYTES;
use crate::model::Problem;

const UNREAD: &str = "cannot be read";

/// Why there is no text.
#[derive(Debug, thiserror::Error)]
#[cfg_attr(feature = "server", derive(miette::Diagnostic))]
#[error("{message}")]
pub struct TextError {
    /// The line of the first bad byte, from 1; 0 when the fault is the whole file's.
    pub line: u32,
    /// What is wrong.
    pub message: String,
    /// What would mend it.
    #[cfg_attr(feature = "server", help)]
    pub help: Option<String>,
}

impl TextError {
    fn whole(message: String) -> Self {
        Self { line: 0, message, help: None }
    }

    fn after(good: &str, message: &str, help: &str) -> Self {
        let line = good.bytes().filter(|byte| *byte == b'\n').count() + 1;
        Self {
            line: u32::try_from(line).unwrap_or(u32::MAX),
            message: format!("line {line} {message}"),
            help: Some(help.to_owned()),
        }
    }
}

impl From<std::io::Error> for TextError {
    fn from(error: std::io::Error) -> Self {
        let cause = error.to_string().to_lowercase();
        let cause = cause.split(" (os error").next().unwrap_or_default();
        Self::whole(format!("{UNREAD}: {cause}"))
    }
}

/// Whether `problem` is the system's refusal to read a file, and no fault of its content.
pub fn is_unread(problem: &Problem) -> bool {
    problem.message.starts_with(UNREAD)
}

/// The text of a file, or of a pipe, within the size limit.
pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<String, TextError> {
    let too_large = || TextError {
        help: Some("split it into several files".into()),
        ..TextError::whole(format!("the file is larger than the limit of {} MiB", FILE_BYTES >> 20))
    };
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    if size > FILE_BYTES {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    (bytes.try_reserve_exact(size as usize)).map_err(std::io::Error::from)?;
    if file.take(FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > FILE_BYTES {
        return Err(too_large());
    }
    decode(bytes, encoding)
}

/// Decodes by the byte-order mark, else by `encoding`, else as UTF-8 or UTF-16, and composes accents.
///
/// A code page is never guessed: the wrong one would turn a name into somebody else's.
pub fn decode<'a>(bytes: impl Into<Cow<'a, [u8]>>, encoding: Option<&'static Encoding>) -> Result<String, TextError> {
    let bytes = bytes.into();
    let (encoding, mark) = match (Encoding::for_bom(&bytes), encoding, &*bytes) {
        (Some(marked), ..) => marked,
        (None, Some(given), _) => (given, 0),
        (None, None, [1..=255, 0, ..]) => (UTF_16LE, 0),
        (None, None, [0, 1..=255, ..]) => (UTF_16BE, 0),
        (None, None, _) => (UTF_8, 0),
    };
    let mut text = if encoding == UTF_8 && mark == 0 {
        match String::from_utf8(bytes.into_owned()) {
            Ok(text) => text,
            Err(error) => transcode(error.as_bytes(), UTF_8)?,
        }
    } else {
        transcode(bytes.get(mark..).unwrap_or_default(), encoding)?
    };
    crate::pace::step();
    // A YAML parser takes a NUL for the end of the file, and would drop the rest in silence.
    if let Some((good, _)) = text.split_once('\0') {
        let help = "the file is damaged, half-written or not text; save it as UTF-8";
        return Err(TextError::after(good, "holds a NUL byte", help));
    }
    text.truncate(text.trim_end_matches('\u{1a}').len());
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    if !text.contains('\n') && text.contains('\r') {
        text = text.replace('\r', "\n");
    }
    Ok(compose(text))
}

/// `text` with its accents composed.
pub(super) fn compose(text: String) -> String {
    if text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes { text } else { text.nfc().collect() }
}

fn transcode(bytes: &[u8], encoding: &'static Encoding) -> Result<String, TextError> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or_default());
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
        (DecoderResult::InputEmpty, _) => Ok(text),
        _ => Err(TextError::after(
            &text,
            &format!("is not valid {}", encoding.name()),
            "the file may be in a Windows code page, or cut short; save it as UTF-8",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_marked_or_evident_encoding_gives_the_same_text() {
        let typed = "id: Jose\u{301}\n";
        let units = || typed.encode_utf16();
        let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = units().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            typed.into(),
            [b"\xef\xbb\xbf", typed.as_bytes()].concat(),
            [b"\xff\xfe".as_slice(), &little].concat(),
            [b"\xfe\xff".as_slice(), &big].concat(),
            little,
            big,
        ] {
            assert_eq!(decode(bytes, None).unwrap(), "id: Jos\u{e9}\n");
        }
    }

    #[test]
    fn a_code_page_is_read_only_when_named() {
        let bytes = b"a\nJos\xe9\n".as_slice();
        let error = decode(bytes, None).unwrap_err();
        assert_eq!(error.message, "line 2 is not valid UTF-8");
        let text = decode(bytes, Some(encoding_rs::WINDOWS_1252));
        assert_eq!(text.unwrap(), "a\nJos\u{e9}\n");
    }

    #[test]
    fn a_nul_is_refused() {
        let error = decode(b"ab\n\0\0".as_slice(), None).unwrap_err();
        assert_eq!(error.message, "line 2 holds a NUL byte");
    }
}
