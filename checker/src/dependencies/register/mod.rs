//! Read/write registers: a read shows one value, so the order of a key's values has to be pieced together.
//!
//! What is inferred holds in every execution that satisfies the model, so a finding is never false.

mod access;
mod reader;
mod registers;
mod successions;

pub(crate) use self::registers::infer;
