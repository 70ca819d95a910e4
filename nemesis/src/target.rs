//! The nodes that a fault strikes.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::scene::Scene;

/// Long enough for an election that an earlier fault set off.
const AWAIT_ROLE: Duration = Duration::from_secs(30);
/// Long enough for the nodes' first answers.
const AWAIT_WRITER: Duration = Duration::from_secs(2);
/// Before the label of another fault.
pub(crate) const HIT: &str = "hit=";
/// Before one of the database's targets, for the nodes that it had when the cluster was last calm.
pub(crate) const WAS: &str = "was=";
/// After `was=`, for the first of those nodes.
pub const FIRST_OF: &str = "first-of-";
/// After `was=`, for all but the first of those nodes.
pub const REST_OF: &str = "rest-of-";
/// The node of the event that a fault waited for.
pub(crate) const EVENT: &str = "event";
/// Of the nodes that take writes, the one that began last.
pub(crate) const NEWEST_WRITER: &str = "newest-writer";

/// Nodes that the plan fixes, or a role that is looked up when the fault begins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// Indices into the cluster's nodes.
    Nodes(Vec<usize>),
    /// One of the database's own targets, such as `primary`, or one that a plan has, such as `hit=NAME`.
    Current(&'static str),
}

impl Target {
    /// `hit=` or `was=` with its name.
    pub(crate) fn named(prefix: &str, name: &str) -> Self {
        // The word must live for ever, so each is kept once however many plans are read.
        static WORDS: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
        let mut words = WORDS.lock().expect("no panic under this lock");
        let wanted = format!("{prefix}{name}");
        let word = words.get(wanted.as_str()).copied().unwrap_or_else(|| wanted.leak());
        words.insert(word);
        Self::Current(word)
    }

    /// The nodes, waiting for one to take the role if none has it.
    pub fn resolve(&self, scene: &Scene) -> Result<Vec<usize>> {
        let word = match self {
            Self::Nodes(nodes) => return Ok(nodes.clone()),
            Self::Current(word) => word,
        };
        let interrupt = scene.stage.interrupt;
        if let Some(label) = word.strip_prefix(HIT) {
            let aimed = || scene.ledger.hit(label).with_context(|| format!("the fault {label} has not begun"));
            let nodes = interrupt.wait_for("a target", AWAIT_ROLE, aimed)?;
            ensure!(!nodes.is_empty(), "the fault {label} hit no node");
            return Ok(nodes);
        }
        if let Some(target) = word.strip_prefix(WAS) {
            let mut nodes = scene.ledger.cast(whole_of(target));
            if target.starts_with(FIRST_OF) {
                nodes.truncate(1);
            } else if target.starts_with(REST_OF) {
                nodes.drain(..nodes.len().min(1));
            }
            ensure!(!nodes.is_empty(), "no node was {target} when the cluster was last calm");
            return Ok(nodes);
        }
        if *word == EVENT {
            return by_name(scene, scene.event_node.as_deref().context("the event did not come")?);
        }
        if *word == NEWEST_WRITER {
            let writer = || scene.ledger.lookout.newest_writer().context("no node takes writes");
            return by_name(scene, &interrupt.wait_for("a target", AWAIT_WRITER, writer)?);
        }
        interrupt.wait_for("a target", AWAIT_ROLE, || {
            let cluster = scene.cluster()?;
            let nodes = cluster.find(word);
            cluster.check_claim()?;
            ensure!(!nodes.is_empty(), "no node is {word}");
            Ok(nodes)
        })
    }

    /// `n1, n2`, or `n1 (primary)`.
    pub fn describe(&self, scene: &Scene, nodes: &[usize]) -> String {
        let mut sorted = nodes.to_vec();
        sorted.sort_unstable();
        match self {
            Self::Nodes(_) => scene.names(&sorted),
            Self::Current(role) => format!("{} ({role})", scene.names(&sorted)),
        }
    }

    /// The nodes that it could turn out to be, in a cluster of `count`.
    pub fn candidates(&self, count: usize) -> Vec<usize> {
        match self {
            Self::Nodes(nodes) => nodes.clone(),
            Self::Current(_) => (0..count).collect(),
        }
    }
}

/// The database's target of which `target` may name a part.
pub(crate) fn whole_of(target: &str) -> &str {
    [FIRST_OF, REST_OF].iter().find_map(|part| target.strip_prefix(part)).unwrap_or(target)
}

fn by_name(scene: &Scene, name: &str) -> Result<Vec<usize>> {
    let node = scene.cluster()?.nodes.iter().find(|node| node.name == name);
    Ok(vec![node.with_context(|| format!("the server {name} is none of the nodes"))?.index])
}
