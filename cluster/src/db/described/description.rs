//! A whole database file, read and checked as far as that can be done without the run's flags.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use shakedown_sql::{MariaDb, Postgres, Protocol};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::daemons::{DescribedDaemon, DescribedRole, read_request_word};
use super::entry::{Entry, TOP_VALUES, Table, line_at, mistake};
use super::logs::LogRules;
use super::options::DeclaredOptions;
use super::script::Script;
use super::template::FileTemplate;
use crate::abilities::PRIMARY;
use crate::database::Login;
use crate::host::MAX_NODES;

const TOP_TABLES: [&str; 16] = [
    "login",
    "packages",
    "archive",
    "options",
    "files",
    "scripts",
    "daemon",
    "role",
    "checks",
    "targets",
    "commands",
    "membership",
    "clock",
    "logs",
    "versions",
    "hunt",
];
const USUAL_FEWEST_MEMBERS: usize = 3;

/// Text that names something outside the file, and where it stands.
pub(super) struct Reference {
    pub text: String,
    pub span: Range<usize>,
    pub line: usize,
}

impl Reference {
    fn read(entry: Entry) -> Result<Self> {
        Ok(Self { text: entry.filled_text()?, span: entry.span(), line: entry.line() })
    }
}

pub(super) struct Package {
    pub name: String,
    /// Succeeds where it is installed.
    pub test: Script,
}

pub(super) struct Archive {
    /// A file or a URL. Without it, `--tarball` is needed.
    pub source: Option<Reference>,
    pub sha256: Option<String>,
    pub programs: Vec<String>,
    pub finish: Option<Script>,
    pub line: usize,
}

/// A script, under a name that the user chose.
pub(super) struct NamedScript {
    pub name: String,
    pub script: Script,
}

pub(super) struct MembershipScripts {
    pub fewest: usize,
    pub drain: Option<Script>,
    pub leave: Script,
    pub introduce: Option<Script>,
    pub standing: Script,
}

#[derive(Default)]
pub(super) struct HuntHints {
    pub status_query: Option<String>,
    pub exposure_query: Option<String>,
    pub milestones: BTreeMap<String, Vec<String>>,
    pub variations: Vec<(String, String)>,
}

pub(super) struct Description {
    pub name: Option<String>,
    pub notices: Vec<String>,
    pub promises: Option<Reference>,
    pub protocol: Arc<dyn Protocol>,
    pub nodes: RangeInclusive<usize>,
    /// What `--replication` may be. The first is the default.
    pub replication: Vec<&'static str>,
    pub ports: Vec<u16>,
    pub failover_time: Option<Duration>,
    pub prelude: Option<Script>,
    pub login: Login,
    pub packages: Vec<Package>,
    pub archive: Option<Archive>,
    pub options: DeclaredOptions,
    pub files: Vec<FileTemplate>,
    /// `[scripts]`, which are on the other scripts' `PATH`.
    pub programs: Vec<Script>,
    pub daemons: Vec<DescribedDaemon>,
    pub roles: Vec<DescribedRole>,
    pub ready: Script,
    pub settled: Option<Script>,
    pub settings: Option<Script>,
    pub targets: Vec<NamedScript>,
    pub switchover: Option<Script>,
    pub psql: Option<Script>,
    pub membership: Option<MembershipScripts>,
    pub clock_bound: Option<Duration>,
    pub reads_clock_through_libc: bool,
    pub logs: LogRules,
    pub versions: Vec<NamedScript>,
    pub hunt: HuntHints,
}

impl Description {
    /// An error begins with its line.
    pub fn parse(text: &str) -> Result<Self> {
        // Only the message: toml's own rendering quotes the line, which may hold a secret.
        let parsed = DeTable::parse(text)
            .map_err(|error| mistake(line_at(text, error.span().unwrap_or_default().start), error.message()))?;
        let value = Spanned::new(parsed.span(), DeValue::Table(parsed.into_inner()));
        let description = Self::read(&Entry::top(text, &value).table(&[&TOP_VALUES[..], &TOP_TABLES].concat())?)?;
        let finish = description.archive.iter().flat_map(|archive| &archive.finish);
        let run_as_root = description.packages.iter().map(|package| &package.test).chain(finish);
        for script in description.scripts().into_iter().chain(&description.prelude) {
            script.check_syntax()?;
        }
        for script in run_as_root {
            script.check_syntax()?;
            script.check_names(&[], |name| script.assigns(name))?;
        }
        Ok(description)
    }

    fn read(top: &Table) -> Result<Self> {
        let login = read_login(top.require("login")?)?;
        let daemons = DescribedDaemon::read_all(top)?;
        let roles = DescribedRole::read_all(top, &daemons)?;
        let targets = read_targets(top, &roles)?;
        let checks = top.require("checks")?.table(&["ready", "settled", "settings"])?;
        let commands = top.inner("commands", &["switchover", "psql"])?;
        let clock = top.inner("clock", &["bound", "through-libc"])?;
        let options = top.optional("options", DeclaredOptions::read)?.unwrap_or_default();
        if let Some(entry) = top.get("failover-time").or(commands.get("switchover"))
            && targets.iter().all(|target| target.name != PRIMARY)
        {
            return Err(entry.error(format!("`{}` needs a `{PRIMARY}` in [targets]", entry.key)));
        }
        let mut ports = top.each_item("ports", Entry::port)?;
        ports.push(login.port);
        ports.sort_unstable();
        ports.dedup();
        Ok(Self {
            name: top.optional("name", Entry::word)?,
            notices: top.each_item("notice", read_notice)?,
            promises: top.optional("promises", Reference::read)?,
            protocol: top.optional("protocol", read_protocol)?.unwrap_or_else(|| Arc::new(Postgres)),
            nodes: read_node_range(top)?,
            replication: top.each_item("replication", |entry| entry.choice(&["sync", "async"]))?,
            failover_time: top.optional("failover-time", Entry::time)?,
            prelude: top.optional("prelude", |entry| Script::named("prelude".into(), entry))?,
            packages: top.each_named("packages", read_package)?,
            archive: top.optional("archive", read_archive)?,
            files: read_files(top, &daemons)?,
            programs: top
                .each_named("scripts", |entry| Script::named(format!("bin/{}", entry.key_as_word()?), entry))?,
            ready: Script::read("checks", checks.require("ready")?)?,
            settled: checks.optional("settled", |entry| Script::read("checks", entry))?,
            settings: checks.optional("settings", |entry| Script::read("checks", entry))?,
            switchover: commands.optional("switchover", |entry| Script::read("commands", entry))?,
            psql: commands.optional("psql", |entry| Script::read("commands", entry))?,
            membership: top.optional("membership", read_membership)?,
            clock_bound: clock.optional("bound", read_clock_bound)?,
            reads_clock_through_libc: clock.optional("through-libc", Entry::boolean)?.unwrap_or(true),
            logs: LogRules::read(top)?,
            versions: top.each_named("versions", |entry| read_named_script("versions", entry))?,
            hunt: top.optional("hunt", |entry| read_hunt(entry, &options))?.unwrap_or_default(),
            ports,
            login,
            options,
            daemons,
            roles,
            targets,
        })
    }

    /// Every script that is a file of its own on the nodes.
    pub fn scripts(&self) -> Vec<&Script> {
        let mut scripts = vec![&self.ready];
        scripts.extend([&self.settled, &self.settings, &self.switchover, &self.psql].into_iter().flatten());
        scripts.extend(&self.programs);
        scripts.extend(self.daemons.iter().flat_map(DescribedDaemon::scripts));
        scripts.extend(self.targets.iter().chain(&self.versions).map(|named| &named.script));
        if let Some(MembershipScripts { drain, leave, introduce, standing, .. }) = &self.membership {
            scripts.extend(drain.iter().chain(introduce).chain([leave, standing]));
        }
        scripts
    }

    pub fn target(&self, name: &str) -> Option<&Script> {
        self.targets.iter().find(|target| target.name == name).map(|target| &target.script)
    }

    pub fn has_data(&self) -> bool {
        self.daemons.iter().any(|daemon| daemon.data.is_some())
    }
}

fn read_protocol(entry: Entry) -> Result<Arc<dyn Protocol>> {
    Ok(match entry.choice(&["postgresql", "mysql", "galera"])? {
        "postgresql" => Arc::new(Postgres),
        "mysql" => Arc::new(MariaDb::default()),
        _ => Arc::new(MariaDb::galera()),
    })
}

fn read_login(entry: Entry) -> Result<Login> {
    let table = entry.table(&["port", "user", "database"])?;
    Ok(Login {
        port: table.require("port")?.port()?,
        user: table.require("user")?.filled_text()?,
        database: table.require("database")?.filled_text()?,
    })
}

/// A notice is one paragraph, however the file wraps it.
fn read_notice(entry: Entry) -> Result<String> {
    Ok(entry.filled_text()?.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn read_node_range(top: &Table) -> Result<RangeInclusive<usize>> {
    let fewest = top.optional("min-nodes", |entry| entry.number(1..=MAX_NODES))?.unwrap_or(1);
    let most = top.optional("max-nodes", |entry| entry.number(fewest..=MAX_NODES))?.unwrap_or(MAX_NODES);
    Ok(fewest..=most)
}

fn read_package(entry: Entry) -> Result<Package> {
    let is_plain = entry.key.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "+-.".contains(c));
    // apt-get reads a final `-` as an order to remove.
    if !is_plain || !entry.key.starts_with(|c: char| c.is_ascii_alphanumeric()) || entry.key.ends_with('-') {
        return Err(entry.error(format!("{:?} is not the name of a Debian package", entry.key)));
    }
    Ok(Package { name: entry.key.into(), test: Script::named(format!("packages.{}", entry.key), entry)? })
}

fn read_archive(entry: Entry) -> Result<Archive> {
    let table = entry.table(&["source", "sha256", "programs", "finish"])?;
    Ok(Archive {
        source: table.optional("source", Reference::read)?,
        sha256: table.optional("sha256", Entry::text)?,
        programs: table.each_item("programs", Entry::inner_path)?,
        finish: table.optional("finish", |entry| Script::read("archive", entry))?,
        line: entry.line(),
    })
}

fn read_files(top: &Table, daemons: &[DescribedDaemon]) -> Result<Vec<FileTemplate>> {
    let files = top.each_named("files", FileTemplate::read)?;
    for file in &files {
        if daemons.iter().any(|daemon| daemon.data.as_deref() == file.path.split('/').next()) {
            return Err(file.error("it lies in a daemon's `data`, which faults may erase"));
        }
    }
    Ok(files)
}

fn read_named_script(table: &str, entry: Entry) -> Result<NamedScript> {
    Ok(NamedScript { name: entry.key.into(), script: Script::read(table, entry)? })
}

/// The primary comes first, as the most telling.
fn read_targets(top: &Table, roles: &[DescribedRole]) -> Result<Vec<NamedScript>> {
    let mut targets = top.each_named("targets", |entry| {
        let name = read_request_word(entry, entry.key_as_word()?)?;
        if roles.iter().any(|role| role.name == name) {
            return Err(entry.error(format!("{name:?} is a role too, so a fault could not tell which is meant")));
        }
        read_named_script("targets", entry)
    })?;
    targets.sort_by_key(|target| target.name != PRIMARY);
    Ok(targets)
}

fn read_membership(entry: Entry) -> Result<MembershipScripts> {
    let table = entry.table(&["fewest", "drain", "leave", "introduce", "standing"])?;
    let script = |entry| Script::read("membership", entry);
    Ok(MembershipScripts {
        fewest: table.optional("fewest", |entry| entry.number(2..=MAX_NODES))?.unwrap_or(USUAL_FEWEST_MEMBERS),
        drain: table.optional("drain", script)?,
        leave: script(table.require("leave")?)?,
        introduce: table.optional("introduce", script)?,
        standing: script(table.require("standing")?)?,
    })
}

fn read_clock_bound(entry: Entry) -> Result<Duration> {
    let text = entry.text().map_err(|_| entry.must_be("a time with its unit, as in \"500ms\""))?;
    crate::db::settings::clock_bound(&text).map_err(|cause| entry.error(cause))
}

fn read_hunt(entry: Entry, options: &DeclaredOptions) -> Result<HuntHints> {
    let table = entry.table(&["status-query", "exposure-query", "milestones", "variations"])?;
    let read_milestone = |entry: Entry| {
        let phrases = entry.items()?.into_iter().map(Entry::filled_text).collect::<Result<_>>()?;
        Ok((entry.key_as_word()?, phrases))
    };
    let read_variation = |entry: Entry| {
        let text = entry.text()?;
        let (name, value) = text.split_once('=').ok_or_else(|| entry.must_be("a list of \"NAME=VALUE\""))?;
        let setting = (name.trim().to_owned(), value.trim().to_owned());
        options.check_setting(&setting.0, &setting.1).map_err(|cause| entry.error(cause))?;
        Ok(setting)
    };
    Ok(HuntHints {
        status_query: table.optional("status-query", Entry::filled_text)?,
        exposure_query: table.optional("exposure-query", Entry::filled_text)?,
        milestones: table.each_named("milestones", read_milestone)?.into_iter().collect(),
        variations: table.each_item("variations", read_variation)?,
    })
}
