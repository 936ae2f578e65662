//! Builds the protobuf types and the descriptors for reflection.

fn main() {}
