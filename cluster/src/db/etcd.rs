//! The etcd cluster in which Patroni keeps its leader lock. It runs on every node.

use anyhow::{Result, ensure};
use serde_json::json;

use super::settings::vendor_name;
use crate::{Cluster, Daemon, Node, Request};

pub(super) const CLIENT_PORT: u16 = 2379;
pub(super) const PEER_PORT: u16 = 2380;
pub(super) const USER: &str = "root";

/// Returns once every member serves, and wants the run's password. `flags` are the user's.
pub(super) fn start(cluster: &Cluster, flags: &[String]) -> Result<()> {
    cluster.each(|node| node.start_daemon(&daemon(cluster, node, flags)))?;
    cluster.wait_for("etcd to elect a leader", || cluster.each(healthy))?;
    let node = &cluster.nodes[0];
    // etcd 3.3 knows its v3 API only by the older name.
    let version = node.http(&Request::get(url(node, "version")))?.ok()?;
    let api = if version.contains("\"etcdserver\":\"3.3.") { "v3beta" } else { "v3" };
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

fn healthy(node: &Node) -> Result<()> {
    let health = node.http(&Request::get(url(node, "health")))?;
    ensure!(health.status == 200, "{}: etcd is not healthy: {}", node.name, health.body.trim());
    Ok(())
}

/// The flag for `--db-option etcd.NAME=VALUE`.
pub(super) fn flag(name: &str, value: &str) -> Result<String> {
    let name = vendor_name(name)?.replace('_', "-");
    let is_ours = ["name", "data-dir", "initial-cluster"].contains(&name.as_str()) || name.ends_with("-urls");
    ensure!(!is_ours, "Shakedown sets etcd's --{name} itself");
    Ok(format!("--{name}={value}"))
}

fn url(node: &Node, path: &str) -> String {
    format!("http://{}/{path}", node.peer(CLIENT_PORT))
}

fn daemon(cluster: &Cluster, node: &Node, flags: &[String]) -> Daemon {
    let members: Vec<_> =
        cluster.nodes.iter().map(|peer| format!("{}=http://{}", peer.name, peer.peer(PEER_PORT))).collect();
    let (peer, client) = (node.peer(PEER_PORT), node.peer(CLIENT_PORT));
    let mut command = vec![
        "etcd".into(),
        format!("--name={}", node.name),
        "--data-dir=etcd".into(),
        format!("--listen-peer-urls=http://{peer}"),
        format!("--initial-advertise-peer-urls=http://{peer}"),
        format!("--listen-client-urls=http://{client}"),
        format!("--advertise-client-urls=http://{client}"),
        format!("--initial-cluster={}", members.join(",")),
        "--auto-compaction-retention=1".into(),
    ];
    command.extend_from_slice(flags);
    // Variables rather than flags, because a release that lacks one then merely warns.
    let env = [("ETCD_BCRYPT_COST", "4"), ("ETCD_PRE_VOTE", "true"), ("ETCD_UNSUPPORTED_ARCH", "arm64")];
    Daemon { name: "etcd".into(), command, env: env.map(|(name, value)| (name.into(), value.into())).into() }
}
