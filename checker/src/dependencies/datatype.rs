//! Tells lists from registers, and refuses what they cannot have.

use shakedown_history::{Action, Atom, History, OpType, Step};

use crate::error::CheckError;

/// What each key of a history holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Datatype {
    List,
    Register,
}

/// What a well-formed history has in it to be judged.
pub(crate) struct Survey {
    /// How many transactions committed, counting no further than two.
    pub commits: usize,
    /// Whether one of those read.
    pub has_read: bool,
    /// Whether one of those had more than one step.
    pub has_several_steps: bool,
    /// Whether one process ran two of those.
    pub has_session: bool,
    /// Whether any transaction tried to write.
    pub has_write: bool,
    /// On the operations that are not transactions, if there are any.
    pub note: Option<String>,
}

impl Datatype {
    /// The datatype that the content shows. Writes tell best, and lists are the default.
    pub fn of(history: &History) -> Option<Self> {
        let steps = || history.outcomes().flat_map(|position| history.steps(position));
        let mut writes = steps().filter(|step| is_write(step)).map(Step::action);
        let is_blank = |position| history.f(position) == "txn" && has_empty_value(history, position);
        let told = writes.find_map(Self::having).or_else(|| steps().map(Step::action).find_map(Self::having));
        told.or_else(|| (history.key_count() > 0 || history.outcomes().all(is_blank)).then_some(Self::List))
    }

    /// The only datatype that can have `action`. Both read nil.
    fn having(action: Action) -> Option<Self> {
        match action {
            Action::Append(_) | Action::AppendUndone(_) | Action::ReadList(_) => Some(Self::List),
            Action::Read(Atom::NIL) => None,
            Action::Write(_) | Action::Read(_) => Some(Self::Register),
        }
    }

    pub fn workload(self) -> &'static str {
        match self {
            Self::List => "append",
            Self::Register => "register",
        }
    }

    fn steps_allowed(self) -> &'static str {
        match self {
            Self::List => "[append key element] or [r key list]",
            Self::Register => "[w key value] or [r key value]",
        }
    }

    /// Goes through the history, and refuses a transaction that this datatype cannot have.
    pub fn survey(self, history: &History) -> Result<Survey, CheckError> {
        let passed_over = self.vet(history)?;
        let is_commit = |&position: &usize| history.kind(position) == OpType::Ok && !history.steps(position).is_empty();
        let commits = || history.outcomes().filter(is_commit);
        let mut has_committed = vec![false; history.process_count()];
        Ok(Survey {
            commits: commits().take(2).count(),
            has_read: commits().any(|position| !history.steps(position).iter().all(is_write)),
            has_several_steps: commits().any(|position| history.steps(position).len() > 1),
            has_session: commits().any(|at| std::mem::replace(&mut has_committed[history.process_number(at)], true)),
            has_write: history.outcomes().any(|position| history.steps(position).iter().any(is_write)),
            note: self.note_on(history, &passed_over)?,
        })
    }

    /// Refuses what this datatype cannot have, and gives the operations that are not transactions.
    fn vet(self, history: &History) -> Result<Vec<usize>, CheckError> {
        let is_foreign = |step: &Step| Self::having(step.action()).is_some_and(|other| other != self);
        let writes_nil = |step: &Step| is_write(step) & (step.written() == Atom::NIL);
        // One flat pass is several times faster than a loop for each transaction, and nearly always enough.
        let has_suspect = history.all_steps().iter().fold(false, |any, step| any | is_foreign(step) | writes_nil(step));
        let suspects = (0..history.len()).filter(|&position| has_suspect || history.step_range(position).is_empty());
        let mut passed_over = Vec::new();
        for position in suspects.filter(|&position| history.is_outcome(position)) {
            let steps = history.steps(position);
            if steps.is_empty() {
                self.refuse_malformed(history, position)?;
                passed_over.extend((history.f(position) != "txn").then_some(position));
            }
            let is_ok = history.kind(position) == OpType::Ok;
            if let Some(at) = steps.iter().position(|step| is_foreign(step) || (is_ok && writes_nil(step))) {
                return Err(self.foreign_step(history, position, at));
            }
        }
        Ok(passed_over)
    }

    #[cold]
    fn foreign_step(self, history: &History, position: usize, step: usize) -> CheckError {
        let step = history.step_value(position, step);
        let (workload, allowed) = (self.workload(), self.steps_allowed());
        let cause = format!("{step} is not a step of the {workload} workload, whose steps are {allowed}");
        CheckError::at(history, position, cause)
    }

    /// Refuses an operation without steps that was meant to have some.
    fn refuse_malformed(self, history: &History, position: usize) -> Result<(), CheckError> {
        let is_txn = history.f(position) == "txn" && !has_empty_value(history, position);
        if is_txn || history.value(position)[0].is_array() {
            let cause = format!("the value is not a list of steps such as {}", self.steps_allowed());
            return Err(CheckError::at(history, position, cause));
        }
        Ok(())
    }

    fn note_on(self, history: &History, passed_over: &[usize]) -> Result<Option<String>, CheckError> {
        let Some(&first) = passed_over.first() else { return Ok(None) };
        let f = history.f(first);
        if history.key_count() == 0 {
            let workload = self.workload();
            let cause = format!("{f:?} is not an operation of the {workload} workload, and there are no transactions");
            return Err(CheckError::at(history, first, cause));
        }
        Ok(Some(format!(
            "{} operations are not transactions and were not judged; the first is {f:?} on line {}",
            passed_over.len(),
            history.line(first)
        )))
    }
}

fn is_write(step: &Step) -> bool {
    !matches!(step.action(), Action::Read(_) | Action::ReadList(_))
}

fn has_empty_value(history: &History, position: usize) -> bool {
    let value = history.value(position);
    value.is_null() || value.as_array().is_some_and(Vec::is_empty)
}
