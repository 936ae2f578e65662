//! From an HTTP request to a question: who asks, by which route, about which record.
