//! Parsers for the values of flags.

use std::time::Duration;

use jiff::SignedDuration;

/// A length of time with its unit, such as `250ms`, `10s` or `1m30s`, of at most a year.
pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = if text == "0" { Some(SignedDuration::ZERO) } else { text.parse().ok() };
    parsed
        .filter(|it| it.as_hours() <= 366 * 24)
        .and_then(|it| Duration::try_from(it).ok())
        .ok_or_else(|| "give a time with its unit, such as `250ms`, `10s` or `5m`".into())
}

/// [`duration`], but not zero.
pub fn timeout(text: &str) -> Result<Duration, String> {
    Some(duration(text)?).filter(|it| !it.is_zero()).ok_or_else(|| "nothing can be done in no time".into())
}

/// A share from 0 to 1.
pub fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|it| (0.0..=1.0).contains(it));
    share.ok_or_else(|| "give a number from 0 to 1, such as `0.01`".into())
}
