//! The checkers that are installed, and the way from a history and a question to a verdict.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use shakedown_history::{History, Op};

use crate::analysis::{Analysis, Counts, Finding, Verdict};
use crate::anomaly::Anomaly;
use crate::checker::{AnomalyKind, Checker, Scope};
use crate::dependencies::Datatype;
use crate::error::CheckError;
use crate::invariants::{Invariant, PromiseRule};
use crate::model::plain_name;
use crate::question::Question;

/// A collection of checkers, which is cheap to clone.
///
/// ```
/// use shakedown_checker::{Analysis, AnomalyKind, CheckError, Checker, Checkers, Question, Scope};
/// use shakedown_history::History;
///
/// struct NothingFails;
///
/// fn failure() -> AnomalyKind {
///     AnomalyKind::new("failure", "a transaction failed")
/// }
///
/// impl Checker for NothingFails {
///     fn name(&self) -> &str {
///         "nothing-fails"
///     }
///
///     fn scope(&self) -> Scope {
///         Scope::Rule
///     }
///
///     fn anomalies(&self) -> Vec<AnomalyKind> {
///         vec![failure()]
///     }
///
///     fn check(&self, _: &History, _: &Question, analysis: &mut Analysis) -> Result<(), CheckError> {
///         if analysis.counts.fail > 0 {
///             analysis.add_violation(failure().finding(analysis.counts.fail, []));
///         }
///         Ok(())
///     }
/// }
///
/// let history = History::from_reader("{:type :fail, :process 0, :value [[:append :x 1]]}".as_bytes())?;
/// let analysis = Checkers::builtin().with(NothingFails).check(&history, &Question::default())?;
/// assert_eq!(analysis.anomaly_types, ["failure"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Checkers(Vec<Arc<dyn Checker>>);

impl fmt::Debug for Checkers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|checker| checker.name())).finish()
    }
}

impl Default for Checkers {
    fn default() -> Self {
        Self::builtin()
    }
}

impl Checkers {
    /// The checkers of append, register, bank, set and overdraft, and the rule for a profile's further promises.
    pub fn builtin() -> Self {
        Self(Vec::new())
            .with(Datatype::List)
            .with(Datatype::Register)
            .with(Invariant::Bank)
            .with(Invariant::Set)
            .with(Invariant::Overdraft)
            .with(PromiseRule)
    }

    /// Adds a checker, in place of any of the same name. Rules run in the order in which they were added.
    pub fn with(mut self, checker: impl Checker + 'static) -> Self {
        self.0.retain(|known| known.name() != checker.name());
        self.0.push(Arc::new(checker));
        self
    }

    /// The names of the workloads' checkers.
    pub fn workloads(&self) -> Vec<&str> {
        self.of_scope(Scope::Workload).map(Checker::name).collect()
    }

    /// The workload's checker of this name or alias. elle-cli's prefixes, such as `jepsen-`, are passed over.
    pub fn named(&self, name: &str) -> Result<&dyn Checker, CheckError> {
        let plain = plain_name(name);
        let short = ["elle-", "jepsen-", "knossos-"].iter().find_map(|prefix| plain.strip_prefix(prefix));
        let is_meant = |known: &&str| *known == name || *known == plain || Some(*known) == short;
        let mut checkers = self.of_scope(Scope::Workload).rev();
        checkers.find(|checker| is_meant(&checker.name()) || checker.aliases().iter().any(is_meant)).ok_or_else(|| {
            CheckError::new(format!("unknown workload {name:?}; the workloads are {}", self.workloads().join(", ")))
        })
    }

    /// Every kind of finding that any of them can report, each once.
    pub fn anomalies(&self) -> Vec<AnomalyKind> {
        let mut kinds: Vec<_> = self.0.iter().flat_map(|checker| checker.anomalies()).collect();
        let mut seen = BTreeSet::new();
        kinds.retain(|kind| seen.insert(kind.name().to_owned()));
        kinds
    }

    /// The kinds of finding that `--anomalies NAME` forbids: as in Elle, the one named and its special cases.
    pub fn anomalies_named(&self, name: &str) -> Result<Vec<String>, CheckError> {
        if let Some(anomalies) = Anomaly::named(name) {
            return Ok(anomalies.iter().map(Anomaly::to_string).collect());
        }
        let kinds = self.anomalies();
        if let Some(kind) = kinds.iter().find(|kind| plain_name(kind.name()) == plain_name(name)) {
            return Ok(vec![kind.name().into()]);
        }
        Err(CheckError::new(format!("unknown anomaly {name:?}; the anomalies are G1, G2, {}", listed(&kinds))))
    }

    /// Judges `history` by its workload's checker, and then by every rule.
    pub fn check(&self, history: &History, question: &Question) -> Result<Analysis, CheckError> {
        let mut forbidden = Vec::new();
        for name in &question.options().anomalies {
            forbidden.extend(self.anomalies_named(name)?);
        }
        let workload = self.choose(history, question)?;
        let mut analysis = Analysis {
            valid: Verdict::Valid,
            workload: workload.name().into(),
            counts: Counts::of(history),
            ..Analysis::default()
        };
        for checker in self.judging(workload) {
            checker.check(history, question, &mut analysis)?;
        }
        let named = analysis.findings.iter().filter(|finding| finding.allowed && forbidden.contains(&finding.kind));
        for finding in named.cloned().collect::<Vec<_>>() {
            analysis.add_violation(finding);
        }
        analysis.notes.extend_from_slice(history.warnings());
        Ok(analysis)
    }

    /// Refuses any part of `question` that would make no difference to a history of `workload`.
    pub fn ensure_applied(&self, workload: &str, question: &Question) -> Result<(), CheckError> {
        let checker = self.named(workload)?;
        for setting in question.settings() {
            if !self.judging(checker).any(|checker| checker.applies(setting)) {
                return Err(CheckError::new(format!("the {workload} workload has no use for {}", setting.flags())));
            }
        }
        let kinds: Vec<_> = self.judging(checker).flat_map(Checker::anomalies).collect();
        for name in &question.options().anomalies {
            let meant = self.anomalies_named(name)?;
            if !kinds.iter().any(|kind| meant.iter().any(|meant| meant == kind.name())) {
                let own = listed(&checker.anomalies());
                return Err(CheckError::new(format!("the {workload} workload cannot show {name}, only {own}")));
            }
        }
        Ok(())
    }

    /// A small history in which the first violation of `analysis` is found again, or `None` if nothing was violated.
    ///
    /// Its first operation carries the question. The others keep their indexes, so the proof's names still apply.
    pub fn witness(&self, history: &History, question: &Question, analysis: &Analysis) -> Option<Vec<Op>> {
        let finding = analysis.violations().next()?;
        let question = question.clone().with_workload(&analysis.workload);
        let workload = self.named(&analysis.workload).ok()?;
        let finders = self.judging(workload);
        let finders = finders.filter(|checker| checker.anomalies().iter().any(|kind| kind.name() == finding.kind));
        let own = finders.filter_map(|checker| checker.witness(history, &question, finding));
        let extents = [Extent::Proof, Extent::ProofAndNemesis, Extent::Everything];
        let mut candidates = own.chain(extents.into_iter().map(|extent| extent.cut(history, finding)));
        // A few operations are no whole run, so the rules for runs are left out unless the finding is theirs.
        let questions = [question.clone().without_terms(), question.clone()];
        // What a transaction read is garbage in a cut that lacks the writers, and that must not be held against anyone.
        let garbage = Anomaly::GarbageRead.to_string();
        let is_faithful = |again: Analysis| {
            let invents = again.anomaly_types.contains(&garbage) && !analysis.anomaly_types.contains(&garbage);
            again.anomaly_types.contains(&finding.kind) && !invents
        };
        let as_witness = |mut ops: Vec<Op>| {
            let cut = History::from_ops(ops.iter().cloned()).ok()?;
            let question = questions.iter().find(|question| self.check(&cut, question).is_ok_and(is_faithful))?;
            ops.insert(0, question.to_op());
            Some(ops)
        };
        candidates.find_map(|mut ops| {
            ops.retain(|op| !Question::is_carrier(op));
            as_witness(ops.clone()).or_else(|| as_witness(ops.into_iter().map(without_reads).collect()))
        })
    }

    fn of_scope(&self, scope: Scope) -> impl DoubleEndedIterator<Item = &dyn Checker> {
        self.0.iter().map(Arc::as_ref).filter(move |checker| checker.scope() == scope)
    }

    /// A workload's checker, and then the rules.
    fn judging<'a>(&'a self, workload: &'a dyn Checker) -> impl Iterator<Item = &'a dyn Checker> {
        [workload].into_iter().chain(self.of_scope(Scope::Rule))
    }

    fn choose(&self, history: &History, question: &Question) -> Result<&dyn Checker, CheckError> {
        if let Some(name) = &question.options().workload {
            return self.named(name);
        }
        if let Some(checker) = self.of_scope(Scope::Workload).rev().find(|checker| checker.recognises(history)) {
            return Ok(checker);
        }
        let functions: BTreeSet<_> = history.outcomes().map(|position| history.f(position)).collect();
        let shown: Vec<_> = functions.iter().take(8).map(|f| format!("{f:?}")).collect();
        let cause = format!(
            "unknown workload, with operations {}; the workloads are {}, and --workload names one",
            shown.join(", "),
            self.workloads().join(", ")
        );
        Err(CheckError { line: history.outcomes().next().map(|position| history.line(position)), cause })
    }
}

/// The names of `kinds`, with the forms of each cycle summed up.
fn listed(kinds: &[AnomalyKind]) -> String {
    let mut names: Vec<_> = kinds.iter().map(AnomalyKind::name).collect();
    names.retain(|name| !name.ends_with("-process") && !name.ends_with("-realtime"));
    if names.len() < kinds.len() {
        names.push("and each cycle with -process or -realtime");
    }
    names.join(", ")
}

fn without_reads(mut op: Op) -> Op {
    if let Some(steps) = op.value.as_array_mut().filter(|_| op.f == "txn") {
        steps.retain(|step| step[0] != "r");
        op.sql.clear();
    }
    op
}

/// How much of a history a witness keeps, when the checker that made the finding cuts none.
#[derive(Clone, Copy, PartialEq)]
enum Extent {
    Proof,
    ProofAndNemesis,
    Everything,
}

impl Extent {
    fn cut(self, history: &History, finding: &Finding) -> Vec<Op> {
        let named = finding.examples.iter().take(1).flat_map(|proof| &proof.transactions);
        let named: BTreeSet<_> = named.map(|txn| txn.position).collect();
        let is_kept = |&position: &usize| {
            self == Self::Everything
                || named.contains(&history.completion_of(position).unwrap_or(position))
                || (self == Self::ProofAndNemesis && history.client(position).is_none())
        };
        (0..history.len()).filter(is_kept).map(|position| history.op(position)).collect()
    }
}
