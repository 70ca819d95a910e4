//! Reads the logs that a run has collected from its nodes.

use std::fs;
use std::path::Path;

use chrono::{DateTime, NaiveDateTime, Utc};

/// The time with which a line of a node's log begins, by that node's clock, and the rest of the line.
pub fn split_log_time(line: &str) -> Option<(DateTime<Utc>, &str)> {
    let parse = |format| NaiveDateTime::parse_and_remainder(line, format).ok();
    let (time, message) = parse("%Y-%m-%d %H:%M:%S%.f").or_else(|| parse("%Y-%m-%dT%H:%M:%S%.f"))?;
    Some((time.and_utc(), message))
}

/// Whether the log at `path`, or any in that folder, has `phrase` from `since` on.
pub(crate) fn is_logged(path: &Path, phrase: &str, since: DateTime<Utc>) -> bool {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().any(|entry| is_logged(&entry.path(), phrase, since)),
        Err(_) => fs::read(path).is_ok_and(|bytes| tail(&String::from_utf8_lossy(&bytes), since).contains(phrase)),
    }
}

/// The log from its first line of `since` or later. One whose times cannot be read is given whole.
fn tail(log: &str, since: DateTime<Utc>) -> &str {
    let mut has_times = false;
    let mut rest = log;
    for line in log.split_inclusive('\n') {
        match split_log_time(line) {
            Some((time, _)) if time >= since => break,
            Some(_) => has_times = true,
            None => {}
        }
        rest = &rest[line.len()..];
    }
    if has_times { rest } else { log }
}

#[test]
fn a_tail_begins_at_its_time_unless_the_log_has_none() {
    let since = "2025-01-01T00:00:05Z".parse().unwrap();
    let (early, late) = ("2025-01-01 00:00:04,900 one\n  goes on\n", "2025-01-01T00:00:05.1Z two\n  goes on\n");
    assert_eq!(tail(&[early, late].concat(), since), late);
    assert_eq!(tail(early, since), "");
    assert_eq!(tail("no time\n", since), "no time\n");
}
