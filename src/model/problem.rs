//! Something wrong with a policy, in words for its author.

use std::fmt;

use super::Origin;

/// Whether a [`Problem`] stops the policy from being used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The policy is refused.
    Error,
    /// The policy is used.
    Warning,
}

/// One finding about a policy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// Error or warning.
    pub severity: Severity,
    /// The entry that it is about.
    pub origin: Origin,
    /// One line, lower case, no full stop, the author's text in backticks.
    pub message: String,
    /// The offending text, to be underlined where it first stands at or after the origin's line.
    pub text: Option<String>,
    /// What would mend it.
    pub help: Option<String>,
}

impl Problem {
    /// A finding that refuses the policy.
    pub fn error(origin: &Origin, message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, origin: origin.clone(), message: message.into(), text: None, help: None }
    }

    /// A finding that lets the policy be used.
    pub fn warning(origin: &Origin, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(origin, message) }
    }

    /// Names the offending text.
    pub fn at(mut self, text: impl Into<String>) -> Self {
        self.text = Some(text.into());
        self
    }

    /// Says what would mend it.
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Names the offending text, and offers the nearest of the `known` names if one is close.
    pub fn suggest<'a>(self, text: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        match super::name::nearest(text, known) {
            Some(name) => self.at(text).help(format!("did you mean `{name}`?")),
            None => self.at(text),
        }
    }

    /// Whether this refuses the policy.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.origin, self.message)?;
        match &self.help {
            Some(help) => write!(f, " ({help})"),
            None => Ok(()),
        }
    }
}
