//! The cues of one fault, checked against the cluster that it is for.

use std::time::Duration;

use anyhow::{Result, ensure};
use shakedown_checker::unknown_name;

use crate::cue::{Cue, Happening};
use crate::plan::PlannedFault;
use crate::shape::Shape;
use crate::target::EVENT;
use crate::waiting::{AWAIT_CALM, AWAIT_EVENT, LINGER};

/// When a fault strikes and when it is healed, where that is not left to its times.
#[derive(Default)]
pub(crate) struct Reaction {
    pub on: Vec<Cue>,
    pub until: Vec<Cue>,
}

impl Reaction {
    /// An error means bad input.
    pub fn of(planned: &PlannedFault, shape: &Shape) -> Result<Self> {
        let reaction = Self { on: planned.on()?, until: planned.until()? };
        reaction.happenings().try_for_each(|what| check_happening(what, shape))?;
        ensure!(!reaction.until.contains(&Cue::Calm), "a fault cannot last until calm, which needs its end");
        ensure!(!reaction.until.iter().any(is_condition), "`if` leaves a fault out, so it belongs in `on`");
        let awaits_failover = planned.await_failover && !reaction.is_empty();
        ensure!(!awaits_failover, "await_failover does not go with on or until; write until = \"promotion\"");
        let last_event = reaction.on.iter().filter_map(Cue::happening).next_back();
        let can_aim = !planned.has_word(EVENT) || last_event.is_some_and(Happening::has_node);
        ensure!(can_aim, "the target {EVENT} is the node of the last event in `on`, and there is none");
        Ok(reaction)
    }

    pub fn is_empty(&self) -> bool {
        self.on.is_empty() && self.until.is_empty()
    }

    /// Whether the fault is left out, and nothing amiss, if its cues do not come.
    pub fn is_optional(&self) -> bool {
        self.on.iter().any(is_condition)
    }

    /// The longest that it may wait to strike, not counting the wait for other faults.
    pub fn longest_wait(&self) -> Duration {
        let longest = |cue: &Cue| match cue {
            Cue::Pause(pause) => *pause,
            Cue::Calm => AWAIT_CALM,
            Cue::Event { or, .. } => or.unwrap_or(AWAIT_EVENT),
            Cue::If(_) => LINGER,
            Cue::StartOf(_) | Cue::EndOf(_) => Duration::ZERO,
        };
        self.on.iter().map(longest).fold(Duration::ZERO, Duration::saturating_add)
    }

    fn happenings(&self) -> impl Iterator<Item = &Happening> {
        self.on.iter().chain(&self.until).filter_map(Cue::happening)
    }
}

fn is_condition(cue: &Cue) -> bool {
    matches!(cue, Cue::If(_))
}

fn is_logged(what: &Happening) -> bool {
    matches!(what, Happening::Milestone(_) | Happening::LogLine(_))
}

fn check_happening(what: &Happening, shape: &Shape) -> Result<()> {
    if let Happening::Milestone(name) = what {
        let milestones = shape.database.as_ref().map(|database| database.milestones()).unwrap_or_default();
        let common = Happening::COMMON.map(|(word, _)| word);
        let known = common.into_iter().chain(["calm"]).chain(milestones.keys().map(String::as_str));
        ensure!(milestones.contains_key(name), unknown_name("event", name, known));
    }
    let tells_exposure = shape.database.as_ref().is_some_and(|database| database.exposure_query().is_some());
    ensure!(*what != Happening::Exposure || tells_exposure, "Shakedown cannot ask this database for an exposure");
    ensure!(!is_logged(what) || !shape.nodes.is_empty(), "logs can be read only on SSH nodes; give --nodes");
    Ok(())
}
