//! Bugs that the user already knows of, and how a run's findings are told from them.

use std::fmt;
use std::path::Path;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use shakedown_checker::{Finding, Proof};
use shakedown_store::{Results, RunDir};

use crate::node_logs::is_logged;
use crate::subject::Subject;

/// A `[[known]]` entry. It covers a finding only if every one of its conditions holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Known {
    anomaly: Vec<String>,
    tolerate: Vec<String>,
    reason: String,
    link: String,
    proof: Vec<String>,
    faults: Vec<String>,
    log: Vec<String>,
    db_option: Vec<String>,
    version: Vec<String>,
}

impl Known {
    /// A bug that shows as any of these anomalies, in whose names `*` at either end is any text.
    pub fn new(anomalies: Vec<String>, reason: impl Into<String>, link: impl Into<String>) -> Self {
        Self { anomaly: anomalies, reason: reason.into(), link: link.into(), ..Self::default() }
    }

    /// Also covers these anomalies, whatever their proofs, in a run in which it covers one of its own.
    pub fn with_tolerated(self, tolerate: Vec<String>) -> Self {
        Self { tolerate, ..self }
    }

    /// Requires that every proof has one of these [shapes](proof_shape), which may have `*` at either end.
    pub fn with_proofs(self, proof: Vec<String>) -> Self {
        Self { proof, ..self }
    }

    /// Requires that these faults took effect, in this order. Each is some of a request's words: `pause:database`.
    pub fn with_faults(self, faults: Vec<String>) -> Self {
        Self { faults, ..self }
    }

    /// Requires each of these phrases in some node's logs.
    pub fn with_log_phrases(self, log: Vec<String>) -> Self {
        Self { log, ..self }
    }

    /// Requires each of these `NAME=VALUE` among the run's `--db-option`s.
    pub fn with_db_options(self, db_option: Vec<String>) -> Self {
        Self { db_option, ..self }
    }

    /// Requires one of these, each a program and the first parts of its version: `patroni 3.0`.
    pub fn with_versions(self, version: Vec<String>) -> Self {
        Self { version, ..self }
    }

    /// Why it is put up with.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// Where it is described.
    pub fn link(&self) -> &str {
        &self.link
    }

    /// Whether it says more than the anomaly's name, which alone would hide every new bug of that kind.
    pub fn is_specific(&self) -> bool {
        [&self.proof, &self.faults, &self.log, &self.db_option].iter().any(|condition| !condition.is_empty())
    }

    /// Whether it asks for certain faults, which a long run may have had by chance.
    pub fn names_faults(&self) -> bool {
        !self.faults.is_empty()
    }

    /// Whether `finding` alone gives no reason against it.
    pub(crate) fn resembles(&self, finding: &Finding) -> bool {
        let has_its_shape = |proof| self.proof.iter().any(|shape| matches(shape, &proof_shape(proof)));
        let has_its_proofs = !finding.examples.is_empty() && finding.examples.iter().all(has_its_shape);
        self.anomaly.iter().any(|kind| matches(kind, &finding.kind)) && (self.proof.is_empty() || has_its_proofs)
    }

    fn fits_run(&self, subject: &Subject, results: &Results, since: DateTime<Utc>) -> bool {
        let mut struck = results.faults.iter().filter(|fault| fault.confirmed);
        let has_option = |wanted: &String| {
            subject.database.settings.iter().any(|(name, value)| *wanted == format!("{name}={value}"))
        };
        self.faults.iter().all(|wanted| struck.any(|fault| has_words(&fault.request, wanted)))
            && self.db_option.iter().all(has_option)
            && (self.version.is_empty() || self.version.iter().any(|wanted| ran_version(&results.dir, wanted)))
            && self.log.iter().all(|phrase| is_logged(&results.dir.join("nodes"), phrase, since))
    }
}

impl fmt::Display for Known {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.reason.trim_end_matches('.'), self.link)
    }
}

/// A run's violations, parted into the known and the new.
#[derive(Clone, Debug, Default)]
pub struct Triage {
    known: Vec<(String, Known)>,
    new: Vec<String>,
}

impl Triage {
    /// `results` must still be in their run folder, whose logs an entry may ask about.
    pub fn of(entries: &[Known], subject: &Subject, results: &Results) -> Self {
        Self::with_logs_since(entries, subject, results, DateTime::<Utc>::MIN_UTC)
    }

    /// Like [`Triage::of`], but what the nodes logged before `since` does not count.
    pub fn with_logs_since(entries: &[Known], subject: &Subject, results: &Results, since: DateTime<Utc>) -> Self {
        let mut triage = Self::default();
        let entry_of = |kind: &String| {
            let finding = results.analysis.violations().find(|finding| finding.kind == *kind);
            let covers = |entry: &&Known| {
                finding.is_some_and(|it| entry.resembles(it)) && entry.fits_run(subject, results, since)
            };
            entries.iter().find(covers)
        };
        let kinds = &results.analysis.anomaly_types;
        let own_entries: Vec<_> = kinds.iter().map(entry_of).collect();
        for (kind, own) in kinds.iter().zip(&own_entries) {
            let tolerates = |entry: &&Known| entry.tolerate.iter().any(|pattern| matches(pattern, kind));
            match own.or_else(|| own_entries.iter().flatten().copied().find(tolerates)) {
                Some(entry) => triage.known.push((kind.clone(), entry.clone())),
                None => triage.new.push(kind.clone()),
            }
        }
        triage
    }

    /// The anomalies that no entry covers.
    pub fn new_anomalies(&self) -> &[String] {
        &self.new
    }

    /// The entry of the first violation, if there are violations and every one is known.
    pub fn all_known(&self) -> Option<&Known> {
        self.known.first().filter(|_| self.new.is_empty()).map(|(_, entry)| entry)
    }

    /// A sentence for each known violation.
    pub fn notes(&self) -> Vec<String> {
        self.known.iter().map(|(kind, entry)| format!("The {kind} is a known bug: {entry}.")).collect()
    }
}

/// The kinds of a proof's edges, from a start that does not depend on the run, and whether one of its transactions only
/// reads: `rw rw wr read-only`. It ends in `savepoint` if it is about a write that was rolled back to one. A proof
/// without edges has no shape.
pub fn proof_shape(proof: &Proof) -> String {
    let edges: Vec<_> = proof.edges.iter().map(|edge| edge.kind.as_str()).collect();
    let rotations = (0..edges.len()).map(|start| [&edges[start..], &edges[..start]].concat());
    let Some(mut words) = rotations.min() else { return String::new() };
    let only_reads = |steps: &[String]| !steps.is_empty() && steps.iter().all(|step| step.starts_with("read"));
    if proof.transactions.iter().any(|transaction| only_reads(&transaction.steps)) {
        words.push("read-only");
    }
    if proof.sentences.iter().any(|sentence| sentence.ends_with("rolled back to a savepoint.")) {
        words.push("savepoint");
    }
    words.join(" ")
}

fn matches(pattern: &str, text: &str) -> bool {
    match (pattern.strip_prefix('*'), pattern.strip_suffix('*')) {
        (Some(_), Some(_)) => text.contains(pattern.trim_matches('*')),
        (Some(end), None) => text.ends_with(end),
        (None, Some(start)) => text.starts_with(start),
        (None, None) => text == pattern,
    }
}

fn has_words(request: &str, words: &str) -> bool {
    words.split(':').all(|word| request.split(':').any(|part| part.trim() == word.trim()))
}

fn ran_version(run: &Path, wanted: &str) -> bool {
    let (program, start) = wanted.rsplit_once(' ').unwrap_or((wanted, ""));
    let versions = RunDir::open(run).and_then(|run| run.test()).map(|info| info.versions).unwrap_or_default();
    let is_it = |version: &str| format!("{version}.").starts_with(&format!("{start}."));
    versions.iter().any(|(name, version)| name.eq_ignore_ascii_case(program.trim()) && is_it(version))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use shakedown_checker::{Options, ProofEdge, ProofTxn, check};
    use shakedown_history::{FaultRecord, History};
    use shakedown_store::{Store, TestInfo};

    use super::*;

    fn words(text: &str) -> Vec<String> {
        text.split(',').map(Into::into).collect()
    }

    /// A run on Patroni 3.0.2 that paused twice, and found a lost write and a cycle through a reader.
    fn failed_run(store: &Store) -> Results {
        let versions = [("patroni".into(), "3.0.2".into())].into();
        let run = store.create_run(&TestInfo { name: "run".into(), versions, ..TestInfo::default() }).unwrap();
        fs::create_dir_all(run.node_dir("n1")).unwrap();
        fs::write(run.node_dir("n1").join("patroni.log"), "2025-01-01 00:00:05,000 INFO: promoted self to leader\n")
            .unwrap();
        let fault = |request: &str| FaultRecord { request: request.into(), confirmed: true, ..FaultRecord::default() };
        let faults = ["pause:database:primary", "clock:n1", "pause:etcd:n2"].map(fault).into();
        let edges = ["wr", "rw", "rw"].map(|kind| ProofEdge { kind: kind.into(), ..ProofEdge::default() }).into();
        let transactions = vec![ProofTxn { steps: words("read 1 [2]"), ..ProofTxn::default() }];
        let mut results = Results { dir: run.path().into(), faults, ..Results::default() };
        for (kind, proof) in
            [("lost-write", Proof::default()), ("G2-item", Proof { edges, transactions, ..Proof::default() })]
        {
            results.analysis.add_violation(Finding { kind: kind.into(), examples: vec![proof], ..Finding::default() });
        }
        results
    }

    #[test]
    fn a_read_of_an_undone_write_has_a_shape_that_a_read_of_a_failed_one_lacks() {
        let shape = |outcome: &str, verb: &str| {
            let text = format!(
                "{{:process 0 :type :{outcome} :f :txn :value [[:{verb} 1 1]]}}\n\
                 {{:process 1 :type :ok :f :txn :value [[:r 1 [1]]]}}\n"
            );
            let analysis = check(&History::from_reader(text.as_bytes()).unwrap(), &Options::default()).unwrap();
            proof_shape(&analysis.violations().find(|finding| finding.kind == "G1a").unwrap().examples[0])
        };
        assert_eq!([shape("ok", "append-undone"), shape("fail", "append")], ["wr read-only savepoint", "wr read-only"]);
    }

    #[test]
    fn a_line_from_before_the_time_asked_about_covers_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let results = failed_run(&Store::open(folder.path()).unwrap());
        let entries = [Known::new(words("*"), "why", "where").with_log_phrases(words("promoted self"))];
        let is_known = |since: &str| {
            let triage = Triage::with_logs_since(&entries, &Subject::default(), &results, since.parse().unwrap());
            triage.all_known().is_some()
        };
        assert!(is_known("2025-01-01T00:00:04Z") && !is_known("2025-01-01T00:00:06Z"));
    }

    #[test]
    fn an_entry_covers_only_what_meets_every_condition() {
        let folder = tempfile::tempdir().unwrap();
        let results = failed_run(&Store::open(folder.path()).unwrap());
        let subject = Subject::default().with_db_option("etcd", "local");
        let new = |entry: Known| Triage::of(&[entry], &subject, &results).new_anomalies().join(",");
        let any = || Known::new(words("*"), "why", "where");
        for (entry, left) in [
            (Known::new(words("G2*"), "why", "where").with_proofs(words("*read-only")), "lost-write"),
            (any().with_proofs(words("rw rw wr read-only")), "lost-write"),
            (any().with_proofs(words("*read-only")).with_tolerated(words("crash")), "lost-write"),
            (any().with_proofs(words("*read-only")).with_tolerated(words("lost-*")), ""),
            (any().with_faults(words("pause:primary,pause")).with_versions(words("Patroni 3.0")), ""),
            (any().with_log_phrases(words("promoted self")).with_db_options(words("etcd=local")), ""),
        ] {
            assert_eq!(new(entry), left);
        }
        for entry in [
            any().with_proofs(words("rw rw")),
            any().with_proofs(words("rw rw")).with_tolerated(words("*")),
            any().with_faults(words("pause:etcd,clock")),
            any().with_faults(words("pause,pause,pause")),
            any().with_log_phrases(words("promoted self,demoted self")),
            any().with_db_options(words("etcd=remote")),
            any().with_versions(words("patroni 3.0.20,patroni 4")),
        ] {
            assert_eq!(new(entry.clone()), "lost-write,G2-item", "{entry:?}");
        }
    }
}
