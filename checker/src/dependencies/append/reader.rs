//! Goes through the reads of lists, for their edges and their flaws.

use std::ops::Range;

use foldhash::HashMap;
use rayon::prelude::*;
use shakedown_history::{Action, Atom, List};

use super::lists::{Lists, list_read};
use crate::anomaly::Anomaly;
use crate::dependencies::evidence::{StepEvidence, StepTally};
use crate::dependencies::graph::{Edges, Label};
use crate::dependencies::ids::{NONE, TxnId};
use crate::dependencies::parts::txn_parts;
use crate::dependencies::txns::Txns;

/// Adds the edges of every read, and its flaws to `tally`. Gives the keys and readers of the versions that no append is
/// known to follow.
pub(super) fn read_all(lists: &Lists, txns: &Txns, edges: &mut Edges, tally: &mut StepTally) -> Vec<(u32, TxnId)> {
    let read_part = |part: Range<TxnId>| {
        let mut reader = ListReader {
            lists,
            txns,
            edges: edges.sibling(),
            tally: StepTally::default(),
            touches: vec![Touch::UNTOUCHED; txns.history.key_count()],
            updates: Vec::new(),
            earlier: Vec::new(),
            newest: Vec::new(),
        };
        part.filter(|&txn| txns.is_acknowledged(txn)).for_each(|txn| reader.transaction(txn));
        (reader.edges, reader.tally, reader.updates, reader.newest)
    };
    let parts: Vec<_> = txn_parts(txns.count()).into_par_iter().map(read_part).collect();
    // By version: the first transaction that read it and then appended to its key.
    let mut updaters = HashMap::default();
    let mut all_newest = Vec::new();
    for (their_edges, flaws, updates, newest) in parts {
        edges.adopt(their_edges);
        tally.add_kinds_of(flaws);
        all_newest.extend(newest);
        for Update { txn, key, version } in updates {
            let rival = *updaters.entry(version).or_insert(txn);
            if rival != txn {
                tally.add(Anomaly::LostUpdate, || StepEvidence::lost_update(txns, [rival, txn], key));
            }
        }
    }
    all_newest
}

/// A transaction that read a version and then appended to its key.
struct Update {
    txn: TxnId,
    key: u32,
    version: u32,
}

/// What the transaction in hand has done to one key.
#[derive(Clone, Copy)]
struct Touch {
    txn: TxnId,
    last_step: u32,
    /// The version that it read before anything else, until it appends.
    version_read: u32,
    longest_read: u32,
}

impl Touch {
    const UNTOUCHED: Self = Self { txn: NONE, last_step: NONE, version_read: NONE, longest_read: NONE };
}

/// Goes through some acknowledged transactions, step by step.
struct ListReader<'a, 'e> {
    lists: &'a Lists,
    txns: &'a Txns<'a>,
    edges: Edges<'e>,
    tally: StepTally,
    touches: Vec<Touch>,
    updates: Vec<Update>,
    /// By step of the transaction in hand: its previous step on the same key.
    earlier: Vec<u32>,
    /// The keys and readers of versions that no append is known to follow.
    newest: Vec<(u32, TxnId)>,
}

impl ListReader<'_, '_> {
    fn transaction(&mut self, txn: TxnId) {
        self.earlier.clear();
        for (at, step) in (0..).zip(self.txns.steps(txn)) {
            let known = self.touches[step.key as usize];
            let mut touch = if known.txn == txn { known } else { Touch { txn, ..Touch::UNTOUCHED } };
            self.earlier.push(touch.last_step);
            if let Some(list) = list_read(step.action()) {
                let version = self.read(txn, at, step.key, list);
                if touch.last_step == NONE {
                    touch.version_read = version;
                    touch.longest_read = at;
                } else {
                    self.read_again(txn, at, list, &mut touch);
                }
            } else if let Action::Append(element) = step.action() {
                if touch.longest_read != NONE {
                    self.append_after_read(txn, at, step.key, element, &mut touch);
                }
            } else {
                continue;
            }
            self.touches[step.key as usize] = Touch { last_step: at, ..touch };
        }
    }

    /// Adds a read's edges and flaws. Gives its version, or `NONE` if it contradicts the longest read.
    #[inline]
    fn read(&mut self, txn: TxnId, step: u32, key: u32, list: List) -> u32 {
        let orders = &self.lists.orders;
        let number = orders.keys[key as usize].first_version + list.len;
        if list.len > 0 {
            let branch = &orders.branches[list.branch as usize];
            if (list.len > branch.shared || list.len > branch.sound || orders.intermediate.contains(number as usize))
                && !self.odd_read(txn, step, key, list)
            {
                return NONE;
            }
        }
        let version = self.lists.orders.versions[number as usize];
        if version.writer != NONE {
            self.edges.add(version.writer, txn, Label::WR);
        }
        // After its own append, the ww edges say all that rw edges would.
        if version.writer != txn {
            match version.next_writer {
                NONE => self.newest.push((key, txn)),
                next_writer => self.edges.add(txn, next_writer, Label::RW),
            }
        }
        number
    }

    /// Reports what is wrong with a read. Gives whether it is a prefix of the longest all the same.
    #[cold]
    fn odd_read(&mut self, txn: TxnId, step: u32, key: u32, list: List) -> bool {
        let Lists { writes, orders } = self.lists;
        let (txns, branch) = (self.txns, &orders.branches[list.branch as usize]);
        let (read, elements) = (txns.at(txn, step), txns.history.list(list));
        let element_at = |place: Option<u32>| elements.get(place? as usize).copied();
        let write_at = |place| writes.find(key, element_at(place)?).map(|found| writes.all[found]);
        if let Some(value) = element_at(branch.flaws.garbage) {
            self.tally.add(Anomaly::GarbageRead, || StepEvidence::GarbageRead { read, value });
        }
        if let Some(write) = write_at(branch.flaws.duplicate) {
            self.tally
                .add(Anomaly::DuplicateElements, || StepEvidence::DuplicateElements { read, write: write.at(txns) });
        }
        if let Some(write) = write_at(branch.flaws.aborted) {
            self.tally.add(Anomaly::AbortedRead, || StepEvidence::AbortedRead { write: write.at(txns), read });
        }
        let last = write_at(Some(list.len - 1)).filter(|write| write.txn != txn && !write.is_aborted());
        if let Some(write) = last.filter(|write| write.is_intermediate()) {
            self.tally
                .add(Anomaly::IntermediateRead, || StepEvidence::IntermediateRead { write: write.at(txns), read });
        }
        if let Some(write) = last.filter(|_| list.len > branch.shared) {
            self.edges.add(write.txn, txn, Label::WR);
        }
        list.len <= branch.shared
    }

    /// A read must show the transaction's last read of the key, if any, followed by its appends since.
    fn read_again(&mut self, txn: TxnId, step: u32, list: List, touch: &mut Touch) {
        let (history, steps) = (self.txns.history, self.txns.steps(txn));
        let (mut rest, mut earlier) = (history.list(list), touch.last_step);
        let is_consistent = loop {
            let Some(action) = steps.get(earlier as usize).map(|step| step.action()) else { break true };
            match (action, rest) {
                (Action::Append(element), [before @ .., last]) if element == *last => rest = before,
                _ => break list_read(action).is_some_and(|read| history.list(read) == rest),
            }
            earlier = self.earlier[earlier as usize];
        };
        if !is_consistent {
            self.tally.add(Anomaly::Internal, || StepEvidence::Internal { read: self.txns.at(txn, step) });
        }
        let longest = steps.get(touch.longest_read as usize).and_then(|step| list_read(step.action()));
        if longest.is_none_or(|longest| list.len > longest.len) {
            touch.longest_read = step;
        }
    }

    fn append_after_read(&mut self, txn: TxnId, step: u32, key: u32, element: Atom, touch: &mut Touch) {
        let txns = self.txns;
        let longest = list_read(txns.steps(txn)[touch.longest_read as usize].action()).unwrap_or(List::EMPTY);
        if self.lists.holds(txns, key, longest, element) {
            let (read, write) = (txns.at(txn, touch.longest_read), txns.at(txn, step));
            self.tally.add(Anomaly::FutureRead, || StepEvidence::FutureRead { read, write });
        }
        let version_read = std::mem::replace(&mut touch.version_read, NONE);
        if version_read != NONE {
            self.updates.push(Update { txn, key, version: version_read });
        }
    }
}
