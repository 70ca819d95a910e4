use serde_json::json;
use shakedown_checker::{Options, Verdict};
use shakedown_history::{
    Crash, Event, Excuse, FaultRecord, Harm, Observation, Op, OpError, OpType, Process, Recovery, ReplicaComparison,
    Sample, TableDifference,
};
use shakedown_store::TestInfo;

use super::*;

const SECOND: i64 = 1_000_000_000;

/// A run of appends, told in whole seconds. Each write has a key of its own, and reads it back.
struct Story {
    info: TestInfo,
    write_seconds: Vec<i64>,
    entries: Vec<(i64, Op)>,
    recovery: Option<Recovery>,
    last_second: i64,
}

impl Story {
    /// Writes stop from 20 to 33 s, around a kill from 21 to 30 s.
    fn sound() -> Self {
        let mut story = Self::calm((1..=20).chain(33..=40).collect(), 40).with_fault(fault(0, 21, 30));
        story.info.nemesis = vec!["kill".into()];
        story
    }

    fn calm(write_seconds: Vec<i64>, last_second: i64) -> Self {
        let check = Options { workload: Some("append".into()), ..Options::default() };
        let recovery = Some(Recovery { recovered: true, read_everything: true, ..Recovery::default() });
        Self {
            info: TestInfo { check, ..TestInfo::default() },
            write_seconds,
            entries: Vec::new(),
            recovery,
            last_second,
        }
    }

    fn with(mut self, second: i64, op: Op) -> Self {
        self.entries.push((second, op));
        self
    }

    fn with_fault(self, fault: FaultRecord) -> Self {
        let second = fault.end_ns.unwrap_or(fault.start_ns) / SECOND;
        self.with(second, Event::FaultHealed(fault).to_op())
    }

    fn with_failures(mut self, second: i64, count: i64, sqlstate: &str) -> Self {
        for number in 0..count {
            let op = Op { process: Process::Client(1), f: "txn".into(), ..Op::default() };
            let op = Op { value: json!([["append", -second, number]]), node: Some("n1".into()), ..op };
            let error = Some(OpError { sqlstate: Some(sqlstate.into()), message: "words of the server".into() });
            self = self.with(second, op.clone()).with(second, Op { kind: OpType::Fail, error, ..op });
        }
        self
    }

    fn with_primaries(self, seconds: std::ops::Range<i64>, names: &[&str]) -> Self {
        let sample = Sample { primaries: names.iter().map(|name| name.to_string()).collect(), ..Sample::default() };
        seconds.fold(self, |story, second| story.with(second, Event::Sample(sample.clone()).to_op()))
    }

    fn promising_recovery_within(mut self, seconds: u64) -> Self {
        self.info.max_recovery_ms = Some(seconds * 1000);
        self
    }

    fn ending_down(mut self, detail: &str) -> Self {
        self.recovery = Some(Recovery { waited_ms: 90_000, detail: detail.into(), ..Recovery::default() });
        self.last_second += 90;
        self
    }

    fn history(&self) -> History {
        let write = |kind, second: i64| {
            let seen = (kind == OpType::Ok).then_some([1]);
            Op { kind, f: "txn".into(), value: json!([["append", second, 1], ["r", second, seen]]), ..Op::default() }
        };
        let both = |&second: &i64| [OpType::Invoke, OpType::Ok].map(|kind| (second, write(kind, second)));
        let mut ops: Vec<_> = self.write_seconds.iter().flat_map(both).chain(self.entries.iter().cloned()).collect();
        ops.push((self.last_second, Event::Sample(Sample::default()).to_op()));
        ops.extend(self.recovery.clone().map(|recovery| (self.last_second, Event::Recovery(recovery).to_op())));
        ops.sort_by_key(|(second, _)| *second);
        let stamp = |((second, op), index): ((i64, Op), u64)| Op { index, time: Some(second * SECOND), ..op };
        History::from_ops(ops.into_iter().zip(0..).map(stamp)).unwrap()
    }

    /// Every violation must also come with a small witness that repeats it by the question that it carries.
    fn judged(&self) -> Results {
        let (checkers, history) = (with_rules(Checkers::builtin()), self.history());
        let question = Question::from(self.info.check.clone()).with_terms(terms::of(&self.info));
        let analysis = checkers.check(&history, &question).unwrap();
        if let Some(finding) = analysis.violations().next() {
            let witness = History::from_ops(checkers.witness(&history, &question, &analysis).unwrap()).unwrap();
            let again = checkers.check(&witness, &Question::carried_by(&witness).unwrap().unwrap()).unwrap();
            assert!(again.anomaly_types.contains(&finding.kind) && witness.len() < 25, "{}", witness.len());
            assert!(again.anomaly_types.iter().all(|kind| analysis.anomaly_types.contains(kind)), "{again:?}");
        }
        measured(&history, analysis)
    }

    #[track_caller]
    fn passes(&self) -> String {
        let analysis = self.judged().analysis;
        assert_eq!(analysis.valid, Verdict::Valid, "{analysis:#?}");
        analysis.notes.join("\n")
    }

    #[track_caller]
    fn is_unknown_as(&self, reason: &str) {
        let analysis = self.judged().analysis;
        assert_eq!(analysis.valid, Verdict::Unknown, "{analysis:#?}");
        assert!(analysis.unknown_reasons.join("\n").contains(reason), "{:?}", analysis.unknown_reasons);
    }

    #[track_caller]
    fn shows(&self, kinds: &[&str]) {
        assert_eq!(self.judged().analysis.anomaly_types, kinds);
    }
}

fn fault(id: usize, start: i64, end: i64) -> FaultRecord {
    FaultRecord {
        id,
        kind: "kill".into(),
        request: "kill".into(),
        nodes: vec!["n1".into()],
        confirmed: true,
        healed: true,
        start_ns: start * SECOND,
        end_ns: Some(end * SECOND),
        ..FaultRecord::default()
    }
}

fn unconfirmed(id: usize, start: i64, end: i64) -> FaultRecord {
    FaultRecord { confirmed: false, ..fault(id, start, end) }
}

fn crash(harm: Harm, node: &str, since: i64) -> Op {
    Observation::Crash(Crash::new(harm, node, "patroni.log", "its last words", since * SECOND)).to_op()
}

fn excuse(harm: Harm) -> Op {
    Observation::Excuse(Excuse::new(0, vec!["n1".into()], vec![harm])).to_op()
}

#[test]
fn a_sound_run_is_valid_and_measured() {
    let results = Story::sound().judged();
    assert_eq!(results.analysis.valid, Verdict::Valid);
    assert_eq!((results.faults[0].downtime_ms, results.faults[0].recovery_ms), (Some(13_000), Some(3_000)));
}

#[test]
fn too_few_writes_prove_nothing() {
    Story { write_seconds: vec![1, 2, 35], ..Story::sound() }.is_unknown_as("next to nothing");
}

#[test]
fn every_request_must_take_effect_once() {
    Story::sound().with_fault(unconfirmed(1, 4, 5)).passes();
    let mut story = Story::calm((1..=40).collect(), 40).with_fault(unconfirmed(1, 4, 5));
    story.is_unknown_as("kill never took effect");
    story.info.nemesis.push("clock".into());
    story.is_unknown_as("clock was never injected");
}

#[test]
fn a_run_without_final_reads_or_cut_short_is_unknown() {
    let recovery = Some(Recovery { recovered: true, ..Recovery::default() });
    Story { recovery, ..Story::sound() }.is_unknown_as("could not be made");
    Story { recovery: None, ..Story::sound() }.is_unknown_as("ended before its final reads");
    Story::sound().with(40, Observation::StoppedEarly(40_000).to_op()).is_unknown_as("before its time");
    let first_format = Event::Note("The run was stopped after 40 of 600 s.".into());
    Story::sound().with(40, first_format.to_op()).is_unknown_as("before its time");
}

#[test]
fn a_cluster_that_stays_down_is_a_finding() {
    Story::sound().ending_down("no node takes writes").shows(&["no-recovery"]);
}

#[test]
fn the_witness_of_an_outage_does_not_make_garbage_of_what_the_last_writer_read() {
    let last =
        |kind, seen| Op { kind, f: "txn".into(), value: json!([["append", 0, 1], ["r", 1, seen]]), ..Op::default() };
    let story = Story::calm((1..=38).collect(), 40).with(39, last(OpType::Invoke, json!(null)));
    story.with(39, last(OpType::Ok, json!([1]))).ending_down("no node takes writes").shows(&["no-recovery"]);
}

#[test]
fn what_the_tester_did_or_could_not_see_is_no_failure_to_recover() {
    for unhealed in [FaultRecord { end_ns: None, ..fault(1, 38, 39) }, fault(1, 40, 41)] {
        let story = Story::sound().with_fault(FaultRecord { healed: false, ..unhealed });
        story.is_unknown_as("not seen to heal");
        story.promising_recovery_within(5).ending_down("no node takes writes").is_unknown_as("not seen to heal");
    }
    let blind = Story::sound().with(130, Observation::Unseen("n1 does not answer SSH".into()).to_op());
    blind.promising_recovery_within(5).ending_down("").is_unknown_as("SSH");

    let mut probe_committed = Story::sound().ending_down("no primary");
    probe_committed.recovery.as_mut().unwrap().writable_ns = Some(41 * SECOND);
    probe_committed.is_unknown_as("writes succeed");
    Story::calm((1..=130).collect(), 40).ending_down("too many connections").is_unknown_as("writes succeed");
}

#[test]
fn tables_that_are_gone_are_called_that() {
    let gone = Observation::DataVanished("the table set_0 is missing".into()).to_op();
    Story::sound().promising_recovery_within(5).with(130, gone).ending_down("").shows(&["vanished-data"]);
    Story::sound().ending_down("relation \"shakedown_heartbeat\" does not exist").shows(&["vanished-data"]);
}

#[test]
fn slow_recovery_needs_a_promise_and_no_fault_to_blame() {
    Story::sound().promising_recovery_within(4).passes();
    Story::sound().promising_recovery_within(3).shows(&["slow-recovery"]);
    Story::sound().promising_recovery_within(3).with_fault(fault(1, 31, 32)).passes();
    Story::sound().promising_recovery_within(3).with(33, Observation::Suspended(3000).to_op()).passes();
}

#[test]
fn any_outage_counts_against_the_promise() {
    let without = |gap: std::ops::Range<i64>| (1..=200).filter(|second| !gap.contains(second)).collect();
    let before_a_fault = Story::calm(without(10..30), 200).with_fault(fault(0, 100, 110));
    let relapse = Story::calm(without(120..140), 200).with_fault(fault(0, 100, 110));
    let at_the_end = Story::calm(without(180..201), 200);
    let under_a_fault_that_did_nothing = Story::calm(without(10..30), 200).with_fault(unconfirmed(0, 12, 29));
    let many = (0..8).map(|id| fault(id, 100 + 10 * id as i64, 107 + 10 * id as i64));
    let spread = many.fold(Story::calm(without(101..180), 200), Story::with_fault);
    for story in [before_a_fault, relapse, at_the_end, under_a_fault_that_did_nothing, spread] {
        let story = story.with_fault(fault(9, 1, 2)).promising_recovery_within(30);
        story.passes();
        story.promising_recovery_within(15).shows(&["slow-recovery"]);
    }
    let in_doubt = Story::sound().with_fault(unconfirmed(1, 19, 33)).promising_recovery_within(3);
    in_doubt.is_unknown_as("only a fault that was not seen");
}

#[test]
fn a_run_that_was_mostly_dead_is_unknown() {
    let until = |second| Story::calm((1..=second).chain([200]).collect(), 200);
    until(60).is_unknown_as("most of the run");
    assert!(until(150).passes().contains("No write was acknowledged from 150.0 s to 200.0 s"));
    assert!(!until(60).with_fault(fault(0, 60, 180)).passes().contains("No write"));
    until(12).with_fault(fault(0, 12, 195)).is_unknown_as("most of the run");
    Story::calm((1..=20).map(|second| second * 10).collect(), 200).passes();
}

#[test]
fn a_run_in_which_nearly_everything_failed_is_unknown() {
    for sqlstate in ["40001", "42P01"] {
        Story::sound().with_failures(5, 600, sqlstate).is_unknown_as("nearly everything failed");
        Story::sound().with_failures(5, 100, sqlstate).passes();
    }
}

#[test]
fn only_unexpected_errors_are_listed() {
    let notes = Story::sound().with_failures(5, 3, "40001").with_failures(6, 2, "53100").passes();
    assert!(notes.contains("2 × 53100") && !notes.contains("40001"), "{notes}");
}

#[test]
fn an_internal_error_is_corruption_unless_it_is_excused_or_the_product_s_habit() {
    Story::sound().with_failures(5, 2, "XX001").shows(&["corruption"]);
    Story::sound().with_failures(5, 2, "XX000").shows(&["corruption"]);
    let excused = || Story::sound().with(21, excuse(Harm::CorruptionError));
    excused().with_failures(25, 2, "XX001").passes();
    excused().with_failures(35, 2, "XX001").shows(&["corruption"]);

    let mut yugabyte = Story::sound().with_failures(5, 2, "XX000");
    yugabyte.info.database = "YugabyteDB 2.25".into();
    yugabyte.passes();
    yugabyte.with_failures(6, 1, "XX001").shows(&["corruption"]);
}

#[test]
fn a_crash_is_a_finding_unless_a_fault_expected_it_there_and_then() {
    let killed = || Story::sound().with(21, excuse(Harm::Death));
    killed().with(31, crash(Harm::Death, "n1", 20)).passes();
    killed().with(31, crash(Harm::Death, "n2", 20)).shows(&["crash"]);
    killed().with(31, crash(Harm::FatalError, "n1", 20)).shows(&["crash"]);
    killed().with(40, crash(Harm::Death, "n1", 31)).shows(&["crash"]);
    let restarted_into_a_fault = || killed().with_fault(fault(1, 28, 36));
    restarted_into_a_fault().with(37, crash(Harm::Death, "n1", 31)).passes();
    restarted_into_a_fault().with(42, crash(Harm::Death, "n1", 41)).passes();
    restarted_into_a_fault().with(44, crash(Harm::Death, "n1", 43)).shows(&["crash"]);
    let into_a_third = || restarted_into_a_fault().with_fault(fault(2, 37, 43));
    into_a_third().with(37, crash(Harm::Death, "n1", 31)).with(46, crash(Harm::Death, "n1", 43)).passes();
    into_a_third().with(46, crash(Harm::Death, "n1", 43)).shows(&["crash"]);
    killed().with_fault(fault(1, 22, 28)).with(34, crash(Harm::Death, "n1", 33)).passes();
    killed().with_fault(fault(1, 22, 23)).with(34, crash(Harm::Death, "n1", 33)).shows(&["crash"]);
    let users_own = || Story::sound().with_fault(FaultRecord { nodes: Vec::new(), ..fault(1, 5, 6) });
    users_own().with(8, crash(Harm::Death, "n2", 7)).passes();
    users_own().with(8, crash(Harm::FatalError, "n2", 7)).shows(&["crash"]);
    killed().with_failures(22, 1, "57P02").passes();
    killed().with_failures(5, 1, "57P02").shows(&["crash"]);
}

#[test]
fn a_daemon_must_survive_a_power_cut_unless_another_fault_hinders_its_restart() {
    let excuse = Excuse::new(0, vec!["n1".into()], vec![Harm::Death]).with_only_if_hindered(true);
    let cut = || Story::sound().with(21, Observation::Excuse(excuse.clone()).to_op());
    cut().with(31, crash(Harm::Death, "n1", 20)).shows(&["crash"]);
    let hindered = || cut().with_fault(fault(1, 28, 36));
    hindered().with(37, crash(Harm::Death, "n1", 31)).passes();
    hindered().with(25, crash(Harm::Death, "n1", 20)).shows(&["crash"]);
    hindered().with(37, crash(Harm::FatalError, "n1", 31)).shows(&["crash"]);
    hindered().with(44, crash(Harm::Death, "n1", 43)).shows(&["crash"]);
}

#[test]
fn a_slow_start_is_hindered_by_a_later_fault_only_if_the_node_was_seen_to_be_still_down() {
    let excuse = Excuse::new(0, vec!["n1".into()], vec![Harm::Death]).with_only_if_hindered(true);
    let struck_at = |second| {
        let story = Story::calm((1..=20).chain(33..=80).collect(), 80).with_fault(fault(0, 21, 30));
        let story =
            story.with(21, Observation::Excuse(excuse.clone()).to_op()).with_fault(fault(1, second, second + 4));
        story.with(second + 5, crash(Harm::Death, "n1", second))
    };
    let down = |node: &str, since: i64| Observation::StillDown { node: node.into(), since_ns: since * SECOND }.to_op();
    struck_at(40).with(40, down("n1", 21)).passes();
    struck_at(40).shows(&["crash"]);
    struck_at(40).with(40, down("n2", 21)).shows(&["crash"]);
    struck_at(40).with(40, down("n1", 35)).shows(&["crash"]);
    struck_at(65).with(65, down("n1", 21)).shows(&["crash"]);
    struck_at(40).with(39, crash(Harm::Death, "n1", 31)).with(40, down("n1", 21)).shows(&["crash"]);
}

#[test]
fn harm_on_a_node_where_the_tester_broke_is_not_the_database_s() {
    let broke_on = |node: &str| {
        let unseen = Observation::Spoiled { node: node.into(), why: "our file system has stopped".into() };
        Story::sound().with_failures(5, 1, "XX000").with_failures(6, 1, "57P02").with(20, unseen.to_op())
    };
    broke_on("n1").is_unknown_as("file system");
    broke_on("n2").shows(&["corruption", "crash"]);
}

#[test]
fn replicas_that_differ_are_a_finding_and_those_that_were_not_read_are_not() {
    let mut comparison = ReplicaComparison::new("n1");
    comparison.add_node("n2", Vec::new());
    comparison.add_unread_node("n3", "it did not catch up");
    let ending_in =
        |comparison: &ReplicaComparison| Story::sound().with(40, Observation::Replicas(comparison.clone()).to_op());
    assert!(ending_in(&comparison).passes().contains("n3 was not compared"));

    comparison.add_node("n4", vec![TableDifference::new("set_0", &["(7, 7)"], &[])]);
    ending_in(&comparison).shows(&["divergent-replicas"]);
    let spoiled = Observation::Spoiled { node: "n4".into(), why: "our file system has stopped".into() };
    ending_in(&comparison).with(20, spoiled.to_op()).is_unknown_as("file system");
}

#[test]
fn crashes_that_the_first_release_only_noted_are_findings() {
    let mut logged = Story::sound();
    logged.info.notices.push("A log tells of a crash. n1, patroni.log: PANIC: stuck spinlock".into());
    logged.shows(&["crash"]);
    let revived = || Event::Note("patroni on n1 had stopped by itself, and was restarted".into()).to_op();
    Story::sound().with(10, revived()).shows(&["crash"]);
    Story::sound().with(31, revived()).passes();
}

#[test]
fn two_primaries_need_a_fault_to_explain_them() {
    Story::sound().with_primaries(5..10, &["n1", "n2"]).is_unknown_as("n1 and n2");
    Story::sound().with_primaries(5..7, &["n1", "n2"]).passes();
    Story::sound().with_primaries(25..36, &["n1", "n2"]).passes();
    let mut many_writers = Story::sound().with_primaries(5..10, &["n1", "n2"]);
    many_writers.info.database = "CockroachDB 24.3".into();
    many_writers.passes();
}

#[test]
fn a_missed_failover_and_a_degraded_end_are_told() {
    let story = Story::sound().with(30, Observation::NoFailover("n1 cut off".into()).to_op());
    let notes = story.with(40, Observation::Degraded("n3 is stopped".into()).to_op()).passes();
    assert!(notes.contains("nobody took over") && notes.contains("degraded"), "{notes}");
}

#[test]
fn a_failover_is_a_change_of_the_only_primary() {
    let failovers = |samples: &[&[&str]]| {
        let add = |story: Story, (second, names): (i64, &&[&str])| story.with_primaries(second..second + 1, names);
        (1..).zip(samples).fold(Story::sound(), add).judged().failovers
    };
    assert_eq!(failovers(&[&["a"], &[], &["a"], &["a", "b"], &["a"]]), 0);
    assert_eq!(failovers(&[&["a"], &["a", "b"], &["b"], &[], &["c"]]), 2);
}
