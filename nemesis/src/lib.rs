//! Faults: plan, inject, confirm, heal.
//!
//! A fault is asked for in words, such as `kill:etcd:majority`. A [`Schedule`] spreads such requests over a run as a
//! [`Plan`], which a user may also write by hand. [`Nemesis::new`] lets each [`FaultKind`] settle what its words leave
//! open, by the seed and without a cluster. [`Nemesis::run`] then takes every [`Fault`] through its life and records it.
//! A fault may wait for [`Cue`]s, such as a promotion, instead of its times.
//!
//! ```
//! # use std::time::Duration;
//! use shakedown_nemesis::{Nemesis, Schedule, Shape, kinds};
//!
//! let shape = Shape { nodes: vec!["a".into(), "b".into(), "c".into()], database: None };
//! let time_limit = Duration::from_secs(60);
//! let interval = Duration::from_secs(10);
//! let schedule = Schedule { requests: vec!["partition:one".into()], time_limit, interval, overlap: false };
//! let nemesis = Nemesis::new(&schedule.plan(&shape, 7)?, &kinds::builtin(), &shape, 7)?;
//! assert_eq!(nemesis.plan().faults.len(), 3);
//! # anyhow::Ok(())
//! ```
//!
//! Everything here blocks: call it from plain threads, not from async tasks.

#![warn(missing_docs)]

mod crashes;
mod cue;
mod draft;
mod excuses;
mod failover;
mod fault;
pub mod kinds;
mod ledger;
mod log_watch;
mod lookout;
mod nemesis;
mod plan;
mod reaction;
mod replacement;
mod scene;
mod schedule;
mod scheduled;
mod shape;
mod target;
mod waiting;

pub use crashes::record_crashes;
pub use cue::{Cue, Happening};
pub use draft::Draft;
pub use excuses::Excuses;
pub use fault::{Aim, Fault, FaultKind};
pub use lookout::{Lookout, Posture};
pub use nemesis::Nemesis;
pub use plan::{MAX_FAULTS, Plan, PlannedFault};
pub use replacement::Replacement;
pub use scene::{Clients, Scene, Stage};
pub use schedule::Schedule;
pub use shape::Shape;
pub use target::{FIRST_OF, REST_OF, Target};
