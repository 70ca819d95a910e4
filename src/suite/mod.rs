//! Unattended suites.
//!
//! A suite file ([`file`]) becomes cases, the [`schedule`] deals their runs out to shards, a [`session`] runs one
//! shard and records each outcome, and [`outputs`] reports the night.

mod case;
pub mod file;
mod matrix;
pub mod merged;
mod outcome;
pub mod outputs;
pub mod schedule;
pub mod session;
mod setting;
mod webhook;

/// The most runs that a suite may have, repeats included.
const MAX_RUNS: usize = 10_000;
