//! What the faults of one run know of each other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use shakedown_cluster::Cluster;

use crate::lookout::Lookout;

#[derive(Default)]
pub(crate) struct Ledger {
    pub lookout: Lookout,
    /// The database's targets that the plan aims at with `was=`.
    cast_targets: BTreeSet<String>,
    entries: Mutex<Entries>,
    progressed: Condvar,
    /// Held while daemons are restarted, so that the next fault does not kill what is about to be started.
    between_faults: Mutex<()>,
}

/// A point in a fault's life that another can wait for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Moment {
    Start,
    End,
}

/// Faults are known by their ids.
#[derive(Default)]
struct Entries {
    in_force: BTreeSet<usize>,
    /// Those in force that have been undone, and are only being watched.
    undone: BTreeSet<usize>,
    overlapped: BTreeSet<usize>,
    /// Those that wait, are in force, or are being healed.
    under_way: BTreeSet<usize>,
    /// The nodes that each labelled fault was aimed at.
    hits: BTreeMap<String, Vec<usize>>,
    /// When each labelled fault reached a moment, or `None` if it never will.
    moments: BTreeMap<(String, Moment), Option<Instant>>,
    /// The nodes of each target when the cluster was last calm.
    cast: BTreeMap<String, Vec<usize>>,
    changing_members: Option<usize>,
    /// The fault after which no other may begin.
    abandoned_by: Option<usize>,
}

impl Ledger {
    pub fn new(lookout: Lookout, cast_targets: BTreeSet<String>) -> Self {
        Self { lookout, cast_targets, ..Self::default() }
    }

    /// Counts a fault as under way until [`Ledger::retire`].
    pub fn admit(&self, id: usize) {
        self.entries().under_way.insert(id);
    }

    /// Whatever moment the fault has not reached by now, it never will.
    pub fn retire(&self, id: usize, label: Option<&str>) {
        let mut entries = self.entries();
        entries.under_way.remove(&id);
        for moment in [Moment::Start, Moment::End] {
            if let Some(label) = label {
                entries.moments.entry((label.into(), moment)).or_default();
            }
        }
        self.progressed.notify_all();
    }

    pub fn reach(&self, label: Option<&str>, moment: Moment) {
        self.entries().moments.extend(label.map(|label| ((label.into(), moment), Some(Instant::now()))));
        self.progressed.notify_all();
    }

    /// `None` if it is still open after `limit`, and otherwise when the fault reached the moment, if it did.
    pub fn await_moment(&self, label: &str, moment: Moment, limit: Duration) -> Option<Option<Instant>> {
        let key = (label.to_owned(), moment);
        self.wait(limit, |entries| entries.moments.contains_key(&key)).moments.get(&key).copied()
    }

    /// Whether every fault before `id` is over, waiting for at most `limit`.
    pub fn await_earlier_faults(&self, id: usize, limit: Duration) -> bool {
        let are_over = |entries: &Entries| entries.under_way.range(..id).next().is_none();
        are_over(&self.wait(limit, are_over))
    }

    fn wait(&self, limit: Duration, is_done: impl Fn(&Entries) -> bool) -> MutexGuard<'_, Entries> {
        let woken = self.progressed.wait_timeout_while(self.entries(), limit, |entries| !is_done(entries));
        woken.expect("no panic under this lock").0
    }

    /// Notes which nodes each target of `was=` has now, and says whether each has any.
    pub fn take_cast(&self, cluster: &Cluster) -> bool {
        let cast: BTreeMap<_, _> =
            self.cast_targets.iter().map(|target| (target.clone(), cluster.find(target))).collect();
        let is_complete = cast.values().all(|nodes| !nodes.is_empty());
        self.entries().cast = cast;
        is_complete
    }

    pub fn cast(&self, target: &str) -> Vec<usize> {
        self.entries().cast.get(target).cloned().unwrap_or_default()
    }

    pub fn enter(&self, id: usize) {
        let _turn = self.between_faults.lock().expect("no panic under this lock");
        let entries = &mut *self.entries();
        entries.in_force.insert(id);
        if entries.in_force.len() > 1 {
            entries.overlapped.extend(&entries.in_force);
        }
    }

    /// Calls `then` with whether no fault is in force any more. None begins until it returns.
    pub fn leave<T>(&self, id: usize, was_healed: bool, then: impl FnOnce(bool) -> T) -> T {
        let _turn = self.between_faults.lock().expect("no panic under this lock");
        let mut entries = self.entries();
        entries.in_force.remove(&id);
        entries.changing_members.take_if(|holder| *holder == id);
        entries.abandoned_by = entries.abandoned_by.or((!was_healed).then_some(id));
        let is_calm = entries.in_force.is_empty();
        drop(entries);
        then(is_calm)
    }

    pub fn note_undone(&self, id: usize) {
        self.entries().undone.insert(id);
    }

    /// Whether a fault other than `id` has yet to be undone.
    pub fn has_others(&self, id: usize) -> bool {
        let entries = self.entries();
        entries.in_force.difference(&entries.undone).any(|other| *other != id)
    }

    pub fn is_overlapped(&self, id: usize) -> bool {
        self.entries().overlapped.contains(&id)
    }

    /// Lets no fault begin after `id`, as a failure to heal does.
    pub fn abandon(&self, id: usize) {
        self.entries().abandoned_by.get_or_insert(id);
    }

    pub fn abandoned_by(&self) -> Option<usize> {
        self.entries().abandoned_by
    }

    /// Makes `id` the one fault that may change the cluster's members until it leaves, unless another is.
    pub fn reserve_members(&self, id: usize) -> bool {
        *self.entries().changing_members.get_or_insert(id) == id
    }

    pub fn note_hit(&self, label: &str, nodes: &[usize]) {
        self.entries().hits.insert(label.into(), nodes.into());
    }

    pub fn hit(&self, label: &str) -> Option<Vec<usize>> {
        self.entries().hits.get(label).cloned()
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().expect("no panic under this lock")
    }
}
