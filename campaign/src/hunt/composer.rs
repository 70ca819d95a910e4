//! An episode while it is being drawn: the choices, strikes and waits from which `motifs.rs` builds it.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use shakedown_nemesis::{Cue, Happening};

use super::arsenal::{Arsenal, EVENT_NODE, NEWEST_WRITER, OLD_WRITER, Weapon, sets_clock_ahead};
use super::deck::{Card, Deck};
use super::episode::{Action, Episode, Step};

/// How long the database may take to show a reaction that needs no timeout of its own.
pub(super) const AWAIT_REACTION: Duration = Duration::from_secs(7);
const OLDEST_HEALS_FIRST: f64 = 0.85;
const AIMS_AT_EVENT: f64 = 0.4;
/// The weight that is left to an aim with which little can be done.
const IDLE_AIM_SHARE: f64 = 0.01;

/// What an episode must do without.
pub(super) struct Limits {
    /// Kinds of fault.
    pub left_out: BTreeSet<String>,
    /// The targets that have never had a node.
    pub idle_aims: BTreeSet<String>,
}

/// How an episode ends once a successor has taken over.
#[derive(Clone, Copy, Debug)]
enum Ending {
    AtOnce,
    AfterCommits,
    AfterTimeout,
}

pub(super) struct Composer<'a> {
    pub arsenal: &'a Arsenal<'a>,
    pub rng: &'a mut ChaCha8Rng,
    limits: &'a Limits,
    deck: &'a mut Deck,
    episode: Episode,
    /// What the next step waits for.
    waits: Vec<Cue>,
    /// Whether that is for a failover which should come.
    expects_successor: bool,
}

impl<'a> Composer<'a> {
    pub fn new(arsenal: &'a Arsenal<'a>, limits: &'a Limits, deck: &'a mut Deck, rng: &'a mut ChaCha8Rng) -> Self {
        Self { arsenal, rng, limits, deck, episode: Episode::default(), waits: Vec::new(), expects_successor: false }
    }

    /// Takes over the first `kept` steps of `parent`.
    pub fn begin_like(&mut self, parent: &Episode, kept: usize) {
        self.episode.steps = parent.steps[..kept].into();
        match parent.steps.get(kept).filter(|_| self.rng.random()) {
            Some(next) => self.waits = next.after.clone(),
            None => self.wait_in_any_way(),
        }
    }

    /// Heals what is still in force.
    pub fn finish(mut self) -> Episode {
        if self.expects_successor {
            let endings = [(Ending::AtOnce, 5.0), (Ending::AfterCommits, 4.0), (Ending::AfterTimeout, 1.0)];
            match self.pick("ending", &endings) {
                Ending::AtOnce => self.pause(0..=1500),
                Ending::AfterCommits => self.event(Happening::Commits, AWAIT_REACTION / 2),
                Ending::AfterTimeout => self.pause_for_a_timeout(),
            }
        }
        let mut in_force = self.in_force_but_clocks();
        while !in_force.is_empty() {
            let is_oldest = self.rng.random_bool(OLDEST_HEALS_FIRST);
            let place = if is_oldest { 0 } else { self.rng.random_range(0..in_force.len()) };
            self.heal(in_force.remove(place));
        }
        for number in self.in_force() {
            // The writer that it was aimed at has most likely been deposed since.
            self.heal_on(number, |aim| if aim == NEWEST_WRITER { OLD_WRITER } else { aim });
        }
        self.episode
    }

    pub fn is_blank(&self) -> bool {
        self.episode.steps.is_empty()
    }

    /// The numbers of the faults in force, oldest first.
    pub fn in_force(&self) -> Vec<usize> {
        self.episode.in_force()
    }

    /// A clock that is set back may put its node to sleep, so it is best healed last.
    pub fn in_force_but_clocks(&self) -> Vec<usize> {
        let with_kinds = self.in_force().into_iter().zip(self.kinds_in_force());
        with_kinds.filter(|(_, kind)| kind != "clock").map(|(number, _)| number).collect()
    }

    pub fn kinds_in_force(&self) -> Vec<String> {
        self.episode.strikes_in_force().map(|strike| strike.kind().to_owned()).collect()
    }

    pub fn has_taken_a_whole_node(&self) -> bool {
        self.in_force().into_iter().filter_map(|number| self.weapon_of(number)).any(Weapon::takes_whole_node)
    }

    pub fn weapon_of(&self, number: usize) -> Option<&'a Weapon> {
        let strike = self.episode.strikes().nth(number)?;
        self.arsenal.weapons.iter().find(|weapon| weapon.class == strike.class)
    }

    pub fn pick<T: Clone + Debug>(&mut self, question: &str, weighted: &[(T, f64)]) -> T {
        self.deck.pick(question, weighted, self.rng)
    }

    pub fn toss(&mut self, question: &str, share: f64) -> bool {
        self.deck.toss(question, share, self.rng)
    }

    pub fn may_use(&self, is_meant: impl Fn(&Weapon) -> bool) -> bool {
        self.allowed_weapons().any(is_meant)
    }

    fn allowed_weapons(&self) -> impl Iterator<Item = &'a Weapon> + use<'a> {
        let left_out = &self.limits.left_out;
        self.arsenal.weapons.iter().filter(|weapon| !left_out.contains(weapon.kind()))
    }

    /// The classes of the weapons that have yet to be drawn for `question`.
    pub fn undrawn(&self, question: &str, is_meant: impl Fn(&Weapon) -> bool) -> Vec<&'a str> {
        let classes = self.allowed_weapons().filter(|weapon| is_meant(weapon)).map(|weapon| weapon.class.as_str());
        classes.filter(|class| !self.deck.has_dealt(question, class)).collect()
    }

    /// The next weapon for the purpose that `question` names, unless none has any weight for it.
    pub fn weapon(&mut self, question: &str, weight: impl Fn(&Weapon) -> f64) -> Option<&'a Weapon> {
        let card = |weapon: &'a Weapon| Card { name: weapon.class.clone(), weight: weight(weapon), value: weapon };
        self.deck.deal(question, self.allowed_weapons().map(card), self.rng)
    }

    /// Like [`Composer::weapon`], with a card for each of a weapon's aims. `weight` is also told the aim's usual weight.
    pub fn weapon_and_aim(
        &mut self,
        question: &str,
        weight: impl Fn(&'a Weapon, &str, f64) -> f64,
    ) -> Option<(&'a Weapon, String)> {
        let mut cards = Vec::new();
        for weapon in self.allowed_weapons() {
            for (aim, usual) in weapon.aims.iter().filter(|(aim, _)| !self.limits.idle_aims.contains(aim)) {
                let name = format!("{}:{aim}", weapon.class);
                cards.push(Card { name, weight: weight(weapon, aim, *usual), value: (weapon, aim.clone()) });
            }
        }
        self.deck.deal(question, cards, self.rng)
    }

    /// Where every node writes, any may have the newest writes.
    pub fn writer_aim(&self, weapon: &Weapon) -> String {
        let wanted = if self.arsenal.has_primary { NEWEST_WRITER } else { "one" };
        if weapon.accepts(wanted) { wanted.into() } else { weapon.aims[0].0.clone() }
    }

    /// Nodes that a fault holds are seldom aimed at again, since there is little left to do to them.
    pub fn aim_among(&mut self, weapon: &Weapon, is_wanted: impl Fn(&str) -> bool) -> String {
        let is_held = |aim: &String| self.episode.strikes_in_force().any(|strike| strike.aim == *aim);
        let weight = |(aim, weight): &(String, f64)| {
            let is_idle = !is_wanted(aim) || self.limits.idle_aims.contains(aim) || is_held(aim);
            if is_idle { weight * IDLE_AIM_SHARE } else { *weight }
        };
        // With dice, since from a deck every weapon would begin with the same aim.
        weapon.aims.choose_weighted(self.rng, weight).map(|(aim, _)| aim.clone()).unwrap_or_default()
    }

    /// Sometimes the node of the event that the next step waits for.
    pub fn event_aim(&mut self) -> Option<String> {
        let has_node = self.waits.iter().filter_map(Cue::happening).next_back().is_some_and(Happening::has_node);
        (has_node && self.rng.random_bool(AIMS_AT_EVENT)).then(|| EVENT_NODE.into())
    }

    /// Gives the fault's number, unless the request is refused.
    pub fn strike(&mut self, weapon: &Weapon, aim: &str) -> Option<usize> {
        let strike = self.arsenal.strike(&weapon.class, aim, self.rng.random())?;
        self.step(Action::Strike(strike));
        Some(self.episode.strikes().count() - 1)
    }

    pub fn heal(&mut self, number: usize) {
        self.heal_on(number, |aim| aim);
    }

    /// Once its clock is set back, a manager may sleep for as long as the step was. One that starts afresh does not, so
    /// a jump ahead is healed under a kill. `aim_now` gives today's name for the nodes that the jump was aimed at.
    fn heal_on(&mut self, number: usize, aim_now: impl Fn(&str) -> &str) {
        let jump = self.episode.strikes().nth(number).filter(|strike| sets_clock_ahead(&strike.class)).cloned();
        let restart = jump.filter(|jump| jump.aim != EVENT_NODE).and_then(|jump| self.kill(aim_now(&jump.aim)));
        self.step(Action::Heal(number));
        restart.into_iter().for_each(|restart| self.step(Action::Heal(restart)));
    }

    /// Of the database as a whole, which is its first role.
    fn kill(&mut self, aim: &str) -> Option<usize> {
        let weapon = self.arsenal.weapons.iter().find(|weapon| weapon.kind() == "kill")?;
        self.strike(weapon, aim)
    }

    /// Only while no fault is in force, and before a strike.
    pub fn await_calm(&mut self) {
        self.waits.push(Cue::Calm);
    }

    /// Where every node writes, the others go on without a promotion.
    pub fn await_successor(&mut self) {
        self.await_successor_for(1);
    }

    /// For at most the time of so many `failovers`.
    pub fn await_successor_for(&mut self, failovers: u32) {
        if self.arsenal.has_primary {
            self.event(Happening::Promotion, self.arsenal.failover_time * failovers);
            self.expects_successor = true;
        } else {
            self.pause_for_a_timeout();
        }
    }

    /// For too short a time for the database to notice, for long enough, or for something to happen.
    pub fn wait_in_any_way(&mut self) {
        match self.rng.random_range(0..10) {
            0..=1 => self.pause(0..=600),
            2..=4 => self.pause_short_of_a_timeout(),
            5 => self.pause_for_a_timeout(),
            _ => self.wait_for_any_event(),
        }
    }

    fn wait_for_any_event(&mut self) {
        let common = [Happening::Promotion, Happening::Demotion, Happening::Restart];
        let events = [&common[..], &self.arsenal.milestones].concat();
        let what = events.choose(self.rng).cloned().unwrap_or(Happening::Restart);
        self.event(what, AWAIT_REACTION);
        if self.rng.random() {
            self.pause(100..=2000);
        }
    }

    /// The database's timeouts are shorter than its failover, which follows from them.
    pub fn pause_for_a_timeout(&mut self) {
        let failover_ms = self.arsenal.failover_time.as_millis() as u64;
        self.pause(failover_ms / 2..=failover_ms * 4 / 5);
    }

    /// Until the writer's lease has just run out.
    pub fn pause_past_a_lease(&mut self) {
        let failover_ms = self.arsenal.failover_time.as_millis() as u64;
        self.pause(failover_ms * 11 / 20..=failover_ms * 13 / 20);
    }

    /// Long enough for the database to notice a fault, and too short for it to give a node up.
    pub fn pause_short_of_a_timeout(&mut self) {
        let failover_ms = self.arsenal.failover_time.as_millis() as u64;
        self.pause(failover_ms / 6..=failover_ms / 4);
    }

    pub fn pause(&mut self, millis: RangeInclusive<u64>) {
        let tenths = self.rng.random_range(millis) / 100;
        self.waits.extend((tenths > 0).then(|| Cue::Pause(Duration::from_millis(tenths * 100))));
    }

    pub fn event(&mut self, what: Happening, limit: Duration) {
        self.waits.push(Cue::Event { what, or: Some(Duration::from_secs(limit.as_secs().max(1))) });
    }

    fn step(&mut self, action: Action) {
        self.expects_successor = false;
        self.episode.steps.push(Step { after: std::mem::take(&mut self.waits), action });
    }
}
