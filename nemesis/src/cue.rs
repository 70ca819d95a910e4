//! What a fault can wait for, before it strikes or before it is healed.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Error, Result, ensure};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use shakedown_history::parse_duration;

/// Between the cues of one setting of a request.
const THEN: &str = ">";
/// What would end a cue or its setting early.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b':').add(b'>').add(b',');
const MAX_CUE_BYTES: usize = 500;

/// One thing to wait for. In a list, each is awaited from the moment at which the one before it came.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Cue {
    /// `500ms`.
    Pause(Duration),
    /// `start of NAME`: the fault with this label has been injected.
    StartOf(String),
    /// `end of NAME`: it has been undone.
    EndOf(String),
    /// `calm`: every earlier fault of the plan is over, and every node is in service.
    Calm,
    /// `promotion`, or `promotion or 15s`.
    Event {
        /// What is awaited.
        what: Happening,
        /// How long to wait before going on without it.
        or: Option<Duration>,
    },
    /// `if exposure`: the event, should it come while earlier faults are under way. If not, the fault is left out.
    If(Happening),
}

/// Something that the database does.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Happening {
    /// A node that refused writes takes them.
    Promotion,
    /// A node that took writes refuses them, or has closed its port.
    Demotion,
    /// A node whose port was closed answers again.
    Restart,
    /// Ten more transactions have committed.
    Commits,
    /// A node takes writes, and [says](shakedown_cluster::Database::exposure_query) that it waits for no other.
    Exposure,
    /// One of the database's own [milestones](shakedown_cluster::Database::milestones), such as `rewind`.
    Milestone(String),
    /// `log PHRASE`: a new line of a node's logs contains the phrase.
    LogLine(String),
}

impl Happening {
    /// Those that mean the same for every database, and their words.
    pub const COMMON: [(&str, Self); 5] = [
        ("promotion", Self::Promotion),
        ("demotion", Self::Demotion),
        ("restart", Self::Restart),
        ("commits", Self::Commits),
        ("exposure", Self::Exposure),
    ];

    /// Whether it happens on one node, at which a fault can then aim.
    pub fn has_node(&self) -> bool {
        *self != Self::Commits
    }

    fn parse(text: &str) -> Result<Self> {
        if let Some(phrase) = text.strip_prefix("log ") {
            return Ok(Self::LogLine(phrase.trim().into()));
        }
        ensure!(
            is_label(text) && text.starts_with(char::is_alphabetic) && text != "log",
            "{text:?} is no cue; write an event such as promotion, `log PHRASE`, `if EVENT`, `start of NAME`, \
             `end of NAME`, calm, or a time"
        );
        let common = Self::COMMON.into_iter().find(|(word, _)| *word == text);
        Ok(common.map_or_else(|| Self::Milestone(text.into()), |(_, what)| what))
    }
}

impl fmt::Display for Happening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Milestone(name) => f.write_str(name),
            Self::LogLine(phrase) => write!(f, "log {phrase}"),
            common => f.write_str(Self::COMMON.iter().find(|(_, what)| what == common).map_or("", |(word, _)| word)),
        }
    }
}

impl Cue {
    /// The label of the fault that it waits for, if it waits for one.
    pub fn label(&self) -> Option<&str> {
        match self {
            Self::StartOf(label) | Self::EndOf(label) => Some(label),
            _ => None,
        }
    }

    /// The event that it waits for, if it waits for one.
    pub fn happening(&self) -> Option<&Happening> {
        match self {
            Self::Event { what, .. } | Self::If(what) => Some(what),
            _ => None,
        }
    }

    /// `cues` as the value of `on=` or `until=` in a request.
    pub fn encode(cues: &[Self]) -> String {
        let encoded = cues.iter().map(|cue| utf8_percent_encode(&cue.to_string(), ESCAPED).to_string());
        encoded.collect::<Vec<_>>().join(THEN)
    }

    /// The reverse of [`Cue::encode`].
    pub(crate) fn decode(value: &str) -> Result<Vec<Self>> {
        value.split(THEN).map(|cue| percent_decode_str(cue).decode_utf8()?.parse()).collect()
    }
}

impl FromStr for Cue {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let is_one_line = text.len() <= MAX_CUE_BYTES && !text.contains(char::is_control);
        ensure!(is_one_line, "a cue is one line of at most {MAX_CUE_BYTES} bytes");
        if text == "calm" {
            return Ok(Self::Calm);
        }
        if let Some(label) = text.strip_prefix("start of ") {
            return Ok(Self::StartOf(label.trim().into()));
        }
        if let Some(label) = text.strip_prefix("end of ") {
            return Ok(Self::EndOf(label.trim().into()));
        }
        if let Some(event) = text.strip_prefix("if ") {
            return Happening::parse(event.trim()).map(Self::If);
        }
        if text.starts_with(|first: char| first.is_ascii_digit()) {
            return parse_duration(text).map(Self::Pause).map_err(Error::msg);
        }
        let with_limit = text.rsplit_once(" or ").and_then(|(event, time)| Some((event, parse_duration(time).ok()?)));
        Ok(match with_limit {
            Some((event, limit)) => Self::Event { what: Happening::parse(event.trim())?, or: Some(limit) },
            None => Self::Event { what: Happening::parse(text)?, or: None },
        })
    }
}

impl TryFrom<String> for Cue {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Cue> for String {
    fn from(cue: Cue) -> Self {
        cue.to_string()
    }
}

impl fmt::Display for Cue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = |time: &Duration| humantime::format_duration(*time).to_string().replace(' ', "");
        match self {
            Self::Pause(pause) => f.write_str(&time(pause)),
            Self::StartOf(label) => write!(f, "start of {label}"),
            Self::EndOf(label) => write!(f, "end of {label}"),
            Self::Calm => f.write_str("calm"),
            Self::If(what) => write!(f, "if {what}"),
            Self::Event { what, or: None } => write!(f, "{what}"),
            Self::Event { what, or: Some(limit) } => write!(f, "{what} or {}", time(limit)),
        }
    }
}

/// Whether `text` may name a fault or an event.
pub(crate) fn is_label(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cues_survive_a_request() {
        let logged = "log LOG:  50% > this, or that";
        let texts = ["calm", "1s500ms", "end of old", "promotion or 15s", "rewind", "if exposure", logged];
        let cues: Vec<Cue> = texts.iter().map(|text| text.parse().unwrap()).collect();
        assert_eq!(cues.iter().map(Cue::to_string).collect::<Vec<_>>(), texts);
        let encoded = Cue::encode(&cues);
        assert!(!encoded.contains([':', ',']), "{encoded}");
        assert_eq!(Cue::decode(&encoded).unwrap(), cues);
    }

    #[test]
    fn what_is_no_cue_is_refused() {
        for text in ["", "log", "log ", "promotion or soon", "start of", "5 parsecs", "log a\nb", "-1", "if 5s"] {
            assert!(text.parse::<Cue>().is_err(), "{text:?}");
        }
    }
}
