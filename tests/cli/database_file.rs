//! `--db FILE.toml`: where a file may be named, and how mistakes in it are refused before anything starts.

use crate::support::{Outcome, invoke, scratch, shipped, write};

const SINGLE: &str = include_str!("../../examples/databases/single.toml");

fn dry_run(text: &str, flags: &str) -> Outcome {
    let folder = scratch();
    invoke(&format!("run --dry-run --db '{}' {flags}", write(&folder, "mine.toml", text)))
}

#[test]
fn the_examples_plan_a_failover_on_three_nodes_with_no_further_flags() {
    for name in ["pg_auto_failover", "repmgr"] {
        let outcome = invoke(&format!("run --dry-run --db {}", shipped(&format!("examples/databases/{name}.toml"))));
        outcome.exits(0).says(&format!("{name} on n1, n2, n3")).says("partition:primary").says("await_failover = true");
    }
    dry_run(SINGLE, "").exits(0).says("mine on n1:");
}

#[test]
fn a_fault_can_wait_for_an_exposure_only_if_the_file_says_how_to_ask() {
    let folder = scratch();
    let plan = write(&folder, "plan.toml", "[[fault]]\non = 'if exposure'\nlasts = 1\nfault = 'kill:event'");
    dry_run(SINGLE, &format!("--plan {plan}")).exits(254).says("cannot ask this database for an exposure");
    dry_run(&format!("{SINGLE}\n[hunt]\nexposure-query = 'SELECT 1'"), &format!("--plan {plan}")).exits(0);
}

#[test]
fn a_mistake_is_refused_with_its_file_and_line() {
    // What to replace, and with what. The mistake is on the last line of that.
    for (sound, mistaken, cause) in [
        ("max-nodes = 1", "max-node = 1", r#"unknown key "max-node"; did you mean "max-nodes"?"#),
        ("max-nodes = 1", "max-nodes = 1\nmax_nodes = 1", "the same key"),
        ("max-nodes = 1", "promises = 'postgress'", r#"did you mean "postgres"?"#),
        ("max-nodes = 1", "promises = 'absent.toml'", "absent.toml"),
        ("max-nodes = 1", "protocol = 'oracle'", "unknown protocol"),
        ("max-nodes = 1", "failover-time = 30", "needs a `primary` in [targets]"),
        ("max-nodes = 1", "ports = [5433,\n70000]", "from 1 to 65535"),
        ("max-nodes = 1", "name = '../up'", "cannot be a name"),
        ("port = 5432", "port = = 1", "extra `=`"),
        ("[login]\nport = 5432", "[login]", "`login` lacks the key `port`"),
        ("fsync = true", "ports = 5433", "belongs at the top of the file"),
        ("postgresql = ", "'--purge' = ", "not the name of a Debian package"),
        ("{{ node.listen }}", "{{ node.lisen }}", r#"did you mean "node.listen"?"#),
        ("{{ option.fsync }}", "{% if false %}{{ option.fsink }}{% endif %}", r#"did you mean "option.fsync"?"#),
        ("{{ option.fsync }}", "{% for peer in cluster.nodes %}{{ peer.adress }}{% endfor %}", "peer.adress"),
        ("{{ option.fsync }}", "{{ option.fsync | nonsense }}", "nonsense"),
        ("{{ option.fsync }}", "{{ db.home }}", "unknown variable"),
        ("{{ option.fsync }}", "{% endif %}", "syntax error"),
        ("password = ", "'../password' = ", "without `..`"),
        ("password = ", "'data/password' = ", "which faults may erase"),
        ("password = ", "pass.word = ", "in quotes"),
        ("$DB_DIR/server.conf", "$DB_DIRR/server.conf", r#"did you mean "DB_DIR"?"#),
        ("$DB_DIR/server.conf", "{{ db.dir }}/server.conf", r#"write "$DB_DIR""#),
        (">>data/pg_hba.conf", "; fi", "bash cannot read daemon.server.setup"),
        ("name = \"server\"", "name = 'disk'", "processes of its own"),
        ("stop-signal = \"INT\"", "stop-signal = 'HUP'", "unknown stop signal"),
        ("stop-signal = \"INT\"", "on = 2", "a cluster of 1 lacks"),
        ("data = \"data\"", "wal = 'pg_wal'", "give that too"),
        ("[logs]", "[[role]]\nname = 'db'\nprocesses = 'servr/postgres'", r#"unknown daemon "servr"; did you mean"#),
        ("[logs]", "[targets]\nserver = 'true'", "is a role too"),
        ("[logs]", "[hunt]\nvariations = 'fsink=off'", "unknown option"),
        ("[logs]", "[archive]\nsource = 'absent.tar.gz'", "absent.tar.gz"),
        ("[logs]", "[archive]\nsource = 'https://127.0.0.1:1/db.tar.gz'", "needs `sha256`"),
        ("'TRAP: '", "'TRAP ('", "no regular expression: unclosed group"),
        ("'TRAP: '", "'TRAP|'", "would match any"),
    ] {
        let at = SINGLE.find(&format!("\n{sound}")).map(|at| at + 1).or(SINGLE.find(sound)).expect(sound);
        let up_to_mistake = format!("{}{mistaken}", &SINGLE[..at]);
        let rest = if sound == "[logs]" { "" } else { &SINGLE[at + sound.len()..] };
        let place = format!("mine.toml: line {}: ", up_to_mistake.lines().count());
        dry_run(&format!("{up_to_mistake}{rest}"), "").exits(254).says(&place).says(cause);
    }
}

#[test]
fn a_file_and_its_templates_have_limits() {
    let with_template = |template: &str| SINGLE.replace("{{ option.fsync }}", template);
    let nested = |open: &str, close: &str| format!("{}1{}", open.repeat(5000), close.repeat(5000));
    for (text, cause) in [
        (format!("{SINGLE}#{}", "x".repeat(1 << 20)), "limit of 1 MiB"),
        (format!("ports = {}\n{SINGLE}", nested("[", "]")), "line 1"),
        (format!("ports = [{}]\n{SINGLE}", "1,".repeat(101)), "100 items at most"),
        (with_template(&format!("{{{{ {} }}}}", nested("(", ")"))), "recursion"),
        (with_template("{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}"), "steps"),
        (with_template("{{ 'x' * 2000000 }}"), "limit of 1 MiB"),
        (SINGLE.replace("TRAP: ", &nested("(", ")")), "nested"),
        (String::new(), "lacks the key `login`"),
    ] {
        dry_run(&text, "").exits(254).says("mine.toml: ").says(cause);
    }
}

#[test]
fn a_flag_or_a_fault_that_the_file_does_not_provide_for_names_the_key() {
    for (flags, cause) in [
        ("--db-option fsink=off", r#"did you mean "fsync"?"#),
        ("--db-option fsync=perhaps", "true or false"),
        ("--replication async", "the file's `replication`"),
        ("--tarball db.tar.gz", "[archive]"),
        ("--node-count 2", "`max-nodes` is 1"),
        ("--nemesis switchover", "`switchover` in [commands]"),
        ("--nemesis cancel", "`psql` in [commands]"),
        ("--nemesis replace", "[membership]"),
        ("--nemesis member", "[membership]"),
        ("--nemesis disk:corrupt", "`corruptible` in a [[daemon]]"),
        ("--nemesis clock:beyond", "`bound` in [clock]"),
        ("--nemesis kill:primary", "`primary` in [targets]"),
    ] {
        dry_run(SINGLE, flags).exits(254).says("mine.toml: ").says(cause);
    }
    dry_run(&SINGLE.replace("data = \"data\"", ""), "--nemesis power").exits(254).says("`data` in a [[daemon]]");
    dry_run(SINGLE, "--nemesis power,disk,stall,pause:server,clock --db-option fsync=off").exits(0);
}

#[test]
fn keys_may_have_underscores_and_the_file_may_come_from_windows() {
    let respelled = SINGLE.replace("max-nodes", "max_nodes").replace("stop-signal", "stop_signal");
    let from_windows = format!("\u{feff}{}", respelled.replace('\n', "\r\n"));
    assert_eq!(dry_run(&from_windows, "--seed 1").exits(0).stdout, dry_run(SINGLE, "--seed 1").stdout);
}

#[test]
fn a_path_starts_from_the_file_that_names_it() {
    let folder = scratch();
    std::fs::create_dir(folder.path().join("databases")).unwrap();
    write(&folder, "databases/ours.toml", &invoke("scenarios --print postgres").stdout);
    write(&folder, "databases/mine.toml", &format!("promises = 'ours.toml'\n{SINGLE}"));
    let config = write(&folder, "config.toml", "db = 'databases/mine.toml'\n[db-option]\nfsync = false\n");
    invoke(&format!("run --dry-run --config {config}")).exits(0).says("mine on n1");
    invoke(&format!("clean --config {config}")).exits(0);
    let suite = write(&folder, "night.toml", "[matrix]\ndb = ['postgres', 'databases/mine.toml']\n");
    let listing = invoke(&format!("suite {suite} --dry-run --json"));
    assert_eq!(listing.exits(0).says("mine").json["runs"].as_array().unwrap().len(), 2);
}

#[test]
fn doctor_names_the_packages_that_a_file_lacks_and_the_url_that_is_silent() {
    let folder = scratch();
    let file = write(&folder, "mine.toml", &SINGLE.replace("[packages]", "[packages]\nour-database = 'false'"));
    invoke(&format!("doctor --db {file}")).exits(255).says("missing  our-database.");
    invoke(&format!("run --db {file}")).exits(255).says(&format!("doctor --install --db {file}"));
    invoke(&format!("doctor --db {file} --db-option fsink=off")).exits(254).says("unknown option");
    let silent = invoke("doctor --url postgresql://app:xyzzy@127.0.0.1:1/db");
    assert!(!silent.exits(255).says("cannot connect to 127.0.0.1:1").stdout.contains("xyzzy"));
}
