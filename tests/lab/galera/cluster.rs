//! `--db galera` in the lab. The commands of the pairs are those of docs/galera.md.

use shakedown_history::Observation;

use super::url::{LEVELS, WORKLOADS};
use crate::hosts::{beside_a_lab, login, on};
use crate::support::{Outcome, run, scratch, shipped, start, write};

fn galera(flags: &str) -> Outcome {
    run(&format!("--db galera {flags}"))
}

/// Asserts that every fault took effect and healed, and that all of the nodes were then compared.
#[track_caller]
fn assert_thorough(outcome: &Outcome, nodes: usize) {
    outcome.exits(0);
    for fault in outcome.faults() {
        assert!(fault["confirmed"] == true && fault["healed"] == true, "{fault}");
    }
    let compared = outcome.history().ops().find_map(|op| match Observation::from_op(&op)? {
        Observation::Replicas(comparison) => Some(comparison.compared().len()),
        _ => None,
    });
    assert_eq!(compared, Some(nodes - 1), "{}", outcome.stdout);
}

#[track_caller]
fn assert_shows(outcome: &Outcome, any_of: &[&str]) {
    let anomalies = outcome.exits(1).anomalies();
    assert!(anomalies.iter().any(|kind| any_of.contains(kind)), "{anomalies:?}");
}

#[test]
fn a_cluster_that_was_stopped_is_bootstrapped_and_loses_nothing() {
    let folder = scratch();
    let plan = write(&folder, "plan.toml", "[[fault]]\nat = 4\nlasts = 1\nfault = 'stop:all'\n");
    let outcome = galera(&format!("--workload set --rate 60 --time-limit 6 --plan {plan}"));
    outcome.exits(0).says("MariaDB Galera").says("the cluster was bootstrapped from n");
    let history = outcome.history();
    for node in ["n1", "n2", "n3"] {
        assert!(history.outcomes().any(|position| history.node(position) == Some(node)), "{node}");
    }
    let ops = history.ops();
    assert!(ops.filter_map(|op| Observation::from_op(&op)).any(|seen| matches!(seen, Observation::Replicas(_))));
}

#[test]
#[ignore = "two clusters; make test-galera"]
fn updates_are_lost_without_snapshot_isolation() {
    let flags = "--isolation repeatable-read --consistency-models snapshot-isolation --nemesis none --time-limit 10";
    let unsafe_run = galera(&format!("{flags} --db-option innodb_snapshot_isolation=OFF"));
    assert_shows(&unsafe_run, &["lost-update", "G-single-item"]);
    assert_thorough(&galera(flags), 3);
}

#[test]
#[ignore = "two clusters; make test-galera"]
fn reads_are_stale_without_sync_wait() {
    let flags = "--isolation repeatable-read --consistency-models strong-snapshot-isolation --nemesis stall:n2 \
                 --max-txn-length 1 --time-limit 20";
    let unsafe_run = galera(&format!("{flags} --db-option wsrep_sync_wait=0"));
    assert_shows(&unsafe_run, &["G-single-item-realtime"]);
    assert_thorough(&galera(flags), 3);
}

#[test]
#[ignore = "two clusters; make test-galera"]
fn serializable_holds_only_with_one_writer() {
    let flags = "--consistency-models serializable --nemesis none --time-limit 20";
    assert_shows(&galera(flags), &["G2-item"]);
    assert_thorough(&galera(&format!("{flags} --db-option writers=one")), 3);
}

fn writes_are_lost(fault: &str, flush: u8) {
    let flags = format!("--workload set --nemesis {fault} --time-limit 20 --rate 200");
    assert_shows(&galera(&format!("{flags} --db-option innodb_flush_log_at_trx_commit={flush}")), &["lost-write"]);
    galera(&flags).exits(0);
}

#[test]
#[ignore = "two clusters; make test-galera"]
fn a_kill_loses_writes_that_were_not_written() {
    writes_are_lost("kill:all", 0);
}

#[test]
#[ignore = "two clusters; make test-galera"]
fn a_power_cut_loses_writes_that_were_not_synced() {
    writes_are_lost("power:all", 2);
}

#[test]
#[ignore = "takes minutes; make test-galera"]
fn every_fault_takes_effect_and_heals() {
    let faults = "partition:one-way:n2,partition:clients:n1,packet,clock,kill:representative,stop:one,pause:one,stall,\
                  cancel,terminate,power:one,disk:full:n3,disk:corrupt:n2,replace:n1,member:leave:n2,member:join";
    let outcome =
        galera(&format!("--node-count 4 --nemesis {faults} --nemesis-interval 4s --time-limit 128 --rate 60"));
    assert_thorough(&outcome, 3);
}

#[test]
#[ignore = "seven clusters; make test-galera"]
fn every_workload_runs_under_a_partition() {
    for (workload, level) in WORKLOADS.iter().zip(LEVELS.iter().cycle()) {
        let flags = format!("--workload {workload} --isolation {level} --nemesis partition:one --time-limit 12");
        assert_thorough(&galera(&format!("{flags} --rate 100")), 3);
    }
}

#[test]
#[ignore = "takes a quarter of an hour; make test-galera"]
fn ten_default_runs_pass() {
    for _ in 0..10 {
        galera("").exits(0);
    }
}

#[test]
#[ignore = "a cluster; make test-galera"]
fn the_portable_scenarios_keep_the_profile() {
    let outcome = start("scenarios", "--db galera").finish();
    outcome.exits(0).says(r#""verdict":"prevented""#).says("it is written for PostgreSQL");
}

#[test]
#[ignore = "a cluster; make test-galera"]
fn a_first_write_that_is_undone_reaches_the_other_nodes() {
    let scenario = shipped("examples/scenarios/galera-savepoint.toml");
    assert_shows(&start("scenarios", &format!("--db galera {scenario}")).finish(), &["galera-savepoint"]);
}

#[test]
#[ignore = "a cluster; make test-galera"]
fn a_node_that_was_cut_off_overrules_a_majority_that_restarted_and_that_is_known() {
    let (plan, known) = (shipped("examples/plans/reversed-history.toml"), shipped("examples/known.toml"));
    let outcome = galera(&format!("--plan {plan} --config {known} --rate 60"));
    // A cluster that stays down instead has tested too little to pass, known bug or not.
    let (harm, code) =
        if outcome.anomalies().contains(&"no-recovery") { ("no-recovery", 2) } else { ("lost-write", 0) };
    outcome.exits(code).says(&format!("The {harm} is a known bug: A node that was cut off overrules"));
}

#[test]
#[ignore = "a cluster; make test-galera"]
fn a_bad_setting_is_named() {
    galera("--node-count 1 --db-option wsrep_sync_wiat=1").exits(255).says("wsrep_sync_wiat");
    galera("--node-count 1 --db-option innodb_snapshot_isolation=maybe").exits(255).says("did not take");
}

#[test]
#[ignore = "a cluster; make test-galera"]
fn on_hosts_strangers_are_kept_out_and_a_node_that_was_tampered_with_is_found() {
    let name = "galera::cluster::on_hosts_strangers_are_kept_out_and_a_node_that_was_tampered_with_is_found";
    beside_a_lab(name, |lab| {
        let hosts = format!("--nodes 10.77.0.11,10.77.0.12,10.77.0.13 {}", login(lab));
        let flags = format!("--db galera {hosts} --workload set --nemesis none --rate 50 --time-limit 40");
        let mut running = start("run", &flags);
        running.await_line("clients run");
        assert_eq!(on(lab, "n4", "timeout 2 bash -c ': </dev/tcp/10.77.0.11/3306'"), None);
        let client = "mariadb --defaults-file=/var/lib/shakedown/run/db/mariadb-client.cnf";
        let schema = on(lab, "n2", &format!("{client} -e \"SHOW DATABASES LIKE 'shakedown%'\"")).unwrap();
        let tamper = format!("SET wsrep_on = OFF; INSERT INTO {}.set_0 VALUES (-1, -1)", schema.trim());
        on(lab, "n2", &format!("{client} -e '{tamper}'")).unwrap();
        let outcome = running.finish();
        assert_eq!(outcome.exits(1).says("has the row (-1, -1)").anomalies(), ["divergent-replicas"]);
        assert_eq!(on(lab, "n2", "cat /proc/[0-9]*/comm | grep -c mariadbd || true").unwrap(), "0\n");
    });
}
