//! Turns the order of the registers' values into edges.

use std::ops::Range;

use rayon::prelude::*;
use shakedown_history::{Action, Atom};

use super::access::{Access, VersionId, version_of};
use super::reader::read_part;
use super::successions::{Successions, VersionFact};
use crate::anomaly::{Anomaly, Tier};
use crate::dependencies::account::{Dependencies, Standing};
use crate::dependencies::due::DueWrites;
use crate::dependencies::evidence::{Basis, CycleLink, StepEvidence, StepTally, Succession, Support};
use crate::dependencies::graph::{Edges, Label, Relation};
use crate::dependencies::grouping::Grouping;
use crate::dependencies::ids::TxnId;
use crate::dependencies::parts::{key_parts, txn_parts};
use crate::dependencies::txns::Txns;
use crate::dependencies::writes::Writes;
use crate::error::CheckError;
use crate::options::KeyOrder;
use crate::real_time::precedes;

/// What the registers of a history show.
pub(crate) struct Registers {
    writes: Writes,
    successions: Successions,
    /// Each version that was read and not rolled back, with each other transaction that read it. Sorted.
    readers: Vec<(VersionId, TxnId)>,
}

/// Orders each key's values as far as the steps do, and adds to `tally` the anomalies that are not cycles.
pub(crate) fn infer(txns: &mut Txns, assumed: KeyOrder, tally: &mut StepTally) -> Result<Registers, CheckError> {
    let writes = Writes::new(txns)?;
    let read = |part| read_part(txns, &writes, part);
    let readings: Vec<_> = txn_parts(txns.count()).into_par_iter().map(read).collect();
    let (mut accesses, mut readers) = (Vec::new(), Vec::new());
    for reading in readings {
        reading.seen.into_iter().for_each(|txn| txns.mark_seen(txn));
        tally.add_kinds_of(reading.tally);
        accesses.push(reading.accesses);
        readers.push(reading.readers);
    }
    accesses.par_iter_mut().for_each(|part| part.retain(|access| txns.is_committed(access.txn)));
    find_lost_updates(txns, accesses.iter().flatten(), tally);
    let order_versions = || Successions::new(txns, &writes, accesses, assumed, tally);
    let version_count = writes.all.len() + txns.history.key_count();
    let (successions, readers) = rayon::join(order_versions, || sorted_by_version(readers.concat(), version_count));
    let registers = Registers { writes, successions: successions?, readers };
    registers.find_lost_writes(txns, tally);
    Ok(registers)
}

/// `readers` come in the order of their transactions.
fn sorted_by_version(readers: Vec<(VersionId, TxnId)>, version_count: usize) -> Vec<(VersionId, TxnId)> {
    let by_version = Grouping::of(&readers, version_count, |&(version, _)| version as usize);
    let mut sorted: Vec<_> = (0..version_count).flat_map(|version| by_version.members(&readers, version)).collect();
    sorted.dedup();
    sorted
}

fn find_lost_updates<'a>(txns: &Txns, accesses: impl Iterator<Item = &'a Access>, tally: &mut StepTally) {
    let mut updaters = foldhash::HashMap::default();
    for &Access { txn, key, read, write, .. } in accesses {
        if let (Some((version, _)), Some(_)) = (read, write) {
            let rival = *updaters.entry(version).or_insert(txn);
            if rival != txn {
                tally.add(Anomaly::LostUpdate, || StepEvidence::lost_update(txns, [rival, txn], key));
            }
        }
    }
}

impl Registers {
    fn readers_of(&self, versions: &Range<VersionId>) -> &[(VersionId, TxnId)] {
        let first_from = |version| self.readers.partition_point(|read| read.0 < version);
        &self.readers[first_from(versions.start)..first_from(versions.end)]
    }

    /// Whoever wrote a version comes before its readers, and before the writers of the versions that follow it.
    fn add_edges_of_writers(&self, versions: &Range<VersionId>, edges: &mut Edges) {
        let writer = |version: VersionId| self.writes.all[version as usize].txn;
        for &(version, reader) in self.readers_of(versions) {
            edges.add(writer(version), reader, Label::WR);
        }
        for fact in self.successions.leading_from(versions).filter(|fact| fact.orders_writers) {
            edges.add(writer(fact.before), writer(fact.after), Label::new(Relation::Ww, fact.tier));
        }
    }

    /// Whoever read a version comes before the writers of the versions that follow it.
    fn add_edges_of_readers(&self, txns: &Txns, versions: &Range<VersionId>, edges: &mut Edges) {
        let writer = |version: VersionId| self.writes.all[version as usize].txn;
        let mut later_facts = self.successions.leading_from(versions).peekable();
        let (mut facts, mut sources, mut targets) = (Vec::<&VersionFact>::new(), Vec::new(), Vec::new());
        for group in self.readers_of(versions).chunk_by(|first, second| first.0 == second.0) {
            let version = group[0].0;
            facts.clear();
            while let Some(fact) = later_facts.next_if(|fact| fact.before <= version) {
                facts.extend((fact.before == version).then_some(fact));
            }
            sources.clear();
            sources.extend(group.iter().map(|&(_, txn)| txn));
            for tier in Tier::ALL {
                targets.clear();
                if let Some(key) = version.checked_sub(self.writes.all.len() as u32) {
                    let writers = self.writes.all[self.writes.of_key(key)].iter().map(|write| write.txn);
                    targets.extend(writers.filter(|&txn| tier == Tier::Data && txns.is_committed(txn)));
                } else {
                    targets.extend(facts.iter().filter(|fact| fact.tier == tier).map(|fact| writer(fact.after)));
                }
                targets.sort_unstable();
                targets.dedup();
                edges.add_all(&sources, &targets, Label::new(Relation::Rw, tier));
            }
        }
    }

    /// A final read must not return a value that a write which was due is known to have replaced.
    fn find_lost_writes(&self, txns: &Txns, tally: &mut StepTally) {
        let mut due = DueWrites::new(txns, &self.writes);
        for (txn, at, step) in txns.final_steps() {
            let Action::Read(value) = step.action() else { continue };
            let Some(version) = version_of(&self.writes, step.key, value) else { continue };
            for number in self.writes.of_key(step.key).filter(|&number| !self.writes.all[number].is_intermediate()) {
                let succession = self.replacement(txns, &due, version, number);
                if value == Atom::NIL || succession.is_some() {
                    due.note_missing(number, txns.at(txn, at), succession, tally);
                }
            }
        }
    }

    /// Why a write replaced `version` under any model: it read that, or began after that was acknowledged or read.
    fn replacement(&self, txns: &Txns, due: &DueWrites, version: VersionId, write: usize) -> Option<Succession> {
        let source = self.writes.all.get(version as usize).filter(|_| version as usize != write)?;
        let fact = self.successions.find(version, write as VersionId).map(|fact| fact.evidence(txns));
        fact.filter(|fact| fact.basis == Basis::Transaction).or_else(|| {
            let acknowledgement = txns.is_acknowledged(source.txn).then(|| source.at(txns));
            let earlier = acknowledgement.or_else(|| due.first_read(version as usize))?;
            let later = self.writes.all[write].at(txns);
            let succession = Succession { earlier, later, basis: Basis::Realtime };
            precedes(txns.history, earlier.position, later.position).then_some(succession)
        })
    }
}

impl Dependencies for Registers {
    fn writes(&self) -> &Writes {
        &self.writes
    }

    fn add_edges(&self, txns: &Txns, edges: &mut Edges, _: &mut StepTally) {
        let Writes { starts, all } = &self.writes;
        let parts = key_parts(starts);
        let written: Vec<_> = parts.iter().map(|keys| starts[keys.start]..starts[keys.end]).collect();
        let nils = parts.iter().map(|keys| (all.len() + keys.start) as VersionId..(all.len() + keys.end) as VersionId);
        let versions: Vec<_> = written.iter().cloned().chain(nils).collect();
        edges.add_in_parts(&written, |versions, edges| self.add_edges_of_writers(versions, edges));
        edges.add_in_parts(&versions, |versions, edges| self.add_edges_of_readers(txns, versions, edges));
    }

    fn place_of(&self, _: u32, _: Atom) -> Option<u32> {
        None
    }

    fn standing(&self, key: u32, read: Action) -> Option<Standing> {
        match read {
            Action::Read(Atom::NIL) => Some(Standing::Before(0)),
            Action::Read(value) => self.writes.find(key, value).map(Standing::At),
            _ => None,
        }
    }

    fn link(&self, txns: &Txns, from: TxnId, to: TxnId, label: Label) -> Option<CycleLink> {
        txns.step_pairs(from, to).find_map(|(key, [(first_step, first), (second_step, second)])| {
            let fact = |before, after| {
                let version = |value| version_of(&self.writes, key, value);
                self.successions.find(version(before)?, version(after)?).filter(|fact| fact.tier == label.tier())
            };
            let support = match (label.relation(), first, second) {
                (Relation::Wr, Action::Write(written), Action::Read(read)) if txns.is_acknowledged(to) => {
                    (written == read && read != Atom::NIL).then_some(Support::None)?
                }
                (Relation::Ww, Action::Write(before), Action::Write(after)) => {
                    Support::Succession(fact(before, after).filter(|fact| fact.orders_writers)?.evidence(txns))
                }
                (Relation::Rw, Action::Read(before), Action::Write(after)) if txns.is_acknowledged(from) => {
                    match (before, label.tier()) {
                        (Atom::NIL, Tier::Data) if after != Atom::NIL => Support::None,
                        _ => Support::Succession(fact(before, after)?.evidence(txns)),
                    }
                }
                _ => return None,
            };
            Some(CycleLink { from: txns.at(from, first_step), to: txns.at(to, second_step), label, support })
        })
    }
}
