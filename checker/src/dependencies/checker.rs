//! Lists and registers as checkers.

use shakedown_history::{History, Op};

use super::datatype::{Datatype, Survey};
use super::evidence::{StepEvidence, StepTally};
use super::search::find_anomalies;
use super::txns::Txns;
use super::{explain, recheck, witness};
use crate::analysis::{Analysis, Finding, Proof};
use crate::anomaly::Anomaly;
use crate::checker::{AnomalyKind, Checker, Scope};
use crate::error::CheckError;
use crate::model::Model;
use crate::question::{Question, Setting};
use crate::real_time::Timing;
use crate::tally::{Coverage, Evidence};

impl Evidence for StepEvidence {
    fn holds(&self, history: &History, _: &Question, anomaly: Anomaly) -> bool {
        recheck::holds(history, anomaly, self)
    }

    fn proof(&self, history: &History, anomaly: Anomaly) -> Proof {
        explain::proof(history, anomaly, self)
    }
}

impl Checker for Datatype {
    fn name(&self) -> &str {
        self.workload()
    }

    fn aliases(&self) -> &[&str] {
        match self {
            Self::List => &["list-append"],
            Self::Register => &["rw-register"],
        }
    }

    fn scope(&self) -> Scope {
        Scope::Workload
    }

    fn anomalies(&self) -> Vec<AnomalyKind> {
        Anomaly::of_dependencies().map(Anomaly::kind).collect()
    }

    fn recognises(&self, history: &History) -> bool {
        Self::of(history) == Some(*self)
    }

    fn applies(&self, setting: Setting) -> bool {
        setting == Setting::Models || (setting == Setting::KeyOrder && *self == Self::Register)
    }

    fn check(&self, history: &History, question: &Question, analysis: &mut Analysis) -> Result<(), CheckError> {
        let ((survey, timing), txns) =
            rayon::join(|| (self.survey(history), Timing::of(history)), || Txns::new(history));
        let survey = survey?;
        let mut tally = find_anomalies(txns, *self, question)?;
        tally.notes.extend(name_lost_writes(history, &tally));
        if *self == Self::Register {
            let note = "inference on registers is sound but incomplete: every anomaly reported is real, but some can go \
                        unseen";
            tally.notes.push(note.into());
        }
        tally.judge(history, question, &coverage(history, question, &survey, &timing), analysis);
        timing.report(history, question, analysis);
        analysis.notes.extend(survey.note);
        Ok(())
    }

    fn witness(&self, history: &History, question: &Question, finding: &Finding) -> Option<Vec<Op>> {
        witness::cut(history, *self, question, finding)
    }
}

fn coverage(history: &History, question: &Question, survey: &Survey, timing: &Timing) -> Coverage {
    let vacuous = if history.is_empty() {
        Some("the history is empty")
    } else if survey.commits == 0 {
        Some("no transaction committed")
    } else if !survey.has_read {
        Some("no read succeeded, so there is nothing to check")
    } else {
        None
    };
    let could_refute = |model: &Model| match model {
        Model::ReadUncommitted => true,
        _ if !survey.has_write => false,
        Model::ReadCommitted => true,
        Model::SnapshotIsolation | Model::RepeatableRead | Model::Serializable => {
            survey.commits > 1 && survey.has_several_steps
        }
        Model::StrongSessionSnapshotIsolation | Model::StrongSessionSerializable => survey.has_session,
        Model::StrongSnapshotIsolation | Model::StrictSerializable => timing.is_known() && timing.has_sequence,
    };
    let refutable = Model::ALL.into_iter().filter(could_refute).collect();
    Coverage { promised: question.promised(), judged: Model::ALL.to_vec(), refutable, vacuous }
}

fn name_lost_writes(history: &History, tally: &StepTally) -> Option<String> {
    let found = tally.kinds.get(&Anomaly::LostWrite)?;
    let mut labels = Vec::new();
    let mut due = "acknowledged writes";
    for evidence in &found.examples {
        if let StepEvidence::LostWrite { write, sight, .. } = evidence {
            labels.push(explain::write_label(history, *write));
            if sight.is_some() {
                due = "writes, acknowledged or read,";
            }
        }
    }
    if found.count > labels.len() as u64 {
        labels.push(format!("and {} more", found.count - labels.len() as u64));
    }
    Some(format!("{due} that were lost: {}", labels.join(", ")))
}
