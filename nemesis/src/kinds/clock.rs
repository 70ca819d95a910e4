//! `clock`: a node's wall clock jumps, flickers or drifts. Healing resets it.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use shakedown_cluster::clock::{DaemonClock, VDSO_NEED, VdsoReach};
use shakedown_cluster::shell::Call;
use shakedown_cluster::{ClockMode, Cluster, Need, Node, PRIMARY};
use shakedown_history::Harm;

use crate::draft::{Draft, parse_time};
use crate::excuses::Excuses;
use crate::fault::{Aim, Fault, FaultKind};
use crate::scene::Scene;
use crate::target::Target;

const FORMS: [&str; 3] = ["bump", "strobe", "drift"];
const LEAST_DRAWN_MS: u64 = 10;
/// After a step back, Patroni sleeps for as long as the step was, so larger ones make for idle runs.
const USUAL_MOST_MS: u64 = 16_000;
/// A healed clock may be this far from where it was, since time synchronisation is at work again.
const HEALED_WITHIN_MS: f64 = 5.0;
/// Or this share of the skew, if that is more.
const HEALED_WITHIN_SHARE: f64 = 0.01;
/// A cue may come at any time, and would find a slower drift hardly begun.
const DRIFT_BEFORE_A_CUE: Duration = Duration::from_secs(3);
const USE_SYSTEM_CLOCK: &str = "use --clock-mode system, on nodes with kernels of their own";

pub(super) struct Clock;

impl FaultKind for Clock {
    fn name(&self) -> &str {
        "clock"
    }

    fn colour(&self) -> &str {
        "#56b4e9"
    }

    fn needs(&self) -> Vec<Need> {
        vec![VDSO_NEED]
    }

    fn plan(&self, draft: &mut Draft) -> Result<Box<dyn Fault>> {
        let form = draft.word(&FORMS, &FORMS).unwrap_or_default();
        let side_of_bound = draft.take_word(&["within", "beyond"]);
        let target = draft.target(&["one", PRIMARY, "majority"])?;
        let (size, backwards) = match draft.take_setting("by") {
            Some(text) => (parse_time("by", text.trim_start_matches(['-', '+']))?, text.starts_with('-')),
            None => (draw_size(draft, side_of_bound)?, draft.toss()),
        };
        draft.set("by", format!("{}{}", if backwards { "-" } else { "" }, humantime::format_duration(size)));
        let period = if form == "strobe" { draft.time("period", 10..=1000)? } else { Duration::ZERO };
        Ok(Box::new(Skew {
            form,
            target,
            size,
            backwards,
            period,
            unreached: OnceLock::new(),
            nodes: Vec::new(),
            readings: BTreeMap::new(),
        }))
    }
}

fn draw_size(draft: &mut Draft, side_of_bound: Option<&str>) -> Result<Duration> {
    let most = draft.take_setting("max").map(|text| parse_time("max", text)).transpose()?;
    let bound = draft.shape.database.as_ref().and_then(|database| database.clock_bound());
    let bound_ms = bound.map(|bound| bound.as_millis() as u64);
    let range_ms = match (side_of_bound, bound_ms, most) {
        (None, _, Some(most)) => LEAST_DRAWN_MS..=most.as_millis() as u64,
        (None, None, None) => LEAST_DRAWN_MS..=USUAL_MOST_MS,
        (Some(_), None, _) => bail!("this database states no bound on clock skew"),
        (Some("beyond"), Some(bound_ms), _) => bound_ms * 2..=bound_ms * 8,
        // Leaves room for the skew that the nodes had already.
        (_, Some(bound_ms), _) => LEAST_DRAWN_MS..=(bound_ms * 2 / 5).max(1),
    };
    let (least_ms, most_ms) = range_ms.into_inner();
    Ok(draft.draw_time(least_ms.min(most_ms)..=most_ms))
}

struct Skew {
    form: &'static str,
    target: Target,
    size: Duration,
    backwards: bool,
    /// How long a strobing clock stays off, and then right.
    period: Duration,
    /// A notice of the programs that the process clock does not reach, if vetting found any.
    unreached: OnceLock<String>,
    nodes: Vec<usize>,
    /// Each node's offsets in milliseconds, the first from before the fault.
    readings: BTreeMap<usize, Vec<f64>>,
}

impl Skew {
    fn offset_ns(&self) -> i64 {
        let size_ns = self.size.as_nanos() as i64;
        if self.backwards { -size_ns } else { size_ns }
    }

    /// The database's bound on skew, if this fault goes past it.
    fn exceeded_bound(&self, cluster: &Cluster) -> Option<Duration> {
        cluster.database.clock_bound().filter(|bound| self.size > *bound)
    }

    fn vet_process_clock(&self, cluster: &Cluster) -> Result<()> {
        let database = &*cluster.database;
        ensure!(
            ClockMode::Process.reaches(database),
            "the process clock does not reach this database; {USE_SYSTEM_CLOCK}"
        );
        if let Some(node) = cluster.nodes.iter().find(|node| node.facts.architecture != std::env::consts::ARCH) {
            bail!("{} has another processor than this build is for; {USE_SYSTEM_CLOCK}", node.name);
        }
        let reaches = cluster.each(Node::install_vdso_patch)?;
        let mut gaps = Vec::new();
        for (node, reach) in cluster.nodes.iter().zip(reaches) {
            match reach {
                VdsoReach::Nothing(reason) if !database.reads_clock_through_libc() => {
                    bail!(
                        "the process clock does not reach Go programs on {} ({reason}); {USE_SYSTEM_CLOCK}",
                        node.name
                    )
                }
                VdsoReach::Nothing(reason) => gaps.push(format!("Go and static programs on {} ({reason})", node.name)),
                VdsoReach::DynamicOnly(reason) => gaps.push(format!("static programs on {} ({reason})", node.name)),
                _ => {}
            }
        }
        if !gaps.is_empty() {
            self.unreached.get_or_init(|| format!("Clock faults do not reach {}.", gaps.join(", or ")));
        }
        Ok(())
    }

    fn read(&mut self, scene: &Scene) -> Result<()> {
        let offsets = scene.cluster()?.on(&self.nodes, Node::clock_offset_ms)?;
        for (&node, offset) in self.nodes.iter().zip(offsets) {
            self.readings.entry(node).or_default().push(offset);
        }
        Ok(())
    }

    /// Takes a reading, and succeeds if every node's movements, in milliseconds from where it began, pass `test`.
    fn observe(&mut self, scene: &Scene, test: impl Fn(&[f64]) -> bool) -> Result<Vec<String>> {
        self.read(scene)?;
        let mut findings = Vec::new();
        for (&node, readings) in &self.readings {
            let moves: Vec<_> = readings[1..].iter().map(|offset| offset - readings[0]).collect();
            let finding = format!("{} read {}", scene.names(&[node]), describe_moves(&moves));
            ensure!(test(&moves), "{finding}");
            findings.push(finding);
        }
        Ok(findings)
    }

    /// What the Go daemons on the struck nodes say of their own time. The system clock moves for every program alike.
    fn ask_daemons(&self, cluster: &Cluster, is_skewed: bool) -> Result<Vec<String>> {
        if cluster.clock_mode() == ClockMode::System {
            return Ok(Vec::new());
        }
        let must_reach = is_skewed && !cluster.database.reads_clock_through_libc();
        let findings = cluster.on(&self.nodes, |node| {
            let ask = |(daemon, url): (String, String)| {
                let clock = node.ask_daemon_clock(&daemon, &url, is_skewed)?;
                judge_daemon(&format!("{daemon} on {}", node.name), &clock, must_reach)
            };
            cluster.database.go_daemons(node).into_iter().map(ask).collect::<Result<Vec<_>>>()
        })?;
        Ok(findings.concat())
    }
}

fn time_to_drift(scene: &Scene) -> Duration {
    let longest = if scene.ends_on_cue { DRIFT_BEFORE_A_CUE } else { Duration::MAX };
    scene.lasts.clamp(Duration::from_millis(1), longest)
}

/// The first movement, and the one furthest from it.
fn describe_moves(moves: &[f64]) -> String {
    let first = moves[0];
    let distance = |moved: &f64| (moved - first).abs();
    match moves[1..].iter().max_by(|a, b| distance(a).total_cmp(&distance(b))) {
        Some(furthest) => format!("{first:+.1} ms, then {furthest:+.1} ms"),
        None => format!("{first:+.1} ms"),
    }
}

/// A daemon may be silent because of another fault, or of this one. That leaves the node's own reading standing.
fn judge_daemon(daemon: &str, clock: &DaemonClock, must_reach: bool) -> Result<String> {
    Ok(match clock {
        DaemonClock::Agrees(least, most) => format!("{daemon} told a time {least:+.1} to {most:+.1} ms off"),
        DaemonClock::Disagrees(least, most) => {
            bail!("{daemon} told a time {least:+.1} to {most:+.1} ms off, which its node's clock is not")
        }
        DaemonClock::Unpatched if must_reach => bail!("{daemon} is out of the fault's reach; {USE_SYSTEM_CLOCK}"),
        DaemonClock::Unpatched => format!("{daemon} is out of the fault's reach"),
        DaemonClock::TooCoarse => format!("{daemon} told its time too coarsely to show it"),
        _ => format!("{daemon} did not tell its time"),
    })
}

/// Whether a clock's movements, as shares of the intended one, have the shape of `form`.
fn has_shape(form: &str, shares: &[f64]) -> bool {
    let near = |aim: f64| shares.iter().any(|share| (share - aim).abs() < 0.25);
    match form {
        "bump" => near(1.0),
        "strobe" => near(1.0) && near(0.0),
        _ => shares.last().is_some_and(|last| *last > 0.1 && *last < 1.25),
    }
}

impl Fault for Skew {
    fn vet(&self, cluster: &Cluster) -> Result<()> {
        if cluster.clock_mode() == ClockMode::Process {
            return self.vet_process_clock(cluster);
        }
        let candidates = self.target.candidates(cluster.nodes.len());
        candidates.into_iter().try_for_each(|index| cluster.require_own_kernel(&cluster.nodes[index])).context(
            "moving a system clock would reach more than the node; --clock-mode process moves only the database's",
        )
    }

    fn aim(&mut self, scene: &Scene) -> Result<Aim> {
        self.nodes = self.target.resolve(scene)?;
        self.read(scene)?;
        let by = format!("{}{:?}", if self.backwards { "-" } else { "+" }, self.size);
        let clock = format!("the clock of {}", self.target.describe(scene, &self.nodes));
        let description = match self.form {
            "bump" => format!("{clock} jumps by {by}"),
            "strobe" => format!("{clock} jumps by {by} and back, every {:?}", self.period),
            _ => format!("{clock} drifts to {by}"),
        };
        Ok(Aim { description, nodes: self.nodes.clone() })
    }

    /// Past the bound, a process stops itself, and not always the one whose clock is wrong.
    fn excuses(&self, scene: &Scene) -> Excuses {
        match scene.stage.cluster.and_then(|cluster| self.exceeded_bound(cluster)) {
            Some(_) => Excuses::everywhere(&[Harm::Death]),
            None => Excuses::default(),
        }
    }

    fn inject(&mut self, scene: &Scene) -> Result<()> {
        let period = if self.form == "drift" { time_to_drift(scene) } else { self.period };
        let skew = Call::new("skew_clock").arg(self.form).arg(self.offset_ns()).arg(period.as_nanos());
        let skew = if self.form == "bump" { skew } else { scene.background(&skew) };
        let inject = |node: &Node| {
            // Before the undoing is left there, which would otherwise reset the other fault's clock.
            let monopolise = Call::new("monopolise").arg("clock").arg(scene.id);
            let hold = scene.holding(node, &Call::new("reset_clock"));
            node.call(&monopolise.then(hold).then(Call::new("take_clock")).then(skew.clone()))
        };
        scene.cluster()?.on(&self.nodes, inject).map(drop)
    }

    fn confirm(&mut self, scene: &Scene) -> Result<String> {
        let form = self.form;
        let by_ms = self.offset_ns() as f64 / 1e6;
        let shares = |moves: &[f64]| moves.iter().map(|moved| moved / by_ms).collect::<Vec<_>>();
        let mut findings = self.observe(scene, |moves| has_shape(form, &shares(moves)))?;
        findings.extend(self.ask_daemons(scene.cluster()?, true)?);
        Ok(findings.join("; "))
    }

    fn confirm_healed(&mut self, scene: &Scene) -> Result<String> {
        for readings in self.readings.values_mut() {
            readings.truncate(1);
        }
        let size_ms = self.size.as_secs_f64() * 1000.0;
        let within_ms = HEALED_WITHIN_MS.max(size_ms * HEALED_WITHIN_SHARE);
        let mut findings = self.observe(scene, |moves| moves[0].abs() <= within_ms)?;
        findings.extend(self.ask_daemons(scene.cluster()?, false)?);
        Ok(findings.join("; "))
    }

    fn aftermath(&self) -> Duration {
        self.size
    }

    fn notice(&self, cluster: &Cluster) -> Option<String> {
        let past_bound = self.exceeded_bound(cluster).map(|bound| {
            format!(
                "Clocks are moved further than the {bound:?} that the database allows for. A process that stops itself \
                 is expected, and is restarted. The vendor's promises assume a smaller skew."
            )
        });
        let sentences: Vec<_> = past_bound.into_iter().chain(self.unreached.get().cloned()).collect();
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_stood_still_confirms_nothing() {
        for (form, moved) in [("bump", &[1.01][..]), ("strobe", &[0.99, 1.0, 0.0]), ("drift", &[0.02, 0.3])] {
            assert!(has_shape(form, moved), "{form}");
            assert!(!has_shape(form, &[0.0, 0.01, -0.01]), "{form}");
            assert!(!has_shape(form, &[-1.0]), "{form}");
        }
        assert!(!has_shape("strobe", &[1.0, 1.0]));
    }

    #[test]
    fn a_daemon_out_of_reach_fails_the_fault_only_if_it_is_the_database() {
        assert!(judge_daemon("etcd", &DaemonClock::Unpatched, false).unwrap().contains("out of the fault's reach"));
        assert!(judge_daemon("cockroach", &DaemonClock::Unpatched, true).is_err());
        assert!(judge_daemon("etcd", &DaemonClock::Disagrees(0.0, 1.0), false).is_err());
        assert!(judge_daemon("cockroach", &DaemonClock::Silent, true).is_ok());
    }
}
