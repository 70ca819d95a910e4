//! The `[[known]]` entries of a configuration file or a suite file.

use std::path::Path;

use anyhow::Result;
use shakedown_campaign::suite::Canary;
use shakedown_checker::{AnomalyKind, unknown_name};
use shakedown_runner::Known;

use crate::document::{Document, TomlEntry};
use crate::registry;

/// The key under which they stand.
pub const KNOWN: &str = "known";
const KEYS: [&str; 9] = ["anomaly", "tolerate", "reason", "link", "proof", "faults", "log", "db-option", "version"];
const MAX_ENTRIES: usize = 1000;

/// Those of a `--config` file.
pub fn of_config(path: &Path) -> Result<Vec<Known>> {
    Document::read(path, |root| {
        root.entries()?.into_iter().find(|entry| entry.key == KNOWN).map_or(Ok(Vec::new()), read)
    })
}

/// `tables` is the value of the key [`KNOWN`].
pub fn read(tables: TomlEntry) -> Result<Vec<Known>> {
    if !tables.is_list() {
        return Err(tables.error("write [[known]], with two brackets, above each entry"));
    }
    if tables.items().len() > MAX_ENTRIES {
        return Err(tables.error(format!("a file has at most {MAX_ENTRIES} [[known]] entries")));
    }
    tables.items().into_iter().map(read_one).collect()
}

fn read_one(table: TomlEntry) -> Result<Known> {
    let entries = table.entries()?;
    let find = |key: &str| entries.iter().copied().find(|entry| entry.key.replace('_', "-") == key);
    if let Some(stranger) = entries.iter().find(|entry| !KEYS.contains(&entry.key.replace('_', "-").as_str())) {
        return Err(stranger.unknown_key(KEYS));
    }
    let required = |key| find(key).ok_or_else(|| table.error(format!("a [[known]] entry needs `{key}`")));
    let list = |key| find(key).map_or(Ok(Vec::new()), words);
    let checked = |key, is_right: fn(&str) -> bool, form: &str| {
        let texts = list(key)?;
        match find(key).filter(|_| !texts.iter().all(|text| is_right(text))) {
            Some(entry) => Err(entry.error(format!("`{key}` is written as {form}"))),
            None => Ok(texts),
        }
    };
    let anomalies = anomaly_patterns(required("anomaly")?)?;
    let known = Known::new(anomalies, word(required("reason")?)?, word(required("link")?)?)
        .with_tolerated(find("tolerate").map_or(Ok(Vec::new()), anomaly_patterns)?)
        .with_proofs(list("proof")?)
        .with_faults(list("faults")?)
        .with_log_phrases(list("log")?)
        .with_db_options(checked("db-option", |text| text.contains('='), "NAME=VALUE")?)
        .with_versions(checked("version", |text| text.contains(' '), "a program and a version: \"patroni 3.0\"")?);
    if !known.is_specific() {
        let remedy = "add `proof`, `faults`, `log` or `db-option`";
        return Err(table.error(format!("this entry would hide every new bug with the same anomaly; {remedy}")));
    }
    Ok(known)
}

/// Names of anomalies, in which a final `*` is any ending.
pub fn anomaly_patterns(entry: TomlEntry) -> Result<Vec<String>> {
    let known = registry::installed().checkers().anomalies();
    for item in entry.items() {
        let pattern = item.text()?;
        if !known.iter().any(|kind| Canary::matches(&pattern, kind.name())) {
            return Err(item.error(unknown_name("anomaly", &pattern, known.iter().map(AnomalyKind::name))));
        }
    }
    entry.texts()
}

fn words(entry: TomlEntry) -> Result<Vec<String>> {
    entry.items().into_iter().map(word).collect()
}

/// An empty text would match everything, or explain nothing.
fn word(entry: TomlEntry) -> Result<String> {
    let text = entry.text()?;
    if text.trim().is_empty() { Err(entry.error(format!("`{}` is empty", entry.key))) } else { Ok(text) }
}
