//! `hunt`: on a planted defect in the lab, and on a plain server for all that needs no faults.

use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::postgres::Postgres;
use crate::reactions::too_weak;
use crate::support::{invoke, scratch, shipped, start, write};

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[test]
fn a_hunt_finds_a_planted_defect() {
    let folder = scratch();
    let home = folder.path().join("stepping-down");
    fs::create_dir_all(home.join("bin")).unwrap();
    fs::copy(shipped("benches/hunt/defects.py"), home.join("bin/patroni")).unwrap();
    let planted = format!("--db-option patroni-home={} --db-option etcd=remote", home.display());
    // Nearly every episode that cuts the primary off finds it, so the budget is only a bound.
    let flags = "--nemesis partition --workload append --budget 8m --labs 1 --replays 0 --seed 1";
    let hunt = start("hunt", &format!("{planted} {flags}")).finish();
    // Without final reads, which a run that has failed waits little for, a loss shows only as the second.
    let kind = text(&hunt.exits(1).json["findings"][0]["kind"]);
    assert!(["lost-write", "incompatible-order"].contains(&kind), "{}", hunt.stderr);
    assert!(hunt.json["states"].as_u64().unwrap() > 10 && hunt.json["found_after_ms"].is_u64());
    let finding = &hunt.json["findings"][0];
    assert!(Path::new(text(&finding["dir"])).starts_with(hunt.store()));
    invoke(&format!("check {}", text(&finding["dir"]))).exits(1).says(kind);
    let topologies = hunt.json["meetings"].as_object().unwrap();
    assert!(
        topologies.contains_key("writes, feeds async, feeds sync | reads, follows | reads, follows"),
        "{topologies:?}"
    );
}

#[test]
fn a_finding_is_replayed_and_its_command_repeats_it() {
    let server = Postgres::primary();
    let hunt = start("hunt", &format!("{} --budget 10m --replays 2 --write-shapes rw,wr", too_weak(&server))).finish();
    let [finding] = &hunt.exits(1).json["findings"].as_array().unwrap()[..] else { panic!("{}", hunt.stdout) };
    assert_eq!([&finding["replays"], &finding["replay_failures"]], [2, 2]);
    let command: Vec<_> = finding["command"].as_array().unwrap().iter().map(text).collect();
    invoke(&format!("{} --store {}", command.join(" "), hunt.store().display())).exits(1);
    let trials = Path::new(text(&hunt.json["page"])).with_file_name("trials");
    assert_eq!(fs::read_dir(trials).unwrap().count(), 0);
}

#[test]
fn a_short_hunt_that_keeps_going_looks_into_its_failures_last_and_loses_none() {
    let server = Postgres::primary();
    let flags = "--budget 30s --keep-going --replays 1 --write-shapes rw,wr";
    let hunt = start("hunt", &format!("{} {flags}", too_weak(&server))).finish();
    hunt.exits(1).says("looked into once the search is over");
    let findings = hunt.json["findings"].as_array().unwrap().iter();
    let runs: usize = findings.map(|finding| 1 + finding["more_runs"].as_array().unwrap().len()).sum();
    assert_eq!(runs, hunt.stderr.matches("looked into once").count());
}

#[test]
fn a_hunt_that_was_stopped_cannot_pass_until_it_is_resumed() {
    let server = Postgres::primary();
    let flags = format!("--url {} --rate 100 --concurrency 4 --isolation repeatable-read --resume", server.url());
    let mut hunt = start("hunt", &format!("{flags} --budget 1h"));
    hunt.await_line("hunting for");
    hunt.signal(Signal::SIGTERM);
    let stopped = hunt.finish();
    stopped.exits(2).says("has not run for its whole budget");

    let resume = |more: &str| invoke(&format!("hunt {flags} --json --store {} {more}", stopped.store().display()));
    resume("--budget 30s --workload bank").exits(254).says("the flags have changed");
    let resumed = resume("--budget 30s");
    assert_eq!(resumed.exits(0).json["page"], stopped.json["page"]);
    assert!(resumed.json["commits"].as_u64().unwrap() > 100);
}

#[test]
fn a_suite_holds_a_hunt_and_stays_green_on_known_bugs() {
    let server = Postgres::primary();
    let folder = scratch();
    let suite = format!(
        "[defaults]\nurl = '{}'\nisolation = 'read-committed'\nconsistency-models = 'serializable'\nrate = 300\n\
         key-count = 3\nwrite-shapes = ['rw', 'wr']\n\
         [[case]]\nname = 'search'\nhunt = '30s'\n[[case]]\nname = 'plain'\ntime-limit = 2\n\
         [[known]]\nanomaly = '*'\nproof = '*'\nreason = 'Too weak'\nlink = 'https://example.org/7'",
        server.url()
    );
    let night = start("suite", &write(&folder, "night.toml", &suite)).finish();
    night.exits(0).says("Only known bugs showed.");
    for run in night.json["runs"].as_array().unwrap() {
        assert!(text(&run["detail"]).contains("Too weak (https://example.org/7)"), "{run}");
        assert!(night.store().join(text(&run["run"])).join("report.html").is_file());
    }
    let dashboard = fs::read_to_string(text(&night.json["dashboard"])).unwrap();
    assert!(dashboard.contains("Open the hunt") && dashboard.contains("is a known bug: Too weak"));
}
