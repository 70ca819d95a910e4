//! Collects the occurrences of each anomaly, and turns them into findings and verdicts.

use std::collections::{BTreeMap, BTreeSet};

use shakedown_history::{History, Op};

use super::anomaly::{self, Anomaly};
use crate::evidence::MAX_EXAMPLES;
use crate::{Analysis, Finding, Model, Options, Proof, ProofEdge, ProofTxn, Verdict};

/// One occurrence: its proof, and the operations that another checker needs to repeat it.
pub(super) struct Case {
    proof: Proof,
    /// By position in the history.
    witness: BTreeMap<usize, Op>,
}

impl Case {
    /// An argument about the transactions that end at `positions`.
    pub fn new(history: &History, positions: &[usize], argument: impl IntoIterator<Item = String>) -> Self {
        let transactions: Vec<_> = positions.iter().map(|&position| ProofTxn::of(history, position)).collect();
        let sentences = transactions.iter().map(ProofTxn::introduction).chain(argument).collect();
        let proof = Proof { transactions, edges: Vec::new(), sentences };
        Self { proof, witness: BTreeMap::new() }.supported_by(history, positions.iter().copied())
    }

    /// Adds transactions to the witness that the argument does not name.
    pub fn supported_by(mut self, history: &History, positions: impl IntoIterator<Item = usize>) -> Self {
        let ends = positions.into_iter().flat_map(|position| [history.invocation_of(position), Some(position)]);
        self.witness.extend(ends.flatten().map(|position| (position, history.op(position))));
        self
    }

    /// Links two of the transactions, each by its place in the proof and, if need be, its step.
    pub fn edge(
        mut self,
        kind: &str,
        key: impl ToString,
        from: (usize, Option<usize>),
        to: (usize, Option<usize>),
    ) -> Self {
        let ((from, from_step), (to, to_step)) = (from, to);
        let key = matches!(kind, "wr" | "rw").then(|| key.to_string());
        self.proof.edges.push(ProofEdge { from, to, kind: kind.into(), key, from_step, to_step });
        self
    }

    /// Cuts the witness down to what the argument rests on.
    pub fn narrowed(mut self, narrow: impl FnMut(&mut Op)) -> Self {
        self.witness.values_mut().for_each(narrow);
        self
    }

    /// Makes the witness these steps alone, each a position and a step. Lists keep only what these steps wrote.
    pub fn only_steps(mut self, history: &History, kept: &[(usize, usize)]) -> Self {
        self = self.supported_by(history, kept.iter().map(|&(position, _)| position));
        let values: Vec<_> = kept.iter().map(|&(position, step)| history.step_value(position, step)).collect();
        for (&position, op) in &mut self.witness {
            let last = history.completion_of(position).unwrap_or(position);
            let steps = (0..history.steps(position).len()).filter(|&step| kept.contains(&(last, step)));
            let narrow = |step| {
                let mut step = history.step_value(position, step);
                let key = step[1].clone();
                if let Some(list) = step[2].as_array_mut() {
                    list.retain(|element| values.iter().any(|write| write[1] == key && write[2] == *element));
                }
                step
            };
            op.value = steps.map(narrow).collect();
        }
        self
    }
}

struct Tally {
    anomaly: Anomaly,
    count: u64,
    cases: Vec<Case>,
}

/// Everything found in one history.
#[derive(Default)]
pub(super) struct Evidence {
    tallies: Vec<Tally>,
    pub notes: Vec<String>,
    pub measurements: BTreeMap<String, f64>,
}

impl Evidence {
    /// Counts an occurrence. Only the first few are explained.
    pub fn add(&mut self, anomaly: Anomaly, explain: impl FnOnce() -> Case) {
        let rank = |anomaly: &Anomaly| anomaly::ALL.iter().position(|known| known.name == anomaly.name);
        let at = self.tallies.iter().position(|tally| tally.anomaly.name == anomaly.name).unwrap_or_else(|| {
            let at = self.tallies.partition_point(|tally| rank(&tally.anomaly) < rank(&anomaly));
            self.tallies.insert(at, Tally { anomaly, count: 0, cases: Vec::new() });
            at
        });
        let tally = &mut self.tallies[at];
        tally.count += 1;
        if tally.cases.len() < MAX_EXAMPLES {
            tally.cases.push(explain());
        }
    }

    /// Gives a verdict on each `tested` model. Another can be refuted, but not confirmed.
    pub fn judge_models(&self, tested: &[Model], analysis: &mut Analysis) {
        for model in Model::ALL {
            if self.tallies.iter().any(|tally| tally.anomaly.breaks(model)) {
                analysis.models.insert(model, Verdict::Invalid);
            } else if tested.contains(&model) {
                analysis.models.insert(model, Verdict::Valid);
            }
        }
        let holding: Vec<_> = tested.iter().copied().filter(|model| analysis.models[model] == Verdict::Valid).collect();
        analysis.strongest = Model::strongest(&holding);
        analysis.valid = Verdict::Valid;
        let untested = analysis.promised.iter().filter(|model| !analysis.models.contains_key(model));
        let untested: BTreeSet<_> = untested.map(|model| model.name()).collect();
        if !untested.is_empty() {
            analysis.notes.push(format!(
                "the {} workload can show only some of the anomalies that {} forbids; append can show more",
                analysis.workload,
                Vec::from_iter(untested).join(" or ")
            ));
        }
    }

    /// Adds the findings, each as a violation or as allowed by what `options` promise.
    pub fn report(&self, options: &Options, analysis: &mut Analysis) {
        let promised = options.promised();
        for Tally { anomaly, count, cases } in &self.tallies {
            let is_violation = anomaly.promise.is_some()
                || anomaly.name == anomaly::LOST_WRITE.name
                || promised.iter().any(|&model| anomaly.breaks(model))
                || options.anomalies.iter().any(|name| name.eq_ignore_ascii_case(anomaly.name));
            let finding = Finding {
                kind: anomaly.name.into(),
                allowed: true,
                count: *count,
                meaning: anomaly.meaning.into(),
                examples: cases.iter().map(|case| case.proof.clone()).collect(),
            };
            if is_violation { analysis.add_violation(finding) } else { analysis.findings.push(finding) }
        }
        analysis.notes.extend_from_slice(&self.notes);
        analysis.measurements.extend(self.measurements.clone());
    }

    /// The witness of an anomaly's first example.
    pub fn into_witness(self, kind: &str) -> Option<Vec<Op>> {
        let tally = self.tallies.into_iter().find(|tally| tally.anomaly.name == kind)?;
        Some(tally.cases.into_iter().next()?.witness.into_values().collect())
    }
}
