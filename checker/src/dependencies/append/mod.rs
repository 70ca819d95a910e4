//! List-append: each read shows the whole order of its key so far, so nearly every dependency can be recovered.

mod account;
mod lists;
mod orders;
mod reader;
mod tracer;
mod versions;

pub(crate) use self::account::infer;
