//! What a run saw beside its faults and samples. Whatever a verdict rests on is recorded here, in the history.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::op::{Op, OpType, Process};
use crate::replicas::ReplicaComparison;

const F: &str = "observed";

/// An `info` operation of the process `nemesis`, whose `f` is `observed`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Observation {
    /// A process of the database died, or logged a fatal error.
    Crash(Crash),
    /// A fault's statement of the harm that it is expected to do.
    Excuse(Excuse),
    /// A fault is about to strike, and this node has not opened its port yet.
    StillDown {
        /// The node's name.
        node: String,
        /// When it was first seen closed.
        since_ns: i64,
    },
    /// The primary was cut off, and no other node took over. It holds the fault's description and what was seen.
    NoFailover(String),
    /// The clients were stopped before their time. It holds how long they ran, in milliseconds.
    StoppedEarly(u64),
    /// The tester itself stood still until now, for this many milliseconds.
    Suspended(u64),
    /// The tester could not see something that a verdict needs, and why.
    Unseen(String),
    /// Something of the tester's own broke on a node, so that what happens there may be its doing.
    Spoiled {
        /// The node's name.
        node: String,
        /// What broke.
        why: String,
    },
    /// The database takes writes, but the run's tables are gone. It holds the server's words.
    DataVanished(String),
    /// At the end the cluster served, but not every node was in service. It holds what was missing.
    Degraded(String),
    /// After the final reads, the nodes' copies of the data were compared.
    Replicas(ReplicaComparison),
    /// The copies could not be compared, and why.
    ReplicasUnread(String),
}

impl Observation {
    /// The operation that records it.
    pub fn to_op(&self) -> Op {
        let process = Process::Named("nemesis".into());
        Op { kind: OpType::Info, process, f: F.into(), value: json!(self), ..Op::default() }
    }

    /// The observation that `op` records, if it records one that this release knows.
    pub fn from_op(op: &Op) -> Option<Self> {
        if op.f != F || matches!(op.process, Process::Client(_)) {
            return None;
        }
        Self::deserialize(&op.value).ok()
    }
}

/// Harm to a node, which is a finding unless a fault excuses it. No fault excuses a lost write or a wrong answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Harm {
    /// A process ended without being asked to, and without a word of why.
    Death,
    /// A PANIC, a failed assertion, a segmentation fault or the like.
    FatalError,
    /// An error of class XX, given to a client.
    CorruptionError,
}

/// A crash that happened between [`Crash::since_ns`] and the time of its operation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Crash {
    harm: Harm,
    node: String,
    source: String,
    text: String,
    since_ns: i64,
}

impl Crash {
    /// `source` is a log's or a daemon's name, `text` the evidence, and `since_ns` when the node was last looked at.
    pub fn new(harm: Harm, node: &str, source: &str, text: &str, since_ns: i64) -> Self {
        Self { harm, node: node.into(), source: source.into(), text: text.into(), since_ns }
    }

    /// What kind of crash it was.
    pub fn harm(&self) -> Harm {
        self.harm
    }

    /// The node's name.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// The log or the daemon that showed it.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The line of the log, or what was seen instead.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The last time at which it had not yet happened.
    pub fn since_ns(&self) -> i64 {
        self.since_ns
    }
}

/// Harm that is expected on some nodes from a fault's `start_ns` to its `end_ns`.
///
/// It excuses a [`Crash`] that may have happened in that time, so look at the nodes just before and after a fault.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Excuse {
    fault: usize,
    nodes: Vec<String>,
    harms: Vec<Harm>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    only_if_hindered: bool,
}

impl Excuse {
    /// `fault` is the fault's id.
    pub fn new(fault: usize, nodes: Vec<String>, harms: Vec<Harm>) -> Self {
        Self { fault, nodes, harms, only_if_hindered: false }
    }

    /// Makes it hold only after the fault's end, and only if another fault then hinders the daemons' restart.
    pub fn with_only_if_hindered(self, only_if_hindered: bool) -> Self {
        Self { only_if_hindered, ..self }
    }

    /// See [`Excuse::with_only_if_hindered`].
    pub fn only_if_hindered(&self) -> bool {
        self.only_if_hindered
    }

    /// The fault's id.
    pub fn fault(&self) -> usize {
        self.fault
    }

    /// Whether this harm on this node is expected.
    pub fn covers(&self, harm: Harm, node: &str) -> bool {
        self.harms.contains(&harm) && self.nodes.iter().any(|excused| excused == node)
    }
}
