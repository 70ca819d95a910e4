//! One run: a [`Test`] in, [`Results`] out.
//!
//! A run deploys the database, loads it while the nemesis breaks it, heals it, reads everything, and judges the history
//! that it stored. Flags, configuration files, suite cases and stored runs all become a [`Test`], and so can your code:
//!
//! ```no_run
//! use std::time::Duration;
//! use shakedown_runner::{Faults, Registry, Runner, Test, Verdict};
//!
//! fn main() -> anyhow::Result<()> {
//!     let runner = Runner::start(Registry::builtin());
//!     let test = Test::default().with_workload("bank").with_faults(Faults::scheduled(["kill:primary"]));
//!     let results = runner.run(&test.with_time_limit(Duration::from_secs(30)))?;
//!     assert_eq!(results.analysis.valid, Verdict::Valid);
//!     Ok(())
//! }
//! ```
//!
//! [`Runner::run`] gives each test a process of its own, as a [`Supervisor`] does with a deadline. That process makes a [`PreparedRun`],
//! which is the test checked and with every default settled, and performs it. [`judge_run`] needs only the run's folder.

#![warn(missing_docs)]

mod amend;
mod conclusion;
mod console;
mod deployment;
mod error;
mod faults;
mod job;
mod judge;
mod known;
mod node_logs;
mod node_status;
mod open_run;
mod origin;
mod prepared;
mod registry;
mod run;
mod runner;
mod scenarios;
mod seconds;
mod signals;
mod subject;
mod supervisor;
mod test;
mod user_files;
mod worker;

pub use conclusion::Conclusion;
pub use console::say;
pub use deployment::blueprint::Blueprint;
pub use error::{BadInput, bad_input, store_error};
pub use faults::Faults;
pub use judge::{judge_run, question_of};
pub use known::{Known, Triage, proof_shape};
pub use node_logs::split_log_time;
pub use node_status::NodeStatus;
pub use origin::Origin;
pub use prepared::PreparedRun;
pub use registry::Registry;
pub use runner::Runner;
pub use scenarios::ScenarioSession;
pub use shakedown_checker::Verdict;
pub use shakedown_history::Isolation;
pub use shakedown_store::Results;
pub use subject::Subject;
pub use supervisor::{Capture, DEFAULT_GRACE, Ended, StopCause, Supervisor, default_timeout};
pub use test::{Concurrency, Test};
pub use user_files::{load_profile, read_plan};
pub use worker::serve_if_asked;
