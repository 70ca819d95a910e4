//! PostgreSQL under a manager of high availability: one primary, standbys, and automatic failover.

mod etcd;
mod manager;
mod patroni;
mod patroni_api;
mod patroni_settings;
mod pins;
mod product;
mod releases;
mod server;
mod source;
mod system;
mod upgrade;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use self::manager::HaManager;
use self::patroni::Patroni;
use self::releases::Releases;
use self::upgrade::RollingRestart;
use crate::abilities::{Membership, PRIMARY, Roles, Switchover, Targets};
use crate::crashes::LogSign;
use crate::database::{Cluster, Database, DatabaseKind, Login};
use crate::errors::answered;
use crate::node::Node;
use crate::options::DbOptions;
use crate::packages::Requirement;
use crate::storage::Storage;
use crate::upgrade::Upgrade;

/// `--db postgres`.
pub const KIND: DatabaseKind = DatabaseKind { name: "postgres", build };

/// The packages that it needs on a node, and so on the lab's host.
pub const REQUIREMENTS: &[Requirement] = &[
    Requirement { package: "postgresql", test: "compgen -G '/usr/lib/postgresql/*/bin/postgres'" },
    Requirement { package: "patroni", test: "command -v patroni" },
    Requirement { package: "etcd-server", test: "command -v etcd" },
    Requirement { package: "python3-etcd", test: "test -d /usr/lib/python3/dist-packages/etcd" },
];

/// Each with the words in which Patroni logs it.
const MILESTONES: [(&str, &[&str]); 3] = [
    ("sync-change", &["Assigning synchronous standby status to", "Setting synchronous replication to"]),
    ("rewind", &["running pg_rewind from"]),
    ("state-transfer", &["trying to bootstrap from"]),
];

/// Whom a PostgreSQL server feeds, and whether it follows another.
pub(super) const STATUS_QUERY: &str = "SELECT 'feeds ' || sync_state FROM pg_stat_replication WHERE state = 'streaming' \
    UNION ALL SELECT 'follows' FROM pg_stat_wal_receiver WHERE status = 'streaming' ORDER BY 1";
const EXPOSURE_QUERY: &str = "SELECT 1 WHERE current_setting('synchronous_standby_names') = '' \
    OR current_setting('synchronous_commit') IN ('off', 'local')";

struct Postgres {
    manager: Box<dyn HaManager>,
    releases: Arc<Releases>,
    /// Present if a second release was named.
    upgrade: Option<RollingRestart>,
}

fn build(options: &DbOptions, nodes: usize) -> Result<Arc<dyn Database>> {
    let has_tarball = options.tarball.is_some() || options.tarball_sha256.is_some();
    ensure!(!has_tarball, "postgres takes no --tarball; choose its release with --db-version or --db-home");
    let releases = Arc::new(Releases::new(options)?);
    let manager = Box::new(Patroni::new(options, nodes, releases.clone())?);
    let upgrade = releases.has_second().then(|| RollingRestart(releases.clone()));
    Ok(Arc::new(Postgres { manager, releases, upgrade }))
}

impl Database for Postgres {
    fn ports(&self) -> Vec<u16> {
        [vec![server::PORT], self.manager.ports()].concat()
    }

    fn login(&self) -> Login {
        Login { port: server::PORT, user: server::USER.into(), database: "postgres".into() }
    }

    fn requirements(&self) -> Vec<Requirement> {
        REQUIREMENTS.into()
    }

    fn expect_site(&self, in_lab: bool) -> Result<()> {
        self.releases.expect_site(in_lab)?;
        self.manager.check_release()
    }

    fn notices(&self) -> Vec<String> {
        self.releases.notices()
    }

    fn fetch(&self) -> Result<()> {
        self.releases.fetch()
    }

    fn install(&self, node: &Node) -> Result<()> {
        self.releases.install(node)
    }

    fn start(&self, cluster: &Cluster) -> Result<()> {
        cluster.each(|node| server::prepare(node, &cluster.password))?;
        self.manager.start(cluster)
    }

    fn check_settings(&self, cluster: &Cluster) -> Result<()> {
        self.manager.check_settings(cluster)
    }

    fn ready(&self, cluster: &Cluster) -> Result<()> {
        self.manager.ready(&cluster.peers())
    }

    /// A deposed primary that has not yet noticed would answer final reads from its own dead branch.
    fn settled(&self, cluster: &Cluster) -> Result<()> {
        let is_writable = cluster.each(server::is_writable)?;
        let writable: Vec<_> = cluster.nodes.iter().filter(|node| is_writable[node.index]).collect();
        match writable[..] {
            [] => bail!("no node is primary"),
            [only] if answered(self.is_target(cluster, only, PRIMARY))? == Some(true) => Ok(()),
            [only] => bail!("{} acts as primary without holding the leader lock", only.name),
            [first, second, ..] => bail!("{} and {} both act as primary", first.name, second.name),
        }
    }

    fn versions(&self, cluster: &Cluster) -> Result<BTreeMap<String, String>> {
        let mut versions = self.manager.versions(&cluster.nodes[0])?;
        versions.extend(self.releases.wheel_hashes());
        Ok(versions)
    }

    fn as_roles(&self) -> Option<&dyn Roles> {
        Some(&*self.manager)
    }

    fn as_targets(&self) -> Option<&dyn Targets> {
        Some(&*self.manager)
    }

    fn switchover(&self) -> Option<&dyn Switchover> {
        Some(&*self.manager)
    }

    fn storage(&self) -> Option<&dyn Storage> {
        Some(&*self.manager)
    }

    fn membership(&self) -> Option<&dyn Membership> {
        self.manager.membership()
    }

    fn upgrade(&self) -> Option<&dyn Upgrade> {
        Some(self.upgrade.as_ref()?)
    }

    fn go_daemons(&self, node: &Node) -> BTreeMap<String, String> {
        self.manager.go_daemons(node)
    }

    fn psql(&self, node: &Node) -> Option<String> {
        Some(server::psql(node).to_string())
    }

    fn milestones(&self) -> BTreeMap<String, Vec<String>> {
        let owned = |phrases: &[&str]| phrases.iter().map(|phrase| phrase.to_string()).collect();
        MILESTONES.iter().map(|(name, phrases)| (name.to_string(), owned(phrases))).collect()
    }

    fn status_query(&self) -> Option<String> {
        Some(STATUS_QUERY.into())
    }

    fn exposure_query(&self) -> Option<String> {
        Some(EXPOSURE_QUERY.into())
    }

    fn variations(&self) -> Vec<(String, String)> {
        vec![("etcd".into(), "local".into())]
    }

    fn is_fatal(&self, line: &str) -> bool {
        self.read_log_line(line) == Some(LogSign::FatalError)
    }

    fn read_log_line(&self, line: &str) -> Option<LogSign> {
        server::read_log_line(line).or_else(|| self.manager.read_log_line(line))
    }
}
