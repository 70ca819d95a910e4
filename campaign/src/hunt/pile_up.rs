//! Episodes that look for a writer which acknowledges what no follower has: something unusual happens, and the writer is
//! made to fail over while that lasts. If it is cut off, it is disturbed once more while it holds commits back.

use super::ambush::Ambush;
use super::arsenal::{ALL, NEWEST_WRITER, Weapon};
use super::composer::Composer;

/// The stages of a pile-up. What a disturbance leaves behind may last only seconds, so most pile-ups are short.
const PILE_UPS: [(&[Stage], f64); 8] = [
    (&[Stage::Renewal, Stage::Lasting], 2.5),
    (&[Stage::Pause, Stage::Lasting], 2.2),
    (&[Stage::Rejoin, Stage::Renewal], 1.8),
    (&[Stage::Renewal], 1.0),
    (&[Stage::Rejoin, Stage::Lasting], 0.8),
    (&[Stage::Lasting, Stage::Lasting], 0.8),
    (&[Stage::Renewal, Stage::Pause], 0.6),
    (&[Stage::Rejoin, Stage::Pause], 0.5),
];
/// Beside an ambush they keep this share of their weight, since a tour finds what they find in half the time.
const SHARE_BESIDE_AMBUSH: f64 = 0.2;
/// These look for what no exposure shows: a writer that waits for a follower, but not for the one that will succeed it,
/// and one that goes wrong only once it is cut off.
const HIDDEN_PILE_UPS: [(&[Stage], f64); 3] =
    [(&[Stage::Blindness, Stage::Departure], 3.0), (&[], 1.6), (&[Stage::Departure], 0.8)];
/// The share of departures by the follower that knows most, on which the writer relies.
const BEST_FOLLOWER_DEPARTS: f64 = 0.75;
/// Of the writers that are cut off.
const IS_HARRIED: f64 = 0.8;
/// Faults on the followers tend to hide what those on the writer have done, so this share of pile-ups has none.
const PILE_UP_HITS_WRITER: f64 = 0.65;
/// A second blow tests the successor without a wait for calm.
const PILE_UP_GOES_ON: f64 = 0.2;

/// Restarts of many kinds leave much the same writer, and failovers are frequent anyway. Only a switchover differs.
const HANDOVER_FAVOUR: f64 = 4.0;

/// A disturbance of a pile-up. They come in this order, since a new process knows nothing of earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// A follower goes away and returns, with something unusual in force on it.
    Rejoin,
    /// The writer restarts, steps down or hands over.
    Renewal,
    /// It stands still, but not for long enough to lose its place.
    Pause,
    /// A fault under which it can go on serving, and which is still in force at the blow.
    Lasting,
    /// What manages the writer stops, and the writer goes on serving.
    Blindness,
    /// A follower goes away, and returns only after the blow.
    Departure,
}

impl<'a> Composer<'a> {
    pub fn pile_up(&mut self) {
        let share = if Ambush::is_possible(self.arsenal) { SHARE_BESIDE_AMBUSH } else { 1.0 };
        let plain = PILE_UPS.map(|(stages, weight)| (stages, weight * share));
        let stages = self.pick("pile-up", &[&plain[..], &HIDDEN_PILE_UPS].concat());
        for stage in stages {
            match stage {
                Stage::Rejoin => self.rejoin_follower(),
                Stage::Renewal => self.renew_writer("renewal"),
                Stage::Pause => self.pause_writer(),
                Stage::Lasting => self.disturb_lastingly(),
                Stage::Blindness => self.blind_writer(),
                Stage::Departure => self.send_follower_away(),
            }
        }
        match stages {
            _ if self.in_force().is_empty() => {}
            [Stage::Lasting, ..] => self.pause_short_of_a_timeout(),
            // The blow must come before the manager has taken it in.
            [Stage::Departure] => self.pause(200..=700),
            _ => self.pause(1200..=1800),
        }
        if self.blow().is_some() && self.toss("second blow", PILE_UP_GOES_ON) {
            self.depose_successor();
        }
    }

    pub fn renew_writer(&mut self, question: &str) {
        // Cut off, or without the service that it relies on, a writer steps down.
        let deposes = |weapon: &Weapon| weapon.uses.blow > 0.0 && (weapon.hits_service || weapon.kind() == "partition");
        let weight = |weapon: &Weapon| match weapon.renews_writer() {
            true if weapon.kind() == "switchover" => weapon.uses.disturbance * HANDOVER_FAVOUR,
            true => weapon.uses.disturbance,
            false if deposes(weapon) => weapon.uses.disturbance / 2.0,
            false => 0.0,
        };
        let Some(weapon) = self.weapon(question, weight) else { return };
        let Some(number) = self.strike_at_writer(weapon) else { return };
        if deposes(weapon) {
            self.pause_short_of_a_timeout();
        }
        self.heal(number);
        // The new process must be running, and until the cluster is whole nobody may be allowed to succeed it.
        self.pause(1500..=2500);
        self.await_calm();
    }

    fn rejoin_follower(&mut self) {
        let Some(weapon) = self.weapon("absence of a follower", |weapon| weapon.uses.absence) else { return };
        let Some(follower) = self.stairs("the follower that rejoins").into_iter().next() else { return };
        let Some(absence) = self.strike(weapon, &follower) else { return };
        let disturbance = self.disturb_absent(&follower);
        self.pause_short_of_a_timeout();
        self.heal(absence);
        self.pause_short_of_a_timeout();
        disturbance.into_iter().for_each(|number| self.heal(number));
        self.await_calm();
    }

    /// Strikes a node that is away with a fault that it will meet on its return.
    pub fn disturb_absent(&mut self, aim: &str) -> Option<usize> {
        let is_fit = |weapon: &Weapon| weapon.uses.blow == 0.0 && !weapon.needs_whole_cluster() && weapon.accepts(aim);
        let weight = |weapon: &Weapon| if is_fit(weapon) { weapon.uses.disturbance } else { 0.0 };
        let weapon = self.weapon("disturbance of an absent node", weight)?;
        self.strike(weapon, aim)
    }

    fn blind_writer(&mut self) {
        // A service has to lose its quorum, and the writer then soon steps down.
        let weight = |weapon: &Weapon| match weapon.spares_server && weapon.kind() != "stop" {
            true if weapon.hits_service => weapon.uses.disturbance / 3.0,
            true => weapon.uses.disturbance,
            false => 0.0,
        };
        let Some(weapon) = self.weapon("blindness", weight) else { return };
        self.strike_at_writer(weapon);
    }

    fn send_follower_away(&mut self) {
        let best = self.arsenal.groups.last().filter(|_| self.toss("the best follower departs", BEST_FOLLOWER_DEPARTS));
        let Some(follower) = best.cloned().or_else(|| self.stairs("the follower that departs").into_iter().next())
        else {
            return;
        };
        // Only these close its connections, so that the writer notices at once.
        let weight = |weapon: &Weapon| weapon.uses.absence * if weapon.renews_writer() { 1.0 } else { 0.3 };
        let Some(weapon) = self.weapon("departure", weight) else { return };
        self.strike(weapon, &follower);
    }

    /// At the writer, or at the whole of a service that it relies on.
    fn strike_at_writer(&mut self, weapon: &Weapon) -> Option<usize> {
        self.strike(weapon, &self.writer_or_service_aim(weapon))
    }

    pub fn writer_or_service_aim(&self, weapon: &Weapon) -> String {
        if weapon.hits_service { ALL.into() } else { self.writer_aim(weapon) }
    }

    fn pause_writer(&mut self) {
        let is_pause = |weapon: &Weapon| weapon.kind() == "pause" && !weapon.hits_service;
        let weight = |weapon: &Weapon| if is_pause(weapon) { weapon.uses.disturbance } else { 0.0 };
        let Some(weapon) = self.weapon("pause of the writer", weight) else { return };
        let Some(number) = self.strike(weapon, &self.writer_aim(weapon)) else { return };
        self.pause_short_of_a_timeout();
        self.heal(number);
        self.pause(500..=1200);
        self.await_calm();
    }

    pub fn disturb_lastingly(&mut self) {
        let on_writer = self.toss("the writer is disturbed", PILE_UP_HITS_WRITER);
        let struck = self.kinds_in_force();
        let weight = |weapon: &Weapon| {
            let takes_node = weapon.uses.blow > 0.0;
            let is_repeat = struck.iter().any(|kind| kind == weapon.kind());
            let is_fit =
                !(weapon.needs_whole_cluster() || is_repeat || takes_node && (on_writer || weapon.hits_service));
            if is_fit { weapon.uses.disturbance } else { 0.0 }
        };
        let question = if on_writer { "disturbance of the writer" } else { "disturbance of followers" };
        let Some(weapon) = self.weapon(question, weight) else { return };
        let aim = match on_writer {
            true => self.writer_aim(weapon),
            false => self.aim_among(weapon, |aim| ![NEWEST_WRITER, ALL].contains(&aim)),
        };
        self.strike(weapon, &aim);
    }

    /// Takes the writer away, and lets the nodes of earlier faults return.
    pub fn blow(&mut self) -> Option<&'a Weapon> {
        let weapon = self.weapon("blow", |weapon| weapon.uses.blow)?;
        let earlier = self.in_force_but_clocks();
        self.strike(weapon, &self.writer_aim(weapon))?;
        let is_harried = weapon.kind() == "partition" && self.toss("a writer that is cut off is harried", IS_HARRIED);
        let harrying = if is_harried { self.harry_writer() } else { None };
        earlier.iter().for_each(|&number| self.heal(number));
        if let Some(number) = harrying.filter(|number| self.in_force_but_clocks().contains(number)) {
            self.pause(1000..=2500);
            self.heal(number);
        }
        // The only node that may succeed may have to start first, and then perhaps more than once.
        self.await_successor_for(if earlier.is_empty() { 1 } else { 3 });
        Some(weapon)
    }

    /// Strikes a writer that has just been cut off, with a fault that the commits which it holds back outlive.
    fn harry_writer(&mut self) -> Option<usize> {
        let struck = self.kinds_in_force();
        let weight = |weapon: &Weapon| {
            let ends_commits = weapon.renews_writer() && !weapon.spares_server;
            let is_out_of_reach = weapon.hits_service || weapon.kind() == "packet";
            let is_repeat = struck.iter().any(|kind| kind == weapon.kind());
            if ends_commits || is_out_of_reach || is_repeat { 0.0 } else { weapon.uses.disturbance }
        };
        // Other faults may hide what it does, so each weapon also has its turn alone.
        let weapon = self.weapon(&format!("harrying, {}", struck.len() > 1), weight)?;
        self.pause(300..=900);
        self.strike_at_writer(weapon)
    }
}
