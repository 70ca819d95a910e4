//! The SQL client and the transactions it runs.
//!
//! A [`Target`] is the database under test. A [`Workload`] generates [`Transaction`]s from a seed. A [`Driver`] runs
//! them on many connections, follows the primary as it moves, and records what each client saw:
//!
//! ```no_run
//! # use std::time::Duration;
//! # use shakedown_workloads::*;
//! # async fn example(recorder: shakedown_history::Recorder, stop: tokio_util::sync::CancellationToken) -> anyhow::Result<()> {
//! let (target, _) = Target::detect(Endpoint::from_urls(&["postgresql://app@localhost/staging"])?).await?;
//! let load = Load::default();
//! let workload = (builtin()[0].build)(&WorkloadOptions::default(), &load, target.dialect())?;
//! create_tables(&target, &*workload).await?;
//! let driver = Driver::new(target.clone(), workload, load, recorder);
//! driver.run(stop).await?;
//! driver.final_reads(Duration::from_secs(30)).await?;
//! target.drop_schema().await
//! # }
//! ```

mod builtin;
mod client;
mod driver;
mod options;
mod statements;
mod workload;

pub use builtin::builtin;
pub use client::{Connection, Dialect, Endpoint, Identity, SqlError, Target, redact_url};
pub use driver::{Driver, Progress, Session, create_tables};
pub use futures_util::future::BoxFuture;
pub use options::{BankTransfers, KeyDistribution, Load, OverdraftForm, ReadFrom, SqlPath, WorkloadOptions};
pub use statements::{StatementId, Statements};
pub use workload::{Transaction, Workload, WorkloadKind};
