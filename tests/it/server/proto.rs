//! The generated types and clients of every file under `proto/`.
#![allow(dead_code, missing_docs, clippy::all, clippy::restriction)]

include!(concat!(env!("OUT_DIR"), "/protos.rs"));

pub use self::postern::v1;
