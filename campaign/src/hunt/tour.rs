//! Episodes that look for a writer which waits for no follower, where the database can be asked that. They need no blow
//! and no failover of their own, since the trial's [ambush](super::ambush) strikes the moment that a writer is exposed.
//! So they only visit many unusual situations, quickly.

use shakedown_nemesis::Happening;

use super::arsenal::{ALL, NEWEST_WRITER, OLD_WRITER, Weapon, sets_clock_ahead};
use super::composer::{AWAIT_REACTION, Composer};

/// It is the writer that decides whom to wait for, so what happens to it matters most.
const WRITER_WEIGHT: f64 = 6.0;
/// Of its followers it notices little but their coming and going.
const UNNOTICED_SHARE: f64 = 0.25;
/// Otherwise the next jolt meets the recovery.
const AWAITS_CALM: f64 = 0.7;

/// The deck's question for the jolts of sweeps.
const SWEEP: &str = "sweep";
const JOLTS_OF_A_SWEEP: usize = 4;
/// A weapon that is seldom drawn is slow, or differs little from another.
const LEAST_USE_FOR_A_SWEEP: f64 = 0.35;

/// How the jolts of a tour lie to each other.
#[derive(Clone, Copy, Debug)]
enum Route {
    InARow,
    /// The others come while the first is in force.
    Nested,
    /// They strike a successor, while its predecessor is away and as that returns.
    AfterFailover,
}

const ROUTES: [(Route, f64); 3] = [(Route::InARow, 4.0), (Route::Nested, 3.0), (Route::AfterFailover, 1.2)];

/// A fault and its target.
pub(super) struct Jolt<'a> {
    weapon: &'a Weapon,
    aim: String,
}

impl Jolt<'_> {
    fn hits_writer(&self) -> bool {
        [NEWEST_WRITER, ALL, ""].contains(&self.aim.as_str())
    }

    fn takes_writer_away(&self) -> bool {
        self.hits_writer() && self.weapon.uses.blow > 0.0 && !self.weapon.hits_service
    }

    fn renews_writer(&self) -> bool {
        self.hits_writer() && self.weapon.renews_writer()
    }

    /// The share of such jolts that outlast the database's timeouts. Only those show that a follower is silent.
    fn long_share(&self) -> f64 {
        match self.weapon.kind() {
            _ if self.weapon.hits_service => 0.4,
            "partition" | "pause" if !self.hits_writer() => 0.6,
            _ => 0.15,
        }
    }

    /// How often it is drawn. The root evens the weapons out, since the aim is to try each once.
    fn weight(&self, weight_of_aim: f64) -> f64 {
        let weapon = self.weapon;
        let for_aim = match self.aim.as_str() {
            OLD_WRITER => 0.0,
            ALL if weapon.hits_service => WRITER_WEIGHT,
            _ if weapon.hits_service => weight_of_aim / 20.0,
            NEWEST_WRITER | "" => WRITER_WEIGHT,
            _ if weapon.uses.absence >= 1.0 => weight_of_aim,
            _ => weight_of_aim * UNNOTICED_SHARE,
        };
        weapon.uses.disturbance.sqrt() * for_aim
    }
}

impl<'a> Composer<'a> {
    pub fn tour(&mut self) {
        match self.pick("route", &ROUTES) {
            Route::InARow => self.jolts_in_a_row(),
            Route::Nested => self.nested_jolts(),
            Route::AfterFailover => self.jolts_after_failover(),
        }
    }

    /// The classes of the weapons that no sweep has tried yet.
    pub fn unswept(&self) -> Vec<&'a str> {
        self.undrawn(SWEEP, |weapon| weapon.uses.disturbance >= LEAST_USE_FOR_A_SWEEP)
    }

    /// Tries the next few weapons on the writer of a whole cluster, each by itself.
    pub fn sweep(&mut self) {
        for _ in 0..JOLTS_OF_A_SWEEP {
            let unswept = self.unswept();
            let weight =
                |weapon: &Weapon| if unswept.contains(&weapon.class.as_str()) { weapon.uses.disturbance } else { 0.0 };
            let Some(weapon) = self.weapon(SWEEP, weight) else { return };
            if !self.is_blank() {
                self.await_calm();
            }
            self.jolt(&Jolt { weapon, aim: self.writer_or_service_aim(weapon) });
        }
    }

    fn jolts_in_a_row(&mut self) {
        for _ in 0..3 {
            let Some(jolt) = self.draw_jolt("jolt", |_| true) else { return };
            self.jolt(&jolt);
            if jolt.renews_writer() && self.toss("calm follows a jolt", AWAITS_CALM) {
                self.await_calm();
            }
        }
    }

    fn nested_jolts(&mut self) {
        let lasts = |jolt: &Jolt| !jolt.takes_writer_away() && !jolt.weapon.needs_whole_cluster();
        let Some(outer) = self.draw_jolt("outer jolt", lasts) else { return };
        let Some(number) = self.strike(outer.weapon, &outer.aim) else { return };
        self.pause_short_of_a_timeout();
        let leaves_cluster_whole = outer.weapon.uses.blow == 0.0;
        let fits = |jolt: &Jolt| {
            let is_repeat = jolt.weapon.kind() == outer.weapon.kind() && jolt.aim == outer.aim;
            !is_repeat && (leaves_cluster_whole || !jolt.weapon.needs_whole_cluster())
        };
        if let Some(inner) = self.draw_jolt("inner jolt", fits) {
            self.jolt(&inner);
        }
        self.end_jolt(&outer, number);
    }

    fn jolts_after_failover(&mut self) {
        // Evened out, so that the writer also loses only its manager, or only its server.
        let weight = |weapon: &Weapon| if weapon.hits_service { 0.0 } else { weapon.uses.blow.sqrt() };
        let Some(weapon) = self.weapon("failover of a tour", weight) else { return };
        let Some(absence) = self.strike(weapon, &self.writer_aim(weapon)) else { return };
        self.await_successor();
        if self.toss("the successor has served", 0.6) {
            self.event(Happening::Commits, AWAIT_REACTION);
        }
        self.jolt_writer("jolt of a successor");
        self.heal(absence);
        self.pause_short_of_a_timeout();
        self.jolt_writer("jolt of a successor");
    }

    /// Disturbs the writer, or the service that it relies on, while some other node is away.
    pub fn jolt_writer(&mut self, question: &str) {
        let fits = |jolt: &Jolt| jolt.hits_writer() && !jolt.weapon.needs_whole_cluster();
        if let Some(jolt) = self.draw_jolt(question, fits) {
            self.jolt(&jolt);
        }
    }

    fn draw_jolt(&mut self, question: &str, fits: impl Fn(&Jolt) -> bool) -> Option<Jolt<'a>> {
        let weight = |weapon, aim: &str, weight_of_aim| {
            let jolt = Jolt { weapon, aim: aim.into() };
            if fits(&jolt) { jolt.weight(weight_of_aim) } else { 0.0 }
        };
        let (weapon, aim) = self.weapon_and_aim(question, weight)?;
        Some(Jolt { weapon, aim })
    }

    /// Strikes, heals, and gives the database time to react.
    fn jolt(&mut self, jolt: &Jolt) {
        let Some(number) = self.strike(jolt.weapon, &jolt.aim) else { return };
        // A writer that stayed down for long would lose its place.
        if !jolt.renews_writer() {
            match self.toss(&format!("a long {}:{}", jolt.weapon.class, jolt.aim), jolt.long_share()) {
                true => self.pause_past_a_lease(),
                false => self.pause_short_of_a_timeout(),
            }
        }
        self.end_jolt(jolt, number);
    }

    fn end_jolt(&mut self, jolt: &Jolt, number: usize) {
        self.heal(number);
        self.pause(1500..=2500);
        if jolt.renews_writer() || jolt.hits_writer() && sets_clock_ahead(&jolt.weapon.class) {
            self.event(Happening::Commits, AWAIT_REACTION);
        }
    }
}
