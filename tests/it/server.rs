//! `postern serve`, its listeners, and the commands that ask.

pub mod proto;
