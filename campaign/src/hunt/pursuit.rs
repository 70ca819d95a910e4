//! From a trial that failed to a finding: is it known, is it new, and what is the least that repeats it?

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use shakedown_runner::{Capture, Test, Triage, say};
use shakedown_store::Results;

use super::at_work::{Deferred, HuntAtWork, POLL, WIND_DOWN, millis};
use super::finding::{HuntFinding, KnownAs, Signature};
use super::folder::discard;
use super::investigation::{Culprit, Replay};
use super::labs::Finished;
use super::recipe::Recipe;
use super::trial::{JudgedRun, Trial};

const LEAST_TIME_TO_SPARE: Duration = Duration::from_secs(20 * 60);

impl HuntAtWork<'_> {
    /// The trials of a hunt that was killed may have proved violations, which resuming it must not lose.
    pub fn salvage(&mut self) -> Result<()> {
        for path in self.folder.trial_paths() {
            self.supervisor.await_orphan(&Capture::new(&path, "trial"))?;
            if let Some(run) = JudgedRun::in_store(self.registry, &path).filter(|run| !run.anomalies().is_empty()) {
                let recipe = Recipe::new(Test::of_run(&run.dir)?.unwrap_or_default());
                let triage = self.triage(&recipe, &run.results);
                self.add_finding(Culprit::new(recipe, run), &triage, self.began.elapsed())?;
            }
            discard(&path);
        }
        Ok(())
    }

    /// Whether a failure should wait until the search is over. Shrinking stops the search for minutes, which a hunt that
    /// is to go on can spare only while it has long to go.
    pub fn should_defer(&self) -> bool {
        self.hunt.keep_going && self.hunt.replays > 0 && self.time_left() < LEAST_TIME_TO_SPARE
    }

    /// Pursues the failures that waited for the end of the search.
    pub fn pursue_deferred(&mut self) -> Result<()> {
        for Deferred { trial, folder, found_after } in std::mem::take(&mut self.deferred) {
            self.pursue(trial, found_after)?;
            discard(&folder);
            self.save()?;
        }
        Ok(())
    }

    /// Makes a finding of a trial that failed, or counts it towards an earlier one.
    pub fn pursue(&mut self, trial: Trial, found_after: Duration) -> Result<()> {
        let Some(first) = trial.run.violation_among(trial.run.anomalies()) else { return Ok(()) };
        let mut triage = trial.triage_of_episode(trial.suspect(first), self.hunt.test.known())?;
        let known = triage.all_known();
        let sought = if known.is_some() { trial.run.anomalies() } else { triage.new_anomalies() }.to_vec();
        let Some(violation) = trial.run.violation_among(&sought) else { return Ok(()) };
        let suspect = trial.suspect(violation);
        let played = trial.recipe_as_played();
        let signature = Signature::new(violation, &played.with_episodes(&played.episodes[suspect..=suspect]));
        // An entry that names faults is held against the shrunk plan too.
        let is_surely_known = known.is_some_and(|entry| !entry.names_faults());
        let known_as = known.map(KnownAs::from);
        let is_alike = |earlier: &HuntFinding| match &earlier.known {
            Some(_) if earlier.known != known_as => false,
            Some(_) if is_surely_known => true,
            _ => earlier.shrunk && earlier.signature.explains(&signature),
        };
        if let Some(place) = self.summary.findings.iter().position(is_alike) {
            return self.add_repeat(place, &trial.run);
        }
        let mut culprit = Culprit::new(played, trial.run);
        let mut replay_folders = Vec::new();
        if self.hunt.replays > 0 && !is_surely_known && !self.has_enough() {
            let is_last = !self.hunt.keep_going && known.is_none();
            let mut deadline = self.began + self.hunt.budget * 3 / 2;
            if is_last {
                self.labs.recall_all();
            } else {
                deadline = deadline.min(Instant::now() + self.hunt.budget / 2);
            }
            say(format!("shrinking and replaying the {}", sought.join(", ")));
            let replays = self.hunt.replays;
            let mut round = |recipes: &[Recipe]| self.replay(recipes, &sought, deadline, &mut replay_folders);
            culprit = culprit.investigate(suspect, replays, &mut round);
        }
        if culprit.is_shrunk || culprit.recipe.episodes.len() == 1 {
            triage = self.triage(&culprit.recipe, &culprit.run.results);
        }
        self.add_finding(culprit, &triage, found_after)?;
        replay_folders.iter().for_each(|folder| discard(folder));
        Ok(())
    }

    /// Runs those of `recipes` that can end by `deadline`, and says of each whether it showed one of `sought`.
    fn replay(
        &mut self,
        recipes: &[Recipe],
        sought: &[String],
        deadline: Instant,
        folders: &mut Vec<PathBuf>,
    ) -> Vec<Replay<JudgedRun>> {
        let mut outcomes: Vec<_> = recipes.iter().map(|_| Replay::Unknown).collect();
        let mut unstarted: VecDeque<_> = (0..recipes.len()).collect();
        // The number of each replay that is running, and its place among the recipes.
        let mut running: Vec<(u64, usize)> = Vec::new();
        while !(unstarted.is_empty() && running.is_empty()) {
            let is_interrupted = self.supervisor.is_interrupted();
            unstarted.retain(|&place| !is_interrupted && Instant::now() + recipes[place].usual_length() <= deadline);
            if is_interrupted || Instant::now() + WIND_DOWN >= deadline {
                running.iter().for_each(|(number, _)| self.labs.recall(*number));
            }
            if !unstarted.is_empty() && self.labs.has_room() {
                running
                    .extend(unstarted.pop_front().map(|place| (self.start(recipes[place].clone(), WIND_DOWN), place)));
            }
            let Some(finished) = self.labs.next(POLL) else { continue };
            let Some(at) = running.iter().position(|(number, _)| *number == finished.number) else {
                self.waiting.push_back(finished);
                continue;
            };
            let (_, place) = running.remove(at);
            outcomes[place] = self.outcome_of_replay(&finished, sought);
            folders.push(finished.folder);
        }
        outcomes
    }

    fn outcome_of_replay(&self, finished: &Finished, sought: &[String]) -> Replay<JudgedRun> {
        let (outcome, words) = match JudgedRun::in_store(self.registry, &finished.folder) {
            Some(run) if run.violation_among(sought).is_some() => (Replay::Fails(run), "fails"),
            Some(run) if run.results.error.is_none() && !finished.was_recalled => (Replay::Holds, "does not fail"),
            _ => (Replay::Unknown, "has no verdict"),
        };
        let strikes = finished.recipe.strikes();
        let parts: Vec<_> = strikes.map(|strike| strike.outline()).chain(finished.recipe.settings()).collect();
        say(format!("replay of [{}] {words}", parts.join(", ")));
        outcome
    }

    fn add_finding(&mut self, culprit: Culprit<JudgedRun>, triage: &Triage, found_after: Duration) -> Result<()> {
        let Culprit { recipe, run, is_shrunk, replays, failures } = culprit;
        let kinds = if triage.new_anomalies().is_empty() { run.anomalies() } else { triage.new_anomalies() };
        let violation = run.violation_among(kinds).or_else(|| run.violation_among(run.anomalies()));
        let Some(violation) = violation else { return Ok(()) };
        let signature = Signature::new(violation, &recipe);
        let known = triage.all_known().map(KnownAs::from);
        let is_same = |earlier: &HuntFinding| earlier.signature == signature && earlier.known == known;
        if let Some(place) = self.summary.findings.iter().position(is_same) {
            return self.add_repeat(place, &run);
        }
        let kept = self.folder.keep(&run)?;
        let proof = violation.examples.first().map(|proof| proof.sentences.clone()).unwrap_or_default();
        let steps = match &recipe.episodes[..] {
            [] => run.results.faults.iter().map(|fault| fault.request.clone()).collect(),
            _ => recipe.in_words(),
        };
        let finding = HuntFinding {
            kind: violation.kind.clone(),
            anomaly_types: run.anomalies().into(),
            signature,
            explanation: [vec![violation.meaning.clone()], proof].concat(),
            steps,
            dir: kept.path().into(),
            run: self.folder.in_store(kept.path()),
            command: kept.test()?.command,
            shrunk: is_shrunk,
            replays,
            replay_failures: failures,
            found_after_ms: millis(found_after),
            more_runs: Vec::new(),
            known,
        };
        say(format!("found: {}, in {}", finding.kind, finding.dir.display()));
        self.summary.findings.push(finding);
        Ok(())
    }

    fn add_repeat(&mut self, place: usize, run: &JudgedRun) -> Result<()> {
        let kept = self.folder.keep(run)?;
        self.summary.findings[place].more_runs.push(self.folder.in_store(kept.path()));
        Ok(())
    }

    fn triage(&self, recipe: &Recipe, results: &Results) -> Triage {
        Triage::of(self.hunt.test.known(), recipe.test().subject(), results)
    }
}
