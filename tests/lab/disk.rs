//! Power cuts and bad disks: what they find, and that they find nothing where nothing is wrong.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::hosts::{assert_restored, beside_a_lab, login, on};
use crate::support::{Outcome, eventually, invoke, run, scratch, start, write};

const CUT_ALL: &str = "--nemesis power:all --time-limit 8 --rate 100";
/// One node is enough to see what happens on a host, and starts sooner.
const ONE_HOST: &str = "--nodes 10.77.0.11";

/// A plan's entry.
fn entry(at: usize, lasts: usize, fault: &str) -> String {
    format!("[[fault]]\nat = {at}\nlasts = {lasts}\nfault = '{fault}'\nawait_recovery = true\n")
}

fn text<'a>(fault: &'a Value, field: &str) -> &'a str {
    fault[field].as_str().unwrap()
}

#[track_caller]
fn assert_all_confirmed_and_healed(outcome: &Outcome, count: usize) {
    assert_eq!(outcome.faults().len(), count);
    for fault in outcome.faults() {
        assert!(fault["confirmed"] == true && fault["healed"] == true, "{fault}");
    }
}

/// What a node's own functions print.
fn agent(lab: &str, script: &str) -> String {
    on(lab, "n1", &format!("bash -c '. /var/lib/shakedown/run/agent.sh; {script}'")).unwrap()
}

fn our_mounts(lab: &str) -> usize {
    on(lab, "n1", "cat /proc/mounts").unwrap().matches("fuse.shakedown").count()
}

#[test]
fn a_power_cut_loses_commits_without_fsync() {
    // Standbys may be unable to follow a primary that has lost its log, and then the run fails as no-recovery instead.
    let outcome = run(&format!("{CUT_ALL} --node-count 1 --replication async --db-option fsync=off"));
    assert!(outcome.exits(1).anomalies().contains(&"lost-write"), "{:?}", outcome.anomalies());
}

#[test]
fn a_power_cut_loses_no_commit_with_fsync() {
    let outcome = run(CUT_ALL);
    assert_all_confirmed_and_healed(outcome.exits(0), 1);
    let evidence = text(&outcome.faults()[0], "evidence");
    assert!(evidence.contains("unsynced bytes"), "{evidence}");
}

#[test]
fn bad_disks_crash_their_nodes_and_break_no_promise() {
    let faults = [
        (1, "disk:corrupt:flip:primary", "bits were flipped in postgres/data/base/"),
        (4, "disk:slow:all:by=20ms", "a probe was delayed"),
        (7, "disk:full:n2", "ENOSPC"),
        (7, "disk:error:write:n3", "EIO"),
        (10, "disk:error:fsync:primary", "EIO"),
    ];
    let folder = scratch();
    let plan = write(&folder, "plan.toml", &faults.map(|(at, fault, _)| entry(at, 2, fault)).concat());
    let outcome = run(&format!("--plan {plan} --time-limit 13 --rate 100"));
    assert_all_confirmed_and_healed(outcome.exits(0), faults.len());
    for (_, request, sign) in faults {
        let fault = outcome.faults().iter().find(|fault| text(fault, "request").starts_with(request)).unwrap();
        assert!(text(fault, "evidence").contains(sign), "{fault}");
    }
    let log = |node| fs::read_to_string(outcome.dir.join(format!("nodes/{node}/patroni.log"))).unwrap();
    assert!(["n1", "n2", "n3"].map(log).concat().contains("PANIC:  could not fdatasync"), "a PANIC was excused");
}

#[test]
fn what_cannot_be_done_to_a_disk_is_refused() {
    for (flags, complaint) in [
        ("--nemesis disk:corrupt:majority", "a minority"),
        ("--nemesis disk:slow:by=1h", "at most 10s"),
        ("--nemesis power:melted", "total, partial, torn"),
        ("--nemesis power --url postgresql://me@127.0.0.1/none", "[[fault]]"),
    ] {
        invoke(&format!("run --dry-run {flags}")).exits(254).says(complaint);
    }
}

#[test]
fn a_host_that_cannot_serve_the_disk_is_refused() {
    beside_a_lab("disk::a_host_that_cannot_serve_the_disk_is_refused", |lab| {
        let flags = format!("{ONE_HOST} {} --replication async --nemesis power", login(lab));
        on(lab, "n1", "mount --bind /etc/passwd /dev/fuse").unwrap();
        run(&flags).says("lacks access to /dev/fuse").says("modprobe fuse");
        assert_restored(lab, "n1");

        on(lab, "n1", "umount /dev/fuse && mount -t tmpfs -o noexec none /var/tmp").unwrap();
        hide_our_program(lab);
        run(&format!("{flags} --remote-dir /var/tmp/ours")).says("cannot run this program").says("--remote-dir");
    });
}

/// A real host does not see the tester's files.
fn hide_our_program(lab: &str) {
    on(lab, "n1", &format!("mount --bind /dev/null '{}'", env!("CARGO_BIN_EXE_shakedown"))).unwrap();
}

#[test]
fn a_host_mends_its_disk_when_the_tester_dies() {
    beside_a_lab("disk::a_host_mends_its_disk_when_the_tester_dies", |lab| {
        hide_our_program(lab);
        let folder = scratch();
        let hosts = format!("{ONE_HOST} {}", login(lab));
        let plan = write(&folder, "plan.toml", &(entry(0, 8, "disk:full:all") + &entry(1, 7, "power:all")));
        let mut running = start("run", &format!("{hosts} --replication async --rate 20 --plan {plan}"));
        running.await_line("power: power cut");
        running.signal(Signal::SIGKILL);
        running.finish();
        assert!(on(lab, "n1", "ls /var/lib/shakedown/cache").unwrap().starts_with("disk-agent-"));

        let is_full = || agent(lab, "probe_disk").contains("write-failed");
        let is_off = || agent(lab, "pids patroni").is_empty();
        assert!(is_full() && is_off());
        eventually("the timers", || agent(lab, "ls $RUN/faults").is_empty());
        assert!(!is_full() && !is_off());

        // All that a reboot does to us.
        agent(lab, "crash patroni etcd disk; await_end 20 patroni etcd disk; on_wipe_disk; echo >$RUN/last-boot");
        assert_eq!(our_mounts(lab), 0);
        agent(lab, "start etcd patroni");
        assert_eq!(our_mounts(lab), 2);

        invoke(&format!("clean {hosts}")).exits(0);
        assert_eq!(our_mounts(lab), 0);
        assert_restored(lab, "n1");
    });
}

#[test]
fn the_death_of_our_file_system_is_not_blamed_on_the_database() {
    beside_a_lab("disk::the_death_of_our_file_system_is_not_blamed_on_the_database", |lab| {
        let flags = "--replication async --nemesis disk:slow:by=1ms --time-limit 5 --rate 20 --recovery-timeout 3";
        let mut running = start("run", &format!("{ONE_HOST} {} {flags}", login(lab)));
        running.await_line("disk: writes and fsyncs delayed");
        agent(lab, "crash disk");
        let outcome = running.finish();
        outcome.says("own file system has stopped");
        assert!(matches!(outcome.code, Some(2 | 255)), "{}", outcome.stderr);
        assert_eq!(our_mounts(lab), 0);
    });
}

#[test]
#[ignore = "fifty power cuts take a quarter of an hour"]
fn safe_settings_lose_nothing_in_fifty_cuts() {
    const CUTS: usize = 54;
    const SECONDS_EACH: usize = 4;
    let targets = ["all", "primary", "all", "majority", "all", "sync-standby"];
    let requests =
        targets.iter().flat_map(|target| ["total", "partial", "torn"].map(|how| format!("power:{how}:{target}")));
    let entries = requests.cycle().take(CUTS).enumerate();
    // Past the time limit a request is tried only if it is new, which its label makes it.
    let plan: String =
        entries.map(|(turn, request)| entry(2 + turn * SECONDS_EACH, 1, &format!("{request}:as=cut{turn}"))).collect();
    let folder = scratch();
    let plan = write(&folder, "plan.toml", &plan);
    // Frequent checkpoints put data files, the control file and recycled segments in the way of the cuts.
    let busy = "--db-option checkpoint_timeout=30s --db-option max_wal_size=32MB --db-option min_wal_size=32MB";
    let outcome = run(&format!("--plan {plan} --time-limit {} --rate 60 {busy}", CUTS * SECONDS_EACH + 2));
    assert_all_confirmed_and_healed(outcome.exits(0), CUTS);
    println!("{}", outcome.json["counts"]);
    outcome.faults().iter().for_each(|fault| println!("{}: {}", fault["description"], fault["evidence"]));
}
