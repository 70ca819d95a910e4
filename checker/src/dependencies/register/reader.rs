//! Goes through the steps on registers, for what each transaction did to each key and for the flaws of its reads.

use std::ops::Range;

use shakedown_history::{Action, Atom};

use super::access::{Access, VersionId, version_of};
use crate::anomaly::Anomaly;
use crate::dependencies::evidence::{StepEvidence, StepTally};
use crate::dependencies::ids::{NONE, TxnId};
use crate::dependencies::txns::{TxnStatus, Txns};
use crate::dependencies::writes::Writes;

/// What some transactions in a row show.
#[derive(Default)]
pub(super) struct Reading {
    pub accesses: Vec<Access>,
    /// Each version that was read and not rolled back, with each other transaction that read it.
    pub readers: Vec<(VersionId, TxnId)>,
    /// The indeterminate transactions whose writes were read.
    pub seen: Vec<TxnId>,
    pub tally: StepTally,
}

pub(super) fn read_part(txns: &Txns, writes: &Writes, part: Range<TxnId>) -> Reading {
    let mut reader = RegisterReader { writes, found: Reading::default() };
    let mut access_of_key = vec![NONE; txns.history.key_count()];
    for txn in part.filter(|&txn| txns.status(txn) != TxnStatus::Failed) {
        reader.transaction(txns, txn, &mut access_of_key);
    }
    reader.found
}

struct RegisterReader<'a> {
    writes: &'a Writes,
    found: Reading,
}

impl RegisterReader<'_> {
    fn transaction(&mut self, txns: &Txns, txn: TxnId, access_of_key: &mut [u32]) {
        for (at, step) in (0..).zip(txns.steps(txn)) {
            let (key, slot) = (step.key, &mut access_of_key[step.key as usize]);
            let known = self.found.accesses.get(*slot as usize).copied().filter(|access| access.txn == txn);
            let mut access = known.unwrap_or(Access { txn, key, read: None, write: None, latest: Atom::NIL });
            match step.action() {
                Action::Write(value) if value != Atom::NIL => {
                    access.write = version_of(self.writes, key, value).map(|version| (version, at));
                    access.latest = value;
                }
                Action::Read(value) if txns.is_acknowledged(txn) => {
                    let version = self.read(txns, txn, at, key, value);
                    if known.is_none() {
                        access.read = version.map(|version| (version, at));
                    } else if access.latest != value {
                        self.found.tally.add(Anomaly::Internal, || StepEvidence::Internal { read: txns.at(txn, at) });
                    }
                    access.latest = value;
                }
                _ => continue,
            }
            if known.is_none() {
                *slot = self.found.accesses.len() as u32;
                self.found.accesses.push(access);
            }
            self.found.accesses[*slot as usize] = access;
        }
    }

    /// Notes a read and its flaws. Gives its version, if that is another transaction's committed state.
    fn read(&mut self, txns: &Txns, txn: TxnId, step: u32, key: u32, value: Atom) -> Option<VersionId> {
        let read = txns.at(txn, step);
        let Some(version) = version_of(self.writes, key, value) else {
            self.found.tally.add(Anomaly::GarbageRead, || StepEvidence::GarbageRead { read, value });
            return None;
        };
        if let Some(source) = self.writes.all.get(version as usize) {
            let write = source.at(txns);
            if source.txn == txn {
                if source.step() > step {
                    self.found.tally.add(Anomaly::FutureRead, || StepEvidence::FutureRead { read, write });
                }
                return None;
            }
            if source.is_aborted() {
                self.found.tally.add(Anomaly::AbortedRead, || StepEvidence::AbortedRead { write, read });
                return None;
            }
            self.found.seen.extend((!txns.is_committed(source.txn)).then_some(source.txn));
            if source.is_intermediate() {
                self.found.tally.add(Anomaly::IntermediateRead, || StepEvidence::IntermediateRead { write, read });
                self.found.readers.push((version, txn));
                return None;
            }
        }
        self.found.readers.push((version, txn));
        Some(version)
    }
}
