//! A blow that lies in wait throughout a trial, for a writer that says it waits for no follower.
//!
//! Such a moment may last for a second and come anywhere in an episode, so a blow at a planned time would mostly miss it.

use std::time::Duration;

use shakedown_nemesis::{Cue, Happening, Plan, PlannedFault};

use super::arsenal::{Arsenal, EVENT_NODE, NEWEST_WRITER, Weapon};
use super::episode::{SOMETHING_TO_LOSE, Strike};

/// An exposure may be harmless, as when the database then lets nobody take over, so there are more chances.
const CHANCES: usize = 5;
/// The followers may be away too, so their election can take this many times as long as usual.
const PATIENCE_IN_FAILOVERS: f64 = 1.2;
/// Gives the successor time to take writes.
const AFTER_FAILOVER: Duration = Duration::from_secs(1);
/// A writer that had no successor leads again once it is healed, and may well be exposed as it begins. Striking it then
/// would only repeat that, until no chance was left.
const TIME_TO_SETTLE: Duration = Duration::from_secs(4);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Ambush {
    pub strike: Strike,
    /// How long it waits for a successor.
    patience: Duration,
}

impl Ambush {
    /// With the arsenal's best blow, if the database tells of exposures.
    pub fn of(arsenal: &Arsenal) -> Option<Self> {
        let strike = arsenal.strike(&Self::weapon(arsenal)?.class, EVENT_NODE, 0)?;
        let patience = Duration::from_secs(arsenal.failover_time.mul_f64(PATIENCE_IN_FAILOVERS).as_secs());
        Some(Self { strike, patience })
    }

    pub fn is_possible(arsenal: &Arsenal) -> bool {
        Self::weapon(arsenal).is_some()
    }

    fn weapon<'a>(arsenal: &'a Arsenal) -> Option<&'a Weapon> {
        let fits = |weapon: &&Weapon| weapon.uses.blow > 0.0 && weapon.accepts(NEWEST_WRITER);
        let blows = arsenal.weapons.iter().filter(fits).filter(|_| arsenal.tells_exposure);
        blows.max_by(|a, b| a.uses.blow.total_cmp(&b.uses.blow))
    }

    /// It comes last in a plan, so that no episode waits for it.
    pub fn add_to(&self, plan: &mut Plan) {
        let until = [Cue::Event { what: Happening::Promotion, or: Some(self.patience) }, Cue::Pause(AFTER_FAILOVER)];
        let writes_again = Cue::Event { what: Happening::Commits, or: Some(self.patience) };
        let mut before = vec![SOMETHING_TO_LOSE];
        for chance in 1..=CHANCES {
            let label = format!("ambush{chance}");
            let fault = format!("{}:as={label}", self.strike.request);
            let planned = PlannedFault { fault, lasts: self.patience + AFTER_FAILOVER * 2, ..PlannedFault::default() };
            before.push(Cue::If(Happening::Exposure));
            plan.faults.push(planned.with_on(&before).with_until(&until));
            before = vec![Cue::EndOf(label), writes_again.clone(), Cue::Pause(TIME_TO_SETTLE)];
        }
    }

    pub fn in_words(&self) -> String {
        format!("as soon as a writer waits for no follower: {}, until it has a successor", self.strike.request)
    }
}

#[cfg(test)]
mod tests {
    use shakedown_runner::{Faults, Registry, Subject, Test};

    use super::super::arsenal::tests::arsenal;
    use super::*;

    #[test]
    fn it_strikes_again_only_once_a_writer_has_settled() {
        let registry = Registry::builtin();
        let mut plan = Plan::default();
        Ambush::of(&arsenal(&registry, &Test::default())).unwrap().add_to(&mut plan);
        let cues: Vec<_> = plan.faults[1].on().unwrap().iter().map(Cue::to_string).collect();
        assert_eq!(cues, ["end of ambush1", "commits or 18s", "4s", "if exposure"]);
    }

    #[test]
    fn it_takes_the_best_blow_where_the_database_tells_of_exposures() {
        let registry = Registry::builtin();
        let request = |test: Test| Ambush::of(&arsenal(&registry, &test)).map(|ambush| ambush.strike.request);
        let with_only = |kind| Test::default().with_faults(Faults::scheduled([kind]));
        assert_eq!(request(Test::default()).unwrap(), "partition:event");
        assert_eq!(request(with_only("kill")).unwrap(), "kill:database:event");
        assert_eq!(request(with_only("clock")), None);
        assert_eq!(request(Test::default().with_subject(Subject::default().with_db("galera"))), None);
    }
}
