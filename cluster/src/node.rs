//! One node: a privileged shell on it, its files and its daemons.
//!
//! Scripts run under `bash -euo pipefail` with the functions of `cluster/node/*.sh` loaded, and with `$RUN` and
//! `$CACHE` naming the run's folder and the folder that outlives runs.

use std::collections::btree_map::{BTreeMap, Entry};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use sha2::{Digest, Sha256};

use crate::clock::mode::{Calibration, ClockMode};
use crate::errors::{CannotAsk, ClaimLost};
use crate::host::Host;
use crate::options::DEFAULT_REMOTE_DIR;
use crate::secrets::Secrets;
use crate::shell::{Call, quote, with_arguments, words};
use crate::ssh::{Forward, Input, Invocation, Output, ResidentShells, Ssh};
use crate::survey::{Facts, Privilege, survey};

const COMMAND_TIMEOUT: Duration = Duration::from_secs(60);
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(300);
const SHOWN_COMMAND_CHARS: usize = 200;
const SHOWN_STDERR_LINES: usize = 15;

/// The system's own programs first: they are what the packages were built against.
pub(crate) const PATH: &str = "/usr/sbin:/usr/bin:/sbin:/bin:/usr/local/sbin:/usr/local/bin";
const PRELUDE: &str = "set -euo pipefail; export LC_ALL=C.UTF-8";
const AGENT: [&str; 7] = [
    include_str!("../node/daemons.sh"),
    include_str!("../node/faults.sh"),
    include_str!("../node/logs.sh"),
    include_str!("../node/members.sh"),
    include_str!("../node/network.sh"),
    include_str!("../node/clock.sh"),
    include_str!("../node/scripts.sh"),
];
const FENCE: &str = include_str!("../node/fence.sh");
/// How `fence.sh` exits on a node that is no longer ours.
const FENCED_OUT: i32 = 213;

/// A program that stays in the foreground. It runs unprivileged in [`Node::db_dir`], logging to `<name>.log`.
#[derive(Clone, Debug, Default)]
pub struct Daemon {
    /// What faults, logs and roles call it.
    pub name: String,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Variables for its environment.
    pub env: Vec<(String, String)>,
}

/// A reachable machine. Its methods may be called from several threads at once.
pub struct Node {
    /// What the user calls it.
    pub name: String,
    /// Its place in the cluster's list.
    pub index: usize,
    /// Where the other nodes reach it.
    pub peer_address: IpAddr,
    /// What it said about itself.
    pub facts: Facts,
    pub(crate) clock_mode: ClockMode,
    pub(crate) calibration: Mutex<Option<Calibration>>,
    pub(crate) untaken_offsets_ms: Mutex<Vec<f64>>,
    dir: String,
    ssh: Ssh,
    /// Present if it is in a lab that only this run can reach.
    resident_shells: OnceLock<ResidentShells>,
    privilege: Privilege,
    forwards: Mutex<BTreeMap<u16, Forward>>,
    /// Our run's name, once it has claimed the node. Every command then first checks that the claim still stands.
    owner: OnceLock<String>,
    lost: OnceLock<ClaimLost>,
    pub(crate) secrets: Mutex<Secrets>,
}

impl Node {
    /// Logs in and looks around, changing nothing.
    pub(crate) fn connect(host: Host, index: usize, dir: &str) -> Result<Self> {
        let ssh = Ssh::new(host);
        let (facts, privilege) = survey(&ssh)?;
        Ok(Self {
            name: ssh.host.name.clone(),
            index,
            peer_address: ssh.host.peer_address.unwrap_or(facts.ssh_address),
            facts,
            clock_mode: ClockMode::Process,
            calibration: Mutex::default(),
            untaken_offsets_ms: Mutex::default(),
            dir: dir.to_owned(),
            ssh,
            resident_shells: OnceLock::new(),
            privilege,
            forwards: Mutex::default(),
            owner: OnceLock::new(),
            lost: OnceLock::new(),
            secrets: Mutex::default(),
        })
    }

    /// The run's folder, which scripts know as `$RUN`.
    pub fn run_dir(&self) -> String {
        format!("{}/run", self.dir)
    }

    /// The folder for a database's configuration and data. It belongs to the account that runs the daemons.
    pub fn db_dir(&self) -> String {
        format!("{}/run/db", self.dir)
    }

    /// The folder for downloads and unpacked programs, kept between runs.
    pub fn cache_dir(&self) -> String {
        format!("{}/cache", self.dir)
    }

    /// `peer_address:port`, with brackets where the address needs them.
    pub fn peer(&self, port: u16) -> SocketAddr {
        SocketAddr::new(self.peer_address, port)
    }

    /// The addresses to serve SQL on: the peer address, and the one at which clients' packets arrive.
    pub fn listen_addresses(&self) -> Vec<IpAddr> {
        let named = self.ssh.host.client_address.as_ref().and_then(|name| (name.as_str(), 0).to_socket_addrs().ok());
        let own = named.into_iter().flatten().map(|socket| socket.ip()).find(|ip| self.facts.addresses.contains(ip));
        let mut addresses = vec![self.peer_address, own.unwrap_or(self.facts.ssh_address)];
        addresses.dedup();
        addresses
    }

    /// The host and port at which this process reaches the node's `port`, through the jump host if there is one.
    pub fn client_endpoint(&self, port: u16) -> Result<(String, u16)> {
        let host = &self.ssh.host;
        let address = host.client_address.as_ref().unwrap_or(&host.address);
        let Some(jump) = &host.jump else { return Ok((address.clone(), port)) };
        let mut forwards = self.forwards.lock().expect("no panic under this lock");
        let local = match forwards.entry(port) {
            Entry::Occupied(open) => open.get().local,
            Entry::Vacant(place) => place.insert(Forward::open(jump, address, port)?).local,
        };
        Ok((local.ip().to_string(), local.port()))
    }

    /// Runs a script and gives its standard output. It is run again if the connection drops, so it must be safe to
    /// repeat. Keep secrets out of it, since sudo logs commands: put them in files.
    pub fn run(&self, script: &str) -> Result<String> {
        self.run_within(script, COMMAND_TIMEOUT)
    }

    /// Calls functions of the node's scripts, like [`Node::run`].
    pub fn call(&self, call: &Call) -> Result<String> {
        self.run(&call.to_string())
    }

    /// [`Node::call`] with something on standard input.
    pub fn call_with_input(&self, call: &Call, input: &[u8]) -> Result<String> {
        self.run_with_input(&call.to_string(), input)
    }

    /// Adds a script of shell functions to those that every later command, timer and wipe loads. It must do nothing
    /// but define functions and constants. Those with these names are hooks, where `NAME` is anything:
    ///
    /// - `on_launch_NAME DAEMON` runs before each start of a daemon. It may add libraries to the array `PRELOAD`,
    ///   `NAME=VALUE` words to `VARIABLES`, and words to `PREFIX`, which go directly before the daemon's program.
    /// - `on_deployed_NAME` runs once, when the database has become ready.
    /// - `on_inspect_NAME` runs at every look for crashes. If it fails, what it printed is recorded as something that
    ///   the tester could not see, and the node's crashes are no longer blamed on the database.
    /// - `on_reboot_NAME` runs after a reboot, before the first daemon starts.
    /// - `on_wipe_NAME` runs once all our processes have ended, before the run's folder is removed.
    pub fn add_script(&self, name: &str, functions: &str) -> Result<()> {
        self.write_run_file(&format!("scripts/{name}.sh"), functions.as_bytes())?;
        self.resident_shells.get().inspect(|shells| shells.reload());
        Ok(())
    }

    /// Writes `$RUN/name`, which every account may read and run, and which appears only once it is whole.
    pub fn write_run_file(&self, name: &str, contents: &[u8]) -> Result<()> {
        let call = Call::new("receive_file").arg(format!("{}/{name}", self.run_dir())).arg(contents.len());
        self.run_with_agent(&call.to_string(), Input::Bytes(contents), TRANSFER_TIMEOUT).map(drop)
    }

    /// [`Node::run`] with its own limit on how long the script may stay silent.
    pub fn run_within(&self, script: &str, timeout: Duration) -> Result<String> {
        self.run_with_agent(script, Input::Bytes(&[]), timeout)
    }

    /// [`Node::run`] with something on standard input.
    pub fn run_with_input(&self, script: &str, input: &[u8]) -> Result<String> {
        self.run_with_agent(script, Input::Bytes(input), COMMAND_TIMEOUT)
    }

    /// Writes a file into [`Node::db_dir`] that only the database's account can read.
    pub fn write_db_file(&self, name: &str, contents: &str) -> Result<()> {
        let call = Call::new("receive_db_file").arg(format!("{}/{name}", self.db_dir()));
        self.call_with_input(&call, contents.as_bytes()).map(drop)
    }

    /// Copies a local file to `remote`, which appears only once it is whole.
    pub fn upload(&self, local: &Path, remote: &str) -> Result<()> {
        std::fs::File::open(local).with_context(|| format!("cannot read {}", local.display()))?;
        let call = Call::new("receive_file").arg(remote).arg(local.metadata()?.len());
        self.run_with_agent(&call.to_string(), Input::File(local), TRANSFER_TIMEOUT).map(drop)
    }

    /// Starts a daemon, and keeps its command so that faults and their timers can restart it.
    pub fn start_daemon(&self, daemon: &Daemon) -> Result<()> {
        let exports: String =
            daemon.env.iter().map(|(name, value)| format!("export {name}={}\n", quote(value))).collect();
        self.write_db_file(
            &format!("{}.start", daemon.name),
            &format!("{exports}exec \"$@\" {}\n", words(&daemon.command)),
        )?;
        self.call(&Call::new("start").arg(&daemon.name)).map(drop)
    }

    /// The daemons that were started here and are not running now.
    pub fn stopped_daemons(&self) -> Result<Vec<String>> {
        Ok(self.run("stopped_daemons")?.lines().map(str::to_owned).collect())
    }

    /// Forgets its SSH sessions, which would otherwise have to time out after a reboot.
    pub fn disconnect(&self) {
        self.ssh.disconnect();
    }

    /// The name of our nftables table. Each `--remote-dir` has its own, so that runs leave each other's rules alone.
    pub fn table(&self) -> String {
        if self.dir == DEFAULT_REMOTE_DIR {
            return "shakedown".into();
        }
        let digest: String = Sha256::digest(&self.dir)[..4].iter().map(|byte| format!("{byte:02x}")).collect();
        format!("shakedown_{digest}")
    }

    /// `text` without the run's password and the secrets among its settings.
    pub fn scrub(&self, text: &str) -> String {
        self.secrets.lock().expect("no panic under this lock").scrub(text)
    }

    /// Fails once a command has found that the node is no longer ours.
    pub(crate) fn check_claim(&self) -> Result<()> {
        self.lost.get().map_or(Ok(()), |lost| Err(lost.clone().into()))
    }

    /// Takes the node for the run called `owner`, or with an empty one only cleans it. Says what was cleared away.
    pub(crate) fn claim(&self, owner: &str) -> Result<String> {
        let script = format!("DIR={} OWNER={}\n{}", quote(&self.dir), quote(owner), include_str!("../node/claim.sh"));
        let said = self.run_bare(&script, "claim the node", Input::Bytes(&[]), TRANSFER_TIMEOUT)?;
        self.owner.get_or_init(|| owner.to_owned());
        Ok(said.trim().to_owned())
    }

    pub(crate) fn install_agent(&self) -> Result<()> {
        let variables = [
            ("PATH", PATH.to_owned()),
            ("RUN", self.run_dir()),
            ("CACHE", self.cache_dir()),
            ("TABLE", self.table()),
            ("CLOCK", self.clock_mode.name().to_owned()),
        ];
        let variables = variables.map(|(name, value)| format!("{name}={}\n", quote(value))).concat();
        let agent = format!("{PRELUDE} PATH\n{variables}{}", AGENT.concat());
        let files: [(&str, &[u8]); 3] = [
            ("clock.py", include_bytes!("../node/clock.py")),
            ("clock_shim.so", include_bytes!(concat!(env!("OUT_DIR"), "/clock_shim.so"))),
            ("agent.sh", agent.as_bytes()),
        ];
        let sizes = files.iter().flat_map(|(name, bytes)| [name.to_string(), bytes.len().to_string()]);
        let script = with_arguments(include_str!("../node/receive-agent.sh"), sizes);
        let contents = files.map(|(_, bytes)| bytes).concat();
        self.run_bare(&script, "upload our scripts", Input::Bytes(&contents), COMMAND_TIMEOUT).map(drop)
    }

    pub(crate) fn run_with_agent(&self, script: &str, input: Input, timeout: Duration) -> Result<String> {
        let shells = self.resident_shells.get();
        match shells.and_then(|shells| shells.run(&self.ssh, script, input, timeout).transpose()) {
            Some(outcome) => self.stdout_of(script, outcome),
            None => self.run_bare(&format!("{}; {script}", self.load_agent()), script, input, timeout),
        }
    }

    /// From now on it is asked in the ways that take the least processor, which only a lab of our own allows.
    pub(crate) fn take_shortcuts(&self) {
        if matches!(self.privilege, Privilege::Held) {
            self.resident_shells.get_or_init(|| ResidentShells::new(format!("{PRELUDE}; cd /; {}", self.load_agent())));
        }
    }

    pub(crate) fn takes_shortcuts(&self) -> bool {
        self.resident_shells.get().is_some()
    }

    fn load_agent(&self) -> Call {
        Call::new(".").arg(format!("{}/agent.sh", self.run_dir()))
    }

    /// Runs a script without our functions. Errors call it `shown`.
    pub(crate) fn run_bare(&self, script: &str, shown: &str, input: Input, timeout: Duration) -> Result<String> {
        self.check_claim()?;
        let (sudo, preamble) = match &self.privilege {
            Privilege::Held => ("", String::new()),
            Privilege::Sudo => ("sudo -n ", String::new()),
            Privilege::SudoWithPassword(password) => ("sudo -k -S -p '' ", format!("{password}\n")),
        };
        let fence =
            self.owner.get().map(|owner| format!("RUN={} OWNER={}\n{FENCE}", quote(self.run_dir()), quote(owner)));
        let signal = if input.awaits_signal(&preamble) { "echo; " } else { "" };
        let script = format!("{signal}{PRELUDE} PATH={PATH}; cd /\n{}{script}", fence.as_deref().unwrap_or_default());
        let command = format!("{sudo}bash --norc -c {}", quote(script));
        let invocation = Invocation { command: &command, preamble: &preamble, input, timeout };
        let outcome = self.ssh.exec(&invocation);
        if let Some(output) = outcome.as_ref().ok().filter(|output| output.status == FENCED_OUT && fence.is_some()) {
            self.lost.get_or_init(|| self.describe_loss(output.stderr.trim()));
            self.check_claim()?;
        }
        self.stdout_of(shown, outcome)
    }

    fn stdout_of(&self, shown: &str, outcome: Result<Output>) -> Result<String> {
        let described = || {
            let beginning: String = self.scrub(shown).chars().take(SHOWN_COMMAND_CHARS).collect();
            format!("{}: `{beginning}`", self.name)
        };
        let output = outcome.map_err(|error| CannotAsk(format!("{}: {error:#}", described())))?;
        if output.status != 0 {
            let stderr = self.scrub(output.stderr.trim());
            let lines: Vec<_> = stderr.lines().collect();
            let complaint = lines[lines.len().saturating_sub(SHOWN_STDERR_LINES)..].join("\n");
            bail!("{} exited with {}: {complaint}", described(), output.status);
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    fn describe_loss(&self, holder: &str) -> ClaimLost {
        let now = if holder.is_empty() { "has been cleaned".into() } else { format!("now holds the run {holder}") };
        ClaimLost(format!(
            "this run lost its claim on {}, which {now}. Was the tester suspended or cut off?",
            self.name
        ))
    }
}
