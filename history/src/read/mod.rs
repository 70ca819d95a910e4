//! Reads histories: EDN, JSON or JSON Lines; plain, gzip or zstd; UTF-8 or UTF-16. The content says which.
//!
//! `source` opens the text, and `stream` cuts it into chunks. `parse` turns each into a `batch`, with `transaction` for
//! the steps and the short cuts of `quick`, which follow the text's `habits`.
//! `build` joins the batches, with `adopt` for the steps.

mod adopt;
mod batch;
mod build;
mod field;
mod habits;
mod numbering;
mod parse;
mod phrase;
mod processes;
mod quick;
mod relay;
mod source;
mod stream;
#[cfg(test)]
mod tests;
mod transaction;
