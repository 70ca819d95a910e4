//! The flags that say which database is tested and where, checked before anything is touched.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use shakedown_cluster::{ClockMode, ClusterOptions, Database, DbOptions, Flavour, Host, HostOptions, MAX_NODES, lab};
use shakedown_nemesis::Shape;
use shakedown_workloads::{Dialect, Endpoint};

use super::existing::Existing;
use crate::Registry;
use crate::exit::{Exit, bad_input};

/// Tells the process in the lab when the command began, in milliseconds since 1970.
const BEGAN_VARIABLE: &str = "SHAKEDOWN_BEGAN_MS";
const DEFAULT_LAB_NODES: u16 = 3;

/// The flags of every command that needs a database.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Database")]
pub struct DeploymentArgs {
    /// The database to deploy: postgres, yugabyte or cockroach [default: postgres]
    #[arg(long, value_name = "NAME")]
    pub db: Option<String>,
    /// Test a database that is already running, by its libpq URL; repeat it for each server
    #[arg(long)]
    pub url: Vec<String>,
    /// How many nodes the lab has [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_NODES as i64))]
    pub node_count: Option<u16>,
    #[command(flatten)]
    pub database: DbOptions,
    /// Keep the database, or with --url our schema, when the run is over
    #[arg(long)]
    pub leave_db_running: bool,
    #[command(flatten)]
    pub site: SiteArgs,
}

/// The flags of every command that reaches nodes.
#[derive(clap::Args, Clone)]
pub struct SiteArgs {
    /// A TOML file whose keys are the long names of flags. It may define [[fault]]s
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub hosts: HostOptions,
    #[command(flatten)]
    pub cluster: ClusterOptions,
}

/// What is to be tested, and where.
#[derive(Clone)]
pub struct Blueprint {
    /// The name given to `--db`, or `url`.
    pub name: &'static str,
    pub shape: Shape,
    /// Empty unless the database is already running.
    pub endpoints: Vec<Endpoint>,
    /// Unknown until a database that is already running has been asked.
    pub dialect: Option<Dialect>,
    /// Empty for a lab that has yet to be made.
    pub hosts: Vec<Host>,
    pub options: ClusterOptions,
    pub leave_running: bool,
    /// When the user's command began.
    pub began: Instant,
}

impl DeploymentArgs {
    /// Checks the flags. Nothing is contacted, and every error is bad input.
    pub fn resolve(&self) -> Result<Blueprint> {
        self.try_resolve().map_err(bad_input)
    }

    fn try_resolve(&self) -> Result<Blueprint> {
        let began = began();
        let (is_existing, names_hosts) = (!self.url.is_empty(), self.site.hosts.names_hosts());
        let in_lab = !is_existing && !names_hosts;
        ensure!(in_lab || self.node_count.is_none(), "--node-count sizes the lab, which --nodes and --url do not use");
        let hosts = match lab::hosts().filter(|_| in_lab) {
            Some(lab) => lab.resolve()?,
            None if names_hosts => self.site.hosts.resolve()?,
            None => Vec::new(),
        };
        let mut nodes: Vec<_> = hosts.iter().map(|host| host.name.clone()).collect();
        if in_lab && hosts.is_empty() {
            let hint = "start one that stays with `shakedown lab`, and run there";
            ensure!(!self.leave_db_running, "--leave-db-running cannot keep a lab, which ends with its run; {hint}");
            nodes = lab::node_names(self.node_count.unwrap_or(DEFAULT_LAB_NODES).into());
        }
        let mut options = self.site.cluster.clone();
        options.clock_mode.get_or_insert(if in_lab { ClockMode::Process } else { ClockMode::System });

        let endpoints = Endpoint::from_urls(&self.url)?;
        let (name, database, dialect) = if is_existing {
            let deploys = self.db.is_some() || self.database != DbOptions::default();
            ensure!(!deploys, "--url tests a database as it is; drop --db, --replication, --db-option and --tarball");
            let existing = Existing { endpoints: endpoints.clone(), node_count: nodes.len() };
            ("url", names_hosts.then(|| Arc::new(existing) as Arc<dyn Database>), None)
        } else {
            let kind = Registry::installed().database(self.db.as_deref().unwrap_or("postgres"))?;
            let database = (kind.build)(&self.database, nodes.len())?;
            let dialect = match database.flavour() {
                Flavour::Postgres => Dialect::Postgres,
                Flavour::Yugabyte { tablets, colocated } => Dialect::Yugabyte { tablets, colocated },
                Flavour::Cockroach => Dialect::Cockroach,
            };
            (kind.name, Some(database), Some(dialect))
        };
        let (shape, leave_running) = (Shape { nodes, database }, self.leave_db_running);
        Ok(Blueprint { name, shape, endpoints, dialect, hosts, options, leave_running, began })
    }
}

impl Blueprint {
    /// The names of the nodes, or else of the servers.
    pub fn node_names(&self) -> Vec<String> {
        match self.shape.nodes.is_empty() {
            true => self.endpoints.iter().map(|endpoint| endpoint.node.clone()).collect(),
            false => self.shape.nodes.clone(),
        }
    }

    /// If a lab is needed, makes one, runs this very command again beside it, and gives that command's exit.
    pub fn enter_lab(&self) -> Result<Option<Exit>> {
        let Some(database) = &self.shape.database else { return Ok(None) };
        database.fetch()?;
        if !self.hosts.is_empty() {
            return Ok(None);
        }
        let missing = lab::missing_packages(&database.requirements())?;
        let remedy = "`shakedown doctor --install` adds them without starting their services";
        ensure!(missing.is_empty(), "the lab needs these packages: {}. {remedy}", missing.join(" "));
        let began = format!("{BEGAN_VARIABLE}={}", since_1970().saturating_sub(self.began.elapsed()).as_millis());
        let program: [OsString; 3] = ["env".into(), began.into(), std::env::current_exe()?.into()];
        let command: Vec<_> = program.into_iter().chain(std::env::args_os().skip(1)).collect();
        Ok(Some(Exit::from_code(lab::run_beside(self.shape.nodes.len(), &command)?)))
    }
}

fn began() -> Instant {
    let outside = std::env::var(BEGAN_VARIABLE).ok().and_then(|millis| millis.parse().ok()).map(Duration::from_millis);
    let ago = outside.map(|then| since_1970().saturating_sub(then)).unwrap_or_default();
    Instant::now().checked_sub(ago).unwrap_or_else(Instant::now)
}

fn since_1970() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
