//! Episodes that look for a node which is behind and gets to lead. That [heir](super::heir) is taken away first, then the
//! others, and it returns before they do.

use rand::seq::SliceRandom;
use shakedown_nemesis::Happening;

use super::arsenal::{BRIDGE, NEWEST_WRITER, OLD_WRITER, Weapon};
use super::composer::{AWAIT_REACTION, Composer};

/// What a writer remembers of how it came to lead can matter much later, and a renewal costs little.
const STAIRCASE_HAS_PRELUDE: f64 = 0.55;
/// A jolt of the writer while the heir is away. It comes only without a prelude, whose traces it might wipe.
const STAIRCASE_HAS_INTERLUDE: f64 = 0.45;
/// The next follower goes before the database has missed the last, which then still passes for one that keeps up.
const STAIRS_ARE_STEEP: f64 = 0.35;
/// Otherwise it goes together with its last follower, and has no time to tell anybody of that.
const WRITER_IS_LEFT_ALONE: f64 = 0.55;
/// A staircase may end with a successor and the old writer still away, which is most of a succession.
const STAIRCASE_GOES_ON: f64 = 0.5;
/// How often a follower is cut off from the writer alone. It then falls behind while everybody else still sees it.
const BRIDGE_AS_ABSENCE: f64 = 1.8;
/// A lone heir can be elected only while a quorum of the service answers it, so two whole nodes seldom go.
const SECOND_WHOLE_NODE_SHARE: f64 = 0.03;

/// When a successor is struck.
#[derive(Clone, Copy, Debug)]
enum Tenure {
    JustPromoted,
    Serving,
}

impl<'a> Composer<'a> {
    pub fn staircase(&mut self) {
        let followers = self.stairs("the first stair");
        let Some((heir, others)) = followers.split_first() else { return };
        let has_prelude = self.toss(&format!("prelude to the absence of {heir}"), STAIRCASE_HAS_PRELUDE);
        if has_prelude {
            self.renew_writer(&format!("renewal before the absence of {heir}"));
        }
        let Some((absence, exile)) = self.exile_follower(heir, others) else { return };
        let is_steep = self.toss(&format!("steep stairs after {exile}"), STAIRS_ARE_STEEP);
        let mut between = Vec::new();
        for (place, aim) in others.iter().enumerate() {
            self.await_commits_without_them(is_steep);
            if place == 0 && !has_prelude && !is_steep && self.toss("interlude", STAIRCASE_HAS_INTERLUDE) {
                self.jolt_writer("jolt of an interlude");
            }
            between.extend(self.take_away("later stairs", aim).map(|(number, _)| number));
        }
        if !self.arsenal.has_primary {
            between.pop();
            self.return_alone(heir, &[absence], &exile);
            return self.return_one_by_one(&between);
        }
        // It should commit nothing now, so there is no event to wait for.
        let is_left_alone = self.toss(&format!("the writer is left alone after {exile}"), WRITER_IS_LEFT_ALONE);
        if is_left_alone {
            self.pause_short_of_a_timeout();
        }
        let Some((_, weapon)) = self.take_away(&format!("the writer's exit after {heir}"), NEWEST_WRITER) else {
            return;
        };
        self.return_alone(heir, &[absence], &exile);
        self.return_one_by_one(&between);
        if !is_left_alone && self.toss("a staircase goes on", STAIRCASE_GOES_ON) {
            self.remove_rivals(weapon);
        } else if weapon.kind() == "pause" {
            // It wakes as the writer that it was, and may take the lead back before a wrong heir has done any harm.
            self.event(Happening::Commits, self.arsenal.failover_time);
        }
    }

    /// The followers, in the groups and the order in which they are to go.
    pub fn stairs(&mut self, question: &str) -> Vec<String> {
        let mut groups = self.arsenal.groups.clone();
        if !self.arsenal.has_primary {
            groups.shuffle(self.rng);
            return groups;
        }
        let mut choices: Vec<_> = (0..groups.len()).map(|place| (Some(place), 1.0)).collect();
        choices.push((None, 0.25));
        let Some(first) = self.pick(question, &choices) else {
            return self.arsenal.followers.iter().cloned().collect();
        };
        groups.rotate_left(first);
        groups
    }

    /// Gives the fault's number, and words for what it did.
    fn exile_follower(&mut self, heir: &str, others: &[String]) -> Option<(usize, String)> {
        let bridge = others.first().filter(|_| self.arsenal.has_primary);
        let weight = |weapon: &Weapon| match bridge {
            Some(_) if weapon.class == BRIDGE => BRIDGE_AS_ABSENCE,
            _ => weapon.uses.absence,
        };
        let weapon = self.weapon(&format!("absence of {heir}"), weight)?;
        let aim = bridge.filter(|_| weapon.class == BRIDGE).map_or(heir, String::as_str);
        Some((self.strike(weapon, aim)?, format!("{} of {heir}", weapon.kind())))
    }

    /// Until the others have commits that the absent lack. Unless `in_haste`, the database gets time to note who has them.
    fn await_commits_without_them(&mut self, in_haste: bool) {
        self.pause(if in_haste { 300..=600 } else { 1000..=2000 });
        self.event(Happening::Commits, self.arsenal.failover_time);
        if !in_haste {
            self.pause(1000..=3000);
        }
    }

    /// Takes a rival of the heir away. Gives the fault's number and its weapon.
    fn take_away(&mut self, question: &str, aim: &str) -> Option<(usize, &'a Weapon)> {
        let takes_several = self.arsenal.followers.as_deref() == Some(aim);
        let risks_quorum = self.arsenal.has_service() && (takes_several || self.has_taken_a_whole_node());
        let weight = |weapon: &Weapon| match weapon.accepts(aim) {
            true if risks_quorum && weapon.takes_whole_node() => weapon.uses.absence * SECOND_WHOLE_NODE_SHARE,
            true => weapon.uses.absence,
            false => 0.0,
        };
        let weapon = self.weapon(&format!("{question}, {risks_quorum}"), weight)?;
        Some((self.strike(weapon, aim)?, weapon))
    }

    fn return_one_by_one(&mut self, absences: &[usize]) {
        for &number in absences {
            self.heal(number);
            self.event(Happening::Promotion, self.arsenal.failover_time / 2);
        }
    }

    pub fn succession(&mut self) {
        if self.toss("a succession has a prelude", 0.25) {
            self.renew_writer("prelude");
        }
        let Some(weapon) = self.weapon("first of a succession", |weapon| weapon.uses.absence) else { return };
        if self.strike(weapon, &self.writer_aim(weapon)).is_none() {
            return;
        }
        self.await_successor();
        match self.arsenal.has_primary && self.toss(&format!("all rivals go after {}", weapon.kind()), 0.75) {
            true => self.remove_rivals(weapon),
            false => self.depose_successor(),
        }
    }

    /// Takes every node away but the old writer, which `weapon` struck, once they have commits that it lacks.
    fn remove_rivals(&mut self, weapon: &Weapon) {
        let Some(rivals) = self.arsenal.followers.clone() else { return };
        let earlier = self.in_force();
        self.event(Happening::Commits, AWAIT_REACTION);
        self.pause(1000..=3000);
        if self.take_away("absence of the rivals", &rivals).is_some() {
            self.return_alone(OLD_WRITER, &earlier, &format!("{} of the writer", weapon.kind()));
        }
    }

    /// Strikes the successor of a writer that is still away, which then returns.
    pub fn depose_successor(&mut self) {
        let earlier = self.in_force_but_clocks();
        let tenure = self.pick("tenure", &[(Tenure::JustPromoted, 1.0), (Tenure::Serving, 0.8)]);
        let Some(weapon) = self.weapon(&format!("blow at {tenure:?}"), |weapon| weapon.uses.blow) else { return };
        if matches!(tenure, Tenure::Serving) {
            self.event(Happening::Commits, AWAIT_REACTION);
            self.pause_short_of_a_timeout();
        }
        if self.strike(weapon, &self.writer_aim(weapon)).is_some() {
            earlier.into_iter().for_each(|number| self.heal(number));
            self.await_successor();
        }
    }
}
