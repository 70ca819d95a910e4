//! Asks each node over SQL how it stands, for the faults that react and for the run's `status.jsonl`.

use std::fs::File;
use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use shakedown_history::Recorder;
use shakedown_nemesis::{Lookout, Posture};
use shakedown_workloads::{Connection, SqlError, Target};
use tokio::time::{Instant, sleep, timeout};

use super::traffic::Traffic;
use crate::deployment::Deployment;
use crate::node_status::NodeStatus;
use crate::open_run::OpenRun;

/// While a fault waits for a change. It is most of the time from an event to its fault.
const ASK_EAGERLY_EVERY: Duration = Duration::from_millis(30);
const ASK_EVERY: Duration = Duration::from_millis(200);
/// A server that is starting forks a process and logs a line for each try.
const REDIAL_EVERY: Duration = Duration::from_millis(100);
/// A slow answer means a busy machine, on which asking often would take the processor from the nodes.
const REST_PER_ANSWER: u32 = 20;
const ASK_STATUS_EVERY: Duration = Duration::from_millis(700);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);
/// The row of status that is added for an exposure.
const EXPOSED: &str = "exposed";

/// Reports every node to the lookout that it gives, until the clients stop.
pub(super) fn watch(run: &OpenRun, deployment: &Deployment, traffic: &Traffic) -> Result<Lookout> {
    let path = run.dir.path().join(NodeStatus::FILE);
    let file = File::create(&path).with_context(|| format!("cannot create {}", path.display()))?;
    let file = Arc::new(Mutex::new(file));
    let lookout = Lookout::default();
    let database = deployment.deployed().map(|cluster| &cluster.database);
    for position in 0..traffic.target.endpoints().len() {
        let watcher = PostureWatcher {
            target: traffic.target.clone(),
            position,
            status_query: database.and_then(|database| database.status_query()),
            exposure_query: database.and_then(|database| database.exposure_query()),
            lookout: lookout.clone(),
            recorder: traffic.recorder.clone(),
            file: Arc::clone(&file),
            connection: None,
            latest: None,
            status_due: Instant::now(),
            is_exposed: false,
        };
        run.runtime.spawn(traffic.stop.clone().run_until_cancelled_owned(watcher.keep_asking()));
    }
    Ok(lookout)
}

struct PostureWatcher {
    target: Target,
    position: usize,
    status_query: Option<String>,
    exposure_query: Option<String>,
    lookout: Lookout,
    recorder: Recorder,
    file: Arc<Mutex<File>>,
    connection: Option<Connection>,
    latest: Option<NodeStatus>,
    status_due: Instant,
    is_exposed: bool,
}

impl PostureWatcher {
    async fn keep_asking(mut self) {
        let node = self.target.endpoints()[self.position].node.clone();
        loop {
            let asked = Instant::now();
            let posture = match timeout(ANSWER_TIMEOUT, self.takes_writes()).await {
                Ok(Ok(true)) => Posture::Writable,
                Ok(Ok(false)) => Posture::ReadOnly,
                Ok(Err(_)) => Posture::Down,
                Err(_) => Posture::Silent,
            };
            self.lookout.report(&node, posture);
            let took = asked.elapsed();
            let was_exposed = self.is_exposed;
            self.is_exposed = posture == Posture::Writable && self.says_it_is_exposed().await;
            self.lookout.report_exposure(&node, self.is_exposed);
            let has_changed = self.latest.as_ref().is_none_or(|latest| latest.posture != posture);
            if has_changed || self.is_exposed != was_exposed || Instant::now() >= self.status_due {
                let mut status = self.status().await.unwrap_or_default();
                status.extend(self.is_exposed.then(|| EXPOSED.to_owned()));
                self.record(NodeStatus { time_ns: self.recorder.now_ns(), node: node.clone(), posture, status });
            }
            let eagerly = if self.connection.is_some() { ASK_EAGERLY_EVERY } else { REDIAL_EVERY };
            let eagerly = (took * REST_PER_ANSWER).clamp(eagerly, ASK_EVERY);
            sleep(if self.lookout.is_awaited() { eagerly } else { ASK_EVERY }).await;
        }
    }

    /// The connection is kept only if it answers, so one that was cut off in mid-reply is never used again.
    async fn takes_writes(&mut self) -> Result<bool, SqlError> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.target.connect(self.position).await?,
        };
        let takes_writes = connection.is_writable().await?;
        self.connection = Some(connection);
        Ok(takes_writes)
    }

    async fn says_it_is_exposed(&mut self) -> bool {
        let Some(sql) = self.exposure_query.clone().filter(|_| self.lookout.needs_exposures()) else { return false };
        self.rows_of(&sql).await.is_some_and(|rows| !rows.is_empty())
    }

    async fn status(&mut self) -> Option<Vec<String>> {
        self.status_due = Instant::now() + ASK_STATUS_EVERY;
        self.rows_of(&self.status_query.clone()?).await
    }

    async fn rows_of(&mut self, sql: &str) -> Option<Vec<String>> {
        let connection = self.connection.take()?;
        let answer = timeout(ANSWER_TIMEOUT, connection.ask(sql)).await.ok()?;
        self.connection = Some(connection);
        let as_text = |row: &Vec<Option<String>>| row.iter().flatten().cloned().collect::<Vec<_>>().join(" ");
        Some(answer.ok()?.rows().iter().map(as_text).collect())
    }

    fn record(&mut self, now: NodeStatus) {
        if self.latest.as_ref().is_some_and(|latest| latest.posture == now.posture && latest.status == now.status) {
            return;
        }
        let line = format!("{}\n", serde_json::json!(now));
        // A full disk is the history's to report.
        let _ = self.file.lock().expect("no panic under this lock").write_all(line.as_bytes());
        self.latest = Some(now);
    }
}
