//! Waits for a list of cues.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use shakedown_cluster::Cluster;

use crate::crashes::{intervene, restart_fallen};
use crate::cue::{Cue, Happening};
use crate::ledger::{Ledger, Moment};
use crate::log_watch::LogWatch;
use crate::lookout::Sighting;
use crate::scene::Stage;

/// How long an event is awaited if its cue sets no limit.
pub(crate) const AWAIT_EVENT: Duration = Duration::from_secs(60);
/// How long the cluster may take to become whole once no fault is left.
pub(crate) const AWAIT_CALM: Duration = Duration::from_secs(45);
/// How long a whole cluster may take to show a node for each target of `was=`.
const AWAIT_ROLES: Duration = Duration::from_secs(3);
/// How long `if` goes on waiting once the earlier faults are over, since the recovery from them is part of the test.
pub(crate) const LINGER: Duration = Duration::from_secs(10);
/// How soon a wait notices that the run is over.
const GLANCE: Duration = Duration::from_millis(250);
const COUNT_COMMITS_EVERY: Duration = Duration::from_millis(20);
const ASK_READY_EVERY: Duration = Duration::from_millis(800);
/// Asking takes processor from the nodes. One that is down may be a spare, so even then they are asked now and then.
const ASK_READY_WHILE_DOWN_EVERY: Duration = Duration::from_secs(4);
const COMMITS: u64 = 10;

/// Looks for an event, for at most the time that it is given.
type Look<'a> = Box<dyn FnMut(Duration) -> Option<Sighting> + 'a>;

/// One fault, waiting.
pub(crate) struct Waiter<'a> {
    pub stage: Stage<'a>,
    pub ledger: &'a Ledger,
    /// The fault's place in the plan.
    pub id: usize,
    /// When to give up.
    pub deadline: Instant,
}

/// The end of a wait.
pub(crate) struct Cued {
    /// When the last cue came.
    pub at: Instant,
    /// The last event that was awaited, if it came.
    pub event: Option<Sighting>,
}

impl Cued {
    /// As if the last cue had come at `at`.
    pub fn at(at: Instant) -> Self {
        Self { at, event: None }
    }
}

impl Waiter<'_> {
    /// Awaits each of `cues`, going on from `so_far`. An error says which did not come.
    pub fn follow(&self, cues: &[Cue], mut so_far: Cued) -> Result<Cued> {
        for cue in cues {
            so_far = self.await_cue(cue, so_far).with_context(|| format!("waited for \"{cue}\""))?;
        }
        Ok(so_far)
    }

    fn await_cue(&self, cue: &Cue, so_far: Cued) -> Result<Cued> {
        let at = match cue {
            Cue::Pause(pause) => self.await_time(so_far.at + *pause)?,
            Cue::StartOf(label) => self.await_fault(label, Moment::Start)?,
            Cue::EndOf(label) => self.await_fault(label, Moment::End)?,
            Cue::Calm => self.await_calm()?,
            Cue::If(what) => {
                let event = self.await_if_any(what, so_far.at)?.context("it did not come")?;
                return Ok(Cued { at: event.at, event: Some(event) });
            }
            Cue::Event { what, or } => {
                let limit = so_far.at + or.unwrap_or(AWAIT_EVENT);
                let event = self.watch(limit, self.looking_for(what, so_far.at)?)?;
                ensure!(event.is_some() || or.is_some(), "it did not come in {} s", AWAIT_EVENT.as_secs());
                return Ok(Cued { at: event.as_ref().map_or(limit, |event| event.at), event });
            }
        };
        Ok(Cued { at: at.max(so_far.at), ..so_far })
    }

    /// Gives `look` a moment at a time to find something, until `limit`.
    fn watch<T>(&self, limit: Instant, mut look: impl FnMut(Duration) -> Option<T>) -> Result<Option<T>> {
        loop {
            let left = limit.min(self.deadline).saturating_duration_since(Instant::now());
            if let Some(found) = look(left.min(GLANCE)) {
                return Ok(Some(found));
            }
            if Instant::now() >= limit && limit < self.deadline {
                return Ok(None);
            }
            ensure!(!self.stage.interrupt.is_raised(), "the run was stopped");
            ensure!(Instant::now() < self.deadline, "the time ran out");
        }
    }

    fn await_time(&self, time: Instant) -> Result<Instant> {
        self.watch(time, |moment| {
            self.stage.interrupt.sleep(moment);
            None::<()>
        })?;
        Ok(time)
    }

    fn await_fault(&self, label: &str, moment: Moment) -> Result<Instant> {
        let reached = self.watch(self.deadline, |limit| self.ledger.await_moment(label, moment, limit))?;
        reached.flatten().context("that fault never began")
    }

    fn await_calm(&self) -> Result<Instant> {
        self.watch(self.deadline, |limit| self.ledger.await_earlier_faults(self.id, limit).then_some(()))?;
        ensure!(self.ledger.abandoned_by().is_none(), "the plan was abandoned");
        if let Some(cluster) = self.stage.cluster {
            self.await_whole(cluster)?;
            // A node learns its own role a moment after the cluster has given it one.
            self.watch(Instant::now() + AWAIT_ROLES, |_| {
                if self.ledger.take_cast(cluster) {
                    return Some(());
                }
                self.stage.interrupt.sleep(ASK_READY_EVERY);
                None
            })?;
        }
        Ok(Instant::now())
    }

    fn await_whole(&self, cluster: &Cluster) -> Result<()> {
        let mut missing = String::new();
        let mut undisturbed_since = Instant::now();
        let is_whole = self.watch(self.deadline, |_| {
            let Err(error) = cluster.database.ready(cluster) else { return Some(true) };
            missing = format!("{error:#}");
            intervene(cluster, self.stage.recorder);
            self.rest_between_questions(cluster);
            // A later fault of the plan, such as an ambush, may strike meanwhile.
            if self.ledger.has_others(self.id) {
                undisturbed_since = Instant::now();
            }
            (undisturbed_since.elapsed() >= AWAIT_CALM).then_some(false)
        })?;
        if is_whole != Some(true) {
            // Faults that were planned for a whole cluster would test something else.
            self.ledger.abandon(self.id);
            bail!("after {} s without a fault, {missing}", AWAIT_CALM.as_secs());
        }
        Ok(())
    }

    fn rest_between_questions(&self, cluster: &Cluster) {
        let lookout = &self.ledger.lookout;
        let asked = Instant::now();
        let is_far_from_whole = || !lookout.nodes_down().is_empty() || !lookout.sees_a_writer();
        while self.stage.interrupt.sleep(ASK_READY_EVERY) && is_far_from_whole() {
            if asked.elapsed() >= ASK_READY_WHILE_DOWN_EVERY {
                // A daemon may give up just after the fault that hindered its restart was healed.
                restart_fallen(cluster, &Vec::from_iter(0..cluster.nodes.len()));
                return;
            }
        }
    }

    /// Awaits `what` for as long as earlier faults are under way, and a little longer.
    fn await_if_any(&self, what: &Happening, since: Instant) -> Result<Option<Sighting>> {
        let mut look = self.looking_for(what, since)?;
        while !self.ledger.await_earlier_faults(self.id, Duration::ZERO) {
            if let Some(event) = self.watch(Instant::now() + GLANCE, &mut look)? {
                return Ok(Some(event));
            }
        }
        self.watch(Instant::now() + LINGER, look)
    }

    fn looking_for<'a>(&'a self, what: &'a Happening, since: Instant) -> Result<Look<'a>> {
        let lookout = &self.ledger.lookout;
        Ok(match what {
            Happening::Commits => self.looking_for_commits(),
            Happening::LogLine(phrase) => self.looking_for_line(what, std::slice::from_ref(phrase))?,
            Happening::Milestone(name) => {
                let milestones = self.cluster()?.database.milestones();
                self.looking_for_line(what, milestones.get(name).context("this database has no such event")?)?
            }
            Happening::Exposure => Box::new(|moment| lookout.await_exposure(moment)),
            _ => Box::new(move |moment| lookout.await_event(what, since, moment)),
        })
    }

    fn looking_for_commits(&self) -> Look<'_> {
        let wanted = (self.stage.clients)().commits + COMMITS;
        Box::new(move |_| {
            self.stage.interrupt.sleep(COUNT_COMMITS_EVERY);
            let has_come = (self.stage.clients)().commits >= wanted;
            has_come.then(|| Sighting { what: Happening::Commits, node: None, at: Instant::now() })
        })
    }

    fn looking_for_line<'a>(&'a self, what: &'a Happening, phrases: &[String]) -> Result<Look<'a>> {
        let name = format!("{}-{}", self.id, self.stage.recorder.now_ns());
        let logs = LogWatch::begin(self.cluster()?, &name, phrases);
        Ok(Box::new(move |moment| {
            let (node, at) = logs.await_line(moment)?;
            Some(Sighting { what: what.clone(), node: Some(node), at })
        }))
    }

    fn cluster(&self) -> Result<&Cluster> {
        self.stage.cluster.context("logs can be read only on SSH nodes")
    }
}
