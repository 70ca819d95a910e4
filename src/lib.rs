//! The `shakedown` command line. A program of your own can be it too, with more in its [`Registry`]: see [`main_with`].

mod child;
mod cli;
mod commands;
mod config;
mod console;
mod deployment;
mod document;
mod durations;
pub mod exit;
mod flags;
mod invocation;
mod judge;
mod promises;
mod registry;
mod run;
mod shrink;
mod source;
mod suite;
mod summary;
mod trial;

pub use cli::{main, main_with};
pub use registry::Registry;
