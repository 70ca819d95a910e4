//! A bug that a hunt has found, and the signature by which it is told from others.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use shakedown_checker::Finding;
use shakedown_cluster::shell;
use shakedown_runner::{Known, proof_shape};

use super::episode::Strike;
use super::recipe::Recipe;

/// A failure, with the smallest plan that repeated it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct HuntFinding {
    pub(super) kind: String,
    pub(super) anomaly_types: Vec<String>,
    pub(super) signature: Signature,
    /// What the anomaly means, and its first proof.
    pub(super) explanation: Vec<String>,
    /// The plan, in words.
    pub(super) steps: Vec<String>,
    pub(super) dir: PathBuf,
    /// `dir`, from the store.
    pub(super) run: PathBuf,
    pub(super) command: Vec<String>,
    pub(super) shrunk: bool,
    pub(super) replays: u32,
    pub(super) replay_failures: u32,
    pub(super) found_after_ms: u64,
    /// Later trials that failed in the same way, from the store.
    pub(super) more_runs: Vec<PathBuf>,
    pub(super) known: Option<KnownAs>,
}

/// The `[[known]]` entry that covers a finding.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct KnownAs {
    reason: String,
    link: String,
}

impl From<&Known> for KnownAs {
    fn from(entry: &Known) -> Self {
        Self { reason: entry.reason().into(), link: entry.link().into() }
    }
}

/// Its parts are spelled as a `[[known]]` entry takes them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Signature {
    anomaly: String,
    proof: String,
    faults: Vec<String>,
    db_option: Vec<String>,
}

impl Signature {
    pub fn new(violation: &Finding, recipe: &Recipe) -> Self {
        let proof = violation.examples.first().map(proof_shape).unwrap_or_default();
        // `one` and its like become the names of nodes, which mean nothing in another run.
        let words = |strike: &Strike| match strike.request.split(':').any(|word| word == strike.aim) {
            true => strike.outline(),
            false => strike.class.clone(),
        };
        let faults = recipe.strikes().map(words).collect();
        Self { anomaly: violation.kind.clone(), proof, faults, db_option: recipe.settings() }
    }

    /// Whether a failure with the signature `other` had all that this one needs, in the same order.
    pub fn explains(&self, other: &Self) -> bool {
        let mut others = other.faults.iter();
        (&self.anomaly, &self.proof) == (&other.anomaly, &other.proof)
            && self.faults.iter().all(|fault| others.any(|other| other == fault))
            && self.db_option.iter().all(|option| other.db_option.contains(option))
    }
}

impl HuntFinding {
    /// Its anomaly, such as `lost-write`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// The folder of a run that shows it.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The arguments of `shakedown` that repeat it.
    pub fn command(&self) -> &[String] {
        &self.command
    }

    /// Whether a `[[known]]` entry covers it.
    pub fn is_known(&self) -> bool {
        self.known.is_some()
    }

    /// A few lines for a person to read.
    pub fn describe(&self) -> String {
        let mut lines = vec![match &self.known {
            Some(known) => format!("{}, known: {} ({})", self.kind, known.reason, known.link),
            None => format!("{}, new", self.kind),
        }];
        lines.extend(self.explanation.iter().map(|sentence| format!("  {sentence}")));
        let size =
            if self.shrunk { "The smallest plan that failed" } else { "The plan, which may not be the smallest" };
        lines.push(if self.steps.is_empty() { "  It needs no fault.".into() } else { format!("  {size}:") });
        lines.extend(self.steps.iter().map(|step| format!("    {step}")));
        lines.extend(self.signature.db_option.iter().map(|option| format!("  With --db-option {option}.")));
        lines.push(match self.replays {
            0 => "  How often it fails was not measured.".into(),
            replays => format!("  It failed in {} of {replays} fresh runs.", self.replay_failures),
        });
        let others = self.more_runs.len() as u64;
        lines.extend(
            (others > 0).then(|| format!("  {} failed alike.", shakedown_report::counted(others, "other trial"))),
        );
        lines.push(format!("  Report: {}", self.dir.join("report.html").display()));
        lines.push(format!("  Repeat: shakedown {}", shell::words(&self.command)));
        lines.join("\n")
    }
}

#[cfg(test)]
mod tests {
    use shakedown_runner::Test;

    use super::super::episode::tests::episode;
    use super::*;

    fn signature(kind: &str, steps: &[&str], options: &[&str]) -> Signature {
        let violation = Finding { kind: kind.into(), ..Finding::default() };
        let split = |option: &&str| option.split_once('=').map(|(name, value)| (name.into(), value.into()));
        let db_options = options.iter().filter_map(split).collect();
        Signature::new(
            &violation,
            &Recipe { episodes: vec![episode(steps)], db_options, ..Recipe::new(Test::default()) },
        )
    }

    #[test]
    fn a_finding_explains_only_failures_that_had_all_it_needs() {
        let found = signature("lost-write", &["> kill", "> pause"], &["etcd=local"]);
        assert!(found.explains(&signature("lost-write", &["> kill", "> clock", "> pause"], &["etcd=local"])));
        assert!(!found.explains(&signature("lost-write", &["> pause", "> kill"], &["etcd=local"])));
        assert!(!found.explains(&signature("lost-write", &["> kill", "> pause"], &[])));
        assert!(!found.explains(&signature("crash", &["> kill", "> pause"], &["etcd=local"])));
    }
}
