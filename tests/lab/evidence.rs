//! A pass must be earned and a failure must be the database's: real servers that misbehave, and faults that go wrong.

use std::fs;

use nix::sys::signal::Signal;

use crate::hosts::{beside_a_lab, login, on};
use crate::postgres::{Postgres, program};
use crate::support::{Outcome, Running, eventually, invoke, run, scratch, start, write};

const BRIEF: &str = "--rate 100 --concurrency 4 --recovery-timeout 3";
const OUR_SCHEMA: &str = "SELECT nspname FROM pg_namespace WHERE nspname LIKE 'shakedown%'";

/// A run whose clients are at work on `server`.
fn running(server: &Postgres, flags: &str) -> Running {
    let mut running = start("run", &format!("--url {} {BRIEF} {flags}", server.url()));
    running.await_line("clients run");
    let first = next_transaction_id(server);
    eventually("some writes", || next_transaction_id(server) > first + 50);
    running
}

fn next_transaction_id(server: &Postgres) -> u64 {
    server.sql("SELECT pg_snapshot_xmax(pg_current_snapshot())").parse().unwrap()
}

fn our_schema(server: &Postgres) -> String {
    server.sql(OUR_SCHEMA)
}

fn refuse_writes(server: &Postgres, is_refused: bool) {
    server.sql(&format!("ALTER SYSTEM SET default_transaction_read_only = {is_refused}"));
    server.sql("SELECT pg_reload_conf()");
}

/// The stored run and its witness must say the same, with no flags.
#[track_caller]
fn assert_proven(outcome: &Outcome, kind: &str) {
    assert!(outcome.exits(1).anomalies().contains(&kind), "{:?}", outcome.anomalies());
    invoke(&format!("check {}", outcome.dir.display())).exits(1).says(kind);
    invoke(&format!("check {}", outcome.dir.join("witness.edn").display())).exits(1);
    assert!(fs::read_to_string(outcome.dir.join("report.html")).unwrap().contains(kind));
}

#[test]
fn a_run_that_is_stopped_early_is_unknown() {
    let server = Postgres::primary();
    let running = running(&server, "--time-limit 10m");
    running.signal(Signal::SIGTERM);
    running.finish().exits(2).says("stopped before its time");
}

#[test]
fn an_outage_without_a_fault_breaks_the_promise_of_recovery() {
    let server = Postgres::primary();
    let running = running(&server, "--time-limit 10 --max-recovery 2s --recovery-timeout 30");
    refuse_writes(&server, true);
    std::thread::sleep(std::time::Duration::from_secs(4));
    refuse_writes(&server, false);
    let outcome = running.finish();
    assert_proven(&outcome, "slow-recovery");
    outcome.says("× 25006");
}

#[test]
fn tables_that_vanish_are_called_that() {
    for all_of_them in [true, false] {
        let server = Postgres::primary();
        let running = running(&server, "--workload set --time-limit 6");
        let schema = our_schema(&server);
        let dropped = if all_of_them { format!("SCHEMA {schema} CASCADE") } else { format!("TABLE {schema}.set_0") };
        server.sql(&format!("DROP {dropped}"));
        let outcome = running.finish();
        assert_proven(&outcome, "vanished-data");
        assert!(!outcome.anomalies().contains(&"no-recovery"));
    }
}

#[test]
fn a_primary_that_commits_no_more_is_still_read() {
    beside_a_lab("evidence::a_primary_that_commits_no_more_is_still_read", |lab| {
        let flags = format!("--nodes 10.77.0.11 {} --replication async --nemesis none --workload set", login(lab));
        let psql = "cd /var/lib/shakedown/run/db; PGPASSFILE=pgpass psql -XAt -h 10.77.0.11 -U postgres";
        let sql = |statement: &str| on(lab, "n1", &format!("{psql} -c \"{statement}\"")).unwrap();
        for (deleted, anomalies) in [("false", &["no-recovery"][..]), ("true", &["lost-write", "no-recovery"])] {
            let mut running = start("run", &format!("{flags} {BRIEF} --time-limit 10m"));
            running.await_line("clients run");
            let table = format!("{}.set_0", sql(OUR_SCHEMA).trim());
            eventually("some writes", || sql(&format!("SELECT count(*) > 20 FROM {table}")).trim() == "t");
            sql(&format!("DELETE FROM {table} WHERE {deleted}"));
            sql("ALTER SYSTEM SET synchronous_standby_names = nobody");
            sql("SELECT pg_reload_conf()");
            running.signal(Signal::SIGTERM);
            let outcome = running.finish();
            assert_eq!(outcome.exits(1).anomalies(), anomalies);
        }
    });
}

#[test]
fn an_error_of_class_xx_is_corruption() {
    let server = Postgres::primary();
    let running = running(&server, "--workload set --time-limit 6");
    let body = "BEGIN IF random() < 0.3 THEN RAISE 'invalid page' USING ERRCODE = 'XX001'; END IF; RETURN NEW; END";
    server.sql(&format!("CREATE FUNCTION damaged() RETURNS trigger LANGUAGE plpgsql AS $${body}$$"));
    let table = format!("{}.set_0", our_schema(&server));
    server.sql(&format!("CREATE TRIGGER damaged BEFORE INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION damaged()"));
    assert_proven(running.finish().says("XX001"), "corruption");
}

#[test]
fn a_crash_is_seen_through_sql_alone() {
    let server = Postgres::primary();
    let running = running(&server, "--time-limit 6 --recovery-timeout 30");
    let checkpointer = server.sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'");
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(checkpointer.parse().unwrap()), Signal::SIGKILL).unwrap();
    assert_proven(&running.finish(), "crash");
}

#[test]
fn two_primaries_are_no_pass_but_two_addresses_of_one_are() {
    let primary = Postgres::primary();
    let standby = primary.standby();
    let flags = format!("{BRIEF} --time-limit 4 --url {}", primary.url());
    run(&format!("{flags} --url {}", primary.url().replace("127.0.0.1", "localhost"))).exits(0);

    let mut split = start("run", &format!("{flags} --time-limit 8 --url {}", standby.url()));
    split.await_line("clients run");
    standby.promote();
    let outcome = split.finish();
    assert_ne!(outcome.says("no single primary").code, Some(0));
    let from_the_start = run(&format!("{flags} --url {}", standby.url()));
    from_the_start.exits(255).says(&primary.port.to_string()).says(&standby.port.to_string());
}

#[test]
fn a_heal_that_fails_is_not_blamed_on_the_database_and_its_output_is_not_kept() {
    let (server, folder) = (Postgres::primary(), scratch());
    let psql = format!("{} -X '{}' -c", program("psql").display(), server.url());
    let stop_writes = "ALTER SYSTEM SET default_transaction_read_only = on";
    let suite = "[[case]]\nname = 'drill'\nconfig = 'faults.toml'\nrate = 100\ntime-limit = 4\nrecovery-timeout = 2";
    let faults = format!(
        r#"url = "{url}"
        [[fault]]
        name = "read-only"
        inject = '''{psql} "{stop_writes}" -c "SELECT pg_reload_conf()"'''
        confirm = "true"
        heal = "echo xy''zzy; false"
        "#,
        url = server.url()
    );
    write(&folder, "faults.toml", &faults);
    let night = start("suite", &write(&folder, "night.toml", suite)).finish();
    assert_eq!(night.exits(2).says("the heal command of read-only failed").json["runs"][0]["outcome"], "unknown");
    let search = std::process::Command::new("grep").args(["-r", "xyzzy"]).arg(night.store()).status().unwrap();
    assert_eq!((search.code(), night.stdout.contains("xyzzy")), (Some(1), false));
}

#[test]
fn a_login_that_expires_is_no_failure_to_recover() {
    let server = Postgres::primary();
    server.sql("CREATE USER app; GRANT CREATE ON DATABASE postgres TO app");
    let mut running = start("run", &format!("--url {}?user=app {BRIEF} --time-limit 4", server.url()));
    running.await_line("clients run");
    server.sql("ALTER USER app NOLOGIN");
    running.finish().exits(2).says("could not ask");
}

#[test]
fn a_secret_setting_reaches_no_stored_file() {
    let outcome =
        run("--node-count 2 --nemesis none --time-limit 2 --rate 100 --db-option 'archive_command=KEY=xyzzy true'");
    let search =
        std::process::Command::new("grep").args(["-r", "xyzzy"]).arg(outcome.exits(0).store()).output().unwrap();
    assert_eq!(search.status.code(), Some(1), "{}", String::from_utf8_lossy(&search.stdout));
    let repeat = format!("run --dry-run --test {}", outcome.dir.join("repeat.json").display());
    invoke(&repeat).exits(254).says("archive_command is a secret");
    invoke(&format!("{repeat} --db-option archive_command=true")).exits(0).says("postgres on n1, n2: ");
}
