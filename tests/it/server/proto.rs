//! The generated types and clients of every file under `proto/`.
#![expect(
    clippy::allow_attributes,
    reason = "the lints that generated code trips vary with the protos"
)]
#![allow(dead_code, missing_docs, clippy::all, clippy::restriction)]

include!(concat!(env!("OUT_DIR"), "/protos.rs"));

pub use self::postern::v1;
