//! Checks the history as it grows, and ends the run at its first violation.
//!
//! It only decides when to stop. The run still heals and reads everything, and the verdict is that of the whole history.

use std::time::{Duration, Instant};

use anyhow::Result;
use shakedown_checker::{Checkers, Question};
use shakedown_cluster::Stop;
use shakedown_history::{History, Observation, Recovery};

use super::recovery::Closing;
use crate::judge::question_of;
use crate::known::Known;
use crate::open_run::OpenRun;
use crate::prepared::RunSettings;

const LEAST_PAUSE: Duration = Duration::from_secs(2);
/// A pause is this many times as long as the check before it, so that checking takes a twentieth of one core.
const PAUSE_PER_CHECK: u32 = 20;
const BRIEF_PATIENCE: Duration = Duration::from_secs(20);
/// A list has a later append and lacks an acknowledged one. Only the final reads can prove that this one is lost.
const SIGN_OF_A_LOSS: &str = "G0-realtime";

/// Goes on until `over`, and says whether it stopped the run before that.
pub(super) fn watch(run: &OpenRun, settings: &RunSettings, over: &Stop) -> bool {
    let mut pause = LEAST_PAUSE;
    while over.sleep(pause) && !run.interrupt.is_raised() {
        let began = Instant::now();
        match first_violation(run, settings) {
            Ok(Some(kind)) => {
                tracing::info!("the history shows {kind}, so the run ends here");
                run.interrupt.raise();
                return true;
            }
            Ok(None) => {}
            Err(error) => tracing::debug!("cannot check the history yet: {error:#}"),
        }
        pause = LEAST_PAUSE.max(began.elapsed() * PAUSE_PER_CHECK);
    }
    false
}

/// The run has failed already, so its final reads are not worth a long wait. Nor does a short one prove anything.
pub(super) fn await_writes_briefly(closing: &Closing) -> Result<Recovery> {
    let recovery = Closing { patience: closing.patience.min(BRIEF_PATIENCE), ..*closing }.await_writes()?;
    if !recovery.recovered && closing.patience > BRIEF_PATIENCE {
        let why = format!("the run had failed already, so it waited only {} s for writes", BRIEF_PATIENCE.as_secs());
        closing.traffic.observe(Observation::Unseen(why))?;
    }
    Ok(recovery)
}

fn first_violation(run: &OpenRun, settings: &RunSettings) -> Result<Option<String>> {
    // The rules for whole runs need its end: a fault that excuses a crash may not be recorded yet.
    let question = question_of(&run.dir)?.without_terms();
    reason_to_stop(&settings.checkers, &History::read(run.dir.history_path())?, question, &settings.test.known)
}

fn reason_to_stop(
    checkers: &Checkers,
    history: &History,
    question: Question,
    known: &[Known],
) -> Result<Option<String>> {
    // A sign does not show whether the loss is a known one, which must not end the run.
    let heeds_sign =
        known.is_empty() && !question.is_open() && question.options().workload.as_deref() == Some("append");
    let analysis = checkers.check(history, &question.forbidding(heeds_sign.then_some(SIGN_OF_A_LOSS)))?;
    let new = analysis.violations().find(|finding| !known.iter().any(|known| known.resembles(finding)));
    Ok(new.map(|finding| finding.kind.clone()))
}

#[cfg(test)]
mod tests {
    use shakedown_checker::Model;

    use super::*;

    /// Of a serializable run in which these transactions committed, one after another.
    fn reason(transactions: &[&str]) -> Option<String> {
        let entries = |(client, value)| {
            ["invoke", "ok"].map(|kind| format!("{{:type :{kind} :f :txn :process {client} :value {value}}}\n"))
        };
        let text: String = transactions.iter().enumerate().flat_map(entries).collect();
        let question = Question::default().with_workload("append").with_models([Model::Serializable]);
        reason_to_stop(&Checkers::builtin(), &History::from_reader(text.as_bytes()).unwrap(), question, &[]).unwrap()
    }

    #[test]
    fn an_append_that_a_later_one_has_replaced_ends_the_run_and_a_stale_read_does_not() {
        let then_read = |read| reason(&["[[:append 0 1]]", "[[:append 0 2]]", "[[:append 0 3]]", read]);
        assert_eq!(then_read("[[:r 0 [1 3]]]").as_deref(), Some(SIGN_OF_A_LOSS));
        assert_eq!(then_read("[[:r 0 [1]]]"), None);
        assert_eq!(then_read("[[:r 0 [1 2 3]]]"), None);
    }
}
