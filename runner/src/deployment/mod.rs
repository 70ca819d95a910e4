//! The database under test: deployed on the lab or on SSH hosts, or already running behind a URL.

pub mod blueprint;
mod existing;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use shakedown_cluster::{Cluster, Stop};
use shakedown_store::RunDir;
use shakedown_workloads::{Endpoint, Identity, Target};
use tokio::runtime::Handle;

use self::blueprint::Blueprint;
use crate::error::unless_unfit;

const FIRST_LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
/// Time for a switchover that is under way as the run starts.
const RIVALS_TIMEOUT: Duration = Duration::from_secs(3);

/// A [`Blueprint`] being carried out. Whatever step fails, [`Deployment::finish`] undoes the rest.
pub struct Deployment {
    blueprint: Blueprint,
    /// Absent for a database that is reached only through SQL.
    pub cluster: Option<Arc<Cluster>>,
    target: Option<Target>,
    runtime: Handle,
}

/// How a deployment was taken down.
#[derive(Default)]
pub struct Teardown {
    /// What a reader should know of it.
    pub notices: Vec<String>,
    /// The lines of the logs that tell of crashes.
    pub fatal_lines: Vec<String>,
    /// Set if something of ours may still be in force on a node.
    pub failure: Option<anyhow::Error>,
}

impl Deployment {
    /// Logs in to the nodes, changing nothing.
    pub fn connect(blueprint: Blueprint, runtime: Handle, interrupt: &Stop) -> Result<Self> {
        let connect = |database| Cluster::connect(&blueprint.hosts, database, &blueprint.options, interrupt.clone());
        let cluster = blueprint.shape.database.clone().map(connect).transpose()?.map(Arc::new);
        if let Some(cluster) = &cluster {
            cluster.hide_secrets_of(&blueprint.db_options);
            if blueprint::is_beside_own_lab() {
                cluster.forgo_heartbeats();
                cluster.take_shortcuts();
            }
        }
        Ok(Self { blueprint, cluster, target: None, runtime })
    }

    /// Claims the nodes and installs what they lack.
    pub fn prepare(&self) -> Result<()> {
        self.cluster.as_ref().map_or(Ok(()), |cluster| cluster.prepare())
    }

    /// The cluster, if the database on it is ours.
    pub fn deployed(&self) -> Option<&Cluster> {
        self.cluster.as_deref().filter(|_| self.blueprint.endpoints.is_empty())
    }

    /// Starts the database, unless it is there already, and asks it what it is.
    pub fn start(&mut self) -> Result<(Target, Identity)> {
        let (target, identity) = match self.deployed() {
            Some(cluster) => self.start_ours(cluster)?,
            None => self.reach_existing()?,
        };
        self.target = Some(target.clone());
        Ok((target, identity))
    }

    fn start_ours(&self, cluster: &Cluster) -> Result<(Target, Identity)> {
        cluster.start()?;
        let target = Target::with_protocol(endpoints(cluster)?, cluster.database.protocol());
        self.runtime.block_on(target.await_writable(FIRST_LOGIN_TIMEOUT)).context(
            "the database is up, but clients cannot reach it; see --client-addresses, --admit and your firewall",
        )?;
        let identity = self.runtime.block_on(target.identify())?;
        Ok((target, identity))
    }

    fn reach_existing(&self) -> Result<(Target, Identity)> {
        let detected = self.runtime.block_on(Target::detect(self.blueprint.endpoints.clone()));
        let (target, identity) = detected.map_err(unless_unfit)?;
        Stop::default().wait_for("a single primary", RIVALS_TIMEOUT, || self.settled(&target))?;
        Ok((target, identity))
    }

    /// Succeeds once a read can be trusted to see every write that survives.
    pub fn settled(&self, target: &Target) -> Result<()> {
        if let Some(cluster) = self.deployed() {
            return cluster.database.settled(cluster);
        }
        if target.endpoints().len() > 1 && !target.protocol().every_node_writes() {
            let writers = self.runtime.block_on(target.writable_nodes());
            ensure!(writers.len() < 2, "there is no single primary: {} each take writes", writers.join(" and "));
        }
        Ok(())
    }

    /// Succeeds if every node is in service, and otherwise says what is missing.
    pub fn whole(&self, target: &Target) -> Result<()> {
        if let Some(cluster) = self.deployed() {
            return cluster.database.ready(cluster);
        }
        for (position, endpoint) in target.endpoints().iter().enumerate() {
            self.runtime.block_on(target.connect(position)).with_context(|| endpoint.node.clone())?;
        }
        Ok(())
    }

    /// The versions of the programs around the database.
    pub fn versions(&self) -> BTreeMap<String, String> {
        self.deployed().and_then(|cluster| cluster.database.versions(cluster).ok()).unwrap_or_default()
    }

    /// Collects the logs and leaves everything as it was found.
    pub fn finish(self, run: &RunDir) -> Teardown {
        let mut teardown = Teardown::default();
        let keep = self.blueprint.leave_running && self.target.is_some();
        if let Some(target) = self.target.as_ref().filter(|_| self.deployed().is_none() && !keep)
            && let Err(error) = self.runtime.block_on(target.drop_schema())
        {
            teardown.notices.push(format!("The schema {} was left behind: {error:#}", target.schema()));
        }
        let Some(cluster) = &self.cluster else { return teardown };
        match cluster.collect_logs(|node| Ok(run.node_dir(node))) {
            Ok(lines) => teardown.fatal_lines = lines,
            Err(error) => teardown.notices.push(format!("Some logs could not be collected: {error:#}")),
        }
        let left = if keep { cluster.leave_running() } else { cluster.wipe() };
        teardown.failure = left.context("some nodes could not be restored, and need `shakedown clean`").err();
        if keep {
            let node = &cluster.nodes[0];
            let shell = cluster.database.psql(node).map(|psql| format!(" On {}, as root: {psql}", node.name));
            tracing::info!("the database is still running, until `shakedown clean`.{}", shell.unwrap_or_default());
        }
        teardown
    }
}

fn endpoints(cluster: &Cluster) -> Result<Vec<Endpoint>> {
    let login = cluster.database.login();
    cluster.each(|node| {
        let (host, port) = node.client_endpoint(login.port)?;
        Ok(Endpoint::new(&node.name, host, port, &login.user, Some(&cluster.password), &login.database))
    })
}
