//! The etcd cluster in which Patroni keeps its leader lock. It runs on every node.

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::abilities::{Peers, Standing};
use crate::database::Cluster;
use crate::db::settings::vendor_name;
use crate::errors::answered;
use crate::http::{Request, Response};
use crate::node::{Daemon, Node};
use crate::storage::DataFolder;

pub(super) const DAEMON: &str = "etcd";
pub(super) const CLIENT_PORT: u16 = 2379;
pub(super) const PEER_PORT: u16 = 2380;
pub(super) const USER: &str = "root";

/// Returns once every member serves, and wants the run's password. `flags` are the user's.
pub(super) fn start(cluster: &Cluster, flags: &[String]) -> Result<()> {
    let peers = cluster.peers();
    cluster.each(|node| node.start_daemon(&daemon(&peers, node, flags)))?;
    cluster.wait_for("etcd to elect a leader", || peers.each_member(healthy))?;
    let node = peers.members()[0];
    let api = api(node)?;
    let steps = [
        ("user/add", json!({"name": USER, "password": cluster.password})),
        ("role/add", json!({"name": USER})),
        ("user/grant", json!({"user": USER, "role": USER})),
        ("enable", json!({})),
    ];
    for (step, body) in steps {
        cluster.wait_for("etcd to take a password", || {
            let reply = node.http(&Request::post(url(node, &format!("{api}/auth/{step}")), body.clone()))?;
            // These mean that an earlier try went through, though its answer did not.
            let done = ["already exists", "user name is empty"].iter().any(|sign| reply.body.contains(sign));
            if done { Ok(String::new()) } else { reply.ok() }
        })?;
    }
    Ok(())
}

/// Gives `node` what it needs to leave and to join by itself.
pub(super) fn allow_changes(peers: &Peers, node: &Node) -> Result<()> {
    let others = peers.members().into_iter().filter(|member| member.index != node.index);
    let settings = json!({
        "name": node.name,
        "peer_url": peer_url(node),
        "others": others.map(|member| member.peer(CLIENT_PORT)).collect::<Vec<_>>(),
        "api": api(peers.members()[0])?,
        "user": USER,
        "password": peers.password(),
    });
    node.write_db_file("etcd.json", &settings.to_string())?;
    node.write_run_file("etcd_member.py", include_bytes!("../../../node/db/etcd_member.py"))
}

pub(super) fn version(node: &Node) -> Result<String> {
    let versions = node.http(&Request::get(url(node, "version")))?.json()?;
    Ok(versions["etcdserver"].as_str().context("etcd names no version")?.to_owned())
}

/// etcd 3.3 knows its v3 API only by the older name.
fn api(node: &Node) -> Result<&'static str> {
    Ok(if version(node)?.starts_with("3.3.") { "v3beta" } else { "v3" })
}

pub(super) fn is_leader(node: &Node) -> Result<bool> {
    let metrics = node.http(&Request::get(url(node, "metrics")))?.ok()?;
    Ok(metrics.lines().any(|line| line == "etcd_server_is_leader 1"))
}

/// Whether another member lists `node`, and whether it then serves.
pub(super) fn standing(peers: &Peers, node: &Node) -> Result<Standing> {
    for other in peers.members().into_iter().filter(|other| other.index != node.index) {
        // The page through which members learn of each other wants no password.
        let page = other.http(&Request::get(format!("{}/members", peer_url(other))));
        let Some(members) = answered(page.and_then(Response::json))? else { continue };
        let mut members = members.as_array().into_iter().flatten();
        if !members.any(|member| member["peerURLs"][0] == peer_url(node)) {
            return Ok(Standing::Absent);
        }
        break;
    }
    Ok(if answered(healthy(node))?.is_some() { Standing::Serving } else { Standing::Listed })
}

pub(super) fn data_folder(node: &Node) -> DataFolder {
    DataFolder::new(node, DAEMON, "etcd").with_wal("member/wal")
}

/// Go's own words for a crash.
pub(super) fn is_fatal(line: &str) -> bool {
    line.starts_with("panic: ") || line.starts_with("fatal error: ")
}

fn peer_url(node: &Node) -> String {
    format!("http://{}", node.peer(PEER_PORT))
}

fn healthy(node: &Node) -> Result<()> {
    let health = node.http(&Request::get(url(node, "health")))?;
    ensure!(health.status == 200, "{}: etcd is not healthy: {}", node.name, health.body.trim());
    Ok(())
}

/// The flag for `--db-option etcd.NAME=VALUE`.
pub(super) fn flag(name: &str, value: &str) -> Result<String> {
    let name = vendor_name(name)?.replace('_', "-");
    let is_ours = ["name", "data-dir", "initial-cluster", "initial-cluster-state"].contains(&name.as_str())
        || name.ends_with("-urls");
    ensure!(!is_ours, "Shakedown sets etcd's --{name} itself");
    Ok(format!("--{name}={value}"))
}

fn url(node: &Node, path: &str) -> String {
    format!("http://{}/{path}", node.peer(CLIENT_PORT))
}

fn daemon(peers: &Peers, node: &Node, flags: &[String]) -> Daemon {
    let members: Vec<_> =
        peers.members().iter().map(|member| format!("{}={}", member.name, peer_url(member))).collect();
    let members = members.join(",");
    let peer = node.peer(PEER_PORT);
    let client = node.peer(CLIENT_PORT);
    let mut command = vec![
        "etcd".into(),
        format!("--name={}", node.name),
        "--data-dir=etcd".into(),
        format!("--listen-peer-urls=http://{peer}"),
        format!("--initial-advertise-peer-urls=http://{peer}"),
        format!("--listen-client-urls=http://{client}"),
        format!("--advertise-client-urls=http://{client}"),
        "--auto-compaction-retention=1".into(),
    ];
    command.extend_from_slice(flags);
    // Variables rather than flags, because a release that lacks one then merely warns.
    let env = [
        ("ETCD_BCRYPT_COST", "4"),
        ("ETCD_PRE_VOTE", "true"),
        ("ETCD_UNSUPPORTED_ARCH", "arm64"),
        // It has next to nothing to do, and a second thread would spend more time waking than working.
        ("GOMAXPROCS", "1"),
        // A member that joins later overrides this one.
        ("ETCD_INITIAL_CLUSTER", &members),
    ];
    Daemon { name: DAEMON.into(), command, env: env.map(|(name, value)| (name.into(), value.into())).into() }
}
