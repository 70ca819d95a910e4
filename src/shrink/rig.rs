//! Repeats a run with other fault plans, and tallies what comes of them.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use shakedown_nemesis::Plan;
use shakedown_store::{Results, RunDir, Store, write_atomically};

use super::reduce::Stopped;
use super::summary::{Shrunk, outline};
use crate::child::{Capture, DEFAULT_GRACE, Supervisor, default_timeout};
use crate::commands::run::validate;
use crate::console::say;
use crate::exit::store_error;
use crate::flags;

/// The flags of the original run that each trial sets for itself.
const REPLACED: [&str; 8] =
    ["plan", "nemesis", "nemesis-interval", "time-limit", "name", "store", "json", "leave-db-running"];
/// Work after the last fault, in which its effects can be seen.
const AFTERMATH: Duration = Duration::from_secs(5);
/// A plan without faults gets this long, or as long as the original if that was shorter.
const CALM_RUN: Duration = Duration::from_secs(20);
/// So many runs in a row without a verdict end the search.
const MAX_TESTER_FAILURES: u32 = 3;

/// Runs plans with the original's other settings.
pub struct Rig {
    supervisor: Supervisor,
    /// The flags that the run folder keeps, less those that are replaced.
    stored_flags: Vec<String>,
    flags: Vec<String>,
    name: String,
    store: Store,
    scratch: tempfile::TempDir,
    calm_run: Duration,
    started: Instant,
    tester_failures: u32,
    /// What ended the search, if the tester did.
    pub error: Option<anyhow::Error>,
    pub shrunk: Shrunk,
}

impl Rig {
    /// Trials go to `store`, or else beside `run`. `run_flags` outrank the stored ones.
    pub fn new(run: &RunDir, results: &Results, store: Option<&Path>, run_flags: &[String]) -> Result<Self> {
        let test = run.test().map_err(store_error)?;
        let folder = run.path().canonicalize()?;
        let beside =
            folder.ancestors().nth(2).filter(|_| folder.parent().is_some_and(|group| group.ends_with(&test.name)));
        let store = store.or(beside).unwrap_or(Path::new(Store::DEFAULT_PATH));
        let given = run_flags.iter().filter_map(|word| word.strip_prefix("--")?.split('=').next());
        let replaced: Vec<_> = given.chain(REPLACED).collect();
        Ok(Self {
            supervisor: Supervisor::new(DEFAULT_GRACE)?,
            stored_flags: without(&test.command, &REPLACED),
            flags: [without(&test.command, &replaced), run_flags.to_vec()].concat(),
            name: format!("{}-shrink", test.name.trim_end_matches("-shrink")),
            store: Store::open(store).map_err(store_error)?,
            scratch: tempfile::tempdir().context("cannot make a scratch folder")?,
            calm_run: CALM_RUN.min(Duration::from_millis(results.duration_ms)).max(AFTERMATH),
            started: Instant::now(),
            tester_failures: 0,
            error: None,
            shrunk: Shrunk::default(),
        })
    }

    fn plan_flags(&self, plan: &Plan, path: &Path) -> [String; 2] {
        let length = if plan.faults.is_empty() { self.calm_run } else { plan.end() + AFTERMATH };
        [format!("--plan={}", path.display()), format!("--time-limit={}", length.as_secs_f64().ceil())]
    }

    /// The flags of a trial of `plan`, which is saved at `path`.
    pub fn flags_for(&self, plan: &Plan, path: &Path) -> Vec<String> {
        [&self.flags[..], &self.plan_flags(plan, path)].concat()
    }

    /// The command that a person would type for such a trial. It holds no secret.
    pub fn command_for(&self, plan: &Plan, path: &Path) -> Vec<String> {
        let flags = self.stored_flags.iter().cloned().chain(self.plan_flags(plan, path));
        ["shakedown".into(), "run".into()].into_iter().chain(flags.flat_map(as_typed)).collect()
    }

    /// Measures how often `plan` fails, in at most `runs` fresh runs.
    pub fn confirm(&mut self, plan: &Plan, runs: u32, budget: Duration) {
        for _ in 0..runs {
            let Ok(verdict) = self.fails(plan, |_| budget) else { break };
            self.shrunk.confirming_runs += u32::from(verdict.is_some());
            self.shrunk.confirming_failures += u32::from(verdict == Some(true));
        }
    }

    /// One run, or `None` if the tester failed. `deadline` gives, for a run's cost, the time by which it must end.
    pub fn fails(&mut self, plan: &Plan, deadline: impl Fn(Duration) -> Duration) -> Result<Option<bool>, Stopped> {
        if self.error.is_some() || self.supervisor.is_interrupted() {
            return Err(Stopped);
        }
        self.try_plan(plan, deadline).unwrap_or_else(|error| {
            self.error = Some(error);
            Err(Stopped)
        })
    }

    fn try_plan(
        &mut self,
        plan: &Plan,
        deadline: impl Fn(Duration) -> Duration,
    ) -> Result<Result<Option<bool>, Stopped>> {
        let path = self.scratch.path().join("plan.toml");
        write_atomically(&path, plan.to_toml().as_bytes())?;
        let flags = self.flags_for(plan, &path);
        let cost = validate(&flags)?;
        if self.started.elapsed() + cost > deadline(cost) {
            return Ok(Err(Stopped));
        }
        self.shrunk.runs += 1;
        let capture = Capture::new(self.scratch.path(), &self.shrunk.runs.to_string());
        let ended = self.supervisor.run(&flags, &self.name, self.store.path(), &capture, default_timeout(cost))?;
        let results = ended.results.unwrap_or_else(|| Results { error: Some(capture.tail()), ..Results::default() });
        let seen = &results.analysis.anomaly_types;
        let title = format!("run {}, {}", self.shrunk.runs, outline(plan));
        if seen.iter().any(|kind| self.shrunk.anomalies.contains(kind)) {
            say(format!("{title}: fails, with {}", seen.join(", ")));
            (self.shrunk.run, self.tester_failures) = (Some(results.dir), 0);
            Ok(Ok(Some(true)))
        } else if self.supervisor.is_interrupted() {
            Ok(Err(Stopped))
        } else if let Some(error) = results.error {
            say(format!("{title}: the tester failed"));
            self.tester_failures += 1;
            if self.tester_failures == MAX_TESTER_FAILURES {
                bail!("the tester failed in {MAX_TESTER_FAILURES} runs in a row: {error}");
            }
            Ok(Ok(None))
        } else {
            say(format!("{title}: does not fail"));
            self.tester_failures = 0;
            Ok(Ok(Some(false)))
        }
    }
}

/// A stored `run` command's flags, less those in `dropped` and their values.
fn without(command: &[String], dropped: &[&str]) -> Vec<String> {
    let mut kept = Vec::new();
    let mut words = command.iter().skip_while(|word| !word.starts_with('-'));
    while let Some(word) = words.next() {
        let name = word.strip_prefix("--").and_then(|word| word.split('=').next()).unwrap_or_default();
        let value_follows =
            !word.contains('=') && flags::find("run", name).is_some_and(|flag| flag.get_action().takes_values());
        let value = if value_follows { words.next() } else { None };
        if !dropped.contains(&name) {
            kept.push(value.map_or_else(|| word.clone(), |value| format!("{word}={value}")));
        }
    }
    kept
}

/// `--flag=value` as the two words that a person would type, unless the value could pass for a flag.
fn as_typed(arg: String) -> Vec<String> {
    match arg.split_once('=') {
        Some((flag, value)) if !value.starts_with('-') => vec![flag.into(), value.into()],
        _ => vec![arg],
    }
}
