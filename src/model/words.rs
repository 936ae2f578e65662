//! Counts and lists as people read them.

/// `12,345`.
pub fn number(value: usize) -> String {
    let digits = value.to_string();
    let mut text = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 user`, `10,000 users`.
pub fn count(value: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if value == 1 => format!("1 {noun}"),
        Some(stem) if !stem.ends_with(['a', 'e', 'o', 'u']) => format!("{} {stem}ies", number(value)),
        _ => format!("{} {noun}s", number(value)),
    }
}

/// `a, b, c and 7 more`: up to `most` names out of `total`.
pub fn some_of(names: &[impl AsRef<str>], total: usize, most: usize) -> String {
    let shown: Vec<&str> = names.iter().take(most).map(AsRef::as_ref).collect();
    match total.saturating_sub(shown.len()) {
        0 => shown.join(", "),
        rest => format!("{} and {} more", shown.join(", "), number(rest)),
    }
}

/// [`some_of`] a whole list.
pub fn list(names: &[impl AsRef<str>], most: usize) -> String {
    some_of(names, names.len(), most)
}

/// Whoever asks a question.
pub fn caller(user: &str, system: bool) -> &str {
    match user {
        _ if system => "the system process",
        "" => "anonymous",
        user => user,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_things_are_short() {
        assert_eq!(count(1, "user"), "1 user");
        assert_eq!(count(1_234_567, "user"), "1,234,567 users");
        assert_eq!(list(&["a", "b", "c"], 2), "a, b and 1 more");
    }
}
