//! What a fault has to work with.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use shakedown_cluster::shell::Call;
use shakedown_cluster::{Cluster, Node, Stop};
use shakedown_history::Recorder;

use crate::ledger::Ledger;

/// An undo script may wait for an injection, and then for processes to end.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(120);

/// What the clients have met so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clients {
    /// Transactions that committed.
    pub commits: u64,
    /// Connections that broke, timed out or were turned away.
    pub lost: u64,
}

/// The run in which faults happen.
#[derive(Clone, Copy)]
pub struct Stage<'a> {
    /// Absent for a database that is reached only through SQL.
    pub cluster: Option<&'a Cluster>,
    /// Where faults are recorded.
    pub recorder: &'a Recorder,
    /// Raised to heal at once and inject no more.
    pub interrupt: &'a Stop,
    /// The clients' counts, now.
    pub clients: &'a (dyn Fn() -> Clients + Sync),
}

/// One fault's view of the run.
pub struct Scene<'a> {
    /// The run.
    pub stage: Stage<'a>,
    /// The fault's place in the plan, and its name on the nodes.
    pub id: usize,
    /// How long it is meant to last.
    pub lasts: Duration,
    /// How long a node waits before it heals the fault by itself.
    timer: Duration,
    /// The nodes that hold an undo script.
    held: Mutex<BTreeSet<usize>>,
    pub(crate) ledger: &'a Ledger,
    /// The node of the event that it waited for.
    pub(crate) event_node: Option<String>,
    /// Whether a cue ends it, so that `lasts` is only a bound.
    pub(crate) ends_on_cue: bool,
}

impl<'a> Scene<'a> {
    pub(crate) fn new(stage: Stage<'a>, ledger: &'a Ledger, id: usize, lasts: Duration, timer: Duration) -> Self {
        Self { stage, id, lasts, timer, held: Mutex::default(), ledger, event_node: None, ends_on_cue: false }
    }

    /// Whether another fault has been in force at any time since this one began.
    pub fn is_overlapped(&self) -> bool {
        self.ledger.is_overlapped(self.id)
    }

    /// The nodes.
    pub fn cluster(&self) -> Result<&Cluster> {
        self.stage.cluster.context("this fault needs SSH nodes")
    }

    /// `n1, n3`.
    pub fn names(&self, nodes: &[usize]) -> String {
        let name = |&index: &usize| self.stage.cluster.map(|cluster| cluster.nodes[index].name.as_str());
        nodes.iter().filter_map(name).collect::<Vec<_>>().join(", ")
    }

    /// The command that leaves the script `undo` on `node`, with a timer that runs it if nobody else has.
    /// Put it before the command that injects. `undo` must be safe to run twice.
    pub fn hold(&self, node: &Node, undo: &str) -> String {
        self.holding(node, &undo).to_string()
    }

    /// Leaves `undo` on `node`, with a timer that runs it if nobody else has, and then runs `inject`. Both must be safe
    /// to run twice. Gives what `inject` printed.
    pub fn inject_on(&self, node: &Node, inject: Call, undo: &Call) -> Result<String> {
        node.call(&self.holding(node, undo).then(inject))
    }

    /// A call that keeps `call` running on a node until the fault is healed.
    pub fn background(&self, call: &Call) -> Call {
        Call::new("in_background").arg(self.background_name()).arg(call)
    }

    pub(crate) fn holding(&self, node: &Node, undo: &impl ToString) -> Call {
        self.held().insert(node.index);
        Call::new("hold").arg(self.id).arg(self.timer.as_secs()).arg(undo.to_string())
    }

    /// The command that runs `script` on a node until the fault is healed.
    pub fn in_background(&self, script: &str) -> String {
        Call::new("in_background").arg(self.background_name()).arg(script).to_string()
    }

    /// The selector of the processes that [`Scene::background`] starts.
    pub fn background_name(&self) -> String {
        format!("fault-{}", self.id)
    }

    /// Runs every `undo` that [`Scene::hold`] left.
    pub fn release(&self) -> Result<()> {
        let held: Vec<_> = self.held().iter().copied().collect();
        if held.is_empty() {
            return Ok(());
        }
        let release = Call::new("release").arg(self.id).to_string();
        self.cluster()?.on(&held, |node| node.run_within(&release, RELEASE_TIMEOUT)).map(drop)
    }

    /// Succeeds if the fault left undo scripts, and each node says that its own has run to the end.
    pub fn confirm_released(&self) -> Result<String> {
        let held: Vec<_> = self.held().iter().copied().collect();
        ensure!(!held.is_empty(), "no node was to undo it");
        self.cluster()?.on(&held, |node| {
            let in_force = node.run("faults_in_force")?;
            ensure!(!in_force.lines().any(|id| id.parse() == Ok(self.id)), "{} has not undone it", node.name);
            Ok(())
        })?;
        Ok(format!("it was undone on {}", self.names(&held)))
    }

    fn held(&self) -> MutexGuard<'_, BTreeSet<usize>> {
        self.held.lock().expect("no panic under this lock")
    }
}
