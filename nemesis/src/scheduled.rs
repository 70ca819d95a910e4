//! One fault from injection to healing, and its entries in the history.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use shakedown_cluster::{ClaimLost, Cluster, Stop};
use shakedown_history::{Event, FaultRecord, Harm, Observation, Op};

use crate::crashes::{intervene, record_crashes, restart_fallen};
use crate::cue::Cue;
use crate::failover::{self, FailoverWatch};
use crate::fault::{Fault, NothingToStrike};
use crate::ledger::{Ledger, Moment};
use crate::plan::PlannedFault;
use crate::reaction::Reaction;
use crate::scene::{Scene, Stage};
use crate::waiting::{Cued, Waiter};

/// How long past its planned end a fault may be held for a failover: this long, or the database's own time and a margin.
const AWAIT_FAILOVER: Duration = Duration::from_secs(40);
const FAILOVER_MARGIN: Duration = Duration::from_secs(20);
/// Gives the new primary time to take writes that the old one will never see.
const AFTER_FAILOVER: Duration = Duration::from_secs(1);
/// How long past its end a node waits for the tester before it heals a fault by itself.
const TIMER_GRACE: Duration = Duration::from_secs(15);
const AWAIT_RECOVERY: Duration = Duration::from_secs(40);
/// For how long a daemon that has been restarted is watched, and how often.
const STARTING_TIME: Duration = Duration::from_secs(15);
const LOOK_EVERY: Duration = Duration::from_millis(1500);
/// The pauses between attempts to heal.
const HEAL_AGAIN_AFTER_SECONDS: [u64; 5] = [1, 2, 4, 8, 15];

/// A fault with its place in the plan, and what is known of it so far.
pub(crate) struct ScheduledFault {
    pub planned: PlannedFault,
    /// What later faults call it.
    pub label: Option<String>,
    pub reaction: Reaction,
    pub fault: Box<dyn Fault>,
    pub record: FaultRecord,
}

impl ScheduledFault {
    /// Says whether the fault took effect. It waits for no cue past `deadline`.
    pub fn carry_out(mut self, stage: Stage, ledger: &Ledger, deadline: Instant) -> Result<bool> {
        let outcome = self.live(&Waiter { stage, ledger, id: self.record.id, deadline });
        ledger.retire(self.record.id, self.label.as_deref());
        outcome
    }

    fn live(&mut self, waiter: &Waiter) -> Result<bool> {
        let Waiter { stage, ledger, .. } = *waiter;
        let cued = self.await_cues(waiter);
        // Only the fault that found the cluster broken says so.
        let is_superseded = ledger.abandoned_by().is_some_and(|id| id != self.record.id);
        let is_left_out = self.reaction.is_optional() && cued.is_err();
        if !self.reaction.on.is_empty() && (is_left_out || is_superseded || stage.interrupt.is_raised()) {
            return Ok(false);
        }
        let held_over = if self.planned.await_failover { failover_limit(stage) } else { Duration::ZERO };
        let timer = self.fault.onset() + self.planned.lasts + held_over + TIMER_GRACE;
        let mut scene = Scene::new(stage, ledger, self.record.id, self.planned.lasts, timer);
        scene.event_node = cued.as_ref().ok().and_then(|cued| cued.event.as_ref()?.node.clone());
        scene.ends_on_cue = !self.reaction.until.is_empty();

        ledger.enter(scene.id);
        let was_cued = cued.is_ok();
        let struck = self.strike(&scene, cued);
        self.heal(&scene, was_cued);
        let recorded = record(stage, Event::FaultHealed(self.record.clone()).to_op());
        if !self.reaction.is_empty() {
            self.keep_daemons_up(&scene);
        }
        ledger.leave(scene.id, self.record.end_ns.is_some(), |is_calm| look_for_crashes(stage, is_calm));
        struck?;
        recorded?;
        if let Some(cluster) = stage.cluster {
            if self.planned.await_recovery {
                // A cluster that stays broken is judged at the end of the run.
                let _ = poll_slowly(stage.interrupt, "every node", AWAIT_RECOVERY, || {
                    cluster.database.ready(cluster).inspect_err(|_| intervene(cluster, stage.recorder))
                });
            }
            cluster.check_claim()?;
        }
        Ok(self.record.confirmed)
    }

    /// What has crashed before a fault must not be excused by it, so the nodes are looked at first. That takes too long
    /// to follow an event, and so comes before the wait for one.
    fn await_cues(&self, waiter: &Waiter) -> Result<Cued> {
        let on = &self.reaction.on;
        let about_faults = on.iter().take_while(|cue| cue.label().is_some() || **cue == Cue::Calm).count();
        let so_far = waiter.follow(&on[..about_faults], Cued::at(Instant::now()))?;
        if about_faults < on.len() || on.contains(&Cue::Calm) {
            look_for_crashes(waiter.stage, false);
        }
        waiter.follow(&on[about_faults..], so_far)
    }

    /// Returns when it is time to heal.
    fn strike(&mut self, scene: &Scene, cued: Result<Cued>) -> Result<()> {
        let stage = scene.stage;
        let event = cued.as_ref().ok().and_then(|cued| cued.event.clone());
        let was_cued = cued.is_ok();
        let aimed = cued.and_then(|_| self.aim(scene));
        let watch = stage.cluster.filter(|cluster| self.may_depose(cluster)).and_then(FailoverWatch::begin);
        if self.reaction.on.is_empty() {
            look_for_crashes(stage, false);
        }
        self.record.start_ns = stage.recorder.now_ns();
        if aimed.is_ok() {
            self.record_excuses(scene)?;
            record_nodes_down(scene)?;
        }
        let injected = aimed.and_then(|()| self.fault.inject(scene));
        let injected_at = Instant::now();
        if was_cued {
            scene.ledger.reach(self.label.as_deref(), Moment::Start);
        }
        let known_length = if scene.ends_on_cue { Duration::ZERO } else { scene.lasts };
        let patience = self.fault.patience().max(known_length);
        let observed = injected.and_then(|()| self.observe_effect(scene, patience));
        self.record.confirmed = observed.is_ok();
        self.record.evidence = observed.unwrap_or_else(|error| format!("{error:#}"));
        if let Some(event) = event.filter(|_| self.record.confirmed) {
            self.record.evidence += &format!("; it was in force {}", event.time_before(injected_at));
        }

        let FaultRecord { kind, description, evidence, confirmed, .. } = &self.record;
        match confirmed {
            true => tracing::info!("{kind}: {description}"),
            false => tracing::warn!("{kind}: {description}: not confirmed: {evidence}"),
        }
        record(stage, Event::FaultStarted(self.record.clone()).to_op())?;
        if !*confirmed {
            return Ok(());
        }
        if self.reaction.until.is_empty() {
            return self.hold(scene, injected_at, watch);
        }
        let waiter = Waiter { stage, ledger: scene.ledger, id: scene.id, deadline: injected_at + scene.lasts };
        if let Err(error) = waiter.follow(&self.reaction.until, Cued::at(injected_at)) {
            tracing::debug!("{kind}: healed without its cue: {error:#}");
        }
        Ok(())
    }

    fn observe_effect(&mut self, scene: &Scene, patience: Duration) -> Result<String> {
        // The inner result is an outcome that ends the wait, good or bad.
        scene.stage.interrupt.wait_for("its effect", patience, || match self.fault.confirm(scene) {
            Err(error) if !error.is::<NothingToStrike>() => Err(error),
            outcome => Ok(outcome),
        })?
    }

    fn aim(&mut self, scene: &Scene) -> Result<()> {
        let aimed = self.fault.aim(scene);
        if let Some(label) = &self.label {
            scene.ledger.note_hit(label, aimed.as_ref().map_or(&[], |aim| &aim.nodes));
        }
        let mut aim = aimed?;
        aim.nodes.sort_unstable();
        self.record.nodes = aim.nodes.iter().map(|&node| scene.names(&[node])).collect();
        self.record.description = aim.description;
        Ok(())
    }

    fn may_depose(&self, cluster: &Cluster) -> bool {
        let isolates = (0..cluster.nodes.len()).any(|node| self.fault.isolates(node));
        self.planned.await_failover || isolates && self.reaction.is_empty()
    }

    fn record_excuses(&self, scene: &Scene) -> Result<()> {
        let nodes = scene.stage.cluster.iter().flat_map(|cluster| &cluster.nodes);
        let names = nodes.map(|node| node.name.clone()).collect();
        match self.fault.excuses(scene).recorded(&self.record, names) {
            Some(excuse) => record(scene.stage, Observation::Excuse(excuse).to_op()),
            None => Ok(()),
        }
    }

    /// Keeps the fault in force for its time, and records a failover that should have come of it and did not.
    fn hold(&self, scene: &Scene, injected_at: Instant, watch: Option<FailoverWatch>) -> Result<()> {
        let interrupt = scene.stage.interrupt;
        let mut succession = Ok(());
        if let Some(watch) = watch.as_ref().filter(|_| self.planned.await_failover) {
            succession = poll_slowly(interrupt, "a failover", scene.lasts + failover_limit(scene.stage), || {
                watch.expect_successor()
            });
            if succession.is_ok() {
                interrupt.sleep(AFTER_FAILOVER);
            }
        }
        if !interrupt.sleep_until(injected_at + scene.lasts) {
            return Ok(());
        }
        if let Some(watch) = watch.filter(|_| !self.planned.await_failover) {
            let away = injected_at.elapsed();
            if away >= watch.time_needed() && watch.primaries.iter().any(|&node| self.fault.isolates(node)) {
                succession = watch.expect_successor().with_context(|| format!("after {} s", away.as_secs()));
            }
        }
        match succession.err().and_then(|error| failover::missed(&self.record.description, &error)) {
            Some(observation) => record(scene.stage, observation.to_op()),
            None => Ok(()),
        }
    }

    /// An interrupt is a reason to heal, so it cuts short neither the healing nor the look at it.
    fn heal(&mut self, scene: &Scene, was_cued: bool) {
        let healed = self.keep_healing(scene);
        if was_cued {
            scene.ledger.reach(self.label.as_deref(), Moment::End);
        }
        if healed.is_ok() {
            scene.ledger.note_undone(scene.id);
        }
        self.record.end_ns = healed.is_ok().then(|| scene.stage.recorder.now_ns());
        let observed = healed.and_then(|()| self.observe_healing(scene));
        self.record.healed = observed.is_ok();
        self.record.healing = observed.unwrap_or_else(|error| format!("{error:#}"));
        match self.record.healed {
            true => tracing::info!("{}: healed", self.record.kind),
            false => tracing::warn!("{}: not seen to heal: {}", self.record.kind, self.record.healing),
        }
    }

    /// A daemon that is restarted into another fault may give up at once. Left dead, it would undo the order of healing
    /// that the plan asked for, so it is started again as a service manager would.
    fn keep_daemons_up(&self, scene: &Scene) {
        let Some(cluster) = scene.stage.cluster.filter(|_| self.fault.excuses(scene).has(Harm::Death)) else { return };
        let nodes = cluster.nodes.iter().filter(|node| self.record.nodes.contains(&node.name));
        let nodes: Vec<_> = nodes.map(|node| node.index).collect();
        let mut watched_until = Instant::now() + STARTING_TIME;
        while Instant::now() < watched_until
            && scene.ledger.has_others(scene.id)
            && scene.stage.interrupt.sleep(LOOK_EVERY)
        {
            if restart_fallen(cluster, &nodes) {
                watched_until = Instant::now() + STARTING_TIME;
            }
        }
    }

    fn keep_healing(&mut self, scene: &Scene) -> Result<()> {
        for pause in HEAL_AGAIN_AFTER_SECONDS {
            match self.fault.heal(scene) {
                Err(error) if !error.is::<ClaimLost>() => std::thread::sleep(Duration::from_secs(pause)),
                outcome => return outcome,
            }
        }
        self.fault.heal(scene)
    }

    fn observe_healing(&mut self, scene: &Scene) -> Result<String> {
        if !self.record.confirmed {
            return Ok("whatever it had done was undone".into());
        }
        let patience = self.fault.patience();
        // While another fault may hide its end, or in a hunt, asking often would only take processor from the nodes.
        let reacts = !self.reaction.is_empty();
        let rest = |_: &anyhow::Error| {
            if scene.ledger.has_others(scene.id) {
                std::thread::sleep(LOOK_EVERY);
            } else if reacts {
                std::thread::sleep(LOOK_EVERY / 2);
            }
        };
        let look = || self.fault.confirm_healed(scene).inspect_err(rest);
        let error = match Stop::default().wait_for("its end", patience, look) {
            Ok(evidence) => return Ok(evidence),
            Err(error) => error,
        };
        match self.fault.confirm_undone(scene) {
            Ok(evidence) => Ok(format!("{evidence}, though we {error:#}")),
            Err(_) => Err(error),
        }
    }
}

/// On a busy machine a daemon can take long to start, and the judge must know which ones a fault may still hinder.
fn record_nodes_down(scene: &Scene) -> Result<()> {
    scene.ledger.lookout.nodes_down().into_iter().try_for_each(|(node, length)| {
        let since_ns = scene.stage.recorder.now_ns() - length.as_nanos() as i64;
        record(scene.stage, Observation::StillDown { node, since_ns }.to_op())
    })
}

fn failover_limit(stage: Stage) -> Duration {
    let own_time = stage.cluster.and_then(|cluster| cluster.database.as_targets()?.failover_time());
    AWAIT_FAILOVER.max(own_time.unwrap_or_default().saturating_add(FAILOVER_MARGIN))
}

/// A node that cannot be asked now, perhaps because it is rebooting, is caught up with later.
fn look_for_crashes(stage: Stage, may_restart: bool) {
    let Some(cluster) = stage.cluster else { return };
    let looked =
        if may_restart { record_crashes(cluster, stage.recorder) } else { cluster.record_crashes(stage.recorder) };
    if let Err(error) = looked {
        tracing::debug!("cannot look for crashes: {error:#}");
    }
}

/// Asking takes time from the database, and no election or recovery is over in less than the pause.
fn poll_slowly(interrupt: &Stop, what: &str, limit: Duration, attempt: impl Fn() -> Result<()>) -> Result<()> {
    interrupt.wait_for(what, limit, || {
        interrupt.sleep(Duration::from_millis(400));
        attempt()
    })
}

fn record(stage: Stage, mut op: Op) -> Result<()> {
    stage.recorder.record(&mut op).context("cannot write the history")
}
