//! What pages say, as a reader without JavaScript sees it. Tests in a browser are in the root package.

mod sample;

use std::fs;
use std::io::Read;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};
use shakedown_checker::{Analysis, Model};
use shakedown_history::{History, Op, OpType};
use shakedown_report::{history_page, page_is_stale, rejudged_page, write_index, write_run_page};
use shakedown_store::{Results, RunDir, Store};
use tempfile::TempDir;

fn new_store() -> (TempDir, Store) {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path()).unwrap();
    (dir, store)
}

fn between<'a>(page: &'a str, start: &str, end: &str) -> &'a str {
    page.split_once(start).and_then(|(_, rest)| rest.split_once(end)).unwrap_or_else(|| panic!("no {start}")).0
}

/// The words of a page, with a space for each tag.
fn words(page: &str) -> String {
    let pieces = between(page, "<main>", "</main>").split('<').filter(|piece| !piece.starts_with("script"));
    let text: Vec<_> =
        pieces.flat_map(|piece| piece.split_once('>').unwrap_or_default().1.split_whitespace()).collect();
    text.join(" ").replace("&#x27;", "'").replace("&#x2f;", "/")
}

fn page_of(run: &RunDir) -> String {
    fs::read_to_string(write_run_page(run).unwrap()).unwrap()
}

#[track_caller]
fn assert_in_order(text: &str, phrases: &[&str]) {
    phrases
        .iter()
        .fold(text, |rest, phrase| rest.split_once(phrase).unwrap_or_else(|| panic!("no {phrase:?} in {rest}")).1);
}

fn operation_rows(page: &str) -> Vec<Value> {
    let packed = BASE64_STANDARD.decode(between(page, r#"id="packed-operations">"#, "</script>")).unwrap();
    let mut json = String::new();
    flate2::read::GzDecoder::new(&packed[..]).read_to_string(&mut json).unwrap();
    serde_json::from_str(&json).unwrap()
}

fn chart_data(page: &str) -> Value {
    serde_json::from_str(between(page, r#"id="run-data">"#, "</script>")).unwrap()
}

#[test]
fn a_page_goes_from_verdict_to_proof_to_faults_and_errors() {
    let (_dir, store) = new_store();
    assert_in_order(
        &words(&page_of(&sample::judged_run(&store, 600))),
        &[
            "PostgreSQL 15.1 at SERIALIZABLE promised serializability, but showed G2-item 3 times.",
            "shakedown run --name &quot;it's mine&quot;",
            "snapshot-isolation ✓ held serializable ✕ broken",
            "Write skew.",
            "rw · key 7",
            "Each precedes the other.",
            "Fault 1 , clock: n1 ahead by 100 s",
            "SELECT v FROM t WHERE k = 37; UPDATE t SET v = v || 300 WHERE k = 38;",
            "confirmed 20.000 s 20.0 s 1.2 s 56 ms",
            "40001 serialization_failure could not serialize access, pid 9 60 0 n1",
            "nodes/n1/postgres.log",
        ],
    );
}

#[test]
fn logs_are_chosen_by_true_time_and_not_by_their_skewed_stamps() {
    let (_dir, store) = new_store();
    let text = words(&page_of(&sample::judged_run(&store, 600)));
    assert_in_order(&text, &["ends: ok", "31.500 s n1 postgres [7] LOG: just after the skew", "Healed: clock"]);
    assert!(!text.contains("long before") && !text.contains("long after"));
}

#[test]
fn a_history_that_cannot_be_read_costs_the_charts_but_not_the_verdict() {
    let (_dir, store) = new_store();
    let run = sample::judged_run(&store, 600);
    let results = fs::read(run.results_path()).unwrap();
    fs::write(run.history_path(), "not a history\nat all\n").unwrap();
    assert_in_order(
        &words(&page_of(&run)),
        &["showed G2-item 3 times", "lacks its charts", "Each precedes the other."],
    );
    assert_eq!(fs::read(run.results_path()).unwrap(), results);
}

#[test]
fn a_run_without_a_verdict_says_why() {
    let (_dir, store) = new_store();
    let writer = sample::started_run(&store, 50);
    let run = RunDir::open(writer.path()).unwrap();
    assert_in_order(&words(&page_of(&run)), &["Running", "is still being tested"]);
    drop(writer);
    assert_in_order(&words(&page_of(&run)), &["Crashed", "the tester stopped", "shakedown check sample/"]);

    let mut results = Results::default();
    results.analysis.add_unknown("the partition never took effect");
    run.write_results(&results).unwrap();
    assert_in_order(&words(&page_of(&run)), &["Unknown", "too little was proved: the partition never took effect."]);

    fs::remove_file(run.history_path()).unwrap();
    run.write_results(&Results { error: Some("initdb failed on n2".into()), ..Results::default() }).unwrap();
    let text = words(&page_of(&run));
    assert_in_order(&text, &["Tester failed", "initdb failed on n2"]);
    assert!(!text.contains("lacks its charts") && !page_is_stale(&run));
}

#[test]
fn a_run_judged_again_keeps_its_sql_and_links_but_not_its_promise() {
    let (dir, store) = new_store();
    let run = sample::judged_run(&store, 600);
    let (history, mut results) = (History::read(run.history_path()).unwrap(), run.results().unwrap().unwrap());
    results.analysis.promised = vec![Model::StrictSerializable];
    let page = rejudged_page(&run, &results, &history, None, &dir.path().join("again.html")).unwrap();
    assert_in_order(&words(&page), &["was checked for strict serializability", "SELECT v FROM t WHERE k = 37;"]);
    let link = between(&page, r#"<a class="mono" href="sample"#, "\"").replace("&#x2f;", "/");
    assert!(dir.path().join(format!("sample{link}")).is_file());
}

#[test]
fn a_long_history_keeps_what_is_near_the_violation_and_says_what_it_left_out() {
    let history = History::from_ops(sample::operations(70_000)).unwrap();
    let analysis = sample::analysis(&history);
    let page = history_page("long.edn", &history, &analysis, None).unwrap();
    assert!(page.len() < 5_000_000);
    assert_in_order(&words(&page), &["of the 70,000 operations", "all within 1.0 s of a violation"]);

    let kept: Vec<_> = operation_rows(&page).iter().map(|row| row[0].as_u64().unwrap() as usize).collect();
    let is_near = |&position: &usize| history.time(position).unwrap().abs_diff(30_000_000_000) < 990_000_000;
    let near: Vec<_> = history.outcomes().filter(is_near).collect();
    assert!(kept.len() < 70_000 && near.len() > 2000);
    assert!(near.iter().all(|position| kept.binary_search(position).is_ok()));

    // The charts still count every operation: 1,050 commits a second.
    let commits = &chart_data(&page)["charts"]["throughput"]["lines"][0][1];
    assert!(commits.as_array().unwrap().iter().all(|rate| (1040.0..1060.0).contains(&rate.as_f64().unwrap())));
}

#[test]
fn a_long_list_is_carried_in_full_where_it_bears_on_a_violation() {
    let mut ops = sample::operations(600);
    for op in ops.iter_mut().filter(|op| op.kind == OpType::Ok) {
        op.value[0][2] = (0..30).collect();
    }
    let history = History::from_ops(ops).unwrap();
    let analysis = sample::analysis(&history);
    let rows = operation_rows(&history_page("lists.edn", &history, &analysis, None).unwrap());
    let blamed = analysis.findings[0].examples[0].transactions[0].position;
    assert_eq!(rows.iter().find(|row| row[0] == blamed).unwrap()[13], history.value(blamed).to_string());
    assert_eq!(rows[0][13], "");
}

#[test]
fn a_jepsen_history_gets_fault_bands_with_their_downtime() {
    let edn = "
        {:type :invoke, :process 0, :f :txn, :value [[:append 1 1]], :time 1000000000}
        {:type :ok, :process 0, :f :txn, :value [[:append 1 1]], :time 2000000000}
        {:type :info, :process :nemesis, :f :start-partition, :value :majority, :time 3000000000}
        {:type :info, :process :nemesis, :f :start-partition, :value [:isolated {\"n1\" #{\"n2\"}}], :time 3100000000}
        {:type :info, :process :nemesis, :f :stop-partition, :value nil, :time 7900000000}
        {:type :info, :process :nemesis, :f :stop-partition, :value :network-healed, :time 8000000000}
        {:type :invoke, :process 0, :f :txn, :value [[:append 1 2]], :time 9000000000}
        {:type :ok, :process 0, :f :txn, :value [[:append 1 2]], :time 9500000000}";
    let history = History::from_reader(edn.as_bytes()).unwrap();
    let page = history_page("history.edn", &history, &Analysis::default(), None).unwrap();
    let band = &chart_data(&page)["faults"][0];
    assert_eq!(json!([band["kind"], band["start"], band["end"]]), json!(["partition", 3.0, 8.0]));
    assert_in_order(&words(&page), &["partition majority", "3.000 s 5.0 s 7.5 s 1.5 s"]);
}

#[test]
fn histories_without_times_or_with_extreme_ones_still_get_a_page() {
    let times: [fn(usize) -> Option<i64>; 4] =
        [|_| None, |_| Some(5), |at| Some([i64::MAX, i64::MIN + 1][at % 2]), |at| Some(1 << 60 | at as i64)];
    for time in times {
        let ops = sample::operations(20).into_iter().enumerate().map(|(at, op)| Op { time: time(at), ..op });
        let history = History::from_ops(ops).unwrap();
        let page = history_page("odd.edn", &history, &sample::analysis(&history), Some(&[])).unwrap();
        assert_in_order(&words(&page), &["odd.edn was checked for serializability, and showed G2-item", "Operations"]);
    }
    assert!(history_page("empty.edn", &History::default(), &Analysis::default(), None).is_ok());
}

#[test]
fn the_index_lists_finished_running_crashed_and_unreadable_runs() {
    let (_dir, store) = new_store();
    let index = || words(&fs::read_to_string(write_index(&store).unwrap()).unwrap());
    assert!(index().contains("no runs yet"));

    page_of(&sample::judged_run(&store, 50));
    sample::started_run(&store, 1);
    let _running = sample::started_run(&store, 1);
    sample::started_run(&store, 1).write_file("test.json", r#"{"format": 99}"#).unwrap();
    assert_in_order(&index(), &["1 violated", "1 crashed", "1 unreadable", "1 running", "G2-item", "has format 99"]);
}
