//! Finds the append behind each element of a list, and what is wrong with the list.

use shakedown_history::{Action, Atom, List};

use super::versions::{ASTRAY, BranchFlaws, ListKey, ListVersion, ReadBranch};
use crate::anomaly::Anomaly;
use crate::dependencies::evidence::{StepEvidence, StepTally};
use crate::dependencies::ids::{NONE, TxnId};
use crate::dependencies::txns::{TxnStatus, Txns};
use crate::dependencies::writes::{KeyWrite, Writes, find_among};

/// What one thread has found in its branches. All of it is rare.
#[derive(Default)]
pub(super) struct Traces {
    /// Each with the number of its branch.
    pub flaws: Vec<(u32, BranchFlaws)>,
    /// The versions whose writers went on to append again.
    pub intermediate: Vec<u32>,
    /// The indeterminate transactions whose appends were read.
    pub seen: Vec<TxnId>,
    pub tally: StepTally,
}

/// Its methods take `places`, which are those of the writes of the branch's key.
pub(super) struct Tracer<'a> {
    txns: &'a Txns<'a>,
    writes: &'a Writes,
    /// By write of the key in hand: the last branch that had it. No two keys share a branch, so it is never cleared.
    met_in: Vec<u32>,
    pub traces: Traces,
}

impl<'a> Tracer<'a> {
    pub fn new(txns: &'a Txns<'a>, writes: &'a Writes) -> Self {
        Self { txns, writes, met_in: Vec::new(), traces: Traces::default() }
    }

    /// Fills in the `versions` of `key` from its longest read.
    pub fn main_branch(&mut self, key: ListKey, branch: ReadBranch, places: &mut [u32], versions: &mut [ListVersion]) {
        let mut intermediate = std::mem::take(&mut self.traces.intermediate);
        self.trace(key.main, branch, places, |place, write| {
            if !write.is_aborted() {
                versions[place as usize + 1].writer = write.txn;
                intermediate.extend(write.is_intermediate().then_some(key.first_version + place + 1));
            }
            place
        });
        self.traces.intermediate = intermediate;
        let mut next_writer = NONE;
        for version in versions.iter_mut().rev() {
            version.next_writer = next_writer;
            next_writer = if version.writer == NONE { next_writer } else { version.writer };
        }
    }

    /// For any other branch, once the main one has been traced.
    pub fn side_branch(&mut self, number: u32, branch: ReadBranch, places: &mut [u32]) {
        self.trace(number, branch, places, |_, _| ASTRAY);
    }

    /// `meet` gets each element's place and append, and gives the place to note for an append that has none yet.
    fn trace(
        &mut self,
        number: u32,
        branch: ReadBranch,
        places: &mut [u32],
        mut meet: impl FnMut(u32, &KeyWrite) -> u32,
    ) {
        let Self { txns, met_in, traces, .. } = self;
        let writes = &self.writes.all[self.writes.of_key(branch.key)];
        met_in.resize(met_in.len().max(writes.len()), NONE);
        let read = branch.longest;
        let mut flaws = BranchFlaws::default();
        let mut last_aborted = None;
        for (place, &element) in (0..).zip(txns.history.list(List { branch: number, len: branch.len })) {
            let Some(found) = find_among(writes, element) else {
                flaws.garbage.get_or_insert(place);
                continue;
            };
            if std::mem::replace(&mut met_in[found], number) == number {
                flaws.duplicate.get_or_insert(place);
                continue;
            }
            let write = writes[found];
            let noted = meet(place, &write);
            let is_new = places[found] == NONE;
            if is_new {
                places[found] = noted;
            }
            if write.is_aborted() {
                flaws.aborted.get_or_insert(place);
                last_aborted = Some(write.at(txns));
                continue;
            }
            let status = txns.status(write.txn);
            traces.seen.extend((status == TxnStatus::Unknown).then_some(write.txn));
            // The graph has no edges within a transaction, so it would not show these out of order.
            if write.is_repeated()
                && is_new
                && let Some((step, before)) = previous_append(txns, &write, branch.key)
                && find_among(writes, before).is_some_and(|before| met_in[before] != number)
            {
                let writes = [txns.at(write.txn, step), write.at(txns)];
                traces.tally.add(Anomaly::Internal, || StepEvidence::Reordered { writes, read });
            }
            if let Some(aborted) = last_aborted.take_if(|_| status == TxnStatus::Ok)
                && is_new
            {
                let committed = write.at(txns);
                traces.tally.add(Anomaly::DirtyUpdate, || StepEvidence::DirtyUpdate { aborted, committed, read });
            }
        }
        traces.flaws.extend((flaws != BranchFlaws::default()).then_some((number, flaws)));
    }
}

/// The step and the element with which the transaction of `write` last appended to `key` before it.
fn previous_append(txns: &Txns, write: &KeyWrite, key: u32) -> Option<(u32, Atom)> {
    let earlier = txns.steps(write.txn)[..write.step() as usize].iter().enumerate();
    earlier.rev().find_map(|(at, step)| match step.action() {
        Action::Append(element) if step.key == key && element != Atom::NIL => Some((at as u32, element)),
        _ => None,
    })
}
