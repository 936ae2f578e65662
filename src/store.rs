//! Where administrators' changes are kept.

pub mod connector;
