//! Patroni, with its leader lock in etcd.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::manager::HaManager;
use super::patroni_api::{API_PORT, ClusterView, ask, running_versions};
use super::patroni_settings::PatroniSettings;
use super::releases::Releases;
use super::{etcd, server};
use crate::abilities::{Membership, PRIMARY, Peers, Role, Roles, Standing, Switchover, Targets};
use crate::crashes::LogSign;
use crate::database::Cluster;
use crate::errors::answered;
use crate::http::Request;
use crate::node::{Daemon, Node};
use crate::options::{DbOptions, Replication};
use crate::shell::Call;
use crate::storage::{DataFolder, Storage};
use crate::upgrade::WhichRelease;

const DAEMON: &str = "patroni";
const ETCD_LEADER: &str = "etcd-leader";
const SYNC_STANDBY: &str = "sync-standby";
const ASYNC_STANDBY: &str = "async-standby";
/// Each target, and the page of Patroni's API that answers 200 on such a node.
const ROLE_PAGES: [(&str, &str); 4] =
    [(PRIMARY, "primary"), ("standbys", "replica"), (SYNC_STANDBY, "sync"), (ASYNC_STANDBY, "async")];

pub(super) struct Patroni {
    releases: Arc<Releases>,
    nodes: usize,
    settings: PatroniSettings,
    /// The names given to `--db-option`, as Patroni spells them.
    chosen: Vec<String>,
    /// Whether each Patroni asks the etcd member on its own node, rather than those on the others. Cut off, it then goes
    /// on reading that it holds the leader lock, and before 3.0.3 it overwrites its successor's lock when the cut heals.
    local_etcd: bool,
    etcd_flags: Vec<String>,
}

impl Patroni {
    pub fn new(options: &DbOptions, nodes: usize, releases: Arc<Releases>) -> Result<Self> {
        let synchronous = options.replication != Some(Replication::Async);
        ensure!(nodes > 1 || !synchronous, "synchronous replication needs two nodes or more; add --replication async");
        let settings = PatroniSettings::new(synchronous);
        let mut patroni =
            Self { releases, nodes, settings, chosen: Vec::new(), local_etcd: false, etcd_flags: Vec::new() };
        for (name, text) in &options.settings {
            patroni.set(name, text).with_context(|| format!("--db-option {name}"))?;
        }
        patroni.local_etcd |= nodes == 1;
        patroni.settings.check(nodes)?;
        patroni.check_release()?;
        let agrees = options.replication.is_none() || patroni.settings.is_synchronous() == synchronous;
        ensure!(agrees, "--db-option patroni.synchronous_mode would override --replication; give one of them");
        Ok(patroni)
    }

    fn set(&mut self, name: &str, text: &str) -> Result<()> {
        if Releases::reads(name)? {
            return Ok(());
        }
        match name.split_once('.') {
            None if name == "etcd" => {
                ensure!(matches!(text, "local" | "remote"), "etcd is local or remote, not {text:?}");
                self.local_etcd = text == "local";
            }
            Some(("etcd", flag)) => self.etcd_flags.push(etcd::flag(flag, text)?),
            Some(("patroni", setting)) => {
                self.settings.set(setting, text)?;
                self.chosen.push(setting.replace('-', "_"));
            }
            _ => {
                self.settings.set_parameter(name, text)?;
                self.chosen.push(name.to_ascii_lowercase());
            }
        }
        Ok(())
    }

    /// The addresses of the etcd members that this node's Patroni asks.
    fn etcd_hosts(&self, peers: &Peers, node: &Node) -> Vec<String> {
        let others = peers.members().into_iter().filter(|member| member.index != node.index);
        let asked = if self.local_etcd { vec![node] } else { others.collect() };
        asked.iter().map(|member| member.peer(etcd::CLIENT_PORT).to_string()).collect()
    }

    /// JSON is YAML, and needs no care over quoting.
    fn configuration(&self, peers: &Peers, node: &Node, bin_dir: &str) -> Value {
        let listen: Vec<_> = node.listen_addresses().iter().map(IpAddr::to_string).collect();
        let account = |name| json!({"username": name, "password": peers.password()});
        // A spare leaves again for good, so it must never be the only one to hold a commit.
        let is_spare = peers.is_spare(node);
        json!({
            "scope": "shakedown",
            "name": node.name,
            "restapi": {
                "listen": node.peer(API_PORT),
                "connect_address": node.peer(API_PORT),
                "authentication": account(server::USER),
            },
            "etcd3": {
                "hosts": self.etcd_hosts(peers, node),
                "use_proxies": true,
                "username": etcd::USER,
                "password": peers.password(),
            },
            "watchdog": {"mode": "off"},
            "tags": {"nofailover": is_spare, "nosync": is_spare},
            "bootstrap": {
                "dcs": self.settings.json(&self.releases.patroni_versions()),
                "initdb": [{"encoding": "UTF8"}, {"locale": "C"}, "data-checksums"],
            },
            "postgresql": {
                "listen": format!("{}:{}", listen.join(","), server::PORT),
                "connect_address": node.peer(server::PORT),
                "bin_dir": bin_dir,
                "data_dir": server::data_directory(node),
                "pgpass": format!("{}/patroni.pgpass", node.db_dir()),
                "basebackup": [{"checkpoint": "fast"}],
                "authentication": {"superuser": account(server::USER), "replication": account("replicator")},
                // The firewall decides who may knock.
                "pg_hba": ["host all all all scram-sha-256", "host replication replicator all scram-sha-256"],
            },
        })
    }
}

impl HaManager for Patroni {
    fn ports(&self) -> Vec<u16> {
        vec![API_PORT, etcd::CLIENT_PORT, etcd::PEER_PORT]
    }

    fn check_release(&self) -> Result<()> {
        self.settings.check_releases(&self.releases.patroni_versions())
    }

    fn start(&self, cluster: &Cluster) -> Result<()> {
        self.check_release()?;
        // Patroni sleeps for five seconds if etcd is not there at its first try.
        etcd::start(cluster, &self.etcd_flags)?;
        let daemon = Daemon { name: DAEMON.into(), command: vec!["patroni".into(), "patroni.yml".into()], env: vec![] };
        cluster.each(|node| {
            let configuration = self.configuration(&cluster.peers(), node, &self.releases.bin_dir(node)?);
            node.write_db_file("patroni.yml", &format!("{configuration:#}"))?;
            node.start_daemon(&daemon)
        })?;
        // These are needed only later, and by now the database has had a head start.
        cluster.each(|node| {
            node.add_script("patroni", include_str!("../../../node/db/patroni.sh"))?;
            node.write_db_file("patroni.etcd-hosts", &self.etcd_hosts(&cluster.peers(), node).join("\n"))?;
            etcd::allow_changes(&cluster.peers(), node)
        })?;
        Ok(())
    }

    /// Patroni only warns of a bad setting, and the run would then test the default under the wrong name.
    fn check_settings(&self, cluster: &Cluster) -> Result<()> {
        let running = cluster.wait_for("the versions", || cluster.peers().each_member(running_versions))?;
        for (node, running) in cluster.peers().members().into_iter().zip(running) {
            self.releases.expect(node, WhichRelease::First, &running)?;
        }
        self.check_release()?;
        let warnings = cluster.nodes[0].run("dropped_settings")?;
        match warnings.lines().find(|line| self.chosen.iter().any(|name| line.contains(name))) {
            Some(warning) => bail!("Patroni did not take a --db-option: {warning}"),
            None => Ok(()),
        }
    }

    fn ready(&self, peers: &Peers) -> Result<()> {
        let view = ClusterView::of(peers)?;
        let in_service = view.in_service(peers)?;
        let members = peers.members();
        for member in &members {
            ensure!(in_service.contains(&member.name), "{} is not replicating", member.name);
        }
        let found = view.synchronous_standbys();
        let wanted = self.settings.synchronous_standbys(members.len());
        ensure!(found > 0 || wanted == 0, "there is no synchronous standby");
        ensure!(found >= wanted, "only {found} of {wanted} standbys are synchronous");
        if self.settings.is_failsafe() {
            // A node that is not on this list may not take over.
            let listed = ask(view.leader(peers)?, "failsafe")?.json().context("failsafe mode has not begun")?;
            for member in members {
                ensure!(!listed[&member.name].is_null(), "failsafe mode does not know of {} yet", member.name);
            }
        }
        Ok(())
    }

    fn versions(&self, node: &Node) -> Result<BTreeMap<String, String>> {
        let status: Value = serde_json::from_str(&ask(node, "patroni")?.body)?;
        let mut versions = BTreeMap::from([("etcd".into(), etcd::version(node)?)]);
        if let Some(version) = status["patroni"]["version"].as_str() {
            versions.insert("patroni".into(), version.into());
        }
        Ok(versions)
    }

    fn membership(&self) -> Option<&dyn Membership> {
        Some(self)
    }

    fn go_daemons(&self, node: &Node) -> BTreeMap<String, String> {
        [(etcd::DAEMON.into(), format!("http://{}/raft/probing", node.peer(etcd::PEER_PORT)))].into()
    }

    fn read_log_line(&self, line: &str) -> Option<LogSign> {
        // Patroni is about to kill a server that has outlasted `primary_stop_timeout`.
        if line.contains("Timeout during postmaster stop, aborting Postgres") {
            return Some(LogSign::Ended);
        }
        etcd::is_fatal(line).then_some(LogSign::FatalError)
    }
}

impl Roles for Patroni {
    fn all(&self) -> Vec<Role> {
        vec![
            Role { name: "database", selectors: &["patroni"], stop_signal: "TERM" },
            Role { name: "postgres", selectors: &["patroni/postgres"], stop_signal: "INT" },
            Role { name: "patroni", selectors: &["patroni/!postgres"], stop_signal: "TERM" },
            Role { name: "etcd", selectors: &["etcd"], stop_signal: "TERM" },
        ]
    }
}

impl Targets for Patroni {
    fn names(&self) -> Vec<&'static str> {
        let mut names: Vec<_> = ROLE_PAGES.iter().map(|(target, _)| *target).collect();
        let synchronous = self.settings.synchronous_standbys(self.nodes);
        names.retain(|name| match *name {
            SYNC_STANDBY => synchronous > 0,
            ASYNC_STANDBY => synchronous < 2 || synchronous < self.nodes - 1,
            _ => true,
        });
        names.push(ETCD_LEADER);
        names
    }

    fn includes(&self, _peers: &Peers, node: &Node, target: &str) -> Result<bool> {
        if target == ETCD_LEADER {
            return etcd::is_leader(node);
        }
        let page = match ROLE_PAGES.iter().find(|(name, _)| *name == target) {
            Some((SYNC_STANDBY, _)) if self.settings.is_quorum() => "quorum",
            Some((_, page)) => page,
            None => target,
        };
        Ok(ask(node, page)?.status == 200)
    }

    /// The lock must expire, and a standby must then ask the others and promote itself.
    fn failover_time(&self) -> Option<Duration> {
        let round = self.settings.seconds("loop_wait").saturating_add(self.settings.seconds("retry_timeout"));
        let ttl = self.settings.ttl(&self.releases.patroni_versions());
        Some(Duration::from_secs(ttl.saturating_add(round.saturating_mul(2))))
    }

    fn follower_groups(&self) -> Vec<&'static str> {
        let groups = vec![ASYNC_STANDBY, SYNC_STANDBY];
        if groups.iter().all(|group| self.names().contains(group)) { groups } else { Vec::new() }
    }
}

impl Switchover for Patroni {
    fn hand_over(&self, peers: &Peers, primary: &Node) -> Result<()> {
        let url = format!("http://{}/switchover", primary.peer(API_PORT));
        let mut request = Request::post(url, json!({"leader": primary.name}));
        request.credentials = Some(format!("{}:{}", server::USER, peers.password()));
        let reply = primary.http(&request)?;
        // 503 means only that Patroni tired of waiting for the outcome.
        if reply.status == 503 { Ok(()) } else { reply.ok().map(drop) }
    }
}

impl Storage for Patroni {
    fn folders(&self, node: &Node) -> Vec<DataFolder> {
        vec![server::data_folder(node, DAEMON), etcd::data_folder(node)]
    }
}

impl Membership for Patroni {
    fn leave(&self) -> Call {
        Call::new("leave_patroni")
    }

    /// Patroni needs no introduction: it registers itself, and copies the primary if it has no data.
    fn introduce(&self) -> Call {
        Call::new("introduce_etcd")
    }

    fn standing(&self, peers: &Peers, node: &Node) -> Result<Standing> {
        let view = ClusterView::of(peers)?;
        let in_etcd = etcd::standing(peers, node)?;
        if in_etcd == Standing::Absent && !view.lists(node) {
            return Ok(Standing::Absent);
        }
        let in_service = answered(view.in_service(peers))?.unwrap_or_default();
        let serves = in_etcd == Standing::Serving && in_service.contains(&node.name);
        Ok(if serves { Standing::Serving } else { Standing::Listed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn build(settings: &str, replication: Option<Replication>) -> Result<Patroni> {
        let pairs = settings.split(' ').filter_map(|setting| setting.split_once('='));
        let settings = pairs.map(|(name, value)| (name.into(), value.into())).collect();
        let options = DbOptions { settings, replication, ..DbOptions::default() };
        Patroni::new(&options, 3, Releases::new(&options)?.into())
    }

    #[test]
    fn settings_land_where_patroni_reads_them() {
        let given = "patroni.ttl=30 patroni.postgresql.use_slots=off patroni.failsafe-mode=on Work_Mem=8MB \
                     patroni.postgresql.recovery_conf.recovery_min_apply_delay=1s auto_explain.log_analyze=on";
        let patroni = build(given, None).unwrap();
        let settings = patroni.settings.json(&[].into());
        assert_eq!(settings["ttl"], 30);
        assert_eq!(settings["failsafe_mode"], true);
        assert_eq!(settings["postgresql"]["use_slots"], false);
        assert_eq!(settings["postgresql"]["recovery_conf"]["recovery_min_apply_delay"], "1s");
        assert_eq!(settings["postgresql"]["parameters"]["work_mem"], "8MB");
    }

    #[test]
    fn the_failover_time_follows_the_ttl_that_the_release_really_uses() {
        for (given, seconds) in [
            ("patroni-version=3.1", 15),
            ("patroni-version=3.2", 28),
            ("db-version=18", 28),
            ("patroni-version=3.1 upgrade-patroni-version=4.1", 28),
            ("patroni-version=3.1 patroni.ttl=10", 18),
            ("patroni-version=4.1 patroni.ttl=30 patroni.loop_wait=10 patroni.retry_timeout=10", 70),
        ] {
            assert_eq!(build(given, None).unwrap().failover_time(), Some(Duration::from_secs(seconds)), "{given}");
        }
    }

    #[test]
    fn a_target_that_no_node_can_be_is_not_offered() {
        let offers = |given, target| build(given, None).unwrap().names().contains(&target);
        for given in ["patroni.synchronous_mode=quorum", "patroni.synchronous_node_count=2"] {
            assert!(offers(given, SYNC_STANDBY) && !offers(given, ASYNC_STANDBY), "{given}");
        }
        assert!(offers("patroni.synchronous_mode=on", SYNC_STANDBY) && offers("", ASYNC_STANDBY));
        assert!(!offers("patroni.synchronous_mode=off", SYNC_STANDBY));
    }

    #[test]
    fn newer_releases_take_newer_settings() {
        build("patroni-version=4.0 patroni.member_slots_ttl=10min patroni.synchronous_mode=Quorum", None).unwrap();
        build("patroni-version=4.1 wal_log_hints=off patroni.postgresql.before_stop=true", None).unwrap();
    }

    #[test]
    fn a_setting_that_patroni_would_ignore_is_refused() {
        for (given, cause) in [
            ("patroni.tll=30", "did you mean patroni.ttl?"),
            ("patroni.use_slots=false", "did you mean patroni.postgresql.use_slots?"),
            ("patroni.ttl.x=1", "did you mean patroni.ttl?"),
            ("patorni.ttl=30", "did you mean patroni.ttl?"),
            ("loop_wait=2", "did you mean patroni.loop_wait?"),
            ("patroni.ttl=30s", "whole number"),
            ("patroni.failsafe_mode=maybe", "true or false"),
            ("patroni.watchdog.mode=required", "overrides"),
            ("patroni.postgresql.pg_hba=[]", "overrides"),
            ("patroni.postgresql.parameters.fsync=off", "by its own name"),
            ("patroni.slots=[] patroni.slots.a=1", "an earlier"),
            ("patroni.synchronous_mode=off", "override --replication"),
            ("patroni.master_stop_timeout=1 patroni.primary_stop_timeout=2", "older name"),
            ("hot_standby=off", "keeps this parameter on"),
            ("patroni-version=3.3 wal_log_hints=off", "needs Patroni 4"),
            ("patroni-version=3.3 patroni.synchronous_mode=quorum", "needs Patroni 4"),
            ("patroni-version=4 upgrade-patroni-version=3.3 patroni.member_slots_ttl=0", "needs Patroni 4"),
            ("patroni-version=3.2 patroni.ttl=10", "raises ttl to 20"),
            ("patroni-version=4.1 patroni.retry_timeout=10", "patroni.ttl=21"),
            ("patroni.synchronous_node_count=3", "4 nodes"),
            ("patroni.synchronous_node_count=0", "at least 1"),
            ("patroni-verison=4", "did you mean patroni-version?"),
            ("patroni.version=4", "did you mean patroni-version?"),
            ("db-version=17 upgrade-version=18", "one major release"),
            ("db-version=17 db-home=/", "not both"),
            ("max_connections=10", "from 25 up"),
            ("port=5433", "overrides"),
            ("synchronous_standby_names=*", "--replication async"),
        ] {
            let error = format!("{:#}", build(given, Some(Replication::Sync)).err().expect(given));
            assert!(error.contains(cause), "{given}: {error}");
        }
    }
}
