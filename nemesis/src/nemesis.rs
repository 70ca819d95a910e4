//! A plan made ready to run, and the timing of its faults.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use shakedown_cluster::{Cluster, PRIMARY};
use shakedown_history::FaultRecord;

use crate::cue::Cue;
use crate::draft::Draft;
use crate::fault::FaultKind;
use crate::ledger::Ledger;
use crate::lookout::Lookout;
use crate::plan::{Plan, PlannedFault};
use crate::reaction::Reaction;
use crate::scene::Stage;
use crate::scheduled::ScheduledFault;
use crate::shape::Shape;
use crate::target::{NEWEST_WRITER, WAS, whole_of};

/// The least quiet after a fault that healed late, unless the plan had less.
const LEAST_QUIET: Duration = Duration::from_secs(3);

/// The faults of one run.
pub struct Nemesis {
    faults: Vec<ScheduledFault>,
}

impl Nemesis {
    /// Reads every request in `plan`, and draws what it leaves open. An error means bad input.
    pub fn new(plan: &Plan, kinds: &[Arc<dyn FaultKind>], shape: &Shape, seed: u64) -> Result<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        // The schedule draws from stream 0.
        rng.set_stream(1);
        plan.check_labels()?;
        let kind_of = |planned: &PlannedFault| kinds.iter().find(|kind| kind.name() == planned.kind());
        let needs_spare =
            |planned: &PlannedFault| kind_of(planned).is_some_and(|kind| kind.needs_spare(&planned.fault));
        let has_spare = plan.faults.iter().any(needs_spare);
        let has_primary = shape.targets().contains(&PRIMARY);
        let mut faults = Vec::new();
        for (id, planned) in plan.faults.iter().enumerate() {
            let known = || kinds.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(", ");
            let kind = kind_of(planned)
                .with_context(|| format!("unknown fault {:?}; the faults are {}", planned.kind(), known()))?;
            let request = planned.request();
            let mut draft = Draft::new(&request, shape, &mut rng);
            draft.confine(|node| !has_spare || node + 1 < shape.nodes.len());
            let in_request = || format!("the fault {request:?}");
            let reaction = Reaction::of(planned, shape).with_context(in_request)?;
            let fault = kind.plan(&mut draft).with_context(in_request)?;
            let completed = draft.finish().with_context(in_request)?;
            ensure!(has_primary || !planned.await_failover, "await_failover needs a database that has a primary");
            let record = FaultRecord {
                id,
                kind: kind.name().into(),
                request: request.clone(),
                description: completed.clone(),
                colour: Some(kind.colour().into()),
                ..FaultRecord::default()
            };
            let label = planned.label().map(str::to_owned);
            let completed = PlannedFault { fault: completed, ..planned.clone() };
            let planned = completed.with_on(&reaction.on).with_until(&reaction.until);
            faults.push(ScheduledFault { planned, label, reaction, fault, record });
        }
        Ok(Self { faults })
    }

    /// The plan with nothing left open but the nodes' roles.
    pub fn plan(&self) -> Plan {
        Plan { faults: self.faults.iter().map(|scheduled| scheduled.planned.clone()).collect() }
    }

    /// Whether the plan needs a [`Lookout`] to be told of the nodes' postures.
    pub fn needs_lookout(&self) -> bool {
        self.faults.iter().any(|scheduled| scheduled.planned.reacts() || scheduled.planned.has_word(NEWEST_WRITER))
    }

    /// The latest that the plan can end, if no fault is slow to begin or to heal.
    pub fn latest_end(&self) -> Duration {
        let reactive = self.faults.iter().filter(|scheduled| !scheduled.reaction.on.is_empty());
        let longest = reactive.map(|scheduled| scheduled.reaction.longest_wait() + scheduled.planned.lasts);
        longest.fold(self.plan().end(), Duration::saturating_add)
    }

    /// The request that an error of [`Nemesis::vet`] refuses, if `message` is such an error's text.
    pub fn refused_request(message: &str) -> Option<&str> {
        let (request, _) = message.strip_prefix("the fault \"")?.split_once("\" is refused")?;
        Some(request)
    }

    /// The kinds of fault that the plan is sure to inject, in order of first use.
    pub fn kinds(&self) -> Vec<String> {
        let mut kinds = Vec::new();
        for scheduled in self.faults.iter().filter(|scheduled| !scheduled.reaction.is_optional()) {
            if !kinds.contains(&scheduled.record.kind) {
                kinds.push(scheduled.record.kind.clone());
            }
        }
        kinds
    }

    /// The first of each set of faults that differ only in their settings.
    fn distinct(&self) -> Vec<&ScheduledFault> {
        let mut seen = BTreeSet::new();
        let mut distinct = Vec::new();
        for scheduled in &self.faults {
            let words: Vec<_> = scheduled.planned.fault.split(':').filter(|part| !part.contains('=')).collect();
            if seen.insert(words) {
                distinct.push(scheduled);
            }
        }
        distinct
    }

    /// Refuses a plan that these nodes cannot carry out, and prepares them for it. Gives what a reader must know of its faults.
    pub fn vet(&self, cluster: &Cluster) -> Result<Vec<String>> {
        for ScheduledFault { planned, fault, .. } in self.distinct() {
            fault.vet(cluster).with_context(|| format!("the fault {:?} is refused", planned.request()))?;
        }
        for ScheduledFault { planned, fault, .. } in self.distinct() {
            fault.prepare(cluster).with_context(|| format!("cannot prepare the fault {:?}", planned.request()))?;
        }
        if self.faults.iter().any(|scheduled| !scheduled.reaction.is_empty()) {
            cluster.each(|node| node.add_script("reactions", include_str!("reactions.sh")))?;
        }
        let notices: BTreeSet<_> = self.faults.iter().filter_map(|scheduled| scheduled.fault.notice(cluster)).collect();
        Ok(notices.into_iter().collect())
    }

    /// How much longer than usual the cluster may need to recover at the end.
    pub fn aftermath(&self) -> Duration {
        self.faults.iter().map(|scheduled| scheduled.fault.aftermath()).max().unwrap_or_default()
    }

    /// Carries out the plan, counting from now, and returns once all is healed.
    ///
    /// A fault that heals late delays those planned to follow it. Past `time_limit`, a request that has yet to take
    /// effect gets one more try, and the rest are dropped. No fault follows one that could not be healed. The errors
    /// are a history that cannot be written, a lost claim, and a failure of [`Fault::begin`](crate::Fault::begin).
    pub fn run(self, stage: Stage, time_limit: Duration) -> Result<()> {
        self.run_with_lookout(stage, time_limit, Lookout::default())
    }

    /// Like [`Nemesis::run`], for a plan that [needs a lookout](Nemesis::needs_lookout). A fault whose cue has not come
    /// by `time_limit` is recorded as not confirmed.
    pub fn run_with_lookout(self, stage: Stage, time_limit: Duration, lookout: Lookout) -> Result<()> {
        let cast_targets = self.faults.iter().filter_map(|scheduled| scheduled.planned.setting(WAS));
        let ledger = Ledger::new(lookout, cast_targets.map(|target| whole_of(target).to_owned()).collect());
        if let Some(cluster) = stage.cluster {
            self.distinct().iter().try_for_each(|scheduled| scheduled.fault.begin(cluster))?;
            if !self.faults.first().is_some_and(|first| first.reaction.on.first() == Some(&Cue::Calm)) {
                ledger.take_cast(cluster);
            }
        }
        let began = Instant::now();
        // The requests that need no further try.
        let settled = Mutex::new(BTreeSet::new());
        let settle = |request| settled.lock().expect("no panic under this lock").insert(request);
        thread::scope(|scope| {
            let mut running: Vec<RunningFault> = Vec::new();
            for scheduled in self.faults {
                let at = scheduled.planned.at;
                let request = scheduled.record.request.clone();
                let mut start = Instant::now().max(began + at);
                for earlier in running.extract_if(.., |earlier| earlier.planned_end <= at) {
                    let quiet = LEAST_QUIET.min(at - earlier.planned_end);
                    start = start.max(earlier.join()? + quiet);
                }
                if start >= began + time_limit && !settle(request.clone()) {
                    ledger.retire(scheduled.record.id, scheduled.label.as_deref());
                    continue;
                }
                if ledger.abandoned_by().is_some() || !stage.interrupt.sleep_until(start) {
                    break;
                }
                // No fault's time can tell it to wait for one that reacts.
                let planned_end = if scheduled.reaction.is_empty() { scheduled.planned.end() } else { Duration::MAX };
                ledger.admit(scheduled.record.id);
                let ledger = &ledger;
                let thread = scope.spawn(move || {
                    // Faults in force have no way to report, so a failure of this one stops them all.
                    let outcome = scheduled.carry_out(stage, ledger, began + time_limit);
                    let took_effect = outcome.inspect_err(|_| stage.interrupt.raise())?;
                    if took_effect {
                        settle(request);
                    }
                    Ok(Instant::now())
                });
                running.push(RunningFault { planned_end, thread });
            }
            running.into_iter().try_for_each(|fault| fault.join().map(drop))
        })?;
        stage.cluster.map_or(Ok(()), Cluster::check_claim)
    }
}

struct RunningFault<'scope> {
    planned_end: Duration,
    thread: ScopedJoinHandle<'scope, Result<Instant>>,
}

impl RunningFault<'_> {
    /// Waits for it, and says when it was over.
    fn join(self) -> Result<Instant> {
        self.thread.join().unwrap_or_else(|_| Err(anyhow!("a fault's thread panicked")))
    }
}

#[cfg(test)]
mod tests {
    use shakedown_cluster::{DbOptions, db, lab};

    use super::*;
    use crate::kinds;

    fn complete(request: &str, nodes: usize, seed: u64) -> Result<String> {
        let shape = Shape {
            nodes: lab::node_names(nodes),
            database: (db::postgres::KIND.build)(&DbOptions::default(), 3).ok(),
        };
        let plan = Plan { faults: vec![PlannedFault { fault: request.into(), ..PlannedFault::default() }] };
        Ok(Nemesis::new(&plan, &kinds::builtin(), &shape, seed)?.plan().faults.remove(0).fault)
    }

    #[test]
    fn a_completed_request_leaves_nothing_to_the_seed() {
        let forms =
            ["partition:clients", "packet:delay", "packet:reorder", "packet:duplicate", "clock:max=5m", "kill:etcd"];
        let kinds = kinds::builtin();
        // An upgrade needs a second release to be named.
        for request in kinds.iter().map(|kind| kind.name()).filter(|name| *name != "upgrade").chain(forms) {
            let fewest = if ["replace", "member"].contains(&request) { 3 } else { 2 };
            for (nodes, seed) in (fewest..=6).flat_map(|nodes| (0..40).map(move |seed| (nodes, seed))) {
                let completed = complete(request, nodes, seed).unwrap();
                assert_eq!(complete(&completed, nodes, seed + 1).unwrap(), completed);
            }
        }
    }

    fn complete_plan(requests: &[&str], nodes: usize, seed: u64) -> Vec<String> {
        let database = (db::postgres::KIND.build)(&DbOptions::default(), nodes).ok();
        let shape = Shape { nodes: lab::node_names(nodes), database };
        let planned = |request: &&str| PlannedFault { fault: request.to_string(), ..PlannedFault::default() };
        let plan = Plan { faults: requests.iter().map(planned).collect() };
        let nemesis = Nemesis::new(&plan, &kinds::builtin(), &shape, seed).unwrap();
        nemesis.plan().faults.into_iter().map(|planned| planned.fault).collect()
    }

    #[test]
    fn labels_survive_completion() {
        let completed = complete_plan(&["pause:as=old:primary", "kill:hit=old"], 3, 0);
        assert_eq!(completed, ["pause:database:primary:as=old", "kill:database:hit=old"]);
    }

    #[test]
    fn no_fault_draws_the_spare() {
        for seed in 0..40 {
            let completed = complete_plan(&["kill:one", "member:join", "partition:majorities-ring"], 4, seed);
            assert!(!completed[0].contains("n4") && completed[2].contains("n4"), "{completed:?}");
        }
    }

    #[test]
    fn targets_have_their_sizes() {
        for (target, size) in [("one", 1), ("minority", 2), ("majority", 3)] {
            let completed = complete(&format!("pause:{target}"), 5, 0).unwrap();
            assert_eq!(completed.split('+').count(), size, "{completed}");
        }
        assert_eq!(complete("kill:n3+n1:etcd", 3, 0).unwrap(), "kill:etcd:n3+n1");
    }

    #[test]
    fn mistakes_are_named() {
        for (request, nodes, expected) in [
            ("partitoin", 3, "the faults are partition, "),
            ("kill:n9", 3, "\"n9\" means nothing here"),
            ("kill:primary:all", 3, "\"all\" means nothing here"),
            ("kill:n1+n1", 3, "named twice"),
            ("clock:by=soon", 3, "not a time"),
            ("clock:beyond", 3, "no bound"),
            ("packet:loss:percent=101", 3, "from 1 to 100"),
            ("partition:bridge", 2, "three nodes"),
            ("replace", 2, "3 nodes or more"),
            ("replace:majority", 3, "one node at a time"),
            ("member:join", 3, "--node-count 4"),
            ("kill:hit=old", 3, "no earlier fault has as=old"),
            ("kill:as=", 3, "letters"),
            ("kill:was=leader", 3, "was= takes one of this database's targets: primary"),
            ("kill:was=first-of-leaders", 3, "was= takes one of this database's targets"),
            ("kill:event", 3, "the last event in `on`"),
            ("kill:on=promoton", 3, "promotion"),
            ("kill:on=end of x", 3, "no earlier fault has as=x"),
            ("kill:until=end of x", 3, "0 faults have as=x"),
            ("kill:until=calm", 3, "cannot last until calm"),
            ("kill:until=if promotion", 3, "belongs in `on`"),
            ("partition", 1, "two nodes"),
            ("pause", 0, "needs SSH nodes"),
        ] {
            let error = format!("{:#}", complete(request, nodes, 0).unwrap_err());
            assert!(error.contains(expected), "{request}: {error}");
        }
    }
}
