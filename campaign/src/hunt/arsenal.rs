//! The faults that a hunt may use: every request that the registry and the database accept, with how often to draw it.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use shakedown_cluster::{PRIMARY, Role, Targets};
use shakedown_nemesis::{Cue, FIRST_OF, Happening, Plan, PlannedFault, REST_OF, Shape};
use shakedown_runner::{Faults, PreparedRun, Registry, Test};

use super::episode::{Strike, kind_of};

/// The target for the node that has the newest writes.
pub(super) const NEWEST_WRITER: &str = "newest-writer";
/// The target for the node of the event that was waited for.
pub(super) const EVENT_NODE: &str = "event";
/// The target for the node that was primary when the cluster was last calm.
pub(super) const OLD_WRITER: &str = "was=primary";
pub(super) const ALL: &str = "all";
/// The partition in which its target alone joins the others.
pub(super) const BRIDGE: &str = "partition:bridge";
/// Before the size of a jump of the clock.
const JUMP: &str = "clock:bump:by=";
/// In a role's selector, before the process of a daemon that it leaves out.
const ALL_BUT: &str = "/!";
/// For a database that does not say how long a failover takes.
const USUAL_FAILOVER_TIME: Duration = Duration::from_secs(10);
/// A fault's first role is the database as a whole. It gets these shares of the draws: only it takes a node away for sure.
const FIRST_ROLE_SHARES: Uses = Uses::new(0.4, 0.85, 0.95);

/// How often each built-in request has each use.
const BUILT_IN: [(&str, Uses); 16] = [
    ("partition", Uses::new(1.5, 9.0, 3.0)),
    ("partition:one-way", Uses::new(0.3, 0.5, 0.2)),
    (BRIDGE, Uses::disturbance(0.3)),
    ("partition:flapping", Uses::disturbance(0.2)),
    ("kill", Uses::new(5.0, 1.2, 5.0)),
    ("pause", Uses::new(4.0, 1.0, 2.4)),
    ("stop", Uses::new(1.0, 0.2, 1.1)),
    ("power", Uses::new(2.5, 1.5, 3.5)),
    ("reboot", Uses::new(1.0, 1.0, 1.0)),
    ("switchover", Uses::disturbance(2.0)),
    ("clock", Uses::disturbance(0.6)),
    ("packet", Uses::disturbance(0.4)),
    ("disk", Uses::disturbance(0.8)),
    ("stall", Uses::disturbance(0.6)),
    ("replace", Uses::disturbance(0.2)),
    ("member:leave", Uses::disturbance(0.1)),
];
/// Of a fault that is not built in.
const OTHER_USES: Uses = Uses::disturbance(1.5);
/// Of the two jumps that are long enough to pass a timeout. After a jump back a manager tends to sleep, and show nothing.
const JUMP_AHEAD_USES: Uses = Uses::disturbance(2.0);
const JUMP_BACK_USES: Uses = Uses::disturbance(0.8);
/// They are used only when named. PostgreSQL's documentation says that a commit which they interrupt may be lost.
const UNPROMISED: [&str; 2] = ["cancel", "terminate"];

/// They wait for every node to be in service, which no other fault would allow.
const NEED_WHOLE_CLUSTER: [&str; 4] = ["switchover", "replace", "member", "upgrade"];

/// After these, the writer is another process.
const RESTARTS: [&str; 4] = ["kill", "stop", "power", "reboot"];

/// These take the node's share of a service away too.
const TAKE_WHOLE_NODE: [&str; 3] = ["partition", "power", "reboot"];

/// How often a fault is drawn for each purpose.
#[derive(Clone, Copy, Debug)]
pub(super) struct Uses {
    /// To make something unusual happen.
    pub disturbance: f64,
    /// To make the writer fail over. A partition does it best, since the writer goes on answering its clients.
    pub blow: f64,
    /// To keep a node away while others act.
    pub absence: f64,
}

impl Uses {
    const fn new(disturbance: f64, blow: f64, absence: f64) -> Self {
        Self { disturbance, blow, absence }
    }

    const fn disturbance(weight: f64) -> Self {
        Self::new(weight, 0.0, 0.0)
    }

    /// Its part for the role at `place` among `count`.
    fn of_role(self, place: usize, count: usize) -> Self {
        let share = |first: f64| match place {
            0 if count == 1 => 1.0,
            0 => first,
            _ => (1.0 - first) / (count - 1) as f64,
        };
        let Self { disturbance, blow, absence } = FIRST_ROLE_SHARES;
        Self::new(self.disturbance * share(disturbance), self.blow * share(blow), self.absence * share(absence))
    }
}

/// A request without its target.
#[derive(Clone, Debug)]
pub(super) struct Weapon {
    pub class: String,
    /// The targets that it accepts, each with how often to draw it. An empty word stands for none.
    pub aims: Vec<(String, f64)>,
    pub uses: Uses,
    /// Whether it strikes a daemon that the database relies on, such as etcd. That is felt only once a quorum is gone.
    pub hits_service: bool,
    /// Whether it strikes only what manages the server, be that a service or the rest of the server's own daemon.
    pub spares_server: bool,
}

impl Weapon {
    pub fn kind(&self) -> &str {
        kind_of(&self.class)
    }

    pub fn needs_whole_cluster(&self) -> bool {
        NEED_WHOLE_CLUSTER.contains(&self.kind())
    }

    /// Whether, aimed at the writer, it leaves one that remembers nothing of earlier faults.
    pub fn renews_writer(&self) -> bool {
        self.needs_whole_cluster() || RESTARTS.contains(&self.kind()) && !self.hits_service
    }

    pub fn takes_whole_node(&self) -> bool {
        TAKE_WHOLE_NODE.contains(&self.kind())
    }

    pub fn accepts(&self, aim: &str) -> bool {
        self.aims.iter().any(|(accepted, _)| accepted == aim)
    }
}

pub(super) struct Arsenal<'a> {
    registry: &'a Registry,
    test: Test,
    pub weapons: Vec<Weapon>,
    /// The events of the database's own.
    pub milestones: Vec<Happening>,
    pub failover_time: Duration,
    /// Whether one node at a time takes writes.
    pub has_primary: bool,
    /// Whether a writer can be asked if it waits for no follower.
    pub tells_exposure: bool,
    /// The aim for every node but the primary, if there is one.
    pub followers: Option<String>,
    /// Aims that divide the followers among them. Where every node writes, the nodes' names.
    pub groups: Vec<String>,
}

impl<'a> Arsenal<'a> {
    /// Of the requests in `test`, or else of every fault that its database must survive.
    pub fn new(registry: &'a Registry, test: &Test, prepared: &PreparedRun) -> Result<Self> {
        let shape = prepared.blueprint().shape();
        let database = shape.database.as_deref();
        let targets = database.and_then(|database| database.as_targets());
        let has_primary = shape.targets().contains(&PRIMARY);
        let followers = shape.targets().into_iter().find(|target| has_primary && *target != PRIMARY);
        let groups = match (targets.map(Targets::follower_groups).unwrap_or_default(), followers) {
            _ if !has_primary => shape.nodes.clone(),
            // Followers that are all alike, as in a quorum, must still be able to fall behind one another.
            (named, Some(all)) if named.is_empty() && shape.nodes.len() > 2 => {
                [FIRST_OF, REST_OF].map(|part| as_it_was(&format!("{part}{all}"))).into()
            }
            (named, _) => named.into_iter().map(as_it_was).collect(),
        };
        let milestones = database.map(|database| database.milestones()).unwrap_or_default();
        let mut arsenal = Self {
            registry,
            test: test.clone().with_time_limit(None),
            weapons: Vec::new(),
            milestones: milestones.into_keys().map(Happening::Milestone).collect(),
            failover_time: targets.and_then(Targets::failover_time).unwrap_or(USUAL_FAILOVER_TIME),
            has_primary,
            tells_exposure: database.is_some_and(|database| database.exposure_query().is_some()),
            followers: followers.map(as_it_was),
            groups,
        };
        let requests = match test.faults().requests() {
            [] => arsenal.every_request(prepared)?,
            named => named.iter().map(|request| bare_weapon(request)).collect(),
        };
        arsenal.weapons = requests.into_iter().flat_map(|weapon| arsenal.with_roles(weapon, shape)).collect();
        Ok(arsenal)
    }

    /// The kinds of its faults.
    pub fn kinds(&self) -> BTreeSet<String> {
        self.weapons.iter().map(|weapon| weapon.kind().to_owned()).collect()
    }

    /// Whether the database relies on a service, such as etcd.
    pub fn has_service(&self) -> bool {
        self.weapons.iter().any(|weapon| weapon.hits_service)
    }

    /// Takes out a fault that the nodes have refused.
    pub fn remove(&mut self, kind: &str) {
        self.weapons.retain(|weapon| weapon.kind() != kind);
    }

    /// The fault of `class` at `aim`, with its settings drawn by `seed`, unless that request is refused.
    pub fn strike(&self, class: &str, aim: &str, seed: u64) -> Option<Strike> {
        let mut strike = Strike { class: class.into(), aim: aim.into(), request: String::new() };
        let planned = PlannedFault { fault: strike.outline(), ..PlannedFault::default() };
        // Without an event, the event's node would be refused as a target.
        let planned = planned.with_on(&[Cue::Event { what: Happening::Restart, or: None }]);
        let test = self.test.clone().with_faults(Faults::planned(Plan { faults: vec![planned] })).with_seed(seed);
        strike.request = PreparedRun::new(self.registry, &test).ok()?.plan().faults.first()?.request();
        Some(strike)
    }

    fn every_request(&self, prepared: &PreparedRun) -> Result<Vec<Weapon>> {
        let is_listed = |kind: &str| BUILT_IN.iter().any(|(request, ..)| kind_of(request) == kind);
        let registered = self.registry.faults().iter().map(|kind| kind.name().to_owned());
        let mut requests: BTreeSet<_> = registered.filter(|kind| !is_listed(kind)).collect();
        requests.retain(|kind| !UNPROMISED.contains(&kind.as_str()));
        requests.extend(BUILT_IN.map(|(request, ..)| request.to_owned()));
        requests.extend(prepared.own_faults()?);
        // The lab's nodes share one kernel.
        requests.retain(|request| request != "reboot" || !prepared.has_own_lab());
        let mut weapons: Vec<_> = requests.iter().map(|request| bare_weapon(request)).collect();
        if prepared.blueprint().shape().database.as_ref().is_some_and(|database| database.clock_bound().is_none()) {
            let seconds = self.failover_time.as_secs();
            let ahead = (format!("{}s", seconds * 2), JUMP_AHEAD_USES);
            let back = (format!("-{}s", seconds / 3 + 1), JUMP_BACK_USES);
            for (jump, uses) in [ahead, back] {
                weapons.push(Weapon { uses, ..bare_weapon(&format!("{JUMP}{jump}")) });
            }
        }
        Ok(weapons)
    }

    /// A weapon for each role that the request can take, with the targets that it accepts.
    fn with_roles(&self, weapon: Weapon, shape: &Shape) -> Vec<Weapon> {
        let roles = shape.database.as_ref().map(|database| database.roles()).unwrap_or_default();
        let with_role = |role: &Role| {
            let hits_service = daemons_of(role).is_disjoint(&daemons_of(&roles[0]));
            let spares_server = hits_service || role.selectors.iter().all(|selector| selector.contains(ALL_BUT));
            Weapon { class: format!("{}:{}", weapon.class, role.name), hits_service, spares_server, ..weapon.clone() }
        };
        let is_accepted = |weapon: &Weapon| self.strike(&weapon.class, "", 0).is_some();
        let mut weapons: Vec<_> = roles.iter().map(with_role).filter(is_accepted).collect();
        if weapons.is_empty() {
            weapons.extend(Some(weapon).filter(is_accepted));
        }
        let count = weapons.len();
        for (place, weapon) in weapons.iter_mut().enumerate() {
            weapon.uses = weapon.uses.of_role(place, count);
            weapon.aims = self.aims_of(weapon, shape);
        }
        weapons
    }

    /// Roles come first, since a node's name would mean another role in a replay.
    fn aims_of(&self, weapon: &Weapon, shape: &Shape) -> Vec<(String, f64)> {
        let everywhere = if weapon.hits_service { 12.0 } else { 0.8 };
        let mut aims = vec![(NEWEST_WRITER.to_owned(), 4.0), (ALL.into(), everywhere)];
        let followers = shape.targets().into_iter().filter(|target| *target != PRIMARY);
        for (place, target) in followers.enumerate() {
            // A database names its most telling targets first.
            aims.push((as_it_was(target), 2.4 * 0.7_f64.powi(place as i32)));
        }
        if self.has_primary {
            let parts: Vec<_> = self.groups.iter().filter(|group| aims.iter().all(|(aim, _)| aim != *group)).collect();
            aims.extend(parts.into_iter().map(|part| (part.clone(), 1.4)));
            aims.push((OLD_WRITER.into(), 0.3));
        } else {
            aims.extend([("one".to_owned(), 4.0), ("majority".into(), 2.0)]);
        }
        aims.retain(|(aim, _)| self.strike(&weapon.class, aim, 0).is_some());
        if aims.is_empty() { vec![(String::new(), 1.0)] } else { aims }
    }
}

/// Whether a weapon's `class` is a long jump ahead.
pub(super) fn sets_clock_ahead(class: &str) -> bool {
    class.strip_prefix(JUMP).is_some_and(|size| !size.starts_with('-'))
}

fn bare_weapon(request: &str) -> Weapon {
    let exact = BUILT_IN.iter().find(|(listed, _)| *listed == request);
    let listed = exact.or_else(|| BUILT_IN.iter().find(|(listed, _)| kind_of(listed) == kind_of(request)));
    let uses = listed.map_or(OTHER_USES, |(_, uses)| *uses);
    Weapon { class: request.into(), aims: Vec::new(), uses, hits_service: false, spares_server: false }
}

fn daemons_of(role: &Role) -> BTreeSet<&str> {
    role.selectors.iter().filter_map(|selector| selector.split('/').next()).collect()
}

fn as_it_was(target: &str) -> String {
    format!("was={target}")
}

#[cfg(test)]
pub(super) mod tests {
    use shakedown_runner::Subject;

    use super::*;

    pub fn arsenal<'a>(registry: &'a Registry, test: &Test) -> Arsenal<'a> {
        Arsenal::new(registry, test, &PreparedRun::new(registry, test).unwrap()).unwrap()
    }

    #[test]
    fn the_faults_follow_from_the_database_and_its_nodes() {
        let registry = Registry::builtin();
        let kinds = |test: Test| arsenal(&registry, &test).kinds().into_iter().collect::<Vec<_>>().join(" ");
        assert_eq!(
            kinds(Test::default()),
            "clock disk kill member packet partition pause power replace stall stop switchover"
        );
        assert_eq!(kinds(Test::default().with_subject(Subject::default().with_urls(["postgresql://app@db/x"]))), "");
        assert_eq!(kinds(Test::default().with_faults(Faults::scheduled(["cancel", "stall"]))), "cancel stall");
        assert_eq!(kinds(Test::default().with_faults(Faults::none())), "");
    }

    #[test]
    fn followers_that_the_database_does_not_tell_apart_are_still_taken_one_by_one() {
        let registry = Registry::builtin();
        let groups = |subject| arsenal(&registry, &Test::default().with_subject(subject)).groups;
        assert_eq!(groups(Subject::default()), ["was=async-standby", "was=sync-standby"]);
        let all_synchronous = Subject::default().with_db_option("patroni.synchronous_node_count", "2");
        assert_eq!(groups(all_synchronous), ["was=first-of-standbys", "was=rest-of-standbys"]);
    }

    #[test]
    fn what_a_request_names_is_kept() {
        let registry = Registry::builtin();
        let weapons = arsenal(&registry, &Test::default().with_faults(Faults::scheduled(["kill:etcd:all"]))).weapons;
        assert_eq!((weapons.len(), weapons[0].class.as_str()), (1, "kill:etcd:all"));
        assert_eq!(weapons[0].aims, [(String::new(), 1.0)]);
    }
}
