//! Runs a workload against a target and records the history.

mod router;
mod schedule;
mod session;
mod worker;

use std::collections::HashSet;
use std::io;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use shakedown_history::{Event, Op, OpType, Process, Recorder};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use self::router::Router;
use self::schedule::Schedule;
pub use self::session::Session;
use self::session::{MARK_READY, Outcome};
use self::worker::Worker;
use crate::{Connection, Load, ReadFrom, SqlError, Target, Transaction, Workload};

const FINAL_RETRY_EVERY: Duration = Duration::from_millis(250);
const CRASHED: &str = "a client crashed";
const CANNOT_RECORD: &str = "cannot write the history";

/// Operations completed so far, by outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// Certainly applied.
    pub ok: u64,
    /// Certainly not applied.
    pub fail: u64,
    /// In doubt.
    pub info: u64,
    /// How often a client lost its connection, timed out, or had to leave a node that no longer takes writes.
    pub lost: u64,
    /// How many of the `ok` operations a standby or follower served.
    pub stale_reads: u64,
}

/// The clients of one run. Clones share everything.
#[derive(Clone)]
pub struct Driver {
    target: Target,
    workload: Arc<dyn Workload>,
    load: Load,
    recorder: Recorder,
    tally: Arc<Tally>,
}

#[derive(Default)]
struct Tally {
    ok: AtomicU64,
    fail: AtomicU64,
    info: AtomicU64,
    lost: AtomicU64,
    stale_reads: AtomicU64,
    /// For each client, how many process ids it has used.
    generations: Vec<AtomicI64>,
    /// The endpoints and SQLSTATEs of the refused connections that have been logged.
    refusals: Mutex<HashSet<(usize, String)>>,
}

/// Creates the target's schema, if need be, and the workload's tables.
pub async fn create_tables(target: &Target, workload: &dyn Workload) -> Result<()> {
    target.create_schema().await?;
    let mut statements = workload.setup();
    statements.push(MARK_READY.into());
    target.run_setup(&statements).await.context("cannot create the workload's tables")
}

impl Driver {
    /// Nothing is sent yet. The tables must come from [`create_tables`].
    pub fn new(target: Target, workload: Arc<dyn Workload>, load: Load, recorder: Recorder) -> Self {
        let generations = (0..load.concurrency.max(1)).map(|_| AtomicI64::new(0)).collect();
        Self { target, workload, load, recorder, tally: Arc::new(Tally { generations, ..Tally::default() }) }
    }

    /// Runs the clients until `stop`, then lets their last transactions end. The database's errors go into the history;
    /// only unfit settings and a history that cannot be written are errors here.
    pub async fn run(&self, stop: CancellationToken) -> Result<()> {
        self.load.validate(self.target.dialect())?;
        let router = Router::new(&self.target);
        let _probes: JoinSet<()> = (0..self.target.endpoints().len()).map(|at| router.clone().watch(at)).collect();
        // The schedule starts with the first primary, so that finding it is not counted as latency.
        stop.run_until_cancelled(router.other_writer(0, None)).await;
        let schedule = self.load.rate.map(|rate| Schedule::new(rate, self.load.seed, self.recorder.now_ns()));
        let schedule = schedule.map(|schedule| Arc::new(Mutex::new(schedule)));
        let (stop, concurrency) = (stop.child_token(), self.load.concurrency);
        let _stop_on_error = stop.clone().drop_guard();
        let thread_count = std::thread::available_parallelism().map_or(1, usize::from).min(concurrency);
        let mut threads = JoinSet::new();
        for first in 0..thread_count {
            let worker =
                |number| Worker::new(self.clone(), router.clone(), number).run(schedule.clone(), stop.child_token());
            let workers: Vec<_> = (first..concurrency).step_by(thread_count).map(worker).collect();
            threads.spawn_blocking(|| run_on_this_thread(workers));
        }
        while let Some(result) = threads.join_next().await {
            result.context(CRASHED)??;
        }
        if self.load.read_from == ReadFrom::Any && self.progress().stale_reads == 0 {
            let note = "No standby or follower served a read, so --read-from any had no effect.";
            self.recorder.record(&mut Event::Note(note.into()).to_op()).context(CANNOT_RECORD)?;
        }
        self.recorder.flush().context(CANNOT_RECORD)
    }

    /// Reads everything from the current primary. A read that fails is made again as a new operation, and it is an
    /// error when `within` passes without one that succeeds.
    pub async fn final_reads(&self, within: Duration) -> Result<()> {
        let mut process = self.next_process(0);
        let mut session = None;
        for read in self.workload.final_reads() {
            let deadline = Instant::now() + within;
            while let Some(error) = self.try_final_read(&*read, &mut session, &mut process).await? {
                if Instant::now() >= deadline {
                    self.recorder.flush().context(CANNOT_RECORD)?;
                    return Err(error).context("the final reads could not be made");
                }
                sleep(FINAL_RETRY_EVERY).await;
            }
        }
        self.recorder.flush().context(CANNOT_RECORD)
    }

    /// The counts so far.
    pub fn progress(&self) -> Progress {
        let Tally { ok, fail, info, lost, stale_reads, .. } = &*self.tally;
        let [ok, fail, info, lost, stale_reads] = [ok, fail, info, lost, stale_reads].map(|count| count.load(Relaxed));
        Progress { ok, fail, info, lost, stale_reads }
    }

    async fn try_final_read(
        &self,
        read: &dyn Transaction,
        slot: &mut Option<Session>,
        process: &mut i64,
    ) -> Result<Option<SqlError>> {
        let session = match slot.take().filter(Session::is_usable) {
            Some(session) => Ok(session),
            None => async { self.session(self.target.connect_primary().await?).await }.await,
        };
        let session = match session {
            Ok(session) => slot.insert(session),
            Err(error) => return Ok(Some(error)),
        };
        let op = Op { is_final: true, ..Self::invocation(*process, read, session) };
        let transact = session.transact(read, std::future::pending());
        let (kind, error) = self.record_around(op, transact).await.context(CANNOT_RECORD)?;
        if kind == OpType::Info {
            *process = self.next_process(0);
        }
        Ok(error)
    }

    async fn session(&self, connection: Connection) -> Result<Session, SqlError> {
        Session::new(connection, Arc::clone(&self.workload), *self.target.dialect(), self.load.op_timeout).await
    }

    /// A process id never used before. As in Jepsen, it is the client's number modulo the concurrency.
    fn next_process(&self, client: usize) -> i64 {
        let generations = &self.tally.generations;
        generations[client].fetch_add(1, Relaxed) * generations.len() as i64 + client as i64
    }

    fn invocation(process: i64, transaction: &dyn Transaction, session: &Session) -> Op {
        Op {
            process: Process::Client(process),
            f: transaction.f().into(),
            value: transaction.value(),
            node: Some(session.node().into()),
            ..Op::default()
        }
    }

    /// Records the invocation, only then starts `transact`, and records the completion after its reply.
    async fn record_around(
        &self,
        mut op: Op,
        transact: impl Future<Output = Outcome>,
    ) -> io::Result<(OpType, Option<SqlError>)> {
        self.recorder.record(&mut op)?;
        let Outcome { kind, result, sent } = transact.await;
        let error = result.map(|value| op.value = value).err();
        (op.kind, op.sql, op.due, op.error) = (kind, sent, None, error.clone().map(Into::into));
        self.recorder.record(&mut op)?;
        let counter = match kind {
            OpType::Ok => &self.tally.ok,
            OpType::Fail => &self.tally.fail,
            OpType::Info | OpType::Invoke => &self.tally.info,
        };
        counter.fetch_add(1, Relaxed);
        if error.as_ref().is_some_and(|error| !error.is_routine()) {
            self.count_lost();
        }
        Ok((kind, error))
    }

    fn count_lost(&self) {
        self.tally.lost.fetch_add(1, Relaxed);
    }

    /// A refused connection leaves no trace in the history, so one that the user must mend is logged, once.
    fn report_refusal(&self, position: usize, error: &SqlError) {
        let node = &self.target.endpoints()[position].node;
        let needs_mending = ["53", "28", "0A", "22", "42704"].iter().any(|code| error.is(code));
        let mut logged = self.tally.refusals.lock().unwrap_or_else(PoisonError::into_inner);
        if needs_mending && logged.insert((position, error.sqlstate.clone().unwrap_or_default())) {
            tracing::warn!("{node} turned a client away: {error}");
        }
    }
}

/// A client and its socket that stay on one thread never have to wake another, and a disk that stalls them stalls
/// nothing of the caller's.
fn run_on_this_thread(workers: Vec<impl Future<Output = io::Result<()>> + Send + 'static>) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut workers = JoinSet::from_iter(workers);
        while let Some(result) = workers.join_next().await {
            result.context(CRASHED)?.context(CANNOT_RECORD)?;
        }
        Ok(())
    })
}
