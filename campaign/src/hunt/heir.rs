//! What an *heir*, a node that is behind, goes through on its return while all others are away. Taking the others away
//! has cost most of the episode, so the heir is given several reasons to think that it may lead.

use std::time::Duration;

use shakedown_nemesis::Happening;

use super::arsenal::{ALL, Weapon};
use super::composer::Composer;

/// Late is once the writer's lease has run out. Most of what an early heir can do wrong, a late one can too.
const RETURNS_LATE: f64 = 0.7;
const RETURNS_DISTURBED: f64 = 0.2;
/// Otherwise it is left to wait for as long, in case it is patience that runs out.
const IS_RESTARTED: f64 = 0.6;

impl Composer<'_> {
    /// Ends the `absences` of the heir, and gives it chances to lead. The deck varies how for each `exile`, which says
    /// which node it is and what took it away.
    pub fn return_alone(&mut self, heir: &str, absences: &[usize], exile: &str) {
        let failover_time = self.arsenal.failover_time;
        if self.toss("the heir returns disturbed", RETURNS_DISTURBED) {
            self.disturb_absent(heir);
        }
        let is_late = self.toss(&format!("late return after {exile}"), RETURNS_LATE);
        if is_late {
            self.pause_past_a_lease();
        }
        absences.iter().for_each(|&number| self.heal(number));
        match is_late {
            true => self.await_returning_heir(absences),
            false => self.await_heir(failover_time.mul_f64(0.75)),
        }
        // A restart comes last, since it wipes what the heir remembers.
        self.disturb_heir(heir);
        self.await_heir(failover_time / 5);
        let restart =
            if self.toss(&format!("restart of {heir}"), IS_RESTARTED) { self.restart_heir(heir) } else { None };
        self.await_returning_heir(restart.as_slice());
    }

    /// After `healed` faults. How long a server takes to start depends on the machine, so its chance begins once it has.
    fn await_returning_heir(&mut self, healed: &[usize]) {
        let failover_time = self.arsenal.failover_time;
        let starts_afresh = |weapon: &Weapon| weapon.renews_writer() && !weapon.spares_server;
        if healed.iter().filter_map(|&number| self.weapon_of(number)).any(starts_afresh) {
            self.event(Happening::Restart, failover_time.mul_f64(0.7));
            self.await_heir(failover_time.mul_f64(0.3));
        } else {
            self.await_heir(failover_time.mul_f64(0.4));
        }
    }

    fn await_heir(&mut self, limit: Duration) {
        self.event(Happening::Promotion, limit);
    }

    /// A fault under which the heir could lead stays in force.
    fn disturb_heir(&mut self, heir: &str) {
        let struck = self.kinds_in_force();
        let is_fit = |weapon: &Weapon| {
            let is_repeat = weapon.uses.blow == 0.0 && struck.iter().any(|kind| kind == weapon.kind());
            !weapon.renews_writer() && weapon.accepts(heir) && !is_repeat
        };
        let weight = |weapon: &Weapon| if is_fit(weapon) { weapon.uses.disturbance } else { 0.0 };
        let Some(weapon) = self.weapon("disturbance of the heir", weight) else { return };
        let Some(number) = self.strike(weapon, if weapon.hits_service { ALL } else { heir }) else { return };
        if weapon.kind() != "clock" {
            self.pause_short_of_a_timeout();
            self.heal(number);
        }
    }

    /// Gives the fault's number.
    fn restart_heir(&mut self, heir: &str) -> Option<usize> {
        let is_fit = |weapon: &Weapon| weapon.renews_writer() && weapon.accepts(heir);
        let weight = |weapon: &Weapon| if is_fit(weapon) { weapon.uses.disturbance } else { 0.0 };
        let weapon = self.weapon("restart of the heir", weight)?;
        self.strike(weapon, heir).inspect(|&number| self.heal(number))
    }
}
