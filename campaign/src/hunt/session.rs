//! Drives a hunt: starts trials while there is room and time, and learns from each. `pursuit.rs` takes those that fail.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use shakedown_history::History;
use shakedown_nemesis::Nemesis;
use shakedown_runner::{BadInput, Registry, bad_input, say};

use super::at_work::{Deferred, HuntAtWork, POLL, WIND_DOWN, millis};
use super::definition::Hunt;
use super::episode::kind_of;
use super::folder::discard;
use super::labs::Finished;
use super::summary::HuntSummary;
use super::trial::{JudgedRun, Trial};
use crate::durations::format_duration;

const SHOW_PROGRESS_EVERY: Duration = Duration::from_secs(30);
/// With less time than this, a trial would hardly get past its deployment.
const LEAST_TRIAL_TIME: Duration = Duration::from_secs(35);
/// So many runs in a row that the tester fails end the hunt.
const MAX_TESTER_FAILURES: u32 = 4;
/// How a run exits when it refuses its test.
const REFUSED: i32 = 254;

impl Hunt {
    /// Hunts, with progress on standard error, and keeps the outcome in the store at `store`.
    ///
    /// From then on SIGTERM and Ctrl-C end the hunt in good order, and no longer end the process. An error is bad input
    /// or an unusable store: a failure of the tester after that is in [`HuntSummary::error`].
    pub fn run(&self, registry: &Registry, store: &Path) -> Result<HuntSummary> {
        let mut session = HuntAtWork::open(registry, self, store)?;
        let outcome = session.salvage().and_then(|()| session.search()).and_then(|()| session.pursue_deferred());
        session.close(outcome)
    }
}

impl HuntAtWork<'_> {
    fn search(&mut self) -> Result<()> {
        let kinds: Vec<_> = self.dealer.arsenal.kinds().into_iter().collect();
        let faults = if kinds.is_empty() { "no faults".into() } else { kinds.join(", ") };
        let (name, time) = (&self.summary.name, format_duration(self.time_left()));
        say(format!("{name}: hunting for {time} with seed {}, using {faults}", self.summary.seed));
        self.save()?;
        let earlier_runs = self.progress.runs_started;
        loop {
            let is_over = self.time_left() <= WIND_DOWN || self.has_enough() || self.supervisor.is_interrupted();
            let is_worth_starting = self.time_left() >= LEAST_TRIAL_TIME || self.progress.runs_started == earlier_runs;
            if is_over {
                self.labs.recall_all();
            } else if is_worth_starting && self.waiting.is_empty() && self.labs.has_room() {
                self.start_trial(self.progress.runs_started == earlier_runs);
            }
            if self.labs.running() == 0 && self.waiting.is_empty() {
                return Ok(());
            }
            if let Some(finished) = self.waiting.pop_front().or_else(|| self.labs.next(POLL)) {
                self.conclude(finished)?;
                self.save()?;
            }
            self.show_progress();
        }
    }

    fn start_trial(&mut self, is_first: bool) {
        if self.dealt.is_empty() {
            let (first, time_left) = (self.progress.runs_started, self.time_left());
            let count = if is_first { self.labs.sure_count() as u64 } else { 1 };
            let search = &mut self.progress.search;
            self.dealt = self.dealer.deal(search, self.summary.seed, first..first + count, time_left).into();
        }
        if let Some(recipe) = self.dealt.pop_front() {
            self.start(recipe, self.hunt.budget / 3);
        }
    }

    fn close(mut self, outcome: Result<()>) -> Result<HuntSummary> {
        self.labs.recall_all();
        while self.labs.running() > 0 {
            self.labs.next(POLL);
        }
        let salvaged = if outcome.is_err() { self.salvage() } else { Ok(()) };
        let error = outcome.and(salvaged).err();
        self.summary.error = error.as_ref().map(|error| format!("{error:#}"));
        self.summary.finished = error.is_none() && !self.supervisor.is_interrupted();
        self.save()?;
        self.folder.write_index()?;
        match error {
            Some(error) if error.is::<BadInput>() && self.summary.findings.is_empty() => Err(error),
            _ => Ok(self.summary),
        }
    }

    fn conclude(&mut self, finished: Finished) -> Result<()> {
        let Some(run) = JudgedRun::in_store(self.registry, &finished.folder) else {
            discard(&finished.folder);
            return self.account_for_failure(&finished);
        };
        let has_failed = run.results.error.is_some();
        let trial = Trial { recipe: finished.recipe.clone(), run };
        self.learn(finished.number, &trial)?;
        let found_after = self.began.elapsed();
        if trial.run.anomalies().is_empty() {
            if has_failed && !finished.was_recalled {
                self.folder.keep(&trial.run)?;
            }
            discard(&finished.folder);
        } else if self.should_defer() {
            say("that is looked into once the search is over");
            self.deferred.push(Deferred { trial, folder: finished.folder.clone(), found_after });
        } else {
            self.pursue(trial, found_after)?;
            discard(&finished.folder);
        }
        if !has_failed {
            self.tester_failures = 0;
            return Ok(());
        }
        self.account_for_failure(&finished)
    }

    /// For a trial that the tester failed, or that was refused. An error ends the hunt.
    fn account_for_failure(&mut self, finished: &Finished) -> Result<()> {
        if finished.was_recalled || self.supervisor.is_interrupted() {
            return Ok(());
        }
        let ended = finished.ended.as_ref().map_err(|error| anyhow!("{error:#}"))?;
        let stored = ended.results().and_then(|results| results.error.clone());
        let cause = stored.unwrap_or_else(|| finished.log_tail.trim_start_matches("error: ").into());
        if ended.status().code() == Some(REFUSED) {
            let refused = Nemesis::refused_request(&cause).map(kind_of);
            let kind =
                refused.filter(|kind| !self.dealer.named_kinds().contains(*kind)).ok_or_else(|| bad_input(&cause))?;
            if self.summary.faults.remove(kind).is_some() {
                self.dealer.arsenal.remove(kind);
                self.dealt.clear();
                self.note(format!("The hunt does without {kind}: {cause}"));
            }
            return Ok(());
        }
        say(format!("trial {}: the tester failed: {}", finished.number, cause.lines().next_back().unwrap_or_default()));
        self.tester_failures += 1;
        match self.tester_failures {
            MAX_TESTER_FAILURES => Err(anyhow!("the tester failed in {MAX_TESTER_FAILURES} trials in a row: {cause}")),
            _ => Ok(()),
        }
    }

    fn learn(&mut self, number: u64, trial: &Trial) -> Result<()> {
        let history = History::read(trial.run.dir.history_path())?;
        let experiences = trial.experiences(&history);
        let new: usize = experiences.iter().map(|experience| self.progress.search.learn(experience)).sum();
        if !trial.recipe.is_race {
            self.progress.search.put_back(&trial.recipe.episodes[experiences.len()..]);
        }
        let results = &trial.run.results;
        let summary = &mut self.summary;
        summary.database = trial.run.dir.test()?.database;
        summary.trials += 1;
        summary.conclusive_trials += u64::from(trial.is_conclusive(&history) || !trial.run.anomalies().is_empty());
        summary.episodes += experiences.len() as u64;
        summary.commits += results.analysis.counts.ok;
        summary.states = self.progress.search.states.len() as u64;
        summary.states_over_time.push((millis(self.began.elapsed()), summary.states));
        for fault in results.faults.iter().filter(|fault| fault.confirmed) {
            *summary.faults.entry(fault.kind.clone()).or_default() += 1;
        }
        let shown = if trial.run.anomalies().is_empty() { "nothing".into() } else { trial.run.anomalies().join(", ") };
        let episodes = shakedown_report::counted(experiences.len() as u64, "episode");
        say(format!(
            "trial {number}: {episodes}, {} commits, {new} new states; it shows {shown}",
            results.analysis.counts.ok
        ));
        Ok(())
    }

    fn note(&mut self, text: String) {
        say(&text);
        self.summary.notes.push(text);
    }

    fn show_progress(&mut self) {
        if self.shown.elapsed() >= SHOW_PROGRESS_EVERY {
            self.shown = Instant::now();
            let (time, budget) = (format_duration(self.began.elapsed()), format_duration(self.hunt.budget));
            say(format!("{time} of {budget}: {} running; so far {}", self.labs.running(), self.summary.tally()));
        }
    }
}
