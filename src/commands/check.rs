//! `shakedown check`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;
use shakedown_checker::{CheckError, Checkers, Consistency, KeyOrder, Question, Verdict};
use shakedown_history::{Format, History, Op, write_ops};
use shakedown_runner::{bad_input, judge_run, question_of};
use shakedown_store::Results;

use crate::exit::Exit;
use crate::source::{Source, unless_pipe_closed};
use crate::{registry, summary};

#[derive(clap::Args)]
pub struct Args {
    /// History files (EDN, JSON or JSON Lines; plain, gzip or zstd), run folders, Jepsen store folders, or - for
    /// standard input
    #[arg(value_name = "FILE|RUN_DIR", default_value = "-")]
    histories: Vec<PathBuf>,
    /// append (list-append), register (rw-register), bank, set, overdraft, cas-register, mutex, counter, set-full or
    /// long-fork [default: told from the content]
    #[arg(long, visible_alias = "model", short_alias = 'm')]
    workload: Option<String>,
    /// The models that must hold [default: what a run or a witness promised, else strict-serializable]
    #[arg(long, short, value_name = "A,B", value_delimiter = ',')]
    consistency_models: Vec<Consistency>,
    /// Anomalies that must not appear, such as G1,G-single. Given alone, they replace the default model
    #[arg(long, short, value_name = "A,B", value_delimiter = ',')]
    anomalies: Vec<String>,
    /// Save a minimal history that shows the first violation by itself, as EDN or as the name's ending says
    #[arg(long, value_name = "FILE")]
    witness: Option<PathBuf>,
    /// Save an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Save report.html and witness.edn in this folder; for several histories, in a numbered folder each
    #[arg(long, short, value_name = "DIR", conflicts_with_all = ["witness", "report"])]
    directory: Option<PathBuf>,
    /// Print every proof, not just the first
    #[arg(long, short)]
    verbose: bool,
    /// Print one JSON object for each history
    #[arg(long)]
    json: bool,

    /// Assume that a transaction's write follows the value that it read, whatever the model
    #[arg(long, help_heading = "Registers")]
    wfr_keys: bool,
    /// Assume that each process sees each key's values in order, whatever the model
    #[arg(long, help_heading = "Registers")]
    sequential_keys: bool,
    /// Assume that each key's values follow real time, whatever the model
    #[arg(long, help_heading = "Registers")]
    linearizable_keys: bool,

    /// What the balances must add up to [default: as in most reads]
    #[arg(
        long,
        alias = "total-amount",
        short_alias = 'o',
        value_name = "N",
        allow_negative_numbers = true,
        help_heading = "Bank"
    )]
    total: Option<i64>,
    /// The accounts that every read must show [default: any, and an absent one holds nothing]
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Bank")]
    accounts: Vec<i64>,
    /// Let balances fall below zero
    #[arg(long, short_alias = 'n', help_heading = "Bank")]
    allow_negative_balances: bool,

    /// How many keys are read together
    #[arg(long, short, value_name = "N", help_heading = "Long fork")]
    group_size: Option<usize>,

    /// elle-cli's way to ask for --json.
    #[arg(long, hide = true, value_parser = ["text", "json"], conflicts_with = "json")]
    output: Option<String>,
    #[command(flatten)]
    idle: IdleFlags,
}

// The flags of elle-cli that have nothing to do here. They are taken so that its command lines work.
#[derive(clap::Args)]
struct IdleFlags {
    #[arg(long, short, hide = true)]
    format: Option<Format>,
    #[arg(long, short = 's', hide = true)]
    cycle_search_timeout: Option<u64>,
    #[arg(long, short, hide = true)]
    plot_format: Option<String>,
    #[arg(long, short = 't', hide = true)]
    plot_timeout: Option<u64>,
    #[arg(long, short = 'b', hide = true)]
    max_plot_bytes: Option<u64>,
    #[arg(long, hide = true)]
    max_transfer: Option<u64>,
}

impl IdleFlags {
    fn tell(&self) {
        let tell = |is_given: bool, flag: &str, reason: &str| {
            if is_given {
                eprintln!("note: {flag} does nothing: {reason}");
            }
        };
        let plots = "cycles are drawn in the HTML report";
        tell(self.format.is_some(), "--format", "the content tells the format");
        tell(self.cycle_search_timeout.is_some(), "--cycle-search-timeout", "no search for cycles has a time limit");
        tell(self.plot_format.is_some(), "--plot-format", plots);
        tell(self.plot_timeout.is_some(), "--plot-timeout", plots);
        tell(self.max_plot_bytes.is_some(), "--max-plot-bytes", plots);
        tell(self.max_transfer.is_some(), "--max-transfer", "no verdict depends on the size of a transfer");
    }
}

/// One history, with the question that was put to it and the answer.
struct Judged {
    source: Source,
    history: History,
    question: Question,
    results: Results,
}

fn checkers() -> &'static Checkers {
    registry::installed().checkers()
}

pub fn run(args: &Args) -> Result<Exit> {
    args.check_names().map_err(bad_input)?;
    args.idle.tell();
    if let [path] = &args.histories[..] {
        return args.check(path, args.directory.as_deref()).map(Exit::from);
    }
    if args.witness.is_some() || args.report.is_some() {
        return Err(bad_input("--witness and --report take one history at a time; --directory takes several"));
    }
    // One bad file does not keep the others from their verdicts.
    let mut worst = Verdict::Valid;
    let mut failure = None;
    for (number, path) in (1..).zip(&args.histories) {
        let name = format!("{number}-{}", path.file_name().unwrap_or_default().display());
        let directory = args.directory.as_ref().map(|directory| directory.join(name));
        match args.check(path, directory.as_deref()) {
            Ok(verdict) => worst = worst.max(verdict),
            Err(error) => {
                eprintln!("error: {error:#}");
                failure.get_or_insert(Exit::from(&error));
            }
        }
    }
    Ok(failure.unwrap_or(worst.into()))
}

impl Args {
    /// Refuses a misspelt name before any history is read.
    fn check_names(&self) -> Result<(), CheckError> {
        self.workload.iter().try_for_each(|name| checkers().named(name).map(drop))?;
        self.anomalies.iter().try_for_each(|name| checkers().anomalies_named(name).map(drop))
    }

    fn check(&self, path: &Path, directory: Option<&Path>) -> Result<Verdict> {
        let judged = self.judge(Source::at(path)?)?;
        let Judged { source, history, results, .. } = &judged;
        history.warnings().iter().for_each(|warning| eprintln!("warning: {source}: {warning}"));
        unless_pipe_closed(writeln!(io::stdout(), "{}", self.text(&judged)))?;
        let saved = match directory {
            Some(directory) => judged.save_in(directory),
            None => judged.save(self.witness.as_deref(), self.report.as_deref()),
        };
        match saved {
            // A file that cannot be written must not hide a broken promise.
            Err(error) if results.analysis.valid == Verdict::Invalid => eprintln!("error: {error:#}"),
            saved => saved?,
        }
        let verdict = results.analysis.valid;
        // Freeing a long history takes a fiftieth of its check, which an exit need not wait for.
        std::thread::spawn(move || drop(judged.history));
        Ok(verdict)
    }

    fn judge(&self, source: Source) -> Result<Judged> {
        let name = source.to_string();
        let refusal = |error: CheckError| bad_input(format!("{name}: {error}"));
        let judged = if let Source::Run(run) = &source {
            let question = self.amend(question_of(run)?).map_err(refusal)?;
            let (history, results) = judge_run(checkers(), run, &question)?;
            Judged { source, history, question, results }
        } else {
            let history = source.read()?;
            let carried = Question::carried_by(&history).map_err(refusal)?;
            let question = self.amend(carried.unwrap_or_default()).map_err(refusal)?;
            let analysis = checkers().check(&history, &question).map_err(refusal)?;
            Judged { source, history, question, results: Results { analysis, ..Results::default() } }
        };
        let flags = self.amend(Question::default()).map_err(refusal)?;
        checkers().ensure_applied(&judged.results.analysis.workload, &flags).map_err(refusal)?;
        Ok(judged)
    }

    /// `question`, with whatever the flags change.
    fn amend(&self, mut question: Question) -> Result<Question, CheckError> {
        if let Some(workload) = &self.workload {
            question = question.with_workload(workload);
        }
        if !self.consistency_models.is_empty() {
            // Another model is another question, to which a level's further promises do not belong.
            question = question.with_models(self.consistency_models.clone()).with_promises([]);
        }
        if let Some(group_size) = self.group_size {
            question = question.with_group_size(group_size);
        }
        let mut facts = question.facts()?;
        if let Some(total) = self.total {
            facts = facts.with_total(total);
        }
        if !self.accounts.is_empty() {
            facts = facts.with_accounts(self.accounts.clone());
        }
        if self.allow_negative_balances {
            facts = facts.with_negative_balances();
        }
        if facts != question.facts()? {
            question = question.with_facts(&facts);
        }
        let assumed = question.options().key_order;
        let key_order = KeyOrder {
            writes_follow_reads: assumed.writes_follow_reads || self.wfr_keys,
            sequential: assumed.sequential || self.sequential_keys,
            linearizable: assumed.linearizable || self.linearizable_keys,
        };
        Ok(question.with_key_order(key_order).forbidding(self.anomalies.iter().map(|name| name.trim())))
    }

    fn text(&self, Judged { source, question, results, .. }: &Judged) -> String {
        if self.json || self.output.as_deref() == Some("json") {
            let mut object = if matches!(source, Source::Run(_)) { json!(results) } else { json!(results.analysis) };
            object["file"] = source.to_string().into();
            return object.to_string();
        }
        let text = summary::answer_text(&results.analysis, &question.models(), self.verbose);
        if self.histories.len() > 1 { format!("{source}:\n{text}\n") } else { text }
    }
}

impl Judged {
    fn save_in(&self, directory: &Path) -> Result<()> {
        let made = std::fs::create_dir_all(directory);
        made.map_err(|error| bad_input(format!("cannot write {}: {error}", directory.display())))?;
        self.save(Some(&directory.join("witness.edn")), Some(&directory.join("report.html")))
    }

    /// Writes the witness and the report, each if it has a path.
    fn save(&self, witness_path: Option<&Path>, report_path: Option<&Path>) -> Result<()> {
        if witness_path.is_none() && report_path.is_none() {
            return Ok(());
        }
        let witness = checkers().witness(&self.history, &self.question, &self.results.analysis);
        match (witness_path, &witness) {
            (Some(path), Some(ops)) => self.write_witness(path, ops)?,
            (Some(path), None) => eprintln!("{} was not written: the history shows no violation", path.display()),
            (None, _) => {}
        }
        report_path.map_or(Ok(()), |path| self.write_report(path, witness.as_deref()))
    }

    fn write_witness(&self, path: &Path, ops: &[Op]) -> Result<()> {
        let written = write_ops(self.source.create_beside(path)?, Format::of_path(path).unwrap_or(Format::Edn), ops);
        written.with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("Witness: {} ({} operations)", path.display(), ops.len());
        Ok(())
    }

    fn write_report(&self, path: &Path, witness: Option<&[Op]>) -> Result<()> {
        let Self { source, history, results, .. } = self;
        let page = match source {
            Source::Run(run) => shakedown_report::rejudged_page(run, results, history, witness, path),
            _ => shakedown_report::history_page(&source.to_string(), history, &results.analysis, witness),
        }?;
        let mut file = source.create_beside(path)?;
        let written = file.write_all(page.as_bytes()).and_then(|()| file.flush());
        written.with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("Report: {}", path.display());
        Ok(())
    }
}
