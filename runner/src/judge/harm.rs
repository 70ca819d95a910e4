//! The rule that a database must not crash, report corruption or lose its tables, unless a fault excuses it.

use shakedown_checker::{Analysis, AnomalyKind, Proof, ProofTxn};
use shakedown_history::{Excuse, FaultRecord, Harm, History, Observation, OpError, RunTerms};

use super::proofs::{proof_in_words, report, seconds};
use super::timeline::{SECOND_NS, Timed, Timeline};

/// An idle client hears of a crash only with its next statement.
const NEWS_OF_A_CRASH_NS: i64 = 10 * SECOND_NS;
/// How long a restarted daemon may take to reach its peers or give up, and they to elect a leader after a fault.
const STARTING_NS: i64 = 6 * SECOND_NS;
/// How long a node that has not opened its port since its restart may be taken to be still starting.
const SLOWEST_START_NS: i64 = 30 * SECOND_NS;
/// How the first release ended its note of a daemon that had died.
const REVIVED: &str = "had stopped by itself, and was restarted";
/// In the first release, the faults after which a daemon could rightly be found stopped.
const STOPS_DAEMONS: [&str; 4] = ["kill", "stop", "reboot", "clock"];
const MAX_PROOFS: usize = 3;

pub(crate) fn crash_kind() -> AnomalyKind {
    AnomalyKind::new("crash", "A process of the database crashed, and no fault had been aimed at doing that.")
}

fn corruption() -> AnomalyKind {
    AnomalyKind::new("corruption", "The database reported damaged data or a broken invariant of its own.")
}

fn vanished_data() -> AnomalyKind {
    AnomalyKind::new("vanished-data", "The database takes writes, but whole tables that it had committed are gone.")
}

pub(super) fn kinds() -> [AnomalyKind; 3] {
    [crash_kind(), corruption(), vanished_data()]
}

pub(super) fn check(history: &History, timeline: &Timeline, terms: &RunTerms, analysis: &mut Analysis) {
    report(analysis, &vanished_data(), vanishing(timeline).into_iter().collect());
    report_corruption(history, timeline, terms, analysis);
    let mut crashes = crashes_on_nodes(timeline);
    crashes.extend(crashes_in_first_format(timeline, terms));
    if crashes.is_empty() {
        crashes.extend(crash_told_to_a_client(history, timeline));
    }
    report(analysis, &crash_kind(), crashes);
}

/// Whether a fault expects this harm on this node at some time from `from_ns` to `to_ns`.
fn is_excused(timeline: &Timeline, harm: Harm, node: &str, from_ns: i64, to_ns: i64) -> bool {
    if timeline.is_spoiled(node) {
        return true;
    }
    // A user's own fault names no nodes, and may be meant to kill anything.
    let mut lately = timeline.faults_between(from_ns - NEWS_OF_A_CRASH_NS, to_ns);
    if harm == Harm::Death && lately.any(|fault| fault.nodes.is_empty()) {
        return true;
    }
    let applies = |excuse: &Excuse| {
        let Some(fault) = timeline.faults.get(&excuse.fault()) else { return false };
        let since_ns = if excuse.only_if_hindered() { timeline.in_force_until_ns(fault) } else { fault.start_ns };
        let until_ns = excused_until_ns(timeline, fault, harm, node);
        let is_void = excuse.only_if_hindered() && until_ns == since_ns;
        !is_void && since_ns < to_ns && until_ns > from_ns
    };
    timeline.observed().any(|observation| match observation {
        Observation::Excuse(excuse) => excuse.covers(harm, node) && applies(excuse),
        _ => false,
    })
}

/// A daemon that is restarted into another fault may give up at once, as Patroni does when it cannot reach etcd. It is
/// then restarted again, perhaps into a third.
fn excused_until_ns(timeline: &Timeline, fault: &FaultRecord, harm: Harm, node: &str) -> i64 {
    let end_ns = timeline.in_force_until_ns(fault);
    if harm != Harm::Death {
        return end_ns;
    }
    let hindered_until_ns = |restart_ns: i64| {
        let around =
            timeline.faults_between(restart_ns.saturating_sub(STARTING_NS), restart_ns.saturating_add(STARTING_NS));
        let others = around.filter(|other| other.id != fault.id);
        others.map(|other| timeline.in_force_until_ns(other).saturating_add(STARTING_NS)).max().unwrap_or_default()
    };
    let mut until_ns = end_ns.max(hindered_until_ns(end_ns));
    for observation in timeline.observations.iter().filter(|observation| observation.time_ns > end_ns) {
        let is_starting = match &observation.what {
            Observation::Crash(crash) if crash.harm() == Harm::Death && crash.node() == node => {
                let gave_up = until_ns > end_ns && crash.since_ns() < until_ns;
                if !gave_up && crash.since_ns() >= end_ns {
                    break;
                }
                gave_up
            }
            Observation::StillDown { node: down, since_ns } => {
                down == node && *since_ns <= end_ns && observation.time_ns - end_ns <= SLOWEST_START_NS
            }
            _ => false,
        };
        if is_starting {
            until_ns = until_ns.max(hindered_until_ns(observation.time_ns));
        }
    }
    until_ns
}

fn crashes_on_nodes(timeline: &Timeline) -> Vec<Proof> {
    let unexcused = |observation: &Timed<Observation>| {
        let Observation::Crash(crash) = &observation.what else { return None };
        if is_excused(timeline, crash.harm(), crash.node(), crash.since_ns(), observation.time_ns) {
            return None;
        }
        let (from, to) = (seconds(crash.since_ns()), seconds(observation.time_ns));
        Some(proof_in_words(vec![
            format!("Between {from} and {to}, on {}, {} showed: {}", crash.node(), crash.source(), crash.text()),
            format!("No fault in that time was meant to do this to {}.", crash.node()),
        ]))
    };
    timeline.observations.iter().filter_map(unexcused).collect()
}

/// The first release kept fatal log lines as notices, and dead daemons as notes.
fn crashes_in_first_format(timeline: &Timeline, terms: &RunTerms) -> Vec<Proof> {
    let logged = terms.logged_crashes().iter().map(|line| format!("A log tells of a crash. {line}"));
    let has_observed = !timeline.observations.is_empty();
    let follows_its_cause = |note: &Timed<String>| {
        let previous = timeline.faults.values().filter(|fault| fault.start_ns < note.time_ns);
        previous.max_by_key(|fault| fault.start_ns).is_some_and(|fault| STOPS_DAEMONS.contains(&fault.kind.as_str()))
    };
    let revivals = timeline.notes.iter().filter(|note| !has_observed && note.what.ends_with(REVIVED));
    let unexplained = revivals.filter(|note| !follows_its_cause(note));
    let died = unexplained.map(|note| format!("At {}, {}.", seconds(note.time_ns), note.what));
    logged.chain(died).map(|sentence| proof_in_words(vec![sentence])).collect()
}

/// The kind of crash that a server's error tells of, if any.
pub(crate) fn crash_told_by(error: &OpError) -> Option<Harm> {
    // PostgreSQL's word to every session when another of its processes has crashed.
    let is_crash_shutdown = error.sqlstate.as_deref() == Some("57P02");
    match error.message.starts_with(shakedown_sql::PANIC) {
        true => Some(Harm::FatalError),
        false => is_crash_shutdown.then_some(Harm::Death),
    }
}

/// Where the logs are out of reach, a crash shows only in what the server tells its clients. They all tell of the
/// same few crashes, so one stands for them.
fn crash_told_to_a_client(history: &History, timeline: &Timeline) -> Option<Proof> {
    errors(history).find_map(|(position, error)| {
        let from_ns = invoked_ns(history, position);
        let to_ns = history.time(position).unwrap_or_default();
        let harm = crash_told_by(error)?;
        let follows_a_fault = timeline.faults_between(from_ns - NEWS_OF_A_CRASH_NS, to_ns).next().is_some();
        let is_expected = harm == Harm::Death && follows_a_fault;
        let node = history.node(position).unwrap_or_default();
        let is_finding = !is_expected && !is_excused(timeline, harm, node, from_ns, to_ns);
        is_finding.then(|| proof_by_error(history, position, error, "No fault was meant to make the server crash."))
    })
}

fn report_corruption(history: &History, timeline: &Timeline, terms: &RunTerms, analysis: &mut Analysis) {
    let is_finding = |&(position, error): &(usize, &OpError)| {
        // No fault excuses a wrong answer.
        if shakedown_sql::is_impossible(error) {
            return true;
        }
        let node = history.node(position).unwrap_or_default();
        let to_ns = history.time(position).unwrap_or_default();
        let harm = crash_told_by(error).unwrap_or(Harm::CorruptionError);
        shakedown_sql::is_corruption(error, terms.routine_errors())
            && !is_excused(timeline, harm, node, invoked_ns(history, position), to_ns)
    };
    let found: Vec<_> = errors(history).filter(is_finding).collect();
    if found.is_empty() {
        return;
    }
    let conclusion = "A sound database never gives that answer, and no fault had damaged its files.";
    let first = found.iter().take(MAX_PROOFS);
    let proofs = first.map(|&(position, error)| proof_by_error(history, position, error, conclusion));
    analysis.add_violation(corruption().finding(found.len() as u64, proofs));
}

fn vanishing(timeline: &Timeline) -> Option<Proof> {
    let words = vanished_words(timeline)?;
    Some(proof_in_words(vec![
        format!("The run created its tables, and {} transactions wrote to them.", timeline.writes_ns.len()),
        format!("At the end a server that takes writes answered: {}.", words.trim_end_matches('.')),
        "The data is gone, as when an empty node is promoted or a volume is lost.".into(),
    ]))
}

/// What the server said of the run's tables, if they are gone.
pub(super) fn vanished_words(timeline: &Timeline) -> Option<&str> {
    let observed = timeline.observed().find_map(|observation| match observation {
        Observation::DataVanished(words) => Some(words.as_str()),
        _ => None,
    });
    // The first release kept only the closing probe's error.
    let detail = timeline.recovery.as_ref().map(|recovery| recovery.what.detail.as_str());
    let names_missing_table = |detail: &&str| detail.contains("relation \"") && detail.contains("does not exist");
    observed.or(detail.filter(|_| !timeline.was_blind()).filter(names_missing_table))
}

fn errors(history: &History) -> impl Iterator<Item = (usize, &OpError)> {
    history.outcomes().filter_map(|position| Some((position, history.error(position)?)))
}

fn invoked_ns(history: &History, position: usize) -> i64 {
    history.time(history.invocation_of(position).unwrap_or(position)).unwrap_or_default()
}

fn proof_by_error(history: &History, position: usize, error: &OpError, conclusion: &str) -> Proof {
    let transaction = ProofTxn::of(history, position);
    let server = history.node(position).unwrap_or("the server");
    let code = error.sqlstate.as_ref().map(|code| format!(" with {code}")).unwrap_or_default();
    let when = seconds(history.time(position).unwrap_or_default());
    let answer = format!("At {when}, {server} answered {}{code}: {}", transaction.name, error.message);
    Proof { transactions: vec![transaction], sentences: vec![answer, conclusion.into()], ..Proof::default() }
}
