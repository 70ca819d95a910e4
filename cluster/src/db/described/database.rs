//! Deploys a described database, and gives it the abilities that its file provides for.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use shakedown_sql::Protocol;

use super::daemons::DescribedDaemon;
use super::description::{Description, MembershipScripts};
use super::options::OptionValues;
use super::script::{Answer, BrokenScript, SCRIPT_FOLDER, Script};
use super::variables::{DbFacts, NodeFacts, Variables};
use crate::abilities::{Membership, PRIMARY, Peers, Role, Roles, Standing, Switchover, Targets};
use crate::crashes::LogSign;
use crate::database::{Cluster, Database, Login};
use crate::db::tarball::Tarball;
use crate::node::{Daemon, Node};
use crate::packages::Requirement;
use crate::shell::Call;
use crate::storage::{DataFolder, Storage};

/// For a script that only looks.
const QUESTION_LIMIT: Duration = Duration::from_secs(20);
const SWITCHOVER_LIMIT: Duration = Duration::from_secs(120);

pub(super) struct DescribedDatabase {
    pub description: &'static Description,
    pub roles: &'static [Role],
    pub options: OptionValues,
    pub replication: Option<&'static str>,
    pub tarball: Option<Tarball>,
}

impl DescribedDatabase {
    /// Tries every template and script on made-up nodes, so that no mistake waits for the real ones.
    pub fn rehearse(&self, node_count: usize) -> Result<()> {
        let Description { files, prelude, daemons, .. } = self.description;
        let nodes = NodeFacts::samples(node_count);
        let facts = self.facts("password", "/db".into(), self.tarball.as_ref().map(|_| "/release".into()));
        let variables = Variables::new(&nodes, 0, &facts);
        let mut scripts = self.description.scripts();
        scripts.extend(prelude);
        let known = variables.shell_names();
        for script in &scripts {
            script.check_names(&known, |name| scripts.iter().any(|other| other.assigns(name)))?;
        }
        for file in files {
            file.check_names(&variables)?;
            for index in 0..node_count {
                file.render(&Variables::new(&nodes, index, &facts))?;
            }
        }
        daemons.iter().try_for_each(|daemon| daemon.check_placement(node_count))
    }

    fn facts<'a>(&'a self, password: &'a str, dir: String, home: Option<String>) -> DbFacts<'a> {
        let login = &self.description.login;
        DbFacts { login, password, dir, home, replication: self.replication, options: &self.options }
    }

    /// Gives `node` its files, its scripts and its folders of data.
    fn furnish(&self, peers: &Peers, node: &Node) -> Result<()> {
        let facts_of = |node: &Arc<Node>| NodeFacts {
            name: node.name.clone(),
            index: node.index,
            address: node.peer_address,
            listen_addresses: node.listen_addresses(),
            is_spare: peers.is_spare(node),
        };
        let nodes: Vec<_> = peers.nodes().iter().map(facts_of).collect();
        let home = self.tarball.as_ref().map(|tarball| tarball.home(node)).transpose()?;
        let variables = Variables::new(&nodes, node.index, &self.facts(peers.password(), node.db_dir(), home));

        let prelude = self.description.prelude.as_ref().map_or("", Script::text);
        let preamble = [&variables.assignments(), include_str!("../../../node/db/described_preamble.sh"), prelude];
        let mut files = BTreeMap::from([(format!("{SCRIPT_FOLDER}/preamble"), preamble.concat())]);
        for script in self.description.scripts() {
            files.insert(format!("{SCRIPT_FOLDER}/{}", script.name), script.program(node));
        }
        for file in &self.description.files {
            files.insert(file.path.clone(), file.render(&variables)?);
        }
        let mut bundle = String::new();
        for (path, contents) in files {
            ensure!(!contents.contains('\0'), "{path} comes out with a NUL character");
            bundle += &format!("{path}\0{contents}\0");
        }
        node.add_script("described", include_str!("../../../node/db/described.sh"))?;
        let folders = self.folders(node);
        let furnish = Call::new("furnish").args(folders.iter().map(DataFolder::path));
        node.call_with_input(&furnish, bundle.as_bytes()).map(drop)
    }

    fn start_daemon(&self, cluster: &Cluster, daemon: &DescribedDaemon) -> Result<()> {
        let peers = cluster.peers();
        cluster.each(|node| {
            if !daemon.runs_on(node.index) {
                return Ok(());
            }
            if let Some(setup) = daemon.setup.as_ref().filter(|_| !peers.is_spare(node)) {
                setup.run(node, cluster.options.deploy_timeout)?;
            }
            let command = vec![format!("{SCRIPT_FOLDER}/{}", daemon.run.name)];
            node.start_daemon(&Daemon { name: daemon.name.clone(), command, env: Vec::new() })
        })?;
        let Some(wait) = &daemon.wait else { return Ok(()) };
        let nodes: Vec<_> = peers.members().iter().map(|node| node.index).filter(|&at| daemon.runs_on(at)).collect();
        await_success(cluster, &daemon.name, || ask_each(cluster, &nodes, wait))
    }

    fn ask_members(&self, cluster: &Cluster, script: &Script) -> Result<()> {
        let members: Vec<_> = cluster.peers().members().iter().map(|node| node.index).collect();
        ask_each(cluster, &members, script)
    }

    fn membership_scripts(&self) -> &MembershipScripts {
        self.description.membership.as_ref().expect("the ability is offered only with its scripts")
    }
}

/// Succeeds if `script` does on all these nodes. A script that is wrong, or a silent node, outranks any answer of no.
fn ask_each(cluster: &Cluster, nodes: &[usize], script: &Script) -> Result<()> {
    let answers = cluster.on(nodes, |node| Ok(script.ask(node, QUESTION_LIMIT)))?;
    for answer in answers.into_iter().collect::<Result<Vec<_>>>()? {
        if let Answer::No(complaint) = answer {
            bail!(complaint);
        }
    }
    Ok(())
}

/// Like [`Cluster::wait_for`], but it does not wait for a script that is wrong.
fn await_success(cluster: &Cluster, what: &str, attempt: impl Fn() -> Result<()>) -> Result<()> {
    cluster.wait_for(what, || match attempt() {
        Err(error) if !error.is::<BrokenScript>() => Err(error),
        outcome => Ok(outcome),
    })?
}

impl Database for DescribedDatabase {
    fn ports(&self) -> Vec<u16> {
        self.description.ports.clone()
    }

    fn login(&self) -> Login {
        self.description.login.clone()
    }

    fn protocol(&self) -> Arc<dyn Protocol> {
        Arc::clone(&self.description.protocol)
    }

    fn requirements(&self) -> Vec<Requirement> {
        let packages = self.description.packages.iter();
        packages.map(|package| Requirement { package: &package.name, test: package.test.text() }).collect()
    }

    fn fetch(&self) -> Result<()> {
        self.tarball.as_ref().map_or(Ok(()), |tarball| tarball.fetch().map(drop))
    }

    fn install(&self, node: &Node) -> Result<()> {
        let (Some(tarball), Some(archive)) = (&self.tarball, &self.description.archive) else { return Ok(()) };
        let programs: Vec<_> = archive.programs.iter().map(String::as_str).collect();
        tarball.install(node, &programs, archive.finish.as_ref().map_or("", Script::text))
    }

    fn start(&self, cluster: &Cluster) -> Result<()> {
        cluster.each(|node| self.furnish(&cluster.peers(), node))?;
        for daemon in &self.description.daemons {
            self.start_daemon(cluster, daemon)?;
        }
        await_success(cluster, "the cluster to be ready", || self.ready(cluster))
    }

    fn ready(&self, cluster: &Cluster) -> Result<()> {
        self.ask_members(cluster, &self.description.ready)
    }

    /// A script that could never say yes must fail now. At the end of the run it would look like an outage.
    fn check_settings(&self, cluster: &Cluster) -> Result<()> {
        for target in self.description.targets.iter().filter(|target| target.name != PRIMARY) {
            target.script.ask(&cluster.nodes[0], QUESTION_LIMIT)?;
        }
        await_success(cluster, "the cluster to settle", || self.settled(cluster))?;
        self.description.settings.as_ref().map_or(Ok(()), |settings| self.ask_members(cluster, settings))
    }

    /// A deposed primary that has not yet noticed would answer final reads from its own dead branch.
    fn settled(&self, cluster: &Cluster) -> Result<()> {
        if let Some(script) = self.description.target(PRIMARY) {
            let answers = cluster.each(|node| Ok(script.ask(node, QUESTION_LIMIT)))?;
            let answers = answers.into_iter().collect::<Result<Vec<_>>>()?;
            let mut primaries = cluster.nodes.iter().filter(|node| matches!(answers[node.index], Answer::Yes(_)));
            let first = primaries.next().context("`targets.primary` succeeds on no node")?;
            if let Some(second) = primaries.next() {
                bail!("{} and {} both act as primary", first.name, second.name);
            }
        }
        self.description.settled.as_ref().map_or(Ok(()), |settled| self.ask_members(cluster, settled))
    }

    fn versions(&self, cluster: &Cluster) -> Result<BTreeMap<String, String>> {
        let mut versions = BTreeMap::new();
        for version in &self.description.versions {
            match version.script.run(&cluster.nodes[0], QUESTION_LIMIT) {
                Ok(text) => drop(versions.insert(version.name.clone(), cluster.scrub(&text))),
                Err(error) => tracing::warn!("cannot tell the version of {}: {error:#}", version.name),
            }
        }
        Ok(versions)
    }

    fn notices(&self) -> Vec<String> {
        let mut notices = self.description.notices.clone();
        if !self.description.logs.knows_fatal_lines() {
            notices.push("The database file has no `logs.fatal`, so a crash shows only if a daemon ends.".into());
        }
        notices
    }

    fn as_roles(&self) -> Option<&dyn Roles> {
        Some(self)
    }

    fn as_targets(&self) -> Option<&dyn Targets> {
        (!self.description.targets.is_empty()).then_some(self)
    }

    fn switchover(&self) -> Option<&dyn Switchover> {
        self.description.switchover.is_some().then_some(self)
    }

    fn storage(&self) -> Option<&dyn Storage> {
        self.description.has_data().then_some(self)
    }

    fn membership(&self) -> Option<&dyn Membership> {
        self.description.membership.is_some().then_some(self)
    }

    fn psql(&self, node: &Node) -> Option<String> {
        let script = self.description.psql.as_ref()?;
        let run =
            Call::new(".").arg(format!("{}/agent.sh", node.run_dir())).then(Call::new("run_script").arg(&script.name));
        Some(Call::new("bash").arg("-c").arg(run).to_string())
    }

    fn clock_bound(&self) -> Option<Duration> {
        self.description.clock_bound
    }

    fn reads_clock_through_libc(&self) -> bool {
        self.description.reads_clock_through_libc
    }

    fn go_daemons(&self, node: &Node) -> BTreeMap<String, String> {
        let page = |daemon: &DescribedDaemon| {
            let (port, path) = daemon.time_page.as_ref().filter(|_| daemon.runs_on(node.index))?;
            Some((daemon.name.clone(), format!("http://{}/{path}", node.peer(*port))))
        };
        self.description.daemons.iter().filter_map(page).collect()
    }

    fn log_patterns(&self) -> Vec<&'static str> {
        self.description.logs.files.iter().map(String::as_str).collect()
    }

    fn is_fatal(&self, line: &str) -> bool {
        self.read_log_line(line) == Some(LogSign::FatalError)
    }

    fn read_log_line(&self, line: &str) -> Option<LogSign> {
        self.description.logs.sign_of(line)
    }

    fn milestones(&self) -> BTreeMap<String, Vec<String>> {
        self.description.hunt.milestones.clone()
    }

    fn status_query(&self) -> Option<String> {
        self.description.hunt.status_query.clone()
    }

    fn exposure_query(&self) -> Option<String> {
        self.description.hunt.exposure_query.clone()
    }

    fn variations(&self) -> Vec<(String, String)> {
        self.description.hunt.variations.clone()
    }
}

impl Roles for DescribedDatabase {
    fn all(&self) -> Vec<Role> {
        self.roles.to_vec()
    }

    fn runs_on(&self, node: usize, role: &str) -> bool {
        let Description { roles, daemons, .. } = self.description;
        let role = roles.iter().find(|other| other.name == role);
        role.is_some_and(|role| role.daemons.iter().any(|&place| daemons[place].runs_on(node)))
    }
}

impl Targets for DescribedDatabase {
    fn names(&self) -> Vec<&'static str> {
        self.description.targets.iter().map(|target| target.name.as_str()).collect()
    }

    fn includes(&self, _peers: &Peers, node: &Node, target: &str) -> Result<bool> {
        let script = self.description.target(target).with_context(|| format!("[targets] has no `{target}`"))?;
        Ok(matches!(script.ask(node, QUESTION_LIMIT)?, Answer::Yes(_)))
    }

    fn failover_time(&self) -> Option<Duration> {
        self.description.failover_time
    }
}

impl Switchover for DescribedDatabase {
    fn hand_over(&self, _peers: &Peers, primary: &Node) -> Result<()> {
        let script = self.description.switchover.as_ref().context("[commands] has no `switchover`")?;
        script.run(primary, SWITCHOVER_LIMIT).map(drop)
    }
}

impl Storage for DescribedDatabase {
    fn folders(&self, node: &Node) -> Vec<DataFolder> {
        self.description.daemons.iter().filter_map(|daemon| daemon.data_folder(node)).collect()
    }
}

impl Membership for DescribedDatabase {
    fn fewest_members(&self) -> usize {
        self.membership_scripts().fewest
    }

    fn leave(&self) -> Call {
        let mut call = Call::new("run_step").arg("membership.drain");
        for daemon in self.description.daemons.iter().rev() {
            call = call.then(Call::new("stop_daemon_by").arg(daemon.stop_signal).arg(&daemon.name));
        }
        call.then(Call::new("run_step").arg("membership.leave"))
    }

    fn introduce(&self) -> Call {
        Call::new("run_step").arg("membership.introduce")
    }

    fn standing(&self, _peers: &Peers, node: &Node) -> Result<Standing> {
        match self.membership_scripts().standing.run(node, QUESTION_LIMIT)?.as_str() {
            "serving" => Ok(Standing::Serving),
            "listed" => Ok(Standing::Listed),
            "absent" => Ok(Standing::Absent),
            other => bail!("`membership.standing` must print serving, listed or absent, not {:?}", node.scrub(other)),
        }
    }
}
