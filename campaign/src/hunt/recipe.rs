//! What one trial does, in the form in which it is drawn and shrunk.

use std::time::Duration;

use shakedown_nemesis::Plan;
use shakedown_runner::{Faults, Test};

use super::ambush::Ambush;
use super::episode::{Episode, Strike, plan_of};

/// How long the clients run in a trial without faults, and under the one fault of a race.
pub(super) const RACE_TIME: Duration = Duration::from_secs(30);
/// About how long deploying, reading and checking take beside other labs.
const OVERHEAD: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Recipe {
    /// All but its faults and `db_options`.
    pub base: Test,
    pub episodes: Vec<Episode>,
    pub ambush: Option<Ambush>,
    /// Those of the database's variations that it tries.
    pub db_options: Vec<(String, String)>,
    /// Whether its clients take all the processor that they can get.
    pub is_race: bool,
}

impl Recipe {
    /// With no fault yet.
    pub fn new(base: Test) -> Self {
        Self { base, episodes: Vec::new(), ambush: None, db_options: Vec::new(), is_race: false }
    }

    pub fn plan(&self) -> Plan {
        let mut plan = plan_of(&self.episodes);
        self.ambush.iter().for_each(|ambush| ambush.add_to(&mut plan));
        plan
    }

    pub fn test(&self) -> Test {
        let options = self.db_options.iter();
        let subject =
            options.fold(self.base.subject().clone(), |subject, (name, value)| subject.with_db_option(name, value));
        let plan = self.plan();
        let time_limit = plan.faults.is_empty().then_some(RACE_TIME);
        self.base.clone().with_subject(subject).with_faults(Faults::planned(plan)).with_time_limit(time_limit)
    }

    /// About how long it takes in all.
    pub fn usual_length(&self) -> Duration {
        let episodes: Duration = self.episodes.iter().map(Episode::usual_length).sum();
        OVERHEAD + if self.fault_count() == 0 { RACE_TIME } else { episodes }
    }

    /// In its episodes.
    pub fn fault_count(&self) -> usize {
        self.episodes.iter().map(|episode| episode.strikes().count()).sum()
    }

    /// Its faults, with the ambush last.
    pub fn strikes(&self) -> impl Iterator<Item = &Strike> {
        self.episodes.iter().flat_map(Episode::strikes).chain(self.ambush.iter().map(|ambush| &ambush.strike))
    }

    /// A sentence for each step.
    pub fn in_words(&self) -> Vec<String> {
        let episodes: Vec<_> = self.episodes.iter().map(Episode::in_words).collect();
        let mut steps = episodes.join(&"wait for calm".to_owned());
        steps.extend(self.ambush.iter().map(Ambush::in_words));
        steps
    }

    /// `NAME=VALUE` for each of its variations.
    pub fn settings(&self) -> Vec<String> {
        self.db_options.iter().map(|(name, value)| format!("{name}={value}")).collect()
    }

    pub fn with_episodes(&self, episodes: &[Episode]) -> Self {
        Self { episodes: episodes.into(), ..self.clone() }
    }

    /// What could be left out of it: its faults, then its ambush, then its variations.
    pub fn part_count(&self) -> usize {
        self.strikes().count() + self.db_options.len()
    }

    /// The same without the parts at these places, which must be in order.
    pub fn without(&self, parts: &[usize]) -> Self {
        let mut recipe = self.clone();
        parts.iter().rev().for_each(|&part| recipe.remove(part));
        if recipe.fault_count() > 0 {
            recipe.episodes.retain(|episode| !episode.steps.is_empty());
        }
        recipe
    }

    fn remove(&mut self, mut part: usize) {
        for episode in &mut self.episodes {
            let count = episode.strikes().count();
            if part < count {
                *episode = episode.without(part);
                return;
            }
            part -= count;
        }
        match part.checked_sub(usize::from(self.ambush.is_some())) {
            Some(place) => drop(self.db_options.remove(place)),
            None => self.ambush = None,
        }
    }
}
