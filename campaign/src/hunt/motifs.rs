//! The outlines of episodes. They know no defect, only the two ways in which replicated data gets lost, which are those of
//! `tour.rs` and `pile_up.rs`, and of `exile.rs`.

use rand::RngExt;
use shakedown_nemesis::Happening;

use super::ambush::Ambush;
use super::arsenal::{ALL, NEWEST_WRITER, Weapon};
use super::composer::Composer;
use super::episode::Episode;

#[derive(Clone, Copy, Debug)]
enum Motif {
    /// Brief faults on the writer, of kinds that no earlier sweep had.
    Sweep,
    /// A few brief faults, and no blow.
    Tour,
    /// Up to two disturbances, then a blow.
    PileUp,
    /// The followers go one by one, each knowing more than the last, and then the writer. They return in that order.
    Staircase,
    /// The writer goes, and then its successor. The first returns first.
    Succession,
    /// Every node goes at once, which only the disks can survive.
    Blackout,
    /// Any faults, at any distance.
    Free,
}

/// What comes before a blackout.
#[derive(Clone, Copy, Debug)]
enum Prelude {
    None,
    Renewal,
    Lasting,
}

const MOTIFS: [(Motif, f64); 3] = [(Motif::Staircase, 4.4), (Motif::Succession, 1.9), (Motif::Free, 0.3)];
/// A tour does much of a pile-up's work in half the time, but only beside an ambush, and sweeps do much of a tour's.
const WITH_AMBUSH: [(Motif, f64); 2] = [(Motif::Tour, 1.8), (Motif::PileUp, 2.8)];
const WITHOUT_AMBUSH: [(Motif, f64); 1] = [(Motif::PileUp, 5.0)];
/// One fault on the writer is the cheapest way to expose it, so every weapon gets that try early.
const SWEEPS_UNTIL_DONE: f64 = 7.0;
/// What is merely killed leaves its writes with the kernel, so a blackout is worth much more where power can be cut.
const BLACKOUTS_WITH_POWER: f64 = 2.0;
const BLACKOUTS_WITHOUT_POWER: f64 = 0.15;
/// How often a free fault is healed before the next fault, so that it is the recovery which meets that.
const DISTURBANCE_IS_BRIEF: f64 = 0.4;
const LAST_IS_BLOW: f64 = 0.9;
const EARLIER_IS_BLOW: f64 = 0.22;

impl Composer<'_> {
    /// A new episode.
    pub fn compose(mut self) -> Episode {
        let blackouts = if self.may_use(cuts_power) { BLACKOUTS_WITH_POWER } else { BLACKOUTS_WITHOUT_POWER };
        let has_ambush = Ambush::is_possible(self.arsenal);
        let at_writer = if has_ambush { &WITH_AMBUSH[..] } else { &WITHOUT_AMBUSH };
        let sweeps = if has_ambush && !self.unswept().is_empty() { SWEEPS_UNTIL_DONE } else { 0.0 };
        let varying = [(Motif::Blackout, blackouts), (Motif::Sweep, sweeps)];
        match self.pick("motif", &[&MOTIFS, at_writer, &varying].concat()) {
            Motif::Sweep => self.sweep(),
            Motif::Tour => self.tour(),
            Motif::PileUp => self.pile_up(),
            Motif::Staircase => self.staircase(),
            Motif::Succession => self.succession(),
            Motif::Blackout => self.blackout(),
            Motif::Free => {
                let count = self.pick("free faults", &[(2, 1.0), (3, 1.0)]);
                self.go_on_freely(count);
            }
        }
        // The arsenal may have nothing that the motif needs.
        if self.is_blank() {
            self.go_on_freely(2);
        }
        self.finish()
    }

    /// An episode that begins with the first `kept` steps of `parent`, and then goes its own way.
    pub fn branch(mut self, parent: &Episode, kept: usize) -> Episode {
        self.begin_like(parent, kept);
        let count = self.pick("faults of a branch", &[(1, 3.0), (2, 1.0)]);
        self.go_on_freely(count);
        self.finish()
    }

    fn blackout(&mut self) {
        match self
            .pick("prelude to a blackout", &[(Prelude::None, 1.0), (Prelude::Renewal, 1.0), (Prelude::Lasting, 0.7)])
        {
            Prelude::None => {}
            Prelude::Renewal => self.renew_writer("prelude"),
            Prelude::Lasting => self.disturb_lastingly(),
        }
        self.pause_short_of_a_timeout();
        let weight = |weapon: &Weapon| match weapon.renews_writer() && weapon.accepts(ALL) {
            true if cuts_power(weapon) => weapon.uses.absence,
            true => weapon.uses.absence / 30.0,
            false => 0.0,
        };
        let Some(weapon) = self.weapon("blackout", weight) else { return };
        // The node that leads afterwards is the one whose disk is put to the test.
        let followers_lead = self.toss("the followers lead after a blackout", 0.6);
        let Some(followers) = self.arsenal.followers.clone().filter(|_| followers_lead) else {
            self.strike(weapon, ALL);
            return self.pause(300..=1500);
        };
        let absence = self.strike(weapon, &followers);
        self.strike(weapon, NEWEST_WRITER);
        absence.into_iter().for_each(|number| self.heal(number));
        self.event(Happening::Promotion, self.arsenal.failover_time * 2);
    }

    fn go_on_freely(&mut self, count: usize) {
        for left in (0..count).rev() {
            let is_blow = self.rng.random_bool(if left == 0 { LAST_IS_BLOW } else { EARLIER_IS_BLOW });
            if is_blow && self.blow().is_some() {
                continue;
            }
            let is_blank = self.is_blank();
            let weight =
                |weapon: &Weapon| if is_blank || !weapon.needs_whole_cluster() { weapon.uses.disturbance } else { 0.0 };
            let Some(weapon) = self.weapon("free fault", weight) else { continue };
            let aim = self.event_aim().unwrap_or_else(|| self.aim_among(weapon, |_| true));
            let Some(number) = self.strike(weapon, &aim) else { continue };
            self.wait_in_any_way();
            if aim.is_empty() || self.rng.random_bool(DISTURBANCE_IS_BRIEF) {
                self.heal(number);
                self.wait_in_any_way();
            }
        }
    }
}

fn cuts_power(weapon: &Weapon) -> bool {
    ["power", "reboot"].contains(&weapon.kind())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;
    use shakedown_runner::{Faults, PreparedRun, Registry, Subject, Test};

    use super::super::arsenal::tests::arsenal;
    use super::super::composer::Limits;
    use super::super::deck::Deck;
    use super::super::episode::plan_of;
    use super::*;

    #[test]
    fn every_episode_heals_its_faults_and_makes_a_plan_that_a_run_accepts() {
        let registry = Registry::builtin();
        for database in ["postgres", "galera"] {
            let test = Test::default().with_subject(Subject::default().with_db(database));
            let arsenal = arsenal(&registry, &test);
            let limits = Limits { left_out: BTreeSet::from(["power".to_owned()]), idle_aims: BTreeSet::new() };
            let mut deck = Deck::default();
            let mut rng = ChaCha8Rng::seed_from_u64(1);
            let mut kinds = BTreeSet::new();
            for _ in 0..300 {
                let parent = Composer::new(&arsenal, &limits, &mut deck, &mut rng).compose();
                let kept = rng.random_range(1..=parent.steps.len());
                let child = Composer::new(&arsenal, &limits, &mut deck, &mut rng).branch(&parent, kept);
                assert_eq!(child.steps[..kept], parent.steps[..kept]);
                assert!(parent.in_force().is_empty() && child.in_force().is_empty());
                kinds.extend(child.strikes().map(|strike| strike.kind().to_owned()));
                let test = test.clone().with_faults(Faults::planned(plan_of(&[parent, child])));
                PreparedRun::new(&registry, &test).unwrap();
            }
            assert_eq!(arsenal.kinds().difference(&kinds).collect::<Vec<_>>(), ["power"], "{database}");
        }
    }

    #[test]
    fn the_first_episodes_sweep_the_writer_with_every_common_weapon() {
        let registry = Registry::builtin();
        let arsenal = arsenal(&registry, &Test::default());
        let limits = Limits { left_out: BTreeSet::new(), idle_aims: BTreeSet::new() };
        let (mut deck, mut rng) = (Deck::default(), ChaCha8Rng::seed_from_u64(1));
        assert!(Composer::new(&arsenal, &limits, &mut deck, &mut rng).unswept().contains(&"kill:patroni"));
        for _ in 0..16 {
            Composer::new(&arsenal, &limits, &mut deck, &mut rng).compose();
        }
        assert!(Composer::new(&arsenal, &limits, &mut deck, &mut rng).unswept().is_empty());
    }

    #[test]
    fn a_clock_that_jumped_ahead_is_set_back_while_its_node_is_killed() {
        let registry = Registry::builtin();
        let arsenal = arsenal(&registry, &Test::default());
        let limits = Limits { left_out: BTreeSet::new(), idle_aims: BTreeSet::new() };
        let later_steps = |class: &str| {
            let (mut deck, mut rng) = (Deck::default(), ChaCha8Rng::seed_from_u64(1));
            let mut composer = Composer::new(&arsenal, &limits, &mut deck, &mut rng);
            composer.strike(arsenal.weapons.iter().find(|weapon| weapon.class == class).unwrap(), NEWEST_WRITER);
            composer.finish().in_words().split_off(1)
        };
        let under_a_kill = ["kill:database:was=primary", "heal fault 1 (clock)", "heal fault 2 (kill)"];
        assert_eq!(later_steps("clock:bump:by=30s"), under_a_kill);
        assert_eq!(later_steps("clock:bump:by=-6s"), ["heal fault 1 (clock)"]);
    }
}
