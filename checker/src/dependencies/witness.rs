//! Cuts a history down to a few transactions that are invalid by themselves.
//!
//! Leaving out a write, along with every sight of it, turns a correct history into a correct history. So if what is
//! left is invalid, the fault was there all along.

use std::collections::BTreeSet;

use foldhash::HashSet;
use serde_json::{Value, json};
use shakedown_history::{Action, Atom, History, Op, OpType, Step};

use super::datatype::Datatype;
use super::ids::StepRef;
use super::search::find_anomalies;
use super::txns::Txns;
use super::writes;
use crate::analysis::Finding;
use crate::anomaly::Anomaly;
use crate::question::Question;

/// How many steps may be checked over again, in all, to make a witness smaller.
const SHRINK_BUDGET: usize = 300_000;

/// A small, well-formed history that shows `finding` by itself.
pub(crate) fn cut(history: &History, datatype: Datatype, question: &Question, finding: &Finding) -> Option<Vec<Op>> {
    let anomaly = Anomaly::of_kind(&finding.kind)?;
    let cutter = Cutter { history, datatype, question, anomaly, garbage: garbage(history, anomaly) };
    let starting_from = |positions: Vec<usize>| {
        let positions = BTreeSet::from_iter(positions);
        let shown = |positions| Some(cutter.all_steps(&positions)).filter(|steps| cutter.shows(steps));
        shown(positions.clone()).or_else(|| shown(cutter.with_writers(cutter.with_readers(positions))))
    };
    // A very long argument is not all in its proof, and has to be found again.
    let found_again = || {
        let tally = find_anomalies(Txns::new(history), datatype, question).ok()?;
        tally.into_examples(&finding.kind).iter().find_map(|evidence| starting_from(evidence.positions()))
    };
    let in_proof = finding.examples.first()?.transactions.iter().map(|txn| txn.position).collect();
    let steps = starting_from(in_proof).or_else(found_again)?;
    let mut budget = SHRINK_BUDGET;
    let by_txn = steps.chunk_by(|first, second| first.position == second.position).collect();
    let steps = cutter.shrink(by_txn, &mut budget);
    let steps = cutter.shrink(steps.chunks(1).collect(), &mut budget);
    Some(History::from_ops(cutter.ops(&steps)).ok()?.portable_ops().collect())
}

/// The key and value of a write. An invocation may leave the value as nil, for the completion to fill in.
fn written(step: &Step) -> Option<(u32, Atom)> {
    (step.written() != Atom::NIL).then(|| (step.key, step.written()))
}

/// The keys and values that a read returned.
fn returned(history: &History, key: u32, action: Action) -> impl Iterator<Item = (u32, Atom)> {
    writes::returned(history, action).map(move |value| (key, value))
}

/// The values that were read and never written, if they are the point of the witness.
fn garbage(history: &History, anomaly: Anomaly) -> HashSet<(u32, Atom)> {
    if anomaly != Anomaly::GarbageRead {
        return HashSet::default();
    }
    let steps = || history.all_steps().iter();
    let writes: HashSet<_> = steps().filter_map(written).collect();
    steps().flat_map(|step| returned(history, step.key, step.action())).filter(|read| !writes.contains(read)).collect()
}

struct Cutter<'a> {
    history: &'a History,
    datatype: Datatype,
    question: &'a Question,
    anomaly: Anomaly,
    garbage: HashSet<(u32, Atom)>,
}

impl Cutter<'_> {
    fn step(&self, at: StepRef) -> (u32, Action) {
        let step = self.history.steps(at.position)[at.step];
        (step.key, step.action())
    }

    fn all_steps(&self, positions: &BTreeSet<usize>) -> Vec<StepRef> {
        let steps_of = |&position| (0..self.history.steps(position).len()).map(move |step| StepRef { position, step });
        positions.iter().flat_map(steps_of).collect()
    }

    /// Adds, for each of these that was in doubt, the first transaction that read one of its writes.
    fn with_readers(&self, mut positions: BTreeSet<usize>) -> BTreeSet<usize> {
        let history = self.history;
        let is_acknowledged = |position: &usize| history.kind(*position) == OpType::Ok;
        for position in positions.clone().into_iter().filter(|position| !is_acknowledged(position)) {
            let steps = history.steps(position).iter();
            let writes: HashSet<_> = steps.filter_map(written).collect();
            positions.extend(history.outcomes().filter(is_acknowledged).find(|&reader| {
                let mut reads =
                    history.steps(reader).iter().flat_map(|step| returned(history, step.key, step.action()));
                reads.any(|read| writes.contains(&read))
            }));
        }
        positions
    }

    /// Adds the transactions whose writes these read.
    fn with_writers(&self, mut positions: BTreeSet<usize>) -> BTreeSet<usize> {
        let steps = self.all_steps(&positions).into_iter().map(|at| self.step(at));
        let read: HashSet<_> = steps.flat_map(|(key, action)| returned(self.history, key, action)).collect();
        positions.extend(self.history.outcomes().filter(|&position| {
            let mut writes = self.history.steps(position).iter().filter_map(written);
            writes.any(|write| read.contains(&write))
        }));
        positions
    }

    /// Drops as many of `parts` as it can: large runs of them first, and at last each by itself.
    fn shrink(&self, mut parts: Vec<&[StepRef]>, budget: &mut usize) -> Vec<StepRef> {
        let mut run = parts.len().div_ceil(2);
        loop {
            let (mut start, count) = (0, parts.len());
            while start < parts.len() {
                let end = parts.len().min(start + run);
                let steps = [parts[..start].concat(), parts[end..].concat()].concat();
                let Some(left) = budget.checked_sub(steps.len()) else { return parts.concat() };
                *budget = left;
                if self.shows(&steps) {
                    parts.drain(start..end);
                } else {
                    start = end;
                }
            }
            if run == 1 && parts.len() == count {
                return parts.concat();
            }
            run = run.div_ceil(2);
        }
    }

    fn shows(&self, steps: &[StepRef]) -> bool {
        let Ok(history) = History::from_ops(self.ops(steps)) else { return false };
        let tally = find_anomalies(Txns::new(&history), self.datatype, self.question);
        tally.is_ok_and(|tally| tally.kinds.contains_key(&self.anomaly))
    }

    /// The history that has only these steps.
    fn ops(&self, steps: &[StepRef]) -> impl Iterator<Item = Op> {
        let history = self.history;
        let kept: HashSet<_> = steps.iter().filter_map(|at| written(&history.steps(at.position)[at.step])).collect();
        let ends =
            |txn: &[StepRef]| [history.invocation_of(txn[0].position), Some(txn[0].position)].into_iter().flatten();
        let txns = steps.chunk_by(|first, second| first.position == second.position);
        let mut ops: Vec<_> = txns.flat_map(|txn| ends(txn).map(move |position| (position, txn))).collect();
        ops.sort_unstable_by_key(|&(position, _)| position);
        ops.into_iter().map(move |(position, txn)| {
            let is_kept = |value: &(u32, Atom)| kept.contains(value) || self.garbage.contains(value);
            let has_answers = history.kind(position) == OpType::Ok;
            let step_value = |&at: &StepRef| {
                let (key, action) = self.step(at);
                let mut seen = returned(history, key, action).filter(is_kept).map(|(_, value)| history.atom(value));
                let answer = match action {
                    Action::Read(Atom::NIL) => Value::Null,
                    Action::Read(_) if history.kind(at.position) == OpType::Ok => seen.next()?,
                    Action::Read(_) | Action::ReadList(_) => seen.collect(),
                    _ => return Some(history.step_value(at.position, at.step)),
                };
                Some(json!(["r", history.key(key), if has_answers { answer } else { Value::Null }]))
            };
            Op {
                value: txn.iter().filter_map(step_value).collect(),
                due: None,
                sql: Vec::new(),
                ..history.op(position)
            }
        })
    }
}
