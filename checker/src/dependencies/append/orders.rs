//! The order of each key's appends, as its longest read shows it, and the reads that contradict it.

use std::cmp::Reverse;
use std::ops::Range;

use fixedbitset::FixedBitSet;
use rayon::prelude::*;
use shakedown_history::{Atom, List, Step};

use super::tracer::{Tracer, Traces};
use super::versions::{BranchFlaws, ListKey, ListVersion, ReadBranch};
use crate::anomaly::Anomaly;
use crate::dependencies::evidence::{StepEvidence, StepTally};
use crate::dependencies::grouping::sizes_to_starts;
use crate::dependencies::ids::{NONE, TxnId};
use crate::dependencies::parts::{filled, key_parts, split};
use crate::dependencies::txns::Txns;
use crate::dependencies::writes::Writes;

pub(super) struct ListOrders {
    pub keys: Vec<ListKey>,
    pub branches: Vec<ReadBranch>,
    pub versions: Vec<ListVersion>,
    /// The versions whose writers went on to append again.
    pub intermediate: FixedBitSet,
    /// By write: its place in its key's longest read, `ASTRAY`, or `NONE` if no read saw it.
    pub places: Vec<u32>,
}

impl ListOrders {
    /// Knows only the longest reads, until `trace_all`.
    pub fn of_longest_reads(txns: &Txns) -> Self {
        let mut keys = vec![ListKey { main: NONE, first_version: 0, is_forked: false }; txns.history.key_count()];
        let mut branches = vec![ReadBranch::default(); txns.history.branch_count()];
        for (number, (len, txn)) in (0..).zip(longest_reads(txns)).filter(|(_, (len, _))| *len > 0) {
            let is_it = |(_, step): &(u32, &Step)| step.list() == List { branch: number, len };
            let (at, step) = (0..).zip(txns.steps(txn)).find(is_it).expect("that transaction read it");
            let (longest, flaws) = (txns.at(txn, at), BranchFlaws::default());
            let branch = ReadBranch { key: step.key, len, longest, shared: len, sound: NONE, flaws };
            branches[number as usize] = branch;
            let main = &mut keys[step.key as usize].main;
            let rank = |branch: &ReadBranch| (branch.len, Reverse((branch.longest.position, branch.longest.step)));
            if branches.get(*main as usize).is_none_or(|main| rank(&branch) > rank(main)) {
                *main = number;
            }
        }
        Self { keys, branches, versions: Vec::new(), intermediate: FixedBitSet::new(), places: Vec::new() }
    }

    /// Finds the append behind every element that was read, and marks the indeterminate ones as seen.
    pub fn trace_all(&mut self, txns: &mut Txns, writes: &Writes, tally: &mut StepTally) {
        let mut traces = self.trace_main_branches(txns, writes);
        let mut others = Tracer::new(txns, writes);
        for number in 0..self.branches.len() as u32 {
            let branch = self.branches[number as usize];
            if branch.len > 0 && self.keys[branch.key as usize].main != number {
                others.side_branch(number, branch, &mut self.places[writes.of_key(branch.key)]);
                self.compare_with_main(number, txns, &mut others.traces.tally);
            }
        }
        traces.push(others.traces);
        for Traces { flaws, intermediate, seen, tally: found } in traces {
            flaws.into_iter().for_each(|(number, flaws)| self.branches[number as usize].set_flaws(flaws));
            intermediate.into_iter().for_each(|version| self.intermediate.grow_and_insert(version as usize));
            seen.into_iter().for_each(|txn| txns.mark_seen(txn));
            tally.add_kinds_of(found);
        }
    }

    /// Makes every key's versions, with the keys divided among the threads.
    fn trace_main_branches(&mut self, txns: &Txns, writes: &Writes) -> Vec<Traces> {
        let main_of = |key: &ListKey| self.branches.get(key.main as usize);
        let version_counts = self.keys.iter().map(|key| main_of(key).map_or(0, |main| main.len) + 1);
        let mut firsts: Vec<_> = version_counts.chain([0]).collect();
        sizes_to_starts(&mut firsts);
        self.keys.iter_mut().zip(&firsts).for_each(|(key, &first)| key.first_version = first);
        self.versions = filled(ListVersion::UNWRITTEN, firsts[self.keys.len()] as usize);
        self.places = filled(NONE, writes.all.len());

        let parts = key_parts(&firsts);
        let versions = split(&mut self.versions, &firsts, &parts);
        let places = split(&mut self.places, &writes.starts, &parts);
        let trace_part = |(keys, mut versions, mut places): (Range<usize>, &mut [ListVersion], &mut [u32])| {
            let mut tracer = Tracer::new(txns, writes);
            for number in keys {
                let key = self.keys[number];
                let versions = versions.split_off_mut(..(firsts[number + 1] - key.first_version) as usize);
                let places = places.split_off_mut(..writes.of_key(number as u32).len());
                if let (Some(&main), Some(versions), Some(places)) = (main_of(&key), versions, places) {
                    tracer.main_branch(key, main, places, versions);
                }
            }
            tracer.traces
        };
        (parts, versions, places).into_par_iter().map(trace_part).collect()
    }

    fn elements<'h>(&self, branch: u32, txns: &Txns<'h>) -> &'h [Atom] {
        txns.history.list(List { branch, len: self.branches[branch as usize].len })
    }

    fn compare_with_main(&mut self, number: u32, txns: &Txns, tally: &mut StepTally) {
        let key = self.branches[number as usize].key as usize;
        let main = self.keys[key].main;
        let pairs = self.elements(number, txns).iter().zip(self.elements(main, txns));
        let Some(shared) = pairs.into_iter().position(|(ours, mains)| ours != mains) else { return };
        self.branches[number as usize].shared = shared as u32;
        if !std::mem::replace(&mut self.keys[key].is_forked, true) {
            let mut reads = [number, main].map(|branch| self.branches[branch as usize].longest);
            reads.sort_by_key(|read| (read.position, read.step));
            tally.add(Anomaly::IncompatibleOrder, || StepEvidence::IncompatibleOrder(reads));
        }
    }
}

/// By branch: the length of its longest acknowledged read, and the first transaction that read as much.
fn longest_reads(txns: &Txns) -> impl Iterator<Item = (u32, TxnId)> {
    // Each is a length above an inverted id. The last place is for what is not a list, which never beats it.
    let spare = txns.history.branch_count();
    let mut longest = vec![0_u64; spare];
    longest.push(u64::MAX);
    // From the end, a branch's longest read comes first, so that few reads have anything to store.
    for txn in txns.acknowledged().rev() {
        for list in txns.steps(txn).iter().map(Step::list) {
            let known = &mut longest[spare.min(list.branch as usize)];
            let packed = u64::from(list.len) << 32 | u64::from(!txn);
            if packed > *known {
                *known = packed;
            }
        }
    }
    longest.into_iter().take(spare).map(|packed| ((packed >> 32) as u32, !(packed as u32)))
}
