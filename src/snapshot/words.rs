//! Text and moments in a list of 32-bit words, which is how users and records are packed.

use jiff::{Timestamp, civil};

use crate::model::Moment;

/// Appends bytes, padded with zeros to whole words.
pub fn push_bytes(words: &mut Vec<u32>, bytes: &[u8]) {
    let (whole, rest) = bytes.as_chunks();
    words.extend(whole.iter().map(|word| u32::from_ne_bytes(*word)));
    if !rest.is_empty() {
        words.push(u32::from_ne_bytes(std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0))));
    }
}

/// Fills the word at which a text ends. No text holds this byte.
const TEXT_END: u8 = 0xFF;

/// Appends a text, and one to four bytes that mark its end.
pub fn push_text(words: &mut Vec<u32>, text: &str) {
    let (whole, rest) = text.as_bytes().as_chunks();
    words.extend(whole.iter().map(|word| u32::from_ne_bytes(*word)));
    words.push(u32::from_ne_bytes(std::array::from_fn(|at| rest.get(at).copied().unwrap_or(TEXT_END))));
}

/// Appends a text that will be read from the back, by [`last_text`]. Its mark comes before it.
pub fn push_last_text(words: &mut Vec<u32>, text: &str) {
    let (rest, whole) = text.as_bytes().as_rchunks();
    let byte_at = |at: usize| (at + rest.len()).checked_sub(4).and_then(|at| rest.get(at).copied());
    words.push(u32::from_ne_bytes(std::array::from_fn(|at| byte_at(at).unwrap_or(TEXT_END))));
    words.extend(whole.iter().map(|word| u32::from_ne_bytes(*word)));
}

/// The text that [`push_last_text`] put at the end of these words.
pub fn last_text(words: &[u32]) -> Option<&str> {
    let first = words.iter().rposition(|word| matches!(word.to_ne_bytes(), [TEXT_END, ..]))?;
    let bytes: &[u8] = bytemuck::cast_slice(words.get(first..)?);
    let marks = bytes.iter().take_while(|byte| **byte == TEXT_END).count();
    str::from_utf8(bytes.get(marks..)?).ok()
}

/// Appends a moment as three words.
pub fn push_moment(words: &mut Vec<u32>, moment: Moment) {
    words.extend(match moment {
        Moment::Exact(it) => [it.as_second() as u32, (it.as_second() >> 32) as u32, it.subsec_nanosecond() as u32],
        Moment::Local(it) => {
            let [low, high] = it.year().to_le_bytes();
            let date = [low, high, it.month() as u8, it.day() as u8];
            let time = [it.hour() as u8, it.minute() as u8, it.second() as u8, LOCAL];
            [u32::from_le_bytes(date), u32::from_le_bytes(time), it.subsec_nanosecond() as u32]
        }
    });
}

/// Marks a local moment. In that byte of a timestamp's seconds there is only ever 0 or 255.
const LOCAL: u8 = 1;

/// Reads from the front of some words what was appended to them.
#[derive(Clone, Copy, Debug, Default)]
pub struct WordReader<'a>(pub &'a [u32]);

impl<'a> WordReader<'a> {
    #[inline]
    pub fn word(&mut self) -> Option<u32> {
        self.0.split_off_first().copied()
    }

    #[inline]
    pub fn words(&mut self, count: usize) -> Option<&'a [u32]> {
        self.0.split_off(..count)
    }

    #[inline]
    pub fn bytes(&mut self, length: usize) -> Option<&'a [u8]> {
        bytemuck::cast_slice(self.words(length.div_ceil(4))?).get(..length)
    }

    #[inline]
    pub fn text(&mut self) -> Option<&'a str> {
        let last = self.0.iter().position(|word| matches!(word.to_ne_bytes(), [.., TEXT_END]))?;
        let bytes: &[u8] = bytemuck::cast_slice(self.words(last + 1)?);
        let length = bytes.iter().rposition(|byte| *byte != TEXT_END).map_or(0, |at| at + 1);
        str::from_utf8(bytes.get(..length)?).ok()
    }

    pub fn moment(&mut self) -> Option<Moment> {
        let [first, second, nanoseconds] = *self.words(3)?.first_chunk()?;
        if let ([low, high, month, day], [hour, minute, second, LOCAL]) = (first.to_le_bytes(), second.to_le_bytes()) {
            let date = civil::Date::new(i16::from_le_bytes([low, high]), month as i8, day as i8).ok()?;
            let time = civil::Time::new(hour as i8, minute as i8, second as i8, nanoseconds as i32).ok()?;
            return Some(Moment::Local(date.to_datetime(time)));
        }
        let seconds = i64::from(second as i32) << 32 | i64::from(first);
        Timestamp::new(seconds, nanoseconds as i32).ok().map(Moment::Exact)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_moment_and_text_is_read_back() {
        let exact = [Timestamp::MIN, Timestamp::MAX, Timestamp::UNIX_EPOCH, Timestamp::new(-1, -5).unwrap()];
        let local = [civil::DateTime::MIN, civil::DateTime::MAX, civil::date(2027, 1, 31).at(17, 30, 5, 9)];
        for moment in exact.map(Moment::Exact).into_iter().chain(local.map(Moment::Local)) {
            for text in ["", "a", "ab\0", "abcd", "Jos\u{e9}", "a\u{10ffff}\u{ff}"] {
                let mut words = Vec::new();
                push_text(&mut words, text);
                push_moment(&mut words, moment);
                let mut reader = WordReader(&words);
                assert_eq!((reader.text(), reader.moment(), reader.word()), (Some(text), Some(moment), None));
                words.push(u32::MAX);
                push_last_text(&mut words, text);
                assert_eq!(last_text(&words), Some(text));
            }
        }
    }
}
