//! A trial that is over: its run, and how that lines up with its recipe.

use std::path::Path;

use anyhow::Result;
use chrono::TimeDelta;
use shakedown_checker::Finding;
use shakedown_history::{Event, FaultRecord, History, Observation};
use shakedown_runner::{Known, NodeStatus, Registry, Triage, judge_run, question_of};
use shakedown_store::{Results, RunDir, Store};

use super::episode::{Action, Episode};
use super::recipe::Recipe;
use super::states::{Statuses, Visit, error_visits, log_visits};

/// With fewer commits than this, a trial has tested next to nothing.
const LEAST_COMMITS: u64 = 20;
/// The anomaly that best names a failure which shows as several.
const MOST_TELLING: &str = "lost-write";

/// A run whose clients began, with its verdict.
#[derive(Clone)]
pub(super) struct JudgedRun {
    pub dir: RunDir,
    pub results: Results,
}

impl JudgedRun {
    /// The run in a trial's own store. One that was killed is judged now, since it may have proved a violation.
    pub fn in_store(registry: &Registry, store: &Path) -> Option<Self> {
        let dir = Store::open_existing(store).ok()?.runs().ok()?.into_iter().next()?;
        if let Some(results) = dir.results().ok()? {
            return results.startup_ms.is_some().then_some(Self { dir, results });
        }
        let (_, results) = judge_run(registry.checkers(), &dir, &question_of(&dir).ok()?).ok()?;
        dir.write_results(&results).ok()?;
        Some(Self { dir, results })
    }

    pub fn anomalies(&self) -> &[String] {
        &self.results.analysis.anomaly_types
    }

    /// The violation that names its failure, among those of `kinds`.
    pub fn violation_among(&self, kinds: &[String]) -> Option<&Finding> {
        let among = || self.results.analysis.violations().filter(|finding| kinds.contains(&finding.kind));
        among().find(|finding| finding.kind == MOST_TELLING).or_else(|| among().next())
    }
}

/// What one episode of a trial met.
pub(super) struct Experience<'a> {
    pub episode: &'a Episode,
    /// Each state with the number of steps that had been taken when it was first seen.
    pub states: Vec<(String, usize)>,
    /// Each of its faults that began, with the topology that it struck.
    pub faults: Vec<(&'a FaultRecord, String)>,
}

/// A run beside the recipe that it followed.
pub(super) struct Trial {
    pub recipe: Recipe,
    pub run: JudgedRun,
}

impl Trial {
    /// Whether it put the promise to the test and saw how that ended. Its own verdict is often unknown all the same,
    /// since a fault that finds nothing to strike is routine in a hunt, and so is being stopped.
    pub fn is_conclusive(&self, history: &History) -> bool {
        let Results { faults, error, analysis, .. } = &self.run.results;
        let entries = || (0..history.len()).filter(|&at| history.client(at).is_none()).map(|at| history.op(at));
        let read_everything =
            entries().any(|op| matches!(Event::from_op(&op), Some(Event::Recovery(end)) if end.read_everything));
        let was_blind = entries()
            .any(|op| matches!(Observation::from_op(&op), Some(Observation::Unseen(_) | Observation::Spoiled { .. })));
        let was_struck = self.recipe.fault_count() == 0 || faults.iter().any(|fault| fault.confirmed);
        let was_healed = faults.iter().all(|fault| fault.end_ns.is_some());
        error.is_none()
            && analysis.counts.ok >= LEAST_COMMITS
            && read_everything
            && !was_blind
            && was_struck
            && was_healed
    }

    /// Those of its episodes that began.
    pub fn experiences(&self, history: &History) -> Vec<Experience<'_>> {
        let statuses = Statuses(NodeStatus::of_run(&self.run.dir));
        let mut visits = statuses.visits(&self.run.results.faults);
        visits.extend(error_visits(history));
        visits.extend(self.run.dir.test().map(|info| log_visits(&self.run.dir, info.started)).unwrap_or_default());
        visits.sort_by_key(|visit| visit.time_ns);
        let starts = self.episode_starts_ns();
        let experience = |(place, &start_ns): (usize, &i64)| {
            let end_ns = starts.get(place + 1).copied().unwrap_or(i64::MAX);
            let during = visits.iter().filter(|visit| (start_ns..end_ns).contains(&visit.time_ns));
            let faults = self.faults_of(place).into_iter().flatten();
            Experience {
                episode: &self.recipe.episodes[place],
                states: first_visits(during, &self.step_times_ns(place)),
                faults: faults.map(|fault| (fault, statuses.topology_at(fault.start_ns))).collect(),
            }
        };
        starts.iter().enumerate().map(experience).collect()
    }

    /// Its recipe without the episodes that never began, or an ambush that never struck.
    pub fn recipe_as_played(&self) -> Recipe {
        let begun = self.episode_starts_ns().len().max(1);
        let ambush = self.recipe.ambush.clone().filter(|_| self.ambushes().next().is_some());
        Recipe { ambush, ..self.recipe.with_episodes(&self.recipe.episodes[..begun]) }
    }

    fn ambushes(&self) -> impl Iterator<Item = &FaultRecord> {
        self.run.results.faults.iter().filter(|fault| fault.id >= self.recipe.fault_count())
    }

    /// The place of the episode that most likely caused `violation`: the one in which its proof begins, or the last.
    pub fn suspect(&self, violation: &Finding) -> usize {
        let starts = self.episode_starts_ns();
        let transactions = violation.examples.iter().take(1).flat_map(|proof| &proof.transactions);
        // A write that is lost may have begun just before the first fault, which then kept it from being copied.
        let proof_ns = transactions.filter_map(|transaction| transaction.end_ns).min().unwrap_or(i64::MAX);
        starts.partition_point(|&start_ns| start_ns <= proof_ns.saturating_add(1_000_000_000)).saturating_sub(1)
    }

    /// Its violations as if it had begun with the episode at `place`, and only that and the ambush had had faults. A long
    /// trial has every fault, and most lines of log, that a known entry could name.
    pub fn triage_of_episode(&self, place: usize, known: &[Known]) -> Result<Triage> {
        let faults = self.faults_of(place).into_iter().flatten().chain(self.ambushes()).cloned().collect();
        let results = Results { faults, ..self.run.results.clone() };
        let start_ns = self.episode_starts_ns().get(place).copied().unwrap_or_default();
        // Many logs give their times in whole seconds.
        let since = self.run.dir.test()?.started + TimeDelta::nanoseconds(start_ns) - TimeDelta::seconds(1);
        Ok(Triage::with_logs_since(known, self.recipe.test().subject(), &results, since))
    }

    fn episode_starts_ns(&self) -> Vec<i64> {
        let start_ns = |place| match self.faults_of(place).first() {
            Some(first) => first.map(|fault| fault.start_ns),
            None => Some(0),
        };
        (0..self.recipe.episodes.len()).map_while(start_ns).collect()
    }

    /// The record of each fault of an episode, if it began.
    fn faults_of(&self, place: usize) -> Vec<Option<&FaultRecord>> {
        let counts = self.recipe.episodes.iter().map(|episode| episode.strikes().count());
        let first: usize = counts.take(place).sum();
        let ids = first..first + self.recipe.episodes[place].strikes().count();
        ids.map(|id| self.run.results.faults.iter().find(|fault| fault.id == id)).collect()
    }

    fn step_times_ns(&self, place: usize) -> Vec<i64> {
        let faults = self.faults_of(place);
        let mut to_strike = faults.iter();
        let steps = self.recipe.episodes[place].steps.iter();
        let times = steps.map_while(|step| match step.action {
            Action::Strike(_) => Some((*to_strike.next()?)?.start_ns),
            Action::Heal(number) => faults[number]?.end_ns,
        });
        times.collect()
    }
}

fn first_visits<'a>(visits: impl Iterator<Item = &'a Visit>, step_times_ns: &[i64]) -> Vec<(String, usize)> {
    let mut first = std::collections::BTreeMap::new();
    for visit in visits {
        let steps_taken = || step_times_ns.iter().filter(|&&time_ns| time_ns <= visit.time_ns).count();
        first.entry(&visit.state).or_insert_with(steps_taken);
    }
    first.into_iter().map(|(state, steps)| (state.clone(), steps)).collect()
}
