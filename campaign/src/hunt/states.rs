//! Boils down what a trial saw to states: how the nodes stood under which faults, and kinds of error and log line.

use std::collections::BTreeMap;
use std::fs;

use chrono::{DateTime, Utc};
use shakedown_history::{FaultRecord, History};
use shakedown_nemesis::Posture;
use shakedown_runner::{NodeStatus, split_log_time};
use shakedown_store::RunDir;

/// How many words of a message tell its kind.
const WORDS_OF_A_KIND: usize = 7;
const MAX_KIND_CHARS: usize = 100;
/// The log of our own scripts.
const OWN_LOG: &str = "faults.log";

/// A state, and when a trial was in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Visit {
    pub time_ns: i64,
    pub state: String,
}

/// What the nodes said of themselves in one run.
pub(super) struct Statuses(pub Vec<NodeStatus>);

impl Statuses {
    /// Who took writes and who followed whom at `time_ns`, in words that name no node.
    pub fn topology_at(&self, time_ns: i64) -> String {
        self.describe(time_ns, &[])
    }

    /// The topology with the faults in force, at every moment at which either changed.
    pub fn visits(&self, faults: &[FaultRecord]) -> Vec<Visit> {
        let struck = faults.iter().filter(|fault| fault.confirmed);
        let fault_times = struck.flat_map(|fault| [Some(fault.start_ns), fault.end_ns]).flatten();
        let times = self.0.iter().map(NodeStatus::time_ns).chain(fault_times);
        times.map(|time_ns| Visit { time_ns, state: self.describe(time_ns, faults) }).collect()
    }

    fn describe(&self, time_ns: i64, faults: &[FaultRecord]) -> String {
        let so_far = self.0.iter().filter(|status| status.time_ns() <= time_ns);
        let latest: BTreeMap<_, _> = so_far.map(|status| (status.node(), status)).collect();
        let is_in_force = |fault: &&FaultRecord| {
            fault.confirmed && fault.start_ns <= time_ns && fault.end_ns.is_none_or(|end_ns| time_ns < end_ns)
        };
        let in_force: Vec<_> = faults.iter().filter(is_in_force).collect();
        let mut nodes: Vec<_> = latest.values().map(|status| describe_node(status, &in_force)).collect();
        nodes.sort_by(|a, b| b.cmp(a));
        nodes.join(" | ")
    }
}

fn describe_node(status: &NodeStatus, in_force: &[&FaultRecord]) -> String {
    let posture = match status.posture() {
        Posture::Writable => "writes",
        Posture::ReadOnly => "reads",
        Posture::Down => "down",
        _ => "silent",
    };
    let on_it = in_force.iter().filter(|fault| fault.nodes.iter().any(|node| node == status.node()));
    let mut faults: Vec<_> = on_it.map(|fault| format!("under {}", fault.kind)).collect();
    faults.sort();
    [&[posture.to_owned()], status.status(), &faults].concat().join(", ")
}

/// The kinds of error that the clients got.
pub(super) fn error_visits(history: &History) -> Vec<Visit> {
    let visit = |position| {
        let error = history.error(position)?;
        let state = format!("error: {}", error.sqlstate.clone().unwrap_or_else(|| kind_of_message(&error.message)));
        Some(Visit { time_ns: history.time(position)?, state })
    };
    history.outcomes().filter_map(visit).collect()
}

/// The kinds of line that the nodes logged after `started`. A line without a time goes on from another, and is left out.
pub(super) fn log_visits(run: &RunDir, started: DateTime<Utc>) -> Vec<Visit> {
    let children = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let logs = children(run.path().join("nodes")).flat_map(children).filter(|path| !path.ends_with(OWN_LOG));
    let mut visits = Vec::new();
    for bytes in logs.filter_map(|path| fs::read(path).ok()) {
        visits.extend(String::from_utf8_lossy(&bytes).lines().filter_map(|line| log_visit(line, started)));
    }
    visits
}

fn log_visit(line: &str, started: DateTime<Utc>) -> Option<Visit> {
    let (time, message) = split_log_time(line)?;
    let time_ns = (time - started).num_nanoseconds().filter(|&time_ns| time_ns >= 0)?;
    Some(Visit { time_ns, state: format!("log: {}", kind_of_message(message)) })
}

/// Its first words, without those that have a digit: names, ids, addresses and counts.
fn kind_of_message(message: &str) -> String {
    let is_word = |word: &&str| word.contains(char::is_alphabetic) && !word.contains(|c: char| c.is_ascii_digit());
    let words: Vec<_> = message.split_whitespace().filter(is_word).take(WORDS_OF_A_KIND).collect();
    words.join(" ").chars().take(MAX_KIND_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn statuses(writer: &str, follower: &str) -> Statuses {
        let status = |time_ns, node, posture, status: &[&str]| json!({"time_ns": time_ns, "node": node, "posture": posture, "status": status});
        let all = json!([
            status(1, writer, "writable", &["feeds sync"]),
            status(1, follower, "read-only", &["follows"]),
            status(7, follower, "down", &[]),
        ]);
        Statuses(serde_json::from_value(all).unwrap())
    }

    #[test]
    fn a_state_does_not_depend_on_which_node_plays_which_part() {
        for (writer, follower) in [("n1", "n2"), ("n2", "n1")] {
            let nodes = vec![follower.into()];
            let kill =
                FaultRecord { kind: "kill".into(), nodes, confirmed: true, start_ns: 5, ..FaultRecord::default() };
            let statuses = statuses(writer, follower);
            assert_eq!(statuses.topology_at(5), "writes, feeds sync | reads, follows");
            assert_eq!(statuses.visits(&[kill])[2].state, "writes, feeds sync | down, under kill");
        }
    }

    #[test]
    fn lines_that_differ_in_names_and_numbers_are_of_one_kind() {
        let started = "2026-01-01T00:00:00Z".parse().unwrap();
        let state = |line| log_visit(line, started).map(|visit| visit.state);
        let kind = state("2026-01-01 00:00:02,118 INFO: running pg_rewind from n2");
        assert_eq!(kind.as_deref(), Some("log: INFO: running pg_rewind from"));
        assert_eq!(kind, state("2026-01-01 00:09:00,001 INFO: running pg_rewind from 10.0.0.3"));
        assert_eq!(state("2025-12-31 23:59:59,000 INFO: before the clients began"), None);
        assert_eq!(state("  File \"ha.py\", line 3"), None);
    }
}
