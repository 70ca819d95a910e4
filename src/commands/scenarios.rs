//! `shakedown scenarios`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use shakedown_checker::{Profile, Verdict, unknown_name};
use shakedown_history::scenario::{CellVerdict, ScenarioTable};
use shakedown_history::{Isolation, parse_duration};
use shakedown_scenarios::{Patience, Runner, Scenario, analyse, builtin, builtin_text, describe_cell, describe_table};
use shakedown_store::{Results, TestInfo};
use shakedown_workloads::Target;
use tokio_util::sync::CancellationToken;

use crate::deployment::DeploymentArgs;
use crate::exit::{Exit, bad_input};
use crate::invocation::Invocation;
use crate::promises;
use crate::source::unless_pipe_closed;
use crate::trial::{ResultArgs, Trial};

const EVERY_BUILTIN: &str = "all";

#[derive(clap::Args, Clone)]
pub struct Args {
    /// Your own scenario files, or folders of them
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Built-in scenarios or groups [default: all, unless files are given]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    only: Vec<String>,
    /// The isolation levels to play [default: all four]
    #[arg(long, short = 'i', alias = "isolation", value_name = "A,B", value_delimiter = ',')]
    levels: Vec<Isolation>,
    /// What each level promises: postgres, lightdb, yugabyte, yugabyte-rc-off, cockroach or a file [default: the server's]
    #[arg(long, value_name = "NAME|FILE")]
    promises: Option<String>,
    /// List the scenarios, and touch nothing
    #[arg(long)]
    list: bool,
    /// Print the file of a built-in scenario or promise profile, as a start for your own
    #[arg(long, value_name = "NAME")]
    print: Option<String>,
    /// Print the transcript of every cell, and not only of violations
    #[arg(long)]
    transcripts: bool,
    /// Where the lock views cannot tell, a statement with no reply after this long is taken to wait
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = parse_duration)]
    bounded_wait: Duration,
    /// Do not ask the server's lock views, which mislead behind a transaction pooler
    #[arg(long)]
    no_lock_views: bool,
    /// A statement with no reply after this long makes its cell unknown
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    statement_limit: Duration,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    deployment: DeploymentArgs,
}

/// What is to be played, checked before a cluster is started.
struct Programme {
    scenarios: Vec<Scenario>,
    levels: Vec<Isolation>,
    patience: Patience,
}

pub fn run(args: &Args, mut invocation: Invocation) -> Result<Exit> {
    if let Some(name) = &args.print {
        return show(&builtin_file(name)?);
    }
    let chosen = args.promises.as_deref().map(promises::load).transpose()?;
    let programme = Programme::resolve(args, chosen.as_ref()).map_err(bad_input)?;
    if args.list {
        return show(&programme.listing());
    }
    let blueprint = args.deployment.resolve()?;
    if let Some(exit) = blueprint.enter_lab()? {
        return Ok(exit);
    }

    let files = args.files.iter().filter_map(|file| Some(std::path::absolute(file).ok()?.display().to_string()));
    invocation.command.extend(files);
    let (name, kind) = (format!("{}-scenarios", blueprint.name), "scenarios".to_owned());
    let test = TestInfo { name, workload: kind.clone(), kind, ..TestInfo::default() };
    let mut trial = Trial::begin(&args.results, &blueprint, invocation, test)?;
    let (began, mut results) = (blueprint.began, Results::default());
    let outcome = trial.deploy(blueprint, |trial, deployment| {
        let (target, profile) = trial.start_database(deployment, chosen)?;
        trial.save()?;
        let (startup, playing) = (began.elapsed(), Instant::now());
        let table = programme.play(trial, &target, &profile)?;
        (results.startup_ms, results.duration_ms) = (Some(millis(startup)), millis(playing.elapsed()));
        (results.analysis, results.scenarios) = (analyse(&table), Some(table));
        Ok(())
    });
    let database = trial.test.database.clone();
    trial.conclude(results, None, outcome.err(), |results| summary(&database, results, args.transcripts))
}

fn show(text: &str) -> Result<Exit> {
    unless_pipe_closed(std::io::stdout().write_all(text.as_bytes()))?;
    Ok(Exit::Held)
}

fn millis(time: Duration) -> u64 {
    time.as_millis() as u64
}

fn builtin_file(name: &str) -> Result<String> {
    builtin_text(name).or(Profile::builtin_text(name).map(str::to_owned)).ok_or_else(|| {
        let scenarios = builtin();
        let known = scenarios.iter().map(|scenario| scenario.name.as_str()).chain(Profile::NAMES);
        bad_input(unknown_builtin("scenario or profile", name, known))
    })
}

/// There are too many names to list in a message.
fn unknown_builtin<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let message = unknown_name(what, name, known);
    message.split_once("; choose").map_or(message.clone(), |(start, _)| format!("{start}; see --list"))
}

impl Programme {
    fn resolve(args: &Args, chosen: Option<&Profile>) -> Result<Self> {
        let mut scenarios = builtin();
        let names = || scenarios.iter().flat_map(|s| [s.name.as_str(), s.group.as_str()]).chain([EVERY_BUILTIN]);
        let only: Vec<_> = args.only.iter().map(|name| name.trim().to_lowercase()).collect();
        for name in &only {
            ensure!(names().any(|known| known == name), unknown_builtin("scenario or group", name, names()));
        }
        if !(only.is_empty() && args.files.is_empty()) {
            scenarios.retain(|s| only.iter().any(|name| [&s.name, &s.group, EVERY_BUILTIN].contains(&name.as_str())));
        }
        // Only a user's profile has promises of its own, so any built-in one stands for the server's.
        let profile = chosen.cloned().or(Profile::builtin(Profile::NAMES[0])).context("no profile")?;
        for path in &args.files {
            scenarios.extend(shakedown_scenarios::load(path, &profile)?);
        }
        let mut seen = BTreeSet::new();
        for Scenario { name, .. } in &scenarios {
            ensure!(seen.insert(name), "two scenarios are called {name:?}; rename a file");
        }

        let wanted = |level: &Isolation| args.levels.is_empty() || args.levels.contains(level);
        let played = |level: &Isolation| scenarios.iter().any(|scenario| scenario.levels.contains(level));
        let levels: Vec<_> = Isolation::ALL.into_iter().filter(wanted).filter(played).collect();
        ensure!(!levels.is_empty(), "none of these scenarios is written for these levels");
        scenarios.retain(|scenario| scenario.levels.iter().any(wanted));

        let Args { bounded_wait, statement_limit, no_lock_views, .. } = *args;
        ensure!(bounded_wait >= Duration::from_millis(10), "--bounded-wait must be at least 10ms");
        ensure!(statement_limit > bounded_wait, "--statement-limit must be longer than --bounded-wait");
        Ok(Self { scenarios, levels, patience: Patience { lock_views: !no_lock_views, bounded_wait, statement_limit } })
    }

    fn listing(&self) -> String {
        let line = |Scenario { group, name, title, .. }: &Scenario| format!("{group:12} {name:37} {title}\n");
        self.scenarios.iter().map(line).collect()
    }

    fn play(&self, trial: &Trial, target: &Target, profile: &Profile) -> Result<ScenarioTable> {
        let (stop, interrupt) = (CancellationToken::new(), trial.interrupt.clone());
        let runner = Runner { target, profile, levels: &self.levels, patience: self.patience, stop: stop.clone() };
        std::thread::spawn(move || {
            while interrupt.sleep(Duration::from_secs(3600)) {}
            stop.cancel();
        });
        let (whole, mut done) = (self.scenarios.len() as u64, 0);
        tracing::info!("playing the scenarios, judged by the profile {}", profile.name);
        trial.runtime.block_on(runner.run(&self.scenarios, |row| {
            done += 1;
            let message = format!("{done}/{whole} scenarios: {}", row.name);
            trial.console.progress(Duration::from_secs(done), Duration::from_secs(whole), message);
        }))
    }
}

fn summary(database: &str, results: &Results, transcripts: bool) -> String {
    let Some(table) = &results.scenarios else { return String::new() };
    let shown = table.cells().filter(|(_, cell)| transcripts && cell.verdict != CellVerdict::Skipped);
    let cells: String = shown.map(|(row, cell)| describe_cell(row, cell) + "\n").collect();
    let verdict = match results.analysis.valid {
        Verdict::Valid => format!("{database} kept every promise of the profile {}.", table.profile),
        Verdict::Invalid => format!("{database} BROKE a promise of the profile {}.", table.profile),
        Verdict::Unknown => "The verdict is unknown: some scenarios proved nothing.".to_owned(),
    };
    format!("{cells}{}{verdict}", describe_table(table))
}
