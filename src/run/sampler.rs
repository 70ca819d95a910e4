//! Records, every second, which nodes lead and how far their clocks are off.
//!
//! Each question to each node has its own thread, so a node that hangs delays no other's answers.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use shakedown_cluster::{Cluster, Stop, rest_after};
use shakedown_history::{Event, Recorder, Sample};
use shakedown_workloads::{Connection, Target};
use tokio::runtime::Handle;

const SAMPLE_EVERY: Duration = Duration::from_secs(1);
/// Asking over SQL is next to free. Asking over SSH starts processes on the node, and takes time from the database.
const SQL_EVERY: Duration = Duration::from_millis(400);
const IDLE_SSH_EVERY: Duration = Duration::from_secs(5);
const SQL_TIMEOUT: Duration = Duration::from_secs(2);

/// The newest answer of each node, and until when it may be used.
type Answers<T> = Arc<Mutex<BTreeMap<String, (T, Instant)>>>;

#[derive(Default)]
pub(super) struct Sampler {
    leads: Answers<bool>,
    offsets_ms: Answers<f64>,
}

impl Sampler {
    /// Starts asking, until `over`.
    pub fn start(
        cluster: Option<&Arc<Cluster>>,
        target: &Target,
        runtime: &Handle,
        has_clock_faults: bool,
        over: &Stop,
    ) -> Self {
        let sampler = Self::default();
        let is_distributed = target.dialect().is_distributed();
        for (position, endpoint) in target.endpoints().iter().enumerate().filter(|_| !is_distributed) {
            let (target, runtime, mut kept) = (target.clone(), runtime.clone(), None);
            let ask = move || runtime.block_on(takes_writes(&target, position, &mut kept));
            keep_asking(&sampler.leads, &endpoint.node, SQL_EVERY, over, ask);
        }
        for (cluster, node) in cluster.iter().flat_map(|cluster| cluster.nodes.iter().map(move |node| (cluster, node)))
        {
            let (asked, every) = (Arc::clone(node), if has_clock_faults { SAMPLE_EVERY } else { IDLE_SSH_EVERY });
            keep_asking(&sampler.offsets_ms, &node.name, every, over, move || asked.clock_offset_ms().ok());
            // Where every node takes writes, the nearest thing to a primary is the database's first kind of leader.
            if let Some(role) = cluster.database.targets().first().copied().filter(|_| is_distributed) {
                let (cluster, asked) = (Arc::clone(cluster), Arc::clone(node));
                let ask = move || cluster.database.is_target(&cluster, &asked, role).ok();
                keep_asking(&sampler.leads, &node.name, SAMPLE_EVERY * 2, over, ask);
            }
        }
        sampler
    }

    /// Writes samples until `over`, and a last one then. A history that cannot be written is the clients' to report.
    pub fn record(&self, recorder: &Recorder, over: &Stop) {
        let mut goes_on = true;
        while goes_on {
            goes_on = over.sleep(SAMPLE_EVERY);
            let primaries = fresh(&self.leads).into_iter().filter_map(|(node, leads)| leads.then_some(node)).collect();
            let _ = recorder
                .record(&mut Event::Sample(Sample { primaries, clock_offsets_ms: fresh(&self.offsets_ms) }).to_op());
        }
    }
}

async fn takes_writes(target: &Target, position: usize, kept: &mut Option<Connection>) -> Option<bool> {
    let ask = async {
        let connection = match kept.take() {
            Some(connection) => connection,
            None => target.connect(position).await.ok()?,
        };
        let is_writable = connection.is_writable().await.ok()?;
        *kept = Some(connection);
        Some(is_writable)
    };
    tokio::time::timeout(SQL_TIMEOUT, ask).await.ok().flatten()
}

fn keep_asking<T: Send + 'static>(
    answers: &Answers<T>,
    node: &str,
    every: Duration,
    over: &Stop,
    mut ask: impl FnMut() -> Option<T> + Send + 'static,
) {
    let (answers, node, over) = (Arc::clone(answers), node.to_owned(), over.clone());
    thread::spawn(move || {
        loop {
            let began = Instant::now();
            let answer = ask();
            let took = began.elapsed();
            // A node that does not answer is down rather than slow, and its return should be seen at once.
            let pause = every + if answer.is_some() { rest_after(took) } else { Duration::ZERO };
            let mut answers = answers.lock().expect("no panic under this lock");
            match answer {
                Some(answer) => {
                    answers.insert(node.clone(), (answer, Instant::now() + pause + took + SAMPLE_EVERY * 2))
                }
                None => answers.remove(&node),
            };
            drop(answers);
            if !over.sleep(pause) {
                break;
            }
        }
    });
}

fn fresh<T: Copy>(answers: &Answers<T>) -> BTreeMap<String, T> {
    let answers = answers.lock().expect("no panic under this lock");
    answers
        .iter()
        .filter(|(_, (_, until))| Instant::now() < *until)
        .map(|(node, (answer, _))| (node.clone(), *answer))
        .collect()
}
