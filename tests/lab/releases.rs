//! Other releases of PostgreSQL and Patroni than the system's: fetched, shipped, checked and upgraded to.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use shakedown_cluster::{DbOptions, db};
use tempfile::TempDir;

use crate::hosts::{assert_restored, beside_a_lab, on};
use crate::support::{Outcome, invoke, run, scratch, shakedown, shipped, start, write};

const QUORUM: &str = "--db-option patroni.synchronous_mode=quorum";
const FAILSAFE: &str = "--db-option patroni.failsafe_mode=on";
const WRAPPER_SPEAKS: &str = "started by the wrapper";

/// Puts a release of PostgreSQL, and the Patroni that suits it, in the cache.
fn fetch(version: &str) {
    let options = DbOptions { settings: vec![("db-version".into(), version.into())], ..DbOptions::default() };
    (db::postgres::KIND.build)(&options, 3).unwrap().fetch().unwrap();
}

fn cache() -> PathBuf {
    let root = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from);
    root.unwrap_or_else(|| std::env::home_dir().unwrap().join(".cache")).join("shakedown/releases")
}

/// A home whose `bin/patroni` runs the system's.
fn wrapped_patroni() -> TempDir {
    let home = scratch();
    fs::create_dir(home.path().join("bin")).unwrap();
    let script = format!("#!/bin/sh\necho {WRAPPER_SPEAKS} >&2\nexec /usr/bin/patroni \"$@\"\n");
    fs::set_permissions(write(&home, "bin/patroni", &script), fs::Permissions::from_mode(0o755)).unwrap();
    home
}

fn stored(outcome: &Outcome, file: &str) -> String {
    fs::read_to_string(outcome.dir.join(file)).unwrap()
}

#[track_caller]
fn assert_ran(outcome: &Outcome, postgres: &str, patroni: &str) {
    let test: Value = serde_json::from_str(&stored(outcome, "test.json")).unwrap();
    assert!(test["database"].as_str().unwrap().starts_with(&format!("PostgreSQL {postgres}")), "{test}");
    assert!(test["versions"]["patroni"].as_str().unwrap().starts_with(patroni), "{test}");
}

#[track_caller]
fn assert_faults_took_effect(outcome: &Outcome) {
    let faults = outcome.faults();
    assert!(!faults.is_empty() && faults.iter().all(|fault| fault["confirmed"] == true && fault["healed"] == true));
    assert!(outcome.json["failovers"].as_u64() >= Some(1));
}

#[test]
fn hosts_are_sent_postgres_18_and_patroni_4_which_fail_over_in_quorum_mode() {
    fetch("18");
    beside_a_lab("releases::hosts_are_sent_postgres_18_and_patroni_4_which_fail_over_in_quorum_mode", |lab| {
        // Real hosts do not see the control host's files.
        for node in ["n1", "n2", "n3"] {
            on(lab, node, &format!("mount -t tmpfs hidden {}", cache().display())).unwrap();
        }
        let folder = scratch();
        let plan = "[[fault]]\nat = 1\nlasts = 0.5\nfault = 'pause:postgres:sync-standby'\nawait_recovery = true\n\
                    [[fault]]\nat = 2\nlasts = 1\nfault = 'partition:primary'\nawait_failover = true";
        let plan = write(&folder, "plan.toml", plan);
        let hosts = format!("--nodes n1,n2,n3 --ssh-config {lab}/ssh_config");
        let outcome = run(&format!("{hosts} --db-version 18 {QUORUM} --plan {plan} --time-limit 4 --rate 60"));

        assert_ran(outcome.exits(0), "18.", "4.1.");
        assert_faults_took_effect(&outcome);
        assert_eq!(outcome.faults()[0]["nodes"].as_array().unwrap().len(), 2, "both standbys are in the quorum");
        assert!(outcome.faults()[1]["downtime_ms"].as_u64() > Some(15_000), "the lock lasts 20 s");
        let shipped = on(lab, "n2", "ls /var/lib/shakedown/cache | cut -d- -f1").unwrap();
        assert_eq!(shipped, "patroni\npostgresql\n");
        assert_restored(lab, "n2");
    });
}

#[test]
fn a_users_own_patroni_is_upgraded_under_load() {
    let home = wrapped_patroni();
    let releases =
        format!("--db-option patroni-home={} --db-option upgrade-patroni-version=4.1.5", home.path().display());
    let outcome = run(&format!("{releases} --node-count 2 --nemesis upgrade --time-limit 2 --rate 60"));

    assert_faults_took_effect(outcome.exits(0));
    let evidence = outcome.faults()[0]["evidence"].as_str().unwrap();
    assert_eq!(evidence.matches("under Patroni 4.1.5").count(), 2, "{evidence}");
    assert_eq!(stored(&outcome, "nodes/n2/patroni.log").matches(WRAPPER_SPEAKS).count(), 1);
    assert!(!stored(&outcome, "shakedown.log").contains("installing"), "a lab's nodes need no copy");
}

#[test]
fn a_release_that_is_not_the_one_asked_for_fails_the_deployment() {
    let home = wrapped_patroni();
    fs::create_dir(home.path().join("patroni")).unwrap();
    write(&home, "patroni/version.py", "__version__ = '99.1.0'");
    let flags = format!("--db-option patroni-home={} --node-count 1 --replication async", home.path().display());
    run(&flags).exits(255).says("was asked for, but n1 runs");
}

/// Makes a wheel that holds nothing but its name.
fn forge_wheel(folder: &Path, version: &str) {
    let info = format!("patroni-{version}.dist-info");
    fs::create_dir(folder.join(&info)).unwrap();
    let metadata = format!("Metadata-Version: 2.1\nName: patroni\nVersion: {version}\n");
    fs::write(folder.join(&info).join("METADATA"), metadata).unwrap();
    fs::write(folder.join(&info).join("WHEEL"), "Wheel-Version: 1.0\nTag: py3-none-any\n").unwrap();
    let wheel = format!("patroni-{version}-py3-none-any.whl");
    assert!(
        Command::new("python3")
            .args(["-m", "zipfile", "-c", &wheel, &info])
            .current_dir(folder)
            .status()
            .unwrap()
            .success()
    );
}

#[test]
fn a_wheel_with_another_hash_is_refused_and_not_kept() {
    let folder = scratch();
    forge_wheel(folder.path(), "4.1.5");
    let mut command = shakedown();
    command.args(["run", "--db-option", "patroni-version=4.1.5", "--store"]).arg(folder.path().join("store"));
    command.env("XDG_CACHE_HOME", folder.path()).env("PIP_NO_INDEX", "1").env("PIP_FIND_LINKS", folder.path());
    Outcome::new(command.output().unwrap(), None).exits(255).says("not the pinned");
    assert!(!folder.path().join("shakedown/releases/patroni-4.1.5").exists());
}

#[test]
fn what_a_release_cannot_do_is_refused_before_anything_starts() {
    for (flags, cause) in [
        ("--db-version latest", "expected a version such as"),
        ("--db-version 9.6", "too old"),
        ("--db-home /etc", "holds no bin/postgres"),
        ("--db-option patroni-home=/etc", "holds neither bin/patroni"),
        ("--db-version 18 --db cockroach", "--db-version is for --db postgres"),
        ("--db-version 18 --url postgresql://app@127.0.0.1:1/db", "tests a database as it is"),
        ("--db-option patroni-version=3.0 --db-option patroni.synchronous_mode=quorum", "needs Patroni 4"),
        (QUORUM, "needs Patroni 4"),
        ("--db-version 18 --db-option patroni.ttl=10", "raises ttl to 20"),
        ("--db-version 17 --db-option upgrade-version=18", "one major release"),
        ("--nemesis upgrade", "upgrade-version"),
    ] {
        run(&format!("--dry-run {flags}")).exits(254).says(cause);
    }
}

#[test]
fn versions_are_an_axis_of_suites() {
    let folder = scratch();
    let text = "[[matrix]]\ndb-version = [16, 17.10]\ndb-option = ['patroni-version=4.0', 'patroni-version=4.1']";
    let suite = write(&folder, "suite.toml", text);
    invoke(&format!("suite {suite} --dry-run")).exits(0).says("db-version-17.10_patroni-version-4.0");
}

/// `make test-releases`.
mod matrix {
    use super::*;

    /// The default run and the scenarios must hold.
    fn assert_holds(flags: &str, postgres: &str, patroni: &str) {
        let outcome = run(flags);
        assert_ran(outcome.exits(0), postgres, patroni);
        assert_faults_took_effect(&outcome);
        assert_ran(start("scenarios", flags).finish().exits(0), postgres, patroni);
    }

    fn assert_asynchronous_failover_loses_writes(flags: &str) {
        let outcome =
            run(&format!("{flags} --replication async --nemesis partition:primary --time-limit 12 --rate 300"));
        assert!(outcome.exits(1).anomalies().contains(&"lost-write"));
    }

    fn assert_right_verdicts(major: &str, patroni: &str) {
        let flags = format!("--db-version {major}");
        assert_holds(&flags, major, patroni);
        assert_asynchronous_failover_loses_writes(&flags);
    }

    #[test]
    #[ignore = "takes minutes"]
    fn postgres_14() {
        assert_right_verdicts("14", "3.");
    }

    #[test]
    #[ignore = "takes minutes"]
    fn postgres_16() {
        assert_right_verdicts("16", "4.1");
    }

    #[test]
    #[ignore = "takes minutes"]
    fn postgres_17() {
        assert_right_verdicts("17", "4.1");
    }

    #[test]
    #[ignore = "takes minutes"]
    fn postgres_18() {
        assert_right_verdicts("18", "4.1");
    }

    #[test]
    #[ignore = "takes minutes"]
    fn a_quorum_shrinks_onto_a_standby_that_is_behind_and_that_is_known() {
        let (plan, known) = (shipped("examples/plans/shrunken-quorum.toml"), shipped("examples/known.toml"));
        let outcome = run(&format!("--db-version 18 {QUORUM} --plan {plan} --config {known} --rate 60"));
        outcome.exits(0).says("The lost-write is a known bug: A quorum shrinks");
    }

    #[test]
    #[ignore = "takes minutes"]
    fn quorum_mode() {
        assert_holds(&format!("--db-version 18 {QUORUM}"), "18", "4.1");
    }

    #[test]
    #[ignore = "takes minutes"]
    fn failsafe_mode() {
        let flags = format!("--db-version 18 {FAILSAFE}");
        assert_holds(&flags, "18", "4.1");
        assert_asynchronous_failover_loses_writes(&flags);
    }

    #[test]
    #[ignore = "takes a minute, and fetches two more releases"]
    fn a_build_with_two_synchronous_standbys_moves_to_another_minor_release_and_back() {
        fetch("17.10");
        let home = cache().join(format!("postgresql-17.10-{}", std::env::consts::ARCH));
        let folder = scratch();
        let faults = ["pause:postgres:sync-standby", "upgrade", "upgrade:primary"].into_iter().zip(1..);
        let entry =
            |(fault, at)| format!("[[fault]]\nat = {at}\nlasts = 0.5\nfault = '{fault}'\nawait_recovery = true\n");
        let plan = write(&folder, "plan.toml", &faults.map(entry).collect::<String>());
        let options = "--db-option upgrade-version=17.11 --db-option patroni.synchronous_node_count=2";
        let outcome = run(&format!("--db-home {} {options} --plan {plan} --rate 60", home.display()));

        assert_ran(outcome.exits(0), "17.10", "4.1");
        assert_faults_took_effect(&outcome);
        let faults = outcome.faults();
        assert_eq!(faults[0]["nodes"].as_array().unwrap().len(), 2);
        let runs = |at: usize, version| faults[at]["evidence"].as_str().unwrap().matches(version).count();
        assert_eq!([runs(1, "PostgreSQL 17.11"), runs(2, "PostgreSQL 17.10")], [3, 1]);
    }
}
