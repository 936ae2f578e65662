//! The types generated from `proto/`.
#![allow(dead_code, missing_docs, clippy::all, clippy::restriction)]

include!(concat!(env!("OUT_DIR"), "/protos.rs"));

pub use self::postern::v1;

/// Every file under `proto/` with its imports, as an encoded `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
