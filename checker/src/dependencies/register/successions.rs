//! Which value of a register came before which.
//!
//! A transaction's write follows what it read. A session model makes each client see a key's values in order, and a
//! real-time model makes everyone do so; a fact that rests on either order belongs to that order's tier, unless the
//! user has said that it holds for every key whatever the model.

use std::ops::Range;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::access::{Access, Sighting, VersionId};
use crate::anomaly::{Anomaly, Tier};
use crate::dependencies::evidence::{Basis, StepEvidence, StepTally, Succession};
use crate::dependencies::graph::{Components, Edges, GraphView, Label, PathSearch};
use crate::dependencies::grouping::Grouping;
use crate::dependencies::ids::TxnId;
use crate::dependencies::txns::Txns;
use crate::dependencies::writes::Writes;
use crate::error::CheckError;
use crate::options::KeyOrder;

/// How many concurrent versions of a key are remembered, which keeps the facts linear in the history.
const MAX_FRONTIER: usize = 16;

/// That one written version comes before another.
#[derive(Clone, Copy)]
pub(super) struct VersionFact {
    pub before: VersionId,
    pub after: VersionId,
    pub tier: Tier,
    /// Whether it takes a ww edge to order the two writers. Otherwise the edges behind the fact do so already.
    pub orders_writers: bool,
    is_assumed: bool,
    basis: Basis,
    steps: [(TxnId, u32); 2],
}

impl VersionFact {
    pub fn evidence(&self, txns: &Txns) -> Succession {
        let [earlier, later] = self.steps.map(|(txn, step)| txns.at(txn, step));
        Succession { earlier, later, basis: self.basis }
    }
}

/// Facts, sorted by their versions. They stay in the runs in which threads collected them, none of which is empty.
pub(super) struct Successions(Vec<Vec<VersionFact>>);

impl Successions {
    /// `accesses` are those of committed transactions, in their order, in runs of any length.
    pub fn new(
        txns: &Txns,
        writes: &Writes,
        accesses: Vec<Vec<Access>>,
        assumed: KeyOrder,
        tally: &mut StepTally,
    ) -> Result<Self, CheckError> {
        // Versions are numbered key by key, so the sorted facts of each key are sorted as a whole.
        let key_count = txns.history.key_count();
        let group = |run: &Vec<Access>| Grouping::of(run, key_count, |access| access.key as usize);
        let by_key: Vec<_> = accesses.par_iter().map(group).collect();
        let of_key = |key| accesses.iter().zip(&by_key).flat_map(|(run, by_key)| by_key.members(run, key)).collect();
        let new = || FactCollector { txns, writes, assumed, facts: Vec::new(), last_of_process: HashMap::default() };
        let of_keys = (0..key_count).into_par_iter().map(of_key);
        let collectors = of_keys.fold(new, |collector, of_key: Vec<_>| collector.with_key(&of_key));
        let mut successions = Self(collectors.map(|it| it.facts).filter(|facts| !facts.is_empty()).collect());
        drop((accesses, by_key));
        if assumed != KeyOrder::default() {
            successions.drop_cyclic_keys(txns, writes, tally)?;
        }
        Ok(successions)
    }

    /// The facts whose earlier version is one of these.
    pub fn leading_from(&self, versions: &Range<VersionId>) -> impl Iterator<Item = &VersionFact> {
        let end = versions.end;
        self.starting_at((versions.start, 0)).take_while(move |fact| fact.before < end)
    }

    pub fn find(&self, before: VersionId, after: VersionId) -> Option<&VersionFact> {
        self.starting_at((before, after)).next().filter(|fact| (fact.before, fact.after) == (before, after))
    }

    fn starting_at(&self, versions: (VersionId, VersionId)) -> impl Iterator<Item = &VersionFact> {
        let is_earlier = move |fact: &VersionFact| (fact.before, fact.after) < versions;
        let runs = &self.0[self.0.partition_point(|run| run.last().is_some_and(is_earlier))..];
        runs.iter().flat_map(move |run| &run[run.partition_point(is_earlier)..])
    }

    /// Reports the keys whose assumed facts contradict each other, and forgets those facts.
    fn drop_cyclic_keys(&mut self, txns: &Txns, writes: &Writes, tally: &mut StepTally) -> Result<(), CheckError> {
        let key_of = |fact: &VersionFact| txns.steps(fact.steps[0].0)[fact.steps[0].1 as usize].key;
        let is_to_nil = |fact: &VersionFact| fact.after as usize >= writes.all.len();
        let mut edges = Edges::new(writes.all.len() as u32);
        for fact in self.0.iter().flatten().filter(|fact| fact.is_assumed && !is_to_nil(fact)) {
            edges.add(fact.before, fact.after, Label::WW);
        }
        let graph = edges.finish()?;
        let view = GraphView::all(&graph, Tier::Data);
        let components = Components::of(view);
        let mut cyclic_keys = HashSet::default();
        for fact in self.0.iter().flatten().filter(|fact| fact.is_assumed) {
            if (is_to_nil(fact) || components.joins(fact.before, fact.after)) && cyclic_keys.insert(key_of(fact)) {
                tally.add(Anomaly::CyclicVersions, || {
                    let search = PathSearch { view, components: &components, goal: fact.before };
                    let way_back = (!is_to_nil(fact)).then(|| search.path(fact.after, |state| state == fact.before));
                    let mut chain = vec![fact];
                    for (_, version) in way_back.flatten().unwrap_or_default() {
                        chain.extend(self.find(chain[chain.len() - 1].after, version));
                    }
                    StepEvidence::CyclicVersions(chain.iter().map(|fact| fact.evidence(txns)).collect())
                });
            }
        }
        self.0.retain_mut(|run| {
            run.retain(|fact| !(fact.is_assumed && cyclic_keys.contains(&key_of(fact))));
            !run.is_empty()
        });
        Ok(())
    }
}

struct FactCollector<'a> {
    txns: &'a Txns<'a>,
    writes: &'a Writes,
    assumed: KeyOrder,
    facts: Vec<VersionFact>,
    /// Of the key in hand.
    last_of_process: HashMap<usize, Sighting>,
}

impl FactCollector<'_> {
    /// Adds the facts that the accesses of one key give: for each two versions, the one that assumes least.
    fn with_key(mut self, accesses: &[Access]) -> Self {
        let known = self.facts.len();
        self.last_of_process.clear();
        for access in accesses {
            self.add(access.sighting(access.read), access.sighting(access.write), Basis::Transaction);
            let process = self.txns.process(access.txn);
            self.add(self.last_of_process.get(&process).copied(), access.first(), Basis::Process);
            if let Some(last) = self.lasting(access) {
                self.last_of_process.insert(process, last);
            }
        }
        self.follow_real_time(accesses);
        let mut facts = self.facts.split_off(known);
        facts.sort_unstable_by_key(|fact| u64::from(fact.before) << 32 | u64::from(fact.after));
        let rivals = facts.chunk_by(|first, second| (first.before, first.after) == (second.before, second.after));
        let rank = |fact: &&VersionFact| (fact.tier, !fact.is_assumed, fact.basis, fact.steps);
        self.facts.extend(rivals.filter_map(|rivals| rivals.iter().min_by_key(rank)));
        self
    }

    fn writer(&self, version: VersionId) -> Option<TxnId> {
        self.writes.all.get(version as usize).map(|write| write.txn)
    }

    /// The written version that `access` leaves behind for whatever follows its transaction.
    fn lasting(&self, access: &Access) -> Option<Sighting> {
        access.last().filter(|last| self.txns.is_acknowledged(access.txn) && self.writer(last.version).is_some())
    }

    fn add(&mut self, earlier: Option<Sighting>, later: Option<Sighting>, basis: Basis) {
        let (Some(earlier), Some(later)) = (earlier, later) else { return };
        if earlier.version == later.version || self.writer(earlier.version).is_none() {
            return;
        }
        let (order, is_assumed) = match basis {
            Basis::Transaction => (Tier::Data, self.assumed.writes_follow_reads),
            Basis::Process => (Tier::Process, self.assumed.sequential || self.assumed.linearizable),
            Basis::Realtime => (Tier::Realtime, self.assumed.linearizable),
        };
        let writer = self.writer(later.version);
        // A read of a value that is known to be the older one is better told as the stale read that it is.
        if !is_assumed && writer.is_none_or(|writer| self.txns.precedes(order, writer, earlier.txn)) {
            return;
        }
        self.facts.push(VersionFact {
            before: earlier.version,
            after: later.version,
            tier: if is_assumed { Tier::Data } else { order },
            orders_writers: is_assumed || writer != Some(later.txn),
            is_assumed,
            basis,
            steps: [(earlier.txn, earlier.step), (later.txn, later.step)],
        });
    }

    /// Relates each access of one key to the latest ones that had finished when it began.
    fn follow_real_time(&mut self, accesses: &[Access]) {
        let txns = self.txns;
        let mut starts: Vec<_> =
            accesses.iter().filter_map(|access| Some((txns.ended_before(access.txn)?, access))).collect();
        starts.sort_by_key(|&(start, _)| start);
        let mut ends = accesses.iter().peekable();
        let mut frontier = Vec::<Sighting>::new();
        for (start, access) in starts {
            while let Some(ended) = ends.next_if(|ended| ended.txn < start) {
                let Some(last) = self.lasting(ended) else { continue };
                frontier.retain(|old| old.version != last.version && !txns.precedes(Tier::Realtime, old.txn, last.txn));
                if frontier.len() == MAX_FRONTIER {
                    frontier.remove(0);
                }
                frontier.push(last);
            }
            for &earlier in &frontier {
                self.add(Some(earlier), access.first(), Basis::Realtime);
            }
        }
    }
}
