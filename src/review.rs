//! Reviewing a policy: diff, lint, policy tests and replay.
