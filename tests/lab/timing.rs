//! Stalls, and the clocks of Go and static programs.

use std::process::Command;
use std::time::Instant;

use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::hosts::{beside_a_lab, login, on};
use crate::postgres::Postgres;
use crate::support::{Outcome, Running, eventually, postgres_bug, run, scratch, shakedown, shipped, start, write};

/// A plan of faults, each with its start and length in seconds.
fn plan(faults: &[(u32, u32, &str)]) -> String {
    faults
        .iter()
        .map(|(at, lasts, fault)| format!("[[fault]]\nat = {at}\nlasts = {lasts}\nfault = '{fault}'\n"))
        .collect()
}

/// What was seen of a fault's effect, and of its end. Both must have been seen.
#[track_caller]
fn observations<'a>(outcome: &'a Outcome, request: &str) -> (&'a str, &'a str) {
    let fault: &Value = outcome.faults().iter().find(|fault| fault["request"] == request).unwrap();
    assert!(fault["confirmed"] == true && fault["healed"] == true, "{fault}");
    (fault["evidence"].as_str().unwrap(), fault["healing"].as_str().unwrap())
}

/// Whether `evidence` says that `daemon` told a time that may be `ms` off, and cannot be `other_ms` off.
fn told(evidence: &str, daemon: &str, ms: f64, other_ms: f64) -> bool {
    let Some((_, rest)) = evidence.split_once(&format!("{daemon} told a time ")) else { return false };
    let bounds: Vec<f64> = rest.split(' ').take(3).filter_map(|word| word.parse().ok()).collect();
    let span = bounds[0]..=bounds[1];
    span.contains(&ms) && !span.contains(&other_ms)
}

#[test]
fn etcd_follows_each_clock_fault_and_each_role_can_be_stalled() {
    let bump = "clock:bump:n1:by=-3s";
    let strobe = "clock:strobe:n2:by=2s:period=300ms";
    let drift = "clock:drift:n3:by=2s";
    let stalls = ["stall:postgres:primary", "stall:patroni:n2:percent=100:by=5ms", "stall:all:percent=10:by=10ms"];
    let faults = [
        (0, 1, "kill:etcd:n1"),
        (0, 3, strobe),
        (0, 3, drift),
        (6, 2, bump),
        (0, 2, stalls[0]),
        (3, 2, stalls[1]),
        (6, 2, stalls[2]),
    ];
    let folder = scratch();
    let outcome = run(&format!("--rate 60 --time-limit 12 --plan {}", write(&folder, "plan.toml", &plan(&faults))));
    assert!(!outcome.exits(0).stderr.contains("do not reach"), "{}", outcome.stderr);

    let (effect, end) = observations(&outcome, bump);
    assert!(told(effect, "etcd on n1", -3000.0, 0.0), "{effect}");
    assert!(told(end, "etcd on n1", 0.0, -3000.0), "{end}");
    let (effect, _) = observations(&outcome, strobe);
    assert!(told(effect, "etcd on n2", 2000.0, 0.0), "{effect}");
    let (effect, _) = observations(&outcome, drift);
    assert!(effect.contains("etcd on n3 told a time +"), "{effect}");

    let report = std::fs::read_to_string(outcome.dir.join("report.html")).unwrap();
    for request in stalls {
        let (effect, end) = observations(&outcome, request);
        assert!(effect.contains(" stalled after ") && end.contains("have ceased"), "{effect}; {end}");
        assert!(report.contains(effect), "{effect}");
    }
}

#[test]
fn a_go_program_cannot_be_stalled() {
    let outcome = run("--nemesis stall:etcd");
    assert!(!outcome.exits(254).says("use pause:etcd").stderr.contains(" is up"));
    run("--nemesis stall:by=2s").exits(254).says("at most 1s");
}

/// The path of a static build of the clock's probe.
fn build_probe(folder: &TempDir) -> String {
    let probe = format!("{}/probe", folder.path().display());
    let source = shipped("cluster/src/clock/probe.c");
    assert!(Command::new("cc").args(["-static", "-o", &probe, &source]).status().unwrap().success());
    probe
}

#[test]
fn where_the_vdso_cannot_be_patched_a_clock_fault_says_so_and_moves_the_rest() {
    let store = scratch();
    let request = "clock:bump:all:by=1s";
    let mut command = Command::new(build_probe(&store));
    command.arg("memfd").arg(shakedown().get_program());
    command.args("run --json --node-count 1 --replication async --rate 60 --time-limit 3 --nemesis".split(' '));
    command.args([request, "--store"]).arg(store.path());
    let outcome = Running::spawn(command, store).finish();
    outcome.exits(0).says("Clock faults do not reach Go and static programs on n1");
    let (effect, _) = observations(&outcome, request);
    assert_eq!(effect, "n1 read +1000.0 ms; etcd on n1 is out of the fault's reach");
}

/// On SSH hosts, so that the node outlives the tester.
#[test]
fn a_static_daemon_is_skewed_and_a_node_heals_itself_when_the_tester_dies() {
    beside_a_lab("timing::a_static_daemon_is_skewed_and_a_node_heals_itself_when_the_tester_dies", |lab| {
        let agent = |script: &str| {
            let script = format!(". /var/lib/shakedown/run/agent.sh; {script}");
            on(lab, "n1", &format!("bash -c {}", shlex::try_quote(&script).unwrap())).unwrap()
        };
        let folder = scratch();
        let probe = build_probe(&folder);
        let faults = [(0, 10, "clock:bump:all:by=1h"), (0, 10, "stall:postgres:all:percent=100")];
        let plan = write(&folder, "plan.toml", &plan(&faults));
        let hosts = format!("--nodes 10.77.0.11 {} --clock-mode process", login(lab));
        let mut running = start("run", &format!("{hosts} --replication async --rate 20 --plan {plan}"));
        running.await_line("clock: the clock");
        let stalls_are_on = || agent("od -An -N8 -td8 $RUN/stall.control").trim() != "0";
        eventually("the stalls", stalls_are_on);
        running.signal(Signal::SIGKILL);
        running.finish();

        let ask_static_daemon = || {
            agent(&format!("echo 'timeout 60 {probe}' >$RUN/db/probe.start; : >$RUN/logs/probe.log; launch probe"));
            eventually("the probe", || agent("cat $RUN/logs/probe.log").contains("children="));
            agent("cat $RUN/logs/probe.log")
        };
        let said = ask_static_daemon();
        assert!(said.starts_with("realtime=3600 coarse=3600 gettimeofday=3600 time=3600 monotonic=0 "), "{said}");
        let etcd = agent("cat /proc/$(main_pid etcd)/maps");
        assert!(etcd.contains("shakedown-vdso") && !etcd.contains("stall.so"), "{etcd}");

        eventually("the timers", || agent("faults_in_force").is_empty());
        assert!(!stalls_are_on());
        assert!(ask_static_daemon().starts_with("realtime=0 "));
    });
}

/// The command of docs/findings/postgresql-read-only.md, with more flags.
fn run_with_stalls(flags: &str) -> Outcome {
    let page = std::fs::read_to_string(shipped("docs/findings/postgresql-read-only.md")).unwrap().replace("\\\n", "");
    let command = page.lines().find(|line| line.contains("--plan examples/plans/stalls.toml")).unwrap();
    let documented = command.strip_prefix("shakedown run ").unwrap().replace("examples/", &shipped("examples/"));
    run(&format!("{documented} {flags}"))
}

/// How many times a run met PostgreSQL's bug. It must have met nothing else.
#[track_caller]
fn count_read_only_anomalies(outcome: &Outcome) -> u64 {
    postgres_bug::count_read_only_anomalies(&outcome.json).unwrap_or_else(|| {
        outcome.exits(0);
        0
    })
}

#[test]
fn stalls_show_the_read_only_anomaly_at_serializable_and_that_is_known() {
    let outcome = run_with_stalls(&format!("--config {}", shipped("examples/known.toml")));
    assert!(count_read_only_anomalies(&outcome) > 0);
    outcome.says("The G2-item is a known bug: PostgreSQL lets a read-only transaction commit");
}

#[test]
#[ignore = "needs the right to attach to a server; make test-stalls"]
fn psql_and_a_debugger_show_the_same_anomaly() {
    let server = Postgres::primary();
    let play = |flags: &[&str]| {
        let mut script = Command::new(shipped("examples/findings/read-only-anomaly"));
        script.args(flags).env("PGHOST", "127.0.0.1").env("PGPORT", server.port.to_string()).env("PGUSER", "postgres");
        Outcome::new(script.output().unwrap(), None)
    };
    play(&["--no-hold"]).exits(0).says("could not serialize");
    play(&[]).exits(1).says("All three committed");
}

#[test]
fn the_same_stalls_break_no_promise_at_repeatable_read() {
    run_with_stalls("--isolation repeatable-read").exits(0);
}

#[test]
#[ignore = "ten runs take seven minutes"]
fn nine_of_ten_runs_show_the_read_only_anomaly() {
    let mut successes = 0;
    for number in 1..=10 {
        let began = Instant::now();
        let count = count_read_only_anomalies(&run_with_stalls(""));
        println!("run {number}: {count} anomalies in {:.0?}", began.elapsed());
        successes += u32::from(count > 0);
    }
    assert!(successes >= 9, "only {successes} of 10 runs showed it");
}
