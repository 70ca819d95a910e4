//! Faults that wait for the database and for each other, and runs that end at their first violation.

use serde_json::Value;

use crate::postgres::Postgres;
use crate::support::{run, scratch, write};

/// A stock server at a level that allows what the model forbids: a violation within a second.
pub fn too_weak(server: &Postgres) -> String {
    format!(
        "--url {} --isolation read-committed --consistency-models serializable --rate 300 --key-count 3",
        server.url()
    )
}

const CHAIN: &str = r#"
[[fault]]
on = "commits"
fault = "switchover:as=handover"
lasts = 1

[[fault]]
on = ["start of handover", "log this is never logged or 1s"]
fault = "clock:bump:was=primary:by=50ms:as=old"
until = "end of new"
lasts = 90

[[fault]]
on = "promotion"
fault = "clock:bump:event:by=50ms:as=new"
until = ["start of old", "start of logged"]
lasts = 90

[[fault]]
on = "log selected new timeline ID"
fault = "pause:etcd:event:as=logged"
lasts = 0.2
"#;

#[test]
fn faults_strike_the_node_of_their_event_and_heal_in_the_order_asked_for() {
    let folder = scratch();
    let outcome = run(&format!("--plan {} --rate 60", write(&folder, "plan.toml", CHAIN)));
    outcome.exits(0);
    let [handover, old, new, logged] = outcome.faults() else { panic!("{:?}", outcome.faults()) };
    assert_eq!(old["nodes"], handover["nodes"]);
    assert_ne!(new["nodes"], handover["nodes"]);
    assert_eq!(logged["nodes"], new["nodes"]);
    let evidence = |fault: &Value| fault["evidence"].as_str().unwrap().to_owned();
    assert!(evidence(new).contains("ms after \"promotion\" on n"), "{new}");
    assert!(!evidence(old).contains("ms after"), "{old}");
    let time = |fault: &Value, key| fault[key].as_i64().unwrap();
    assert!(time(old, "start_ns") < time(new, "end_ns") && time(new, "end_ns") <= time(old, "end_ns"));
    assert!(outcome.json["duration_ms"].as_u64().unwrap() < 90_000, "the run should end with its plan");
}

#[test]
fn the_first_and_the_rest_of_a_target_divide_its_nodes() {
    let folder = scratch();
    let fault = |target| format!("[[fault]]\nat = 1\nlasts = 0.5\nfault = 'pause:patroni:was={target}'\n");
    let plan = ["standbys", "first-of-standbys", "rest-of-standbys"].map(fault).concat();
    let outcome = run(&format!("--plan {} --rate 100 --time-limit 8", write(&folder, "plan.toml", &plan)));
    outcome.exits(0);
    let nodes: Vec<_> = outcome.faults().iter().map(|fault| fault["nodes"].as_array().unwrap().clone()).collect();
    assert_eq!((nodes[1].len(), &nodes[0]), (1, &nodes[1..].concat()));
}

#[test]
fn an_ambush_strikes_a_writer_that_waits_for_no_follower_and_no_other() {
    let folder = scratch();
    let plan = "[[fault]]\non = 'commits'\nlasts = 1\nfault = 'clock:bump:primary:by=50ms'\n\
                [[fault]]\non = 'if exposure'\nlasts = 0.5\nfault = 'pause:etcd:event'";
    let flags = format!("--plan {} --rate 60", write(&folder, "plan.toml", plan));
    let exposed = run(&format!("{flags} --replication async"));
    let [on_primary, ambush] = exposed.exits(0).faults() else { panic!("{:?}", exposed.faults()) };
    assert_eq!(ambush["nodes"], on_primary["nodes"]);
    assert!(ambush["evidence"].as_str().unwrap().contains("ms after \"exposure\" on n"), "{ambush}");
    assert_eq!(run(&flags).exits(0).faults().len(), 1);
}

#[test]
fn patroni_restarts_while_the_first_of_its_etcd_members_is_silent() {
    let folder = scratch();
    let plan = "[[fault]]\non = 'commits'\nuntil = 'restart'\nlasts = 60\nfault = 'pause:etcd:n1:as=silence'\n\
                [[fault]]\non = ['start of silence', '5s']\nlasts = 0.5\nfault = 'kill:database:n2'";
    let outcome = run(&format!("--plan {} --rate 60", write(&folder, "plan.toml", plan)));
    let silence = &outcome.exits(0).faults()[0];
    let silent_ns = silence["end_ns"].as_i64().unwrap() - silence["start_ns"].as_i64().unwrap();
    assert!(silent_ns < 59_000_000_000, "the restart should have ended {silence}");
    let log = std::fs::read_to_string(outcome.dir.join("nodes/n2/patroni.log")).unwrap();
    assert!(!log.contains("url: /version"), "{log}");
}

#[test]
fn a_wait_for_calm_outlasts_a_later_fault() {
    let folder = scratch();
    let plan = "[[fault]]\non = ['commits', '6s', 'calm']\nlasts = 0.5\nfault = 'pause:etcd:all'\n\
                [[fault]]\non = ['commits', '1s']\nlasts = 55\nfault = 'kill:database:all'";
    let flags = "--node-count 1 --replication async --rate 60";
    let outcome = run(&format!("--plan {} {flags}", write(&folder, "plan.toml", plan)));
    let [first, second] = outcome.faults() else { panic!("{:?}", outcome.faults()) };
    assert!(first["confirmed"] == true && second["confirmed"] == true, "{}", outcome.stderr);
}

#[test]
fn a_fault_whose_event_never_comes_does_not_strike_and_the_run_cannot_pass() {
    let server = Postgres::primary();
    let folder = scratch();
    let struck = folder.path().join("struck");
    let config = format!("[[fault]]\nname = 'own'\ninject = 'touch {}'\nconfirm = 'true'", struck.display());
    let config = write(&folder, "config.toml", &config);
    let plan = write(&folder, "plan.toml", "[[fault]]\non = 'promotion'\nlasts = 1\nfault = 'own'");
    let outcome = run(&format!("--url {} --config {config} --plan {plan} --time-limit 2 --rate 100", server.url()));
    outcome.exits(2).says("waited for \"promotion\": the time ran out");
    assert!(!struck.exists());
}

#[test]
fn fail_fast_ends_a_run_that_has_failed_and_no_other() {
    let server = Postgres::primary();
    let failed = run(&format!("{} --fail-fast --time-limit 10m", too_weak(&server)));
    failed.exits(1).says("so the run ends here");
    assert!(failed.history().is_final(failed.history().outcomes().last().unwrap()), "it still reads everything");
    let passed = run(&format!("--url {} --fail-fast --time-limit 5 --rate 200", server.url()));
    assert!(passed.exits(0).json["duration_ms"].as_u64().unwrap() >= 4900);
}

#[test]
fn a_known_bug_is_shown_and_hides_no_other() {
    let server = Postgres::primary();
    let folder = scratch();
    let with_known = |anomalies: &str| {
        let entry = format!("[[known]]\nanomaly = {anomalies}\nproof = '*'\nreason = 'Too weak'\nlink = 'ticket 7'");
        run(&format!("{} --time-limit 2 --config {}", too_weak(&server), write(&folder, "config.toml", &entry)))
    };
    assert_eq!(with_known("'*'").exits(0).says("is a known bug: Too weak (ticket 7).").json["valid"], false);
    with_known("'G0'").exits(1);
}
