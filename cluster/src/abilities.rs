//! What a database can do besides being deployed. The faults on offer follow from the abilities that it has.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::node::Node;
use crate::parallel::in_parallel;
use crate::shell::Call;

/// The target that names the one node which takes writes, in a database that has such a node.
pub const PRIMARY: &str = "primary";

/// The nodes of a deployed database, as its abilities see them.
#[derive(Clone)]
pub struct Peers<'a> {
    pub(crate) nodes: &'a [Arc<Node>],
    pub(crate) spare: Option<usize>,
    pub(crate) password: &'a str,
}

impl<'a> Peers<'a> {
    /// Every node, a spare included.
    pub fn nodes(&self) -> &'a [Arc<Node>] {
        self.nodes
    }

    /// The nodes that the database is deployed on, and that must be in service for it to be whole.
    pub fn members(&self) -> Vec<&'a Node> {
        self.nodes.iter().map(Arc::as_ref).filter(|node| !self.is_spare(node)).collect()
    }

    /// Whether `node` stays out of the cluster until a fault makes it join.
    pub fn is_spare(&self, node: &Node) -> bool {
        self.spare == Some(node.index)
    }

    /// The run's password.
    pub fn password(&self) -> &'a str {
        self.password
    }

    /// Runs `job` on every member at once. Gives the results in order, or all the errors.
    pub fn each_member<T: Send>(&self, job: impl Fn(&Node) -> Result<T> + Sync) -> Result<Vec<T>> {
        in_parallel(&self.members(), |node| job(node))
    }
}

/// Processes that a fault can name.
#[derive(Clone, Debug)]
pub struct Role {
    /// Its word in a request.
    pub name: &'static str,
    /// `DAEMON` for its whole process tree, `DAEMON/COMMAND` for the processes of that name in it, or
    /// `DAEMON/!COMMAND` for the others.
    pub selectors: &'static [&'static str],
    /// The signal that asks for a graceful stop, without `SIG`.
    pub stop_signal: &'static str,
}

/// The ability to have its processes killed, stopped and paused.
pub trait Roles: Send + Sync {
    /// The groups of processes. The first is the default.
    fn all(&self) -> Vec<Role>;

    /// Whether the node with this index runs a role.
    fn runs_on(&self, _node: usize, _role: &str) -> bool {
        true
    }
}

/// The ability to name nodes by what they are at the moment, such as [`PRIMARY`].
pub trait Targets: Send + Sync {
    /// The words for them. The first is the most telling.
    fn names(&self) -> Vec<&'static str>;

    /// Whether `node` belongs to a target right now.
    fn includes(&self, peers: &Peers, node: &Node, target: &str) -> Result<bool>;

    /// If another node becomes [`PRIMARY`] by itself when that one is cut off, how long that may take.
    fn failover_time(&self) -> Option<Duration> {
        None
    }

    /// The targets that divide the followers among them, if there are several, with the best informed last. A hunt takes
    /// them away one by one.
    fn follower_groups(&self) -> Vec<&'static str> {
        Vec::new()
    }
}

/// The ability to change its primary on request.
pub trait Switchover: Send + Sync {
    /// Asks `primary` to hand over in an orderly way.
    fn hand_over(&self, peers: &Peers, primary: &Node) -> Result<()>;
}

/// The ability to lose and gain nodes while it runs.
///
/// Leaving and joining are calls of node functions, so that a node can finish either after the tester has died.
pub trait Membership: Send + Sync {
    /// The fewest members with which it survives the loss of one.
    fn fewest_members(&self) -> usize {
        3
    }

    /// Stops a node's daemons in an orderly way, and has the others strike it off. It must be safe to repeat.
    fn leave(&self) -> Call;

    /// Makes a node whose daemons have ended join as a newcomer when they next start, with or without its data.
    /// It must be safe to repeat, and must not need the other nodes: the daemons wait for those.
    fn introduce(&self) -> Call;

    /// What the other nodes make of `node`.
    fn standing(&self, peers: &Peers, node: &Node) -> Result<Standing>;
}

/// A node's place in the cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// It is a member, holds the data, and keeps up.
    Serving,
    /// It is known, in whole or in part, but does not serve.
    Listed,
    /// It has been struck off.
    Absent,
}
