//! Suite files: what they expand to, and how mistakes in them are refused.

use serde_json::{Value, json};

use crate::support::{Outcome, invoke, scratch, shipped, write};

fn dry_run(text: &str, flags: &str) -> Outcome {
    let folder = scratch();
    invoke(&format!("suite '{}' --dry-run --json {flags}", write(&folder, "night.toml", text)))
}

fn cases(listing: &Outcome) -> Vec<&str> {
    listing.exits(0).json["runs"].as_array().unwrap().iter().filter_map(|run| run["case"].as_str()).collect()
}

const MATRIX: &str = r#"
repeat = 2
[defaults]
time-limit = "1m"
rate = 100
[matrix]
workload = ["append", "bank"]
nemesis = ["none", "kill,clock"]
[matrix.database]
plain = {}
tuned = { db-option = { work_mem = "8MB", patroni.ttl = 30 }, rate = false }
[[exclude]]
workload = "bank"
database = ["tuned"]
[[exclude]]
nemesis = "none"
database = "plain"
[[case]]
name = "canary"
repeat = 1
expect = "G2*"
"#;

#[test]
fn a_matrix_is_multiplied_out_less_its_exclusions() {
    let listing = dry_run(MATRIX, "");
    let matrix = ["append_none_tuned", "append_kill+clock_plain", "append_kill+clock_tuned", "bank_kill+clock_plain"];
    assert_eq!(cases(&listing), [&["canary"][..], &matrix, &matrix].concat());
    let tuned = json!({"workload": "append", "nemesis": "none", "time-limit": "1m", "db-option": "work_mem=8MB,patroni.ttl=30"});
    assert_eq!(listing.json["runs"][1]["settings"], tuned);
    assert!(listing.json["expected_seconds"].as_u64().unwrap() > 9 * 60);
}

#[test]
fn shards_hold_every_run_once() {
    let runs = |flags| dry_run(MATRIX, flags).exits(0).json["runs"].as_array().unwrap().clone();
    let sorted = |mut runs: Vec<Value>| {
        runs.sort_by_key(Value::to_string);
        runs
    };
    assert_eq!(sorted([runs("--shard 1/2"), runs("--shard 2/2")].concat()), sorted(runs("")));
    dry_run(MATRIX, "--shard 0/2").exits(254).says("from 1 to n");
}

#[test]
fn a_mistake_is_refused_with_its_line_and_a_suggestion() {
    for (text, line, advice) in [
        ("\nbudgit = '1h'", 2, "did you mean \"budget\""),
        ("budget = 'soon'", 1, "not a time"),
        ("time-limit = 5", 1, "belongs under [defaults]"),
        ("[matrix]\nworklod = ['append']", 2, "did you mean \"workload\""),
        ("[matrix]\nworkload = [\n'append',\n'bnak']", 4, "bank"),
        ("[matrix]\nisolation = ['serialisable']\nrate = 5", 2, "serializable"),
        ("[defaults]\nnemesis = 'partitoin'\n[[case]]\nname = 'a'", 2, "partition"),
        ("[matrix]\nworkload = []", 2, "has no values"),
        ("[matrix]\nworkload = ['append']\n[[exclude]]\nworkload = 'apend'", 4, "did you mean \"append\""),
        ("[[case]]\nname = 'a'\nexpect = ['lost-writes']", 3, "did you mean \"lost-write\""),
        ("[[case]]\nname = 'a'\n[[case]]\nname = 'a'", 3, "two cases are called"),
        ("[[case]]\nname = '../a'", 2, "cannot name a run"),
        ("[[case]]\nname = 'a'\nstore = 'elsewhere'", 3, "cannot be set in a suite file"),
        ("[[case]]\nname = 'a'\nplan = 'absent.toml'", 3, "absent.toml"),
        ("[[case]]\nname = 'a'\nrate = 1\nrate = 2", 4, "duplicate key"),
        ("", 1, "no cases"),
    ] {
        dry_run(text, "").exits(254).says(&format!("night.toml, line {line}: ")).says(advice);
    }
}

#[test]
fn a_file_saved_on_windows_means_the_same() {
    let folder = scratch();
    let path = folder.path().join("night.toml");
    let text = format!("\u{feff}{}", MATRIX.replace('\n', "\r\n"));
    std::fs::write(&path, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    assert_eq!(
        invoke(&format!("test-all '{}' --dry-run --json", path.display())).exits(0).json,
        dry_run(MATRIX, "").json
    );
}

#[test]
fn the_shipped_suite_and_the_manual_s_are_valid() {
    let listing = invoke(&format!("suite '{}' --dry-run --json", shipped("examples/nightly.toml")));
    assert!(cases(&listing).contains(&"canary-async-failover"));
    let manual = std::fs::read_to_string(shipped("docs/suites.md")).unwrap();
    let example = manual.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(cases(&dry_run(example, "")).len(), 26);
}

#[test]
fn the_findings_plans_load_and_their_witnesses_fail() {
    for plan in ["examples/plans/stolen-leader-key", "docs/findings/rewind-hang", "docs/findings/async-failover"] {
        invoke(&format!("run --dry-run --plan '{}.toml'", shipped(plan))).exits(0).says("partition:primary");
    }
    let lost = ["stolen-leader-key", "cancelled-commit", "async-failover", "patroni-quorum", "galera-reversed-history"];
    for witness in lost.into_iter().chain(["galera-savepoint", "pg-auto-failover"]) {
        let file = shipped(&format!("docs/findings/{witness}.edn"));
        invoke(&format!("check '{file}' --consistency-models serializable")).exits(1);
    }
}
