//! A store on a disk that is really full: a small tmpfs, mounted in a namespace of the test's own.

use std::process::Command;

use crate::postgres::Postgres;
use crate::support::{Outcome, shipped};

const SCRIPT: &str = r#"
set -u
shakedown=$1 fixture=$2
mount -t tmpfs -o size=4m tmpfs "$3" && cd "$3" || exit 1
cp -R "$fixture" runs && "$shakedown" report >/dev/null || exit 1
checksums() { find runs/*/ -type f -not -name .lock -exec cksum {} + | sort; }
before=$(checksums)
cat /dev/zero 2>/dev/null >runs/filler

"$shakedown" report --rebuild; echo "report: $?"
"$shakedown" run --store runs --name late; echo "run: $?"
[ "$before" = "$(checksums)" ] && echo "earlier runs are intact"
"$shakedown" prune --failures-older-than 0s >/dev/null; echo "prune: $?"
"$shakedown" report >/dev/null; echo "report: $?"
"#;

/// The script's arguments are the program, `argument`, and a folder to mount on.
fn with_a_mount_point(script: &str, argument: &str) -> Outcome {
    let (mount_point, mut command) = (tempfile::tempdir().unwrap(), Command::new("unshare"));
    command.args(["--map-root-user", "--mount", "sh", "-c", script, "sh", env!("CARGO_BIN_EXE_shakedown"), argument]);
    Outcome::new(command.arg(mount_point.path()).output().unwrap(), None)
}

#[test]
fn a_full_disk_is_named_harms_no_earlier_run_and_can_be_pruned() {
    let Outcome { stdout, stderr, .. } = &with_a_mount_point(SCRIPT, &shipped("store/tests/format-1"));
    assert_eq!(stdout, "report: 255\nrun: 255\nearlier runs are intact\nprune: 0\nreport: 0\n", "{stderr}");
    for file in ["report.html", "index.html", "test.json"] {
        assert!(stderr.lines().any(|line| line.contains("the disk is full") && line.contains(file)), "{stderr}");
    }
}

#[test]
fn a_disk_that_fills_in_mid_run_ends_it_and_keeps_what_was_recorded() {
    let server = Postgres::primary();
    let script = r#"
        mount -t tmpfs -o size=1m tmpfs "$3" && cd "$3" || exit 9
        "$1" run --url "$2" --time-limit 10m; echo "run: $?"
        "$1" check runs/latest"#;
    let outcome = with_a_mount_point(script, &server.url());
    outcome.says("run: 255").says("the disk is full").exits(2).says("ended before its final reads");
    assert_eq!(server.sql("SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'shakedown%'"), "0");
}
