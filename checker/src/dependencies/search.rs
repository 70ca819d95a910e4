//! Finds every anomaly in a well-formed history of lists or registers.

use super::account::Dependencies;
use super::datatype::Datatype;
use super::evidence::StepTally;
use super::graph::Edges;
use super::txns::Txns;
use super::{append, cycles, deduction, orders, register, visibility};
use crate::anomaly::Anomaly;
use crate::error::CheckError;
use crate::model::Model;
use crate::question::Question;

pub(crate) fn find_anomalies(mut txns: Txns, datatype: Datatype, question: &Question) -> Result<StepTally, CheckError> {
    let mut tally = StepTally::for_question(question);
    let dependencies: Box<dyn Dependencies> = match datatype {
        Datatype::List => Box::new(append::infer(&mut txns, &mut tally)?),
        Datatype::Register => Box::new(register::infer(&mut txns, question.options().key_order, &mut tally)?),
    };
    // Most histories have no cycle at all, which a small part of the edges is enough to show.
    let mut few = Edges::beyond_real_time(&txns);
    let mut sessions = few.sibling();
    rayon::join(|| dependencies.add_edges(&txns, &mut few, &mut tally), || orders::add_sessions(&txns, &mut sessions));
    few.adopt(sessions);
    let is_acyclic = orders::fits_real_time(&txns, &few.finish()?);
    let is_exhaustive = !question.options().anomalies.is_empty();
    if !is_acyclic {
        let mut all = Edges::new(txns.count());
        orders::add_sessions(&txns, &mut all);
        orders::add_real_time(&txns, &mut all);
        dependencies.add_edges(&txns, &mut all, &mut StepTally::default());
        cycles::find(all.finish()?, &txns, &*dependencies, is_exhaustive, &mut tally);
    }

    // What follows takes each read for a committed state. And where lists show no anomaly, any order of the graph
    // explains them.
    if tally.refutes(Model::ReadCommitted) || (datatype == Datatype::List && tally.kinds.is_empty()) {
        return Ok(tally);
    }
    deduction::find(&txns, &*dependencies, is_exhaustive, &mut tally);
    if let Some(widest) = Anomaly::OF_VISIBILITY.into_iter().rfind(|&anomaly| is_wanted(anomaly, question)) {
        visibility::find(&txns, dependencies.writes(), widest, &mut tally)?;
    }
    Ok(tally)
}

/// Under the nine models, the anomalies of visibility are reported as the cycles that they are.
fn is_wanted(anomaly: Anomaly, question: &Question) -> bool {
    let mut intermediate = question.models().into_iter().filter(|model| model.is_intermediate());
    anomaly.is_sought_by(question) || intermediate.any(|model| anomaly.is_forbidden_by(model))
}
