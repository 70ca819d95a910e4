//! A suite whose runs go wrong, and its outputs. The "database" is a socket that accepts and never answers.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Outcome, invoke, scratch, write};

struct Fixture {
    folder: TempDir,
    file: String,
    store: String,
    _mute_server: TcpListener,
}

/// A suite of cases with these names, each of which hangs until its deadline.
fn hanging(top: &str, names: &[&str]) -> Fixture {
    let (folder, server) = (scratch(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("postgresql://app:hunter2@{}/db", server.local_addr().unwrap());
    let cases: String = names.iter().map(|name| format!("[[case]]\nname = '{name}'\n")).collect();
    let text = format!("grace = '500ms'\n{top}\n[defaults]\nurl = '{url}'\ntimeout = '500ms'\n{cases}");
    let store = folder.path().join("store").to_str().unwrap().into();
    Fixture { file: write(&folder, "night.toml", &text), folder, store, _mute_server: server }
}

impl Fixture {
    fn suite(&self, flags: &str) -> Outcome {
        invoke(&format!("suite '{}' --store '{}' --json {flags}", self.file, self.store))
    }
}

/// Answers one request with each status in turn, and gives the last body.
fn receive(server: &TcpListener, statuses: &[u16]) -> Value {
    let mut body = Vec::new();
    for status in statuses {
        let mut request = BufReader::new(server.accept().unwrap().0);
        let head: Vec<_> = request.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
        body.resize(length.unwrap(), 0);
        request.read_exact(&mut body).unwrap();
        write!(request.get_mut(), "HTTP/1.1 {status} X\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").unwrap();
    }
    serde_json::from_slice(&body).unwrap()
}

#[test]
fn a_hung_case_costs_only_itself_and_the_webhook_hears_of_it() {
    let (fixture, hook) = (hanging("", &["first", "second"]), TcpListener::bind("127.0.0.1:0").unwrap());
    let flags = format!("--webhook http://{}/hook --webhook-when red", hook.local_addr().unwrap());
    let posted = std::thread::spawn(move || receive(&hook, &[503, 200]));
    let night = fixture.suite(&flags);
    night.exits(255).says("did not end within its deadline of 500ms");
    assert_eq!((&night.json["valid"], &night.json["counts"]), (&json!("unknown"), &json!({"tester-failed": 2})));
    assert_eq!(posted.join().unwrap(), night.json);

    let stored = Command::new("grep").args(["-r", "hunter2", &fixture.store]).output().unwrap();
    assert_eq!(stored.status.code(), Some(1), "{stored:?}");
    assert!(!night.stdout.contains("hunter2") && !night.stderr.contains("hunter2"));
}

#[test]
fn a_case_left_out_by_the_budget_is_not_green_and_can_be_resumed() {
    let fixture = hanging("budget = '10s'", &["only"]);
    assert_eq!(fixture.suite("--night n").exits(2).json["counts"], json!({"out-of-budget": 1}));
    fixture.suite("--night n").exits(254).says("--resume");
    assert_eq!(fixture.suite("--resume --budget 1h").exits(255).json["night"], "n");

    write(&fixture.folder, "night.toml", "[[case]]\nname = 'another'");
    fixture.suite("--resume").exits(254).says("cases have changed");
}

#[test]
fn outputs_that_cannot_work_are_refused_before_the_night() {
    let fixture = hanging("", &["only"]);
    fixture.suite(&format!("--junit '{}'", fixture.folder.path().display())).exits(254).says("is a folder");
    fixture.suite("--webhook not-a-url").exits(254).says("https://");
    assert!(!std::path::Path::new(&fixture.store).exists());
}

#[test]
fn a_full_disk_is_named_and_damages_no_earlier_night() {
    let fixture = hanging("", &["only"]);
    let script = r#"
        mkdir "$2" && mount -t tmpfs -o size=80m store "$2" || exit 9
        "$0" suite "$1" --store "$2" --night 1 >/dev/null 2>&1
        sums=$(find "$2" -type f ! -path "$2/index.html" ! -path '*/night/index.html' -exec sha256sum {} +)
        head -c 40m /dev/zero >"$2/filler"
        "$0" suite "$1" --store "$2" --night 2; echo "low: $?"
        cat /dev/zero >>"$2/filler"
        "$0" suite "$1" --store "$2" --night 3; echo "full: $?"
        echo "$sums" | sha256sum --check --quiet && grep -q '</html>' "$2/suites/night/index.html" && echo intact
        rm "$2/filler"
        "$0" suite "$1" --store "$2" --night 2 --resume"#;
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_shakedown")]);
    let outcome = Outcome::new(command.args([&fixture.file, &fixture.store]).output().unwrap(), None);
    outcome
        .says("less than 64 MiB free")
        .says("low: 255")
        .says("the disk is full")
        .says("full: 255")
        .says("\nintact\n");
    outcome.says("recurring     tester failed in only");
}
