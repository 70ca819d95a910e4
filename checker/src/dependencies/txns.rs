//! The transactions of a history, numbered as they end, and the orders that hold among them whatever they did.

use shakedown_history::{Action, History, OpType, Step};

use super::ids::{NONE, StepRef, TxnId};
use crate::anomaly::Tier;
use crate::real_time::start_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TxnStatus {
    Ok,
    /// Indeterminate, but one of its writes was read, so it committed. It has no end in real time.
    Seen,
    Unknown,
    Failed,
}

/// What the passes over all transactions need, kept together so that they need not touch the history's entries.
#[derive(Clone, Copy)]
struct TxnRecord {
    position: u32,
    steps: (u32, u32),
    process: u32,
}

pub(crate) struct Txns<'h> {
    pub history: &'h History,
    records: Vec<TxnRecord>,
    statuses: Vec<TxnStatus>,
    /// How many transactions had ended when each began, or `NONE` if the history lacks its invocation. Edges look it up
    /// at random, so it is kept apart from the records, to stay in the cache.
    ended_before: Vec<u32>,
    /// The acknowledged final reads.
    finals: Vec<TxnId>,
}

impl<'h> Txns<'h> {
    pub fn new(history: &'h History) -> Self {
        let mut records = Vec::with_capacity(history.len() / 2);
        let mut statuses = Vec::with_capacity(history.len() / 2);
        let mut ended_before = Vec::with_capacity(history.len() / 2);
        let mut latest_commit = None;
        let mut is_contradicted = false;
        let mut ended_before_invocation = vec![NONE; history.process_count()];
        let mut finals = Vec::new();
        for position in 0..history.len() {
            let (kind, process) = (history.kind(position), history.process_number(position));
            if kind == OpType::Invoke {
                ended_before_invocation[process] = records.len() as u32;
                is_contradicted |= history.time(position).is_some_and(|time| Some(time) < latest_commit);
            } else if kind == OpType::Ok {
                latest_commit = latest_commit.max(history.time(position));
            }
            if history.is_outcome(position) {
                if history.is_final(position) && kind == OpType::Ok {
                    finals.push(records.len() as TxnId);
                }
                ended_before.push(std::mem::replace(&mut ended_before_invocation[process], NONE));
                let steps = history.step_range(position);
                records.push(TxnRecord {
                    position: position as u32,
                    steps: (steps.start, steps.end),
                    process: process as u32,
                });
                statuses.push(match kind {
                    OpType::Ok => TxnStatus::Ok,
                    OpType::Fail => TxnStatus::Failed,
                    OpType::Info | OpType::Invoke => TxnStatus::Unknown,
                });
            }
        }
        let mut txns = Self { history, records, statuses, ended_before, finals };
        if is_contradicted {
            txns.defer_to_times();
        }
        txns
    }

    /// Lets each transaction begin after only those commits that the times, too, put before it.
    fn defer_to_times(&mut self) {
        let history = self.history;
        let mut latest = None;
        // By transaction: the latest time of a commit up to it.
        let mut latest_commits = Vec::with_capacity(self.records.len());
        for txn in 0..self.count() {
            latest = latest.max(history.time(self.position(txn)).filter(|_| self.is_acknowledged(txn)));
            latest_commits.push(latest);
        }
        for (record, ended_before) in self.records.iter().zip(&mut self.ended_before) {
            if let Some(began) = start_of(history, record.position as usize).and_then(|start| history.time(start)) {
                let ended = latest_commits.partition_point(|&latest| latest <= Some(began));
                *ended_before = (*ended_before).min(ended as u32);
            }
        }
    }

    pub fn count(&self) -> u32 {
        self.records.len() as u32
    }

    /// Those that are known to have committed and to have told what they read.
    pub fn acknowledged(&self) -> impl DoubleEndedIterator<Item = TxnId> {
        (0..self.count()).filter(|&txn| self.is_acknowledged(txn))
    }

    /// Those that are known to have committed.
    pub fn committed(&self) -> impl Iterator<Item = TxnId> {
        (0..self.count()).filter(|&txn| self.is_committed(txn))
    }

    pub fn position(&self, txn: TxnId) -> usize {
        self.records[txn as usize].position as usize
    }

    pub fn at(&self, txn: TxnId, step: u32) -> StepRef {
        StepRef { position: self.position(txn), step: step as usize }
    }

    #[inline]
    pub fn steps(&self, txn: TxnId) -> &'h [Step] {
        let (start, end) = self.records[txn as usize].steps;
        &self.history.all_steps()[start as usize..end as usize]
    }

    /// The steps of `txn` on `key`, with their numbers.
    pub fn steps_on(&self, txn: TxnId, key: u32) -> impl Iterator<Item = (u32, Action)> {
        (0..).zip(self.steps(txn)).filter(move |(_, step)| step.key == key).map(|(at, step)| (at, step.action()))
    }

    /// Every step of `first` with every step of `second` on the same key.
    pub fn step_pairs(&self, first: TxnId, second: TxnId) -> impl Iterator<Item = (u32, [(u32, Action); 2])> {
        (0..).zip(self.steps(first)).flat_map(move |(at, step)| {
            self.steps_on(second, step.key).map(move |other| (step.key, [(at, step.action()), other]))
        })
    }

    pub fn status(&self, txn: TxnId) -> TxnStatus {
        self.statuses[txn as usize]
    }

    pub fn is_acknowledged(&self, txn: TxnId) -> bool {
        self.status(txn) == TxnStatus::Ok
    }

    /// The steps of the acknowledged final reads, each with its transaction and its number.
    pub fn final_steps(&self) -> impl Iterator<Item = (TxnId, u32, &'h Step)> {
        let finals = self.finals.iter().copied();
        finals.flat_map(|txn| (0..).zip(self.steps(txn)).map(move |(at, step)| (txn, at, step)))
    }

    pub fn is_committed(&self, txn: TxnId) -> bool {
        matches!(self.status(txn), TxnStatus::Ok | TxnStatus::Seen)
    }

    /// Notes that one of its writes was read.
    pub fn mark_seen(&mut self, txn: TxnId) {
        if self.status(txn) == TxnStatus::Unknown {
            self.statuses[txn as usize] = TxnStatus::Seen;
        }
    }

    /// How many transactions had ended when it began, if the history has its invocation.
    pub fn ended_before(&self, txn: TxnId) -> Option<u32> {
        Some(self.ended_before[txn as usize]).filter(|&count| count != NONE)
    }

    pub fn process(&self, txn: TxnId) -> usize {
        self.records[txn as usize].process as usize
    }

    /// Whether the order that `tier` adds puts `first` before `second`.
    #[inline]
    pub fn precedes(&self, tier: Tier, first: TxnId, second: TxnId) -> bool {
        self.is_acknowledged(first)
            && match tier {
                Tier::Data => false,
                Tier::Process => first < second && self.process(first) == self.process(second),
                Tier::Realtime => self.ended_before(second).is_some_and(|count| first < count),
            }
    }
}
