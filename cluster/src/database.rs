//! What Shakedown needs to know about a database, and the cluster that it runs on. Each names the other, so they share
//! a file. What a cluster does is in `cluster.rs`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result};
use shakedown_sql::{Cockroach, Postgres, Protocol, Yugabyte};

use crate::abilities::Role;
use crate::abilities::{Membership, Peers, Roles, Switchover, Targets};
use crate::claim::Claims;
use crate::crashes::{CrashWatch, LogSign};
use crate::node::Node;
use crate::options::{ClusterOptions, DbOptions};
use crate::packages::Requirement;
use crate::stop::Stop;
use crate::storage::Storage;
use crate::upgrade::Upgrade;

/// The nodes of one run. Dropping it does not clean them: call [`Cluster::wipe`].
pub struct Cluster {
    /// In the order given.
    pub nodes: Vec<Arc<Node>>,
    /// What runs on them.
    pub database: Arc<dyn Database>,
    /// Made afresh for each run, and never stored.
    pub password: String,
    /// Cuts short the waits of a deployment. It is raised if the run loses its claim on a node.
    pub interrupt: Stop,
    /// How the nodes are used.
    pub options: ClusterOptions,
    pub(crate) claims: Claims,
    pub(crate) spare: OnceLock<usize>,
    /// One for each node.
    pub(crate) watches: Vec<Mutex<CrashWatch>>,
}

impl Cluster {
    /// Its nodes, for the database's abilities.
    pub fn peers(&self) -> Peers<'_> {
        Peers { nodes: &self.nodes, spare: self.spare.get().copied(), password: &self.password }
    }
}

/// A database that can be deployed on nodes.
///
/// Four methods are required. A node that cannot be reached gives a [`CannotAsk`](crate::CannotAsk) error: pass it on,
/// and never take it for an answer.
pub trait Database: Send + Sync {
    /// Every TCP port that it listens on. They must be free, and are closed to strangers.
    fn ports(&self) -> Vec<u16>;

    /// How clients log in. The password, where there is one, is [`Cluster::password`].
    fn login(&self) -> Login;

    /// Configures it and starts its daemons on every node.
    fn start(&self, cluster: &Cluster) -> Result<()>;

    /// Succeeds if every node is in service right now, and otherwise says what is missing. It is polled.
    fn ready(&self, cluster: &Cluster) -> Result<()>;

    /// Fails if a database that has just become ready runs with other settings than it was given.
    fn check_settings(&self, _cluster: &Cluster) -> Result<()> {
        Ok(())
    }

    /// Succeeds once a read can be trusted to see every write that survives. Writes are probed separately.
    fn settled(&self, _cluster: &Cluster) -> Result<()> {
        Ok(())
    }

    /// Hears, once it is built, whether its nodes will be those of a lab, which run the programs of this machine.
    /// An error means bad flags.
    fn expect_site(&self, _in_lab: bool) -> Result<()> {
        Ok(())
    }

    /// The packages that it needs on a node.
    fn requirements(&self) -> Vec<Requirement> {
        Vec::new()
    }

    /// Downloads what [`Database::install`] will upload. It runs before the lab, which has no outside network.
    fn fetch(&self) -> Result<()> {
        Ok(())
    }

    /// Installs whatever is not a package. It runs before every deployment, so it should notice earlier work.
    fn install(&self, _node: &Node) -> Result<()> {
        Ok(())
    }

    /// Which SQL it speaks, if its wire format is PostgreSQL's.
    fn flavour(&self) -> Flavour {
        Flavour::Postgres
    }

    /// How clients talk to it. By default that follows from its [`Database::flavour`].
    fn protocol(&self) -> Arc<dyn Protocol> {
        match self.flavour() {
            Flavour::Postgres => Arc::new(Postgres),
            Flavour::Yugabyte { tablets, colocated } => Arc::new(Yugabyte::new(tablets, colocated)),
            Flavour::Cockroach => Arc::new(Cockroach),
        }
    }

    /// Does what an operator must before a stuck cluster can serve again, such as a bootstrap, and says what it did.
    /// It is polled while no fault is in force, and must do nothing to a cluster that can recover by itself.
    fn intervene(&self, _cluster: &Cluster) -> Result<Option<String>> {
        Ok(None)
    }

    /// The versions of its programs, by name.
    fn versions(&self, _cluster: &Cluster) -> Result<BTreeMap<String, String>> {
        Ok(BTreeMap::new())
    }

    /// What a user must know before trusting a run. It is printed at the start and kept in the report.
    fn notices(&self) -> Vec<String> {
        Vec::new()
    }

    /// Its processes, if faults may signal them.
    fn as_roles(&self) -> Option<&dyn Roles> {
        None
    }

    /// Its leaders and followers, if faults may aim at them.
    fn as_targets(&self) -> Option<&dyn Targets> {
        None
    }

    /// Its planned switchover, if it has one.
    fn switchover(&self) -> Option<&dyn Switchover> {
        None
    }

    /// Where it keeps its data, if faults may act on that.
    fn storage(&self) -> Option<&dyn Storage> {
        None
    }

    /// How nodes leave and join, if they can.
    fn membership(&self) -> Option<&dyn Membership> {
        None
    }

    /// How nodes move to another release, if a second one was named.
    fn upgrade(&self) -> Option<&dyn Upgrade> {
        None
    }

    /// Short for [`Roles::all`].
    fn roles(&self) -> Vec<Role> {
        self.as_roles().map(Roles::all).unwrap_or_default()
    }

    /// Short for [`Roles::runs_on`].
    fn has_role(&self, node: usize, role: &str) -> bool {
        self.as_roles().is_none_or(|roles| roles.runs_on(node, role))
    }

    /// Short for [`Targets::names`].
    fn targets(&self) -> Vec<&'static str> {
        self.as_targets().map(Targets::names).unwrap_or_default()
    }

    /// Short for [`Targets::includes`].
    fn is_target(&self, cluster: &Cluster, node: &Node, target: &str) -> Result<bool> {
        let targets = self.as_targets().with_context(|| format!("this database has no {target}"))?;
        targets.includes(&cluster.peers(), node, target)
    }

    /// Whether it has a [`Targets::failover_time`].
    fn fails_over(&self) -> bool {
        self.as_targets().and_then(Targets::failover_time).is_some()
    }

    /// Whether it has a [`Database::switchover`].
    fn can_switch_over(&self) -> bool {
        self.switchover().is_some()
    }

    /// Short for [`Switchover::hand_over`].
    fn switch_over(&self, cluster: &Cluster, primary: &Node) -> Result<()> {
        let switchover = self.switchover().context("this database has no planned switchover")?;
        switchover.hand_over(&cluster.peers(), primary)
    }

    /// A shell command that runs the SQL on its standard input as an administrator on `node`, and prints bare rows.
    fn psql(&self, _node: &Node) -> Option<String> {
        None
    }

    /// The clock skew between nodes up to which it keeps its promises, if it has such a bound.
    fn clock_bound(&self) -> Option<Duration> {
        None
    }

    /// Whether a preloaded library can skew its clock. Programs written in Go bypass the C library.
    fn reads_clock_through_libc(&self) -> bool {
        true
    }

    /// The daemons that bypass the C library, as Go programs do, each with the URL of a page that tells its time in an
    /// RFC 3339 stamp or in its Date header.
    fn go_daemons(&self, _node: &Node) -> BTreeMap<String, String> {
        BTreeMap::new()
    }

    /// Log files to collect besides the daemons' own output, as glob patterns under [`Node::db_dir`].
    fn log_patterns(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// Moments that a plan's fault can wait for, such as a `rewind`, each with the phrases of its logs that tell of one.
    fn milestones(&self) -> BTreeMap<String, Vec<String>> {
        BTreeMap::new()
    }

    /// Cheap SQL whose rows say what part a node plays in replication. A hunt tells states apart by them, so they
    /// should hold no name or number.
    fn status_query(&self) -> Option<String> {
        None
    }

    /// Cheap SQL that gives a row on a node that takes writes if it would now acknowledge one that no other node has.
    /// That is no violation, only the moment to strike, and a hunt waits for it.
    fn exposure_query(&self) -> Option<String> {
        None
    }

    /// Names and values for `--db-option` that a hunt may try, since every promise must hold under them too.
    fn variations(&self) -> Vec<(String, String)> {
        Vec::new()
    }

    /// Whether a line of a log tells of a crash or a broken invariant.
    fn is_fatal(&self, _line: &str) -> bool {
        false
    }

    /// What a line of a log says of its processes' lives, which shows the deaths that a manager covers up.
    fn read_log_line(&self, line: &str) -> Option<LogSign> {
        self.is_fatal(line).then_some(LogSign::FatalError)
    }
}

/// A name for `--db`, and how to build that database for a number of nodes. An error means bad flags.
#[derive(Clone, Copy)]
pub struct DatabaseKind {
    /// The word after `--db`.
    pub name: &'static str,
    /// It does no I/O on nodes.
    pub build: fn(&DbOptions, usize) -> Result<Arc<dyn Database>>,
}

/// The SQL dialects that the workloads know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavour {
    /// PostgreSQL's own.
    Postgres,
    /// YugabyteDB's YSQL.
    Yugabyte {
        /// How many each table and index has.
        tablets: u32,
        /// Whether all tables share one tablet instead.
        colocated: bool,
    },
    /// CockroachDB's.
    Cockroach,
}

/// How clients log in to every node.
#[derive(Clone, Debug)]
pub struct Login {
    /// The SQL port.
    pub port: u16,
    /// An administrator.
    pub user: String,
    /// The database to connect to.
    pub database: String,
}
