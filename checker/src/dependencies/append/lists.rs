//! What the lists of a history show, once the order of each key is known.

use std::ops::Range;

use rayon::prelude::*;
use shakedown_history::{Action, Atom, List};

use super::orders::ListOrders;
use super::versions::ASTRAY;
use crate::dependencies::due::DueWrites;
use crate::dependencies::evidence::{StepTally, Support};
use crate::dependencies::graph::{Edges, Label};
use crate::dependencies::ids::{NONE, TxnId};
use crate::dependencies::parts::key_parts;
use crate::dependencies::txns::Txns;
use crate::dependencies::writes::Writes;

/// What the lists of a history show.
pub(crate) struct Lists {
    pub(super) writes: Writes,
    pub(super) orders: ListOrders,
}

/// What `action` read. An absent key is an empty list.
pub(super) fn list_read(action: Action) -> Option<List> {
    match action {
        Action::ReadList(list) => Some(list),
        Action::Read(_) => Some(List::EMPTY),
        _ => None,
    }
}

impl Lists {
    /// The place of an append in its key's longest read, `ASTRAY` or `NONE`.
    pub(super) fn place(&self, key: u32, element: Atom) -> u32 {
        self.writes.find(key, element).map_or(NONE, |found| self.orders.places[found])
    }

    /// Whether an acknowledged read has an element that was appended.
    pub(super) fn holds(&self, txns: &Txns, key: u32, list: List, element: Atom) -> bool {
        if self.orders.keys[key as usize].is_forked {
            txns.history.list(list).contains(&element)
        } else {
            self.place(key, element) < list.len
        }
    }

    /// Adds the edges that need no reader's steps: between the versions of each key, and from its newest version to the
    /// appends that nobody saw. `newest` has the keys and readers of those versions.
    pub(super) fn add_key_edges(&self, txns: &Txns, mut newest: Vec<(u32, TxnId)>, edges: &mut Edges) {
        newest.par_sort_unstable();
        edges.add_in_parts(&key_parts(&self.writes.starts), |keys, edges| {
            let first = newest.partition_point(|&(key, _)| (key as usize) < keys.start);
            self.add_edges_of_keys(txns, keys.clone(), &newest[first..], edges);
        });
    }

    fn add_edges_of_keys(&self, txns: &Txns, keys: Range<usize>, mut newest: &[(u32, TxnId)], edges: &mut Edges) {
        let (mut readers, mut unseen) = (Vec::new(), Vec::new());
        for (number, key) in (keys.start as u32..).zip(&self.orders.keys[keys]) {
            let len = self.orders.branches.get(key.main as usize).map_or(0, |main| main.len as usize);
            let versions = &self.orders.versions[key.first_version as usize..][..=len];
            for version in versions.iter().filter(|version| version.writer != NONE && version.next_writer != NONE) {
                edges.add(version.writer, version.next_writer, Label::WW);
            }
            let last_writer = versions.iter().map(|version| version.writer).rfind(|&writer| writer != NONE);
            readers.clear();
            readers.extend(newest.iter().take_while(|(read, _)| *read == number).map(|&(_, txn)| txn));
            newest = &newest[readers.len()..];
            // Once a key has forked, there is no telling which side an unseen append went to.
            if key.is_forked {
                continue;
            }
            // The appends that no read saw come after the longest read, and so after its last writer and all its readers.
            let writes = self.writes.of_key(number).filter(|&write| self.orders.places[write] == NONE);
            let writes = writes.map(|write| &self.writes.all[write]);
            unseen.clear();
            unseen.extend(writes.filter(|write| !write.is_aborted() && txns.is_committed(write.txn)).map(|w| w.txn));
            unseen.sort_unstable();
            unseen.dedup();
            edges.add_all(&readers, &unseen, Label::RW);
            edges.add_all(last_writer.as_slice(), &unseen, Label::WW);
        }
    }

    /// A final read must have every append that was due when it began.
    pub(super) fn find_lost_writes(&self, txns: &Txns, tally: &mut StepTally) {
        let mut due = DueWrites::new(txns, &self.writes);
        for (txn, at, step) in txns.final_steps() {
            let Some(list) = list_read(step.action()) else { continue };
            let mut present = txns.history.list(list).to_vec();
            present.sort_unstable();
            for number in self.writes.of_key(step.key) {
                if present.binary_search(&self.writes.all[number].value).is_err() {
                    due.note_missing(number, txns.at(txn, at), None, tally);
                }
            }
        }
    }

    /// A read that shows `first` appended before `second`: one by `later`, which the proof has anyway, or the longest.
    pub(super) fn read_showing(
        &self,
        txns: &Txns,
        key: u32,
        [first, second]: [Atom; 2],
        later: TxnId,
    ) -> Option<Support> {
        let order = self.orders.keys[key as usize];
        let (first, second) = (self.place(key, first), self.place(key, second));
        if first >= second || first == ASTRAY || (order.is_forked && second >= ASTRAY) {
            return None;
        }
        let shows = |action| list_read(action).is_some_and(|list| list.branch == order.main && list.len > first);
        let own = txns.steps_on(later, key).find(|&(_, action)| txns.is_acknowledged(later) && shows(action));
        let longest = self.orders.branches[order.main as usize].longest;
        Some(Support::Read(own.filter(|_| !order.is_forked).map_or(longest, |(step, _)| txns.at(later, step))))
    }
}
