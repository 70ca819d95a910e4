//! A case: layers of settings, one over another, checked and made ready to run.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use shakedown_checker::unknown_name;
use shakedown_store::Store;

use super::setting::Setting;
use crate::child::default_timeout;
use crate::commands::run::validate;
use crate::document::Entry;

/// What may stand beside `run`'s flags.
pub const OWN_KEYS: [&str; 5] = ["name", "repeat", "timeout", "expect", "tolerate"];
const MAX_REPEAT: u32 = 1000;

/// A case that `run` has accepted.
#[derive(Clone, Debug, Default)]
pub struct Case {
    pub name: String,
    /// For `run`. They may hold secrets.
    pub args: Vec<String>,
    /// The same for records and pages.
    pub settings: BTreeMap<String, String>,
    pub repeat: u32,
    pub expected_duration: Duration,
    pub timeout: Duration,
    pub canary: Canary,
}

/// What a case that should fail must show, and may show. Both hold anomaly names, in which a final `*` is any ending.
#[derive(Clone, Debug, Default)]
pub struct Canary {
    pub expect: Vec<String>,
    pub tolerate: Vec<String>,
}

impl Canary {
    /// The expected anomalies that are not among `seen`.
    pub fn missing(&self, seen: &[String]) -> Vec<String> {
        self.expect.iter().filter(|pattern| !seen.iter().any(|kind| matches(pattern, kind))).cloned().collect()
    }

    /// Those of `seen` that are neither expected nor tolerated.
    pub fn surprises(&self, seen: &[String]) -> Vec<String> {
        let foreseen = |kind: &str| self.expect.iter().chain(&self.tolerate).any(|pattern| matches(pattern, kind));
        seen.iter().filter(|kind| !foreseen(kind)).cloned().collect()
    }
}

fn matches(pattern: &str, kind: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == kind, |start| kind.starts_with(start))
}

/// Settings gathered so far. A later one replaces an earlier one of the same key.
#[derive(Clone, Default)]
pub struct Draft<'a> {
    pub settings: Vec<Setting<'a>>,
    name: Option<String>,
    repeat: Option<u32>,
    timeout: Option<Duration>,
    canary: Canary,
}

impl<'a> Draft<'a> {
    /// Lays one entry over the others.
    pub fn set(&mut self, entry: Entry<'a>) -> Result<()> {
        match entry.key {
            "name" => self.name = Some(entry.name()?),
            "repeat" => self.repeat = Some(entry.parsed(parse_repeat)?),
            "timeout" => self.timeout = Some(entry.duration()?),
            "expect" => self.canary.expect = anomaly_patterns(entry)?,
            "tolerate" => self.canary.tolerate = anomaly_patterns(entry)?,
            key => {
                self.settings.retain(|setting| setting.entry.key != key);
                self.settings.push(Setting::read(entry, &OWN_KEYS)?);
            }
        }
        Ok(())
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Has `run` check the settings. An error blames the line of the setting at fault, or else that of `origin`.
    pub fn finish(self, name: String, origin: Entry) -> Result<Case> {
        Store::check_name(&name).map_err(|error| origin.error(error))?;
        if self.canary.expect.is_empty() && !self.canary.tolerate.is_empty() {
            return Err(origin.error(format!("case `{name}`: `tolerate` is for canaries, so it needs `expect`")));
        }
        let args = self.args_without(None);
        let expected_duration = validate(&args).map_err(|error| {
            let message = format!("{error:#}");
            self.culprit(&message).unwrap_or(origin).error(format!("case `{name}`: {}", first_paragraphs(&message)))
        })?;
        let in_force = self.settings.iter().filter(|setting| !setting.args.is_empty());
        Ok(Case {
            name,
            args,
            settings: in_force.map(|setting| (setting.entry.key.into(), setting.shown.clone())).collect(),
            repeat: self.repeat.unwrap_or(1),
            expected_duration,
            timeout: self.timeout.unwrap_or(default_timeout(expected_duration)),
            canary: self.canary,
        })
    }

    fn args_without(&self, key: Option<&str>) -> Vec<String> {
        let kept = self.settings.iter().filter(|setting| Some(setting.entry.key) != key);
        kept.flat_map(|setting| setting.args.clone()).collect()
    }

    /// The last setting without which the case is fine, or at least has another fault.
    fn culprit(&self, message: &str) -> Option<Entry<'a>> {
        let error_without = |key| validate(&self.args_without(Some(key))).err().map(|error| format!("{error:#}"));
        let errors: Vec<_> = self.settings.iter().rev().map(|it| (it.entry, error_without(it.entry.key))).collect();
        let cured = errors.iter().find(|(_, error)| error.is_none());
        cured.or_else(|| errors.iter().find(|(_, error)| error.as_deref() != Some(message))).map(|(entry, _)| *entry)
    }
}

/// Drops the advice on usage that follows a flag's error, since no command line is at fault.
fn first_paragraphs(message: &str) -> String {
    let is_cause = |part: &&str| !part.starts_with("Usage:") && !part.starts_with("For more information");
    message.trim_start_matches("error: ").split("\n\n").take_while(is_cause).collect::<Vec<_>>().join("\n")
}

fn parse_repeat(text: &str) -> Result<u32, String> {
    let repeat = text.parse().ok().filter(|repeat| (1..=MAX_REPEAT).contains(repeat));
    repeat.ok_or_else(|| format!("expected a whole number from 1 to {MAX_REPEAT}"))
}

fn anomaly_patterns(entry: Entry) -> Result<Vec<String>> {
    let known = [shakedown_checker::anomaly_names(), crate::judge::ANOMALIES.map(String::from).into()].concat();
    for item in entry.items() {
        let pattern = item.text()?;
        if !known.iter().any(|kind| matches(&pattern, kind)) {
            return Err(item.error(unknown_name("anomaly", &pattern, known.iter().map(String::as_str))));
        }
    }
    entry.texts()
}
