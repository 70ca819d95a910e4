//! A set of nodes with a database on them, from claiming the nodes to leaving them as they were.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, ToSocketAddrs, UdpSocket};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rand::distr::{Alphanumeric, SampleString};
use shakedown_history::{Event, Recorder};

use crate::claim::Claims;
use crate::clock::mode::ClockMode;
use crate::database::{Cluster, Database};
use crate::errors::{answered, reworded};
use crate::firewall;
use crate::host::Host;
use crate::node::Node;
use crate::options::{ClusterOptions, DbOptions};
use crate::packages::Requirement;
use crate::parallel::in_parallel;
use crate::shell::Call;
use crate::ssh::Input;
use crate::stop::{Stop, rest_after};

/// Enough for a fault that is slow to undo.
const UNDO_TIMEOUT: Duration = Duration::from_secs(180);

impl Cluster {
    /// Logs in to every host, changing nothing.
    pub fn connect(
        hosts: &[Host],
        database: Arc<dyn Database>,
        options: &ClusterOptions,
        interrupt: Stop,
    ) -> Result<Self> {
        options.check()?;
        let indexed: Vec<_> = hosts.iter().enumerate().collect();
        let nodes = in_parallel(&indexed, |&(index, host)| {
            let mut node = Node::connect(host.clone(), index, &options.remote_dir).context(host.name.clone())?;
            node.clock_mode = options.clock_mode.unwrap_or(ClockMode::System);
            Ok(Arc::new(node))
        })?;
        for node in &nodes {
            let twin = nodes[..node.index].iter().find(|other| other.peer_address == node.peer_address);
            if let Some(twin) = twin {
                bail!(
                    "{} and {} both have the address {}; give --peer-addresses",
                    twin.name,
                    node.name,
                    node.peer_address
                );
            }
        }
        let cluster = Self {
            watches: nodes.iter().map(|_| Mutex::default()).collect(),
            nodes,
            database,
            password: Alphanumeric.sample_string(&mut rand::rng(), 32),
            interrupt,
            options: options.clone(),
            claims: Claims::default(),
            spare: OnceLock::new(),
        };
        cluster.hide_secrets_of(&DbOptions::default());
        Ok(cluster)
    }

    /// Keeps the secrets among the database's settings out of collected logs and error messages, as the password is.
    pub fn hide_secrets_of(&self, options: &DbOptions) {
        let mut secrets = options.secrets();
        secrets.add(&self.password);
        for node in &self.nodes {
            *node.secrets.lock().expect("no panic under this lock") = secrets.clone();
        }
    }

    /// `text` without the run's password and the secrets among its settings.
    pub fn scrub(&self, text: &str) -> String {
        self.nodes.first().map_or_else(|| text.into(), |node| node.scrub(text))
    }

    /// Fails with [`ClaimLost`](crate::ClaimLost) if a command or a heartbeat has found a node taken from this run.
    pub fn check_claim(&self) -> Result<()> {
        self.nodes.iter().try_for_each(|node| node.check_claim())
    }

    /// For nodes that no other run can reach. Showing that this one is alive costs them a command every few seconds.
    pub fn forgo_heartbeats(&self) {
        self.claims.fall_silent();
    }

    /// For a lab that only this run can reach, and whose nodes share its processor. Their shells then stay open
    /// between commands, and their web pages are fetched directly.
    pub fn take_shortcuts(&self) {
        self.nodes.iter().for_each(|node| node.take_shortcuts());
    }

    /// Keeps a prepared node out of the deployment, so that it can join later. A cluster has at most one spare.
    pub fn keep_spare(&self, index: usize) -> Result<()> {
        ensure!(self.database.membership().is_some(), "this database cannot take in a node while it runs");
        ensure!(*self.spare.get_or_init(|| index) == index, "the cluster has a spare already");
        self.nodes[index].run("park").map(drop)
    }

    /// Which clock a clock fault moves.
    pub fn clock_mode(&self) -> ClockMode {
        self.nodes[0].clock_mode
    }

    /// Runs `job` on every node at once. Gives the results in order, or all the errors.
    pub fn each<T: Send>(&self, job: impl Fn(&Node) -> Result<T> + Sync) -> Result<Vec<T>> {
        in_parallel(&self.nodes, |node| job(node))
    }

    /// Like [`Cluster::each`], on the nodes with these indices.
    pub fn on<T: Send>(&self, indices: &[usize], job: impl Fn(&Node) -> Result<T> + Sync) -> Result<Vec<T>> {
        in_parallel(indices, |&index| job(&self.nodes[index]))
    }

    /// The indices of the nodes that are one of the database's targets now. One that does not answer is not.
    pub fn find(&self, target: &str) -> Vec<usize> {
        let answers = self.each(|node| Ok(self.database.is_target(self, node, target).unwrap_or(false)));
        answers.unwrap_or_default().into_iter().enumerate().filter_map(|(index, is)| is.then_some(index)).collect()
    }

    /// Like [`Cluster::find`], but a node that cannot be asked is an error.
    pub fn try_find(&self, target: &str) -> Result<Vec<usize>> {
        let answers = self.each(|node| answered(self.database.is_target(self, node, target)))?;
        Ok((0..answers.len()).filter(|&index| answers[index] == Some(true)).collect())
    }

    /// Polls `attempt` during a deployment, for at most `--deploy-timeout`, giving up early if a daemon has died.
    pub fn wait_for<T>(&self, what: &str, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let mut tries = 0;
        // The inner result is an outcome that ends the wait, good or bad.
        self.interrupt.wait_for(what, self.options.deploy_timeout, || {
            tries += 1;
            if tries % 10 == 0
                && let Err(death) = self.each(expect_daemons)
            {
                return Ok(Err(death));
            }
            let began = Instant::now();
            let outcome = attempt();
            if outcome.is_err() {
                // On a busy machine, asking would otherwise take much of the time that the database needs to start.
                let took = began.elapsed();
                self.interrupt.sleep(rest_after(took).max(took.min(Duration::from_millis(300)) * 2));
            }
            outcome.map(Ok)
        })?
    }

    /// Claims the nodes and installs what they lack. After this, faults can be vetted, but nothing is running yet.
    pub fn prepare(&self) -> Result<()> {
        let control = nix::unistd::gethostname().unwrap_or_default();
        let nonce = Alphanumeric.sample_string(&mut rand::rng(), 6);
        let owner = format!("{nonce}, started by process {} on {}", std::process::id(), control.display());
        let requirements = [Requirement::NODE, &self.database.requirements()].concat();
        let peers: Vec<_> = self.nodes.iter().map(|node| node.peer_address).collect();
        in_parallel(&self.nodes, |node| {
            self.claims.take(node, &owner, &self.interrupt)?;
            node.install_agent()?;
            self.refuse_busy_ports(node)?;
            node.require(&requirements)?;
            self.database.install(node)?;
            let rules = firewall::ruleset(node, &peers, &self.admitted(node), &self.database.ports());
            node.run_with_input("install_guard", rules.as_bytes())
        })
        .map(drop)
    }

    /// Starts the database on prepared nodes, and waits until all of them serve.
    pub fn start(&self) -> Result<()> {
        // A database that refuses a setting tends to repeat it.
        self.deploy().map_err(|error| reworded(self.scrub(&format!("{error:#}")), &[error]))
    }

    fn deploy(&self) -> Result<()> {
        self.database.start(self)?;
        self.wait_for("the cluster to be ready", || self.database.ready(self))?;
        self.database.check_settings(self)?;
        self.each(|node| node.run("finish_deployment")).map(drop)
    }

    /// Undoes every fault that is still in force. One that cannot be undone is an error, and spoils no other.
    pub fn heal(&self) -> Result<()> {
        self.each(|node| node.run_within("release_all", UNDO_TIMEOUT)).map(drop)
    }

    /// Restarts the daemons that are not running, and names them.
    pub fn revive(&self) -> Result<Vec<String>> {
        let revived = self.each(|node| {
            let names = node.run("revive")?;
            Ok(names.split_whitespace().map(|name| format!("{name} on {}", node.name)).collect::<Vec<_>>())
        })?;
        Ok(revived.concat())
    }

    /// Has the database [intervene](Database::intervene) if it must, and records that. Call it while no fault is in
    /// force, whenever waiting for the cluster to recover.
    pub fn intervene(&self, recorder: &Recorder) -> Result<()> {
        let Some(note) = self.database.intervene(self)? else { return Ok(()) };
        tracing::warn!("{note}");
        recorder.record(&mut Event::Note(note).to_op()).context("cannot write the history")
    }

    /// Ends our processes on the nodes that we claimed, and removes our rules and the run's folder.
    /// Where a step fails the folder stays, with whatever is still to be undone.
    pub fn wipe(&self) -> Result<()> {
        let script = include_str!("../node/wipe.sh");
        in_parallel(&self.claims.release(), |node| node.run_bare(script, "wipe", Input::Bytes(&[]), UNDO_TIMEOUT))
            .map(drop)
    }

    /// Gives up the nodes but leaves the database running, until `shakedown clean` or the next run.
    pub fn leave_running(&self) -> Result<()> {
        let silence =
            |node: &Arc<Node>| node.call(&Call::new("rm").arg("-f").arg(format!("{}/heartbeat", node.run_dir())));
        in_parallel(&self.claims.release(), silence).map(drop)
    }

    /// Restores a host after a run that died, refusing if a run is alive there. Says what was cleared away, if anything.
    pub fn clean(hosts: &[Host], options: &ClusterOptions) -> Vec<Result<String>> {
        let clean =
            |host: &Host| Node::connect(host.clone(), 0, &options.remote_dir).context(host.name.clone())?.claim("");
        in_parallel(hosts, |host| Ok(clean(host))).unwrap_or_else(|panic| vec![Err(panic)])
    }

    /// Refuses a node whose kernel is not its own, since moving its clock or rebooting it would reach others.
    pub fn require_own_kernel(&self, node: &Node) -> Result<()> {
        let control = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        ensure!(control.trim() != node.facts.boot_id, "{} shares its kernel with the control host", node.name);
        let sharer =
            self.nodes.iter().find(|other| other.index != node.index && other.facts.boot_id == node.facts.boot_id);
        if let Some(other) = sharer {
            bail!("{} shares its kernel with {}", node.name, other.name);
        }
        ensure!(!node.facts.in_container, "{} is a container, and shares its kernel with its host", node.name);
        Ok(())
    }

    /// The addresses from which `node` may see our clients come.
    pub fn client_sources(&self, node: &Node) -> BTreeSet<String> {
        let mut sources: BTreeSet<_> = self.options.admit.iter().cloned().collect();
        sources.insert(node.facts.control_address.to_string());
        let routed = node.client_endpoint(self.database.login().port).ok().and_then(source_towards);
        sources.extend(routed.filter(|source| !source.is_loopback()).map(|source| source.to_string()));
        sources
    }

    fn admitted(&self, node: &Node) -> Vec<String> {
        let peers = self.nodes.iter().map(|peer| peer.peer_address.to_string());
        peers.chain(self.client_sources(node)).collect()
    }

    fn refuse_busy_ports(&self, node: &Node) -> Result<()> {
        let listening = node.run("listening_ports")?;
        match listening.lines().filter_map(|port| port.parse().ok()).find(|port| self.database.ports().contains(port)) {
            Some(port) => bail!("{}: something that is not ours listens on port {port}; it was left alone", node.name),
            None => Ok(()),
        }
    }
}

fn expect_daemons(node: &Node) -> Result<()> {
    let Some(name) = node.stopped_daemons().unwrap_or_default().pop() else { return Ok(()) };
    let log = node.call(&Call::new("tail").args(["-n", "12"]).arg(format!("{}/logs/{name}.log", node.run_dir())))?;
    bail!("{}: {name} has exited. Its log ends:\n{}", node.name, log.trim_end())
}

/// Connecting a UDP socket picks a route and sends nothing.
fn source_towards((host, port): (String, u16)) -> Option<IpAddr> {
    let destination = (host.as_str(), port).to_socket_addrs().ok()?.next()?;
    let any: IpAddr = if destination.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect(destination).ok()?;
    Some(socket.local_addr().ok()?.ip())
}
