//! A [`Subject`] that has been checked, before anything is touched.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use shakedown_checker::Profile;
use shakedown_cluster::db::described::DatabaseFile;
use shakedown_cluster::secrets::{HIDDEN, is_secret};
use shakedown_cluster::shell::quote;
use shakedown_cluster::{ClockMode, ClusterOptions, Database, DbOptions, Host, HostOptions, MAX_NODES, lab};
use shakedown_nemesis::Shape;
use shakedown_store::RunDir;
use shakedown_workloads::Endpoint;

use super::existing::ExistingDatabase;
use crate::error::bad_input;
use crate::registry::Registry;
use crate::subject::Subject;
use crate::user_files::load_profile;

/// Tells the process in the lab when the command began, in milliseconds since 1970.
const BEGAN_VARIABLE: &str = "SHAKEDOWN_BEGAN_MS";
const DEFAULT_LAB_NODES: usize = 3;
/// The copy of a database file in a run folder.
const STORED_DATABASE_FILE: &str = "database.toml";
pub(crate) const DEFAULT_DATABASE: &str = "postgres";

/// What is to be tested, and where.
#[derive(Clone)]
pub struct Blueprint {
    /// The database's name in the registry or in its file, or `url`.
    pub(crate) name: String,
    pub(crate) shape: Shape,
    /// Empty unless the database is already running.
    pub(crate) endpoints: Vec<Endpoint>,
    /// Empty for a lab that has yet to be made.
    pub(crate) hosts: Vec<Host>,
    pub(crate) options: ClusterOptions,
    pub(crate) db_options: DbOptions,
    pub(crate) leave_running: bool,
    /// When the user's command began.
    pub(crate) began: Instant,
    /// The profile that the database's file names.
    pub(crate) profile: Option<Profile>,
    file: Option<DatabaseFile>,
}

impl Blueprint {
    /// Checks `subject`. Nothing is contacted, and every error is bad input.
    pub fn new(registry: &Registry, subject: &Subject) -> Result<Self> {
        Self::resolve(registry, subject).map_err(bad_input)
    }

    fn resolve(registry: &Registry, subject: &Subject) -> Result<Self> {
        let began = began();
        refuse_idle_settings(subject)?;
        let chosen = subject.db.as_deref().unwrap_or(DEFAULT_DATABASE);
        let is_file = DatabaseFile::is_named_by(chosen) && !registry.has_database(chosen);
        let file = is_file.then(|| DatabaseFile::read(Path::new(chosen))).transpose()?;
        let in_lab = subject.url.is_empty() && !subject.hosts.names_hosts();
        let hosts = subject.lasting_hosts().map(|hosts| hosts.resolve()).transpose()?.unwrap_or_default();
        let nodes = match &hosts[..] {
            [] if in_lab => nodes_of_new_lab(subject, file.as_ref())?,
            hosts => hosts.iter().map(|host| host.name.clone()).collect(),
        };
        let is_as_asked = subject.node_count.is_none_or(|count| usize::from(count) == nodes.len());
        ensure!(is_as_asked, "--node-count cannot resize the lab that this runs in, which has {} nodes", nodes.len());
        let mut options = subject.cluster.clone();
        options.check()?;
        options.clock_mode.get_or_insert(if in_lab { ClockMode::Process } else { ClockMode::System });

        let mut blueprint = Self {
            name: "url".into(),
            shape: Shape { nodes, database: None },
            endpoints: Endpoint::from_urls(&subject.url)?,
            hosts,
            options,
            db_options: subject.database.clone(),
            leave_running: subject.leave_db_running,
            began,
            profile: None,
            file: None,
        };
        let node_count = blueprint.shape.nodes.len();
        if subject.url.is_empty() {
            subject.check_release(chosen)?;
            blueprint.name = chosen.into();
            let database = match file {
                Some(file) => blueprint.adopt(file, registry)?,
                None => registry.build_database(chosen, &subject.database, node_count)?,
            };
            database.expect_site(in_lab)?;
            blueprint.shape.database = Some(database);
        } else if node_count > 0 {
            let endpoints = blueprint.endpoints.clone();
            blueprint.shape.database = Some(Arc::new(ExistingDatabase { endpoints, node_count }));
        }
        Ok(blueprint)
    }

    /// Takes what a database file says of the run, and builds its database.
    fn adopt(&mut self, file: DatabaseFile, registry: &Registry) -> Result<Arc<dyn Database>> {
        let database = file.build(&self.db_options, self.shape.nodes.len())?;
        // Its runs must not pass for those of the built-in database.
        let suffix = if registry.has_database(file.name()) { "-file" } else { "" };
        self.name = format!("{}{suffix}", file.name());
        self.profile = file.load_promises(load_profile)?;
        // From here on the settings serve only to tell which texts must stay out of the logs.
        self.db_options.settings.extend(file.secrets().into_iter().map(|secret| ("secret".into(), secret)));
        self.file = Some(file);
        Ok(database)
    }

    /// Refuses a fault's request, with the key that it needs, if the database's file does not provide for it.
    pub(crate) fn ensure_provides_for(&self, request: &str) -> Result<()> {
        self.file.as_ref().map_or(Ok(()), |file| file.ensure_provides_for(request))
    }

    /// Makes `subject` name the database's file in a way that works from any folder.
    pub(crate) fn anchor(&self, subject: &mut Subject) {
        if let Some(file) = &self.file {
            subject.db = Some(file.path().to_string_lossy().into_owned());
        }
    }

    /// Keeps a copy of the database's file, if it has one, with a run.
    pub(crate) fn store_database_file(&self, run: &RunDir) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        Ok(run.write_file(STORED_DATABASE_FILE, file.stored_copy())?)
    }

    /// The servers of a database that is already running.
    pub fn endpoints(&self) -> &[Endpoint] {
        &self.endpoints
    }

    /// The database's name in the registry or in its file, or `url` for one that is already running.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The nodes and the database on them, as faults are planned for them.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The names of the nodes, or else of the servers.
    pub fn node_names(&self) -> Vec<String> {
        match self.shape.nodes.is_empty() {
            true => self.endpoints.iter().map(|endpoint| endpoint.node.clone()).collect(),
            false => self.shape.nodes.clone(),
        }
    }

    /// If a lab is needed, makes one, runs this very command again beside it, and gives that command's exit code.
    pub fn enter_lab(&self) -> Result<Option<u8>> {
        let Some(database) = &self.shape.database else { return Ok(None) };
        database.fetch()?;
        if !self.hosts.is_empty() {
            return Ok(None);
        }
        let missing = lab::missing_packages(&database.requirements())?;
        let db = self.file.as_ref().map(|file| format!(" --db {}", quote(file.path().to_string_lossy())));
        let doctor = format!("shakedown doctor --install{}", db.unwrap_or_default());
        let remedy = format!("`{doctor}` adds them without starting their services");
        ensure!(missing.is_empty(), "the lab needs these packages: {}. {remedy}", missing.join(" "));
        let began = format!("{BEGAN_VARIABLE}={}", since_1970().saturating_sub(self.began.elapsed()).as_millis());
        let program: [OsString; 3] = ["env".into(), began.into(), std::env::current_exe()?.into()];
        let command: Vec<_> = program.into_iter().chain(std::env::args_os().skip(1)).collect();
        lab::run_beside(self.shape.nodes.len(), &command).map(Some)
    }
}

/// A setting that would do nothing is a sign that something else is tested than was meant.
fn refuse_idle_settings(subject: &Subject) -> Result<()> {
    let Subject { url, hosts, database, .. } = subject;
    let in_lab = url.is_empty() && !hosts.names_hosts();
    ensure!(in_lab || subject.node_count.is_none(), "--node-count sizes the lab, which --nodes and --url do not use");
    let deploys = subject.db.is_some() || *database != DbOptions::default();
    ensure!(
        url.is_empty() || !deploys,
        "--url tests a database as it is; drop --db, --db-version, --db-home, --replication, --db-option and --tarball"
    );
    if !hosts.names_hosts() {
        // The password may come from the environment.
        let login = HostOptions { password: None, ..hosts.clone() };
        ensure!(login == HostOptions::default(), "the flags for SSH hosts need --nodes or --nodes-file");
        let uses_nodes = subject.cluster != ClusterOptions::default();
        ensure!(in_lab || !uses_nodes, "--remote-dir, --admit, --clock-mode and --deploy-timeout need nodes");
    }
    for (name, value) in &database.settings {
        let is_stand_in = value == HIDDEN && is_secret(name, value);
        ensure!(!is_stand_in, "the value of --db-option {name} is a secret that no run folder keeps; give it again");
    }
    Ok(())
}

/// Whether this process is the one that [`Blueprint::enter_lab`] started, whose lab ends with it.
pub(super) fn is_beside_own_lab() -> bool {
    std::env::var_os(BEGAN_VARIABLE).is_some()
}

fn nodes_of_new_lab(subject: &Subject, file: Option<&DatabaseFile>) -> Result<Vec<String>> {
    let hint = "start one that stays with `shakedown lab`, and run there";
    ensure!(!subject.leave_db_running, "--leave-db-running cannot keep a lab, which ends with its run; {hint}");
    let (fewest, most) = file.map_or(1..=MAX_NODES, DatabaseFile::node_counts).into_inner();
    let count = subject.node_count.map_or(DEFAULT_LAB_NODES.clamp(fewest, most), usize::from);
    ensure!((1..=MAX_NODES).contains(&count), "a lab has from 1 to {MAX_NODES} nodes");
    Ok(lab::node_names(count))
}

fn began() -> Instant {
    let outside = std::env::var(BEGAN_VARIABLE).ok().and_then(|millis| millis.parse().ok()).map(Duration::from_millis);
    let ago = outside.map(|then| since_1970().saturating_sub(then)).unwrap_or_default();
    Instant::now().checked_sub(ago).unwrap_or_else(Instant::now)
}

fn since_1970() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
