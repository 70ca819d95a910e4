//! The database under test: deployed on the lab or on SSH hosts, or already running behind `--url`.

mod blueprint;
mod existing;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use shakedown_cluster::{Cluster, Stop};
use shakedown_store::RunDir;
use shakedown_workloads::{Endpoint, Identity, Target};
use tokio::runtime::Handle;

pub use blueprint::{Blueprint, DeploymentArgs, SiteArgs};

const FIRST_LOGIN_TIMEOUT: Duration = Duration::from_secs(60);

/// A [`Blueprint`] being carried out. Whatever step fails, [`Deployment::finish`] undoes the rest.
pub struct Deployment {
    pub blueprint: Blueprint,
    /// Absent for a database that is reached only through SQL.
    pub cluster: Option<Arc<Cluster>>,
    target: Option<Target>,
    runtime: Handle,
}

impl Deployment {
    /// Logs in to the nodes, changing nothing.
    pub fn connect(blueprint: Blueprint, runtime: Handle, interrupt: &Stop) -> Result<Self> {
        let connect = |database| Cluster::connect(&blueprint.hosts, database, &blueprint.options, interrupt.clone());
        let cluster = blueprint.shape.database.clone().map(connect).transpose()?.map(Arc::new);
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
            None => self.runtime.block_on(Target::detect(self.blueprint.endpoints.clone()))?,
            Some(cluster) => {
                cluster.start()?;
                let target = Target::new(endpoints(cluster)?, self.blueprint.dialect.unwrap_or_default());
                self.runtime.block_on(target.await_writable(FIRST_LOGIN_TIMEOUT)).context(
                    "the database is up, but clients cannot reach it; see --client-addresses, --admit and your firewall",
                )?;
                let identity = self.runtime.block_on(target.identify())?;
                (target, identity)
            }
        };
        self.target = Some(target.clone());
        Ok((target, identity))
    }

    /// The versions of the programs around the database.
    pub fn versions(&self) -> BTreeMap<String, String> {
        self.deployed().and_then(|cluster| cluster.database.versions(cluster).ok()).unwrap_or_default()
    }

    /// Collects the logs and leaves everything as it was found. Gives what a reader should know of either.
    pub fn finish(self, run: &RunDir) -> Vec<String> {
        let mut notices = Vec::new();
        let mut warn =
            |what: &str, outcome: Result<()>| notices.extend(outcome.err().map(|error| format!("{what}: {error:#}")));
        if let Some(target) = self.target.as_ref().filter(|_| self.deployed().is_none()) {
            let dropped =
                if self.blueprint.leave_running { Ok(()) } else { self.runtime.block_on(target.drop_schema()) };
            warn(&format!("The schema {} was left behind", target.schema()), dropped);
        }
        let Some(cluster) = &self.cluster else { return notices };
        let fatal_lines = cluster.collect_logs(|node| Ok(run.node_dir(node)));
        let fatal_lines =
            fatal_lines.map_err(|error| warn("Some logs could not be collected", Err(error))).unwrap_or_default();
        let keep = self.blueprint.leave_running && self.target.is_some();
        let left = if keep { cluster.leave_running() } else { cluster.wipe() };
        warn("Some nodes could not be restored, and need `shakedown clean`", left);
        if keep {
            let shell = cluster
                .database
                .psql(&cluster.nodes[0])
                .map(|psql| format!(" On {}, as root: {psql}", cluster.nodes[0].name));
            tracing::info!("the database is still running, until `shakedown clean`.{}", shell.unwrap_or_default());
        }
        notices.extend(fatal_lines.iter().map(|line| format!("A log tells of a crash. {line}")));
        notices
    }
}

fn endpoints(cluster: &Cluster) -> Result<Vec<Endpoint>> {
    let login = cluster.database.login();
    cluster.each(|node| {
        let (host, port) = node.client_endpoint(login.port)?;
        Ok(Endpoint::new(&node.name, host, port, &login.user, Some(&cluster.password), &login.database))
    })
}
