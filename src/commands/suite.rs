//! `shakedown suite`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use serde_json::json;
use shakedown_store::Store;
use shakedown_store::suite::{Night, SuiteDir};

use crate::console::say;
use crate::durations::{format_duration, parse_duration};
use crate::exit::{Exit, store_error};
use crate::suite::file::Suite;
use crate::suite::outputs::Outputs;
use crate::suite::schedule::{self, Job};
use crate::suite::session::{Selection, Session};

#[derive(clap::Args)]
pub struct Args {
    /// The suite file
    #[arg(value_name = "FILE.toml")]
    file: PathBuf,
    #[command(flatten)]
    selection: Selection,
    /// Start no case that would end after this long, whatever the file says
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    budget: Option<Duration>,
    /// List the runs and their expected duration, and start nothing
    #[arg(long)]
    dry_run: bool,
    /// The folder that holds the runs and the dashboard
    #[arg(long, value_name = "DIR", default_value = Store::DEFAULT_PATH)]
    store: PathBuf,
    #[command(flatten)]
    outputs: Outputs,
}

pub fn run(args: &Args) -> anyhow::Result<Exit> {
    let mut suite = Suite::load(&args.file)?;
    suite.budget = args.budget.or(suite.budget);
    let jobs = schedule::jobs(&suite.cases, args.selection.shard);
    if args.dry_run {
        let listing = if args.outputs.json { listing_as_json(&suite, &jobs) } else { listing(&suite, &jobs) };
        let _ = writeln!(std::io::stdout(), "{listing}");
        return Ok(Exit::Held);
    }
    args.outputs.prepare()?;
    let store = Store::open(&args.store).map_err(store_error)?;
    let dir = SuiteDir::new(&store, &suite.name).map_err(store_error)?;
    let session = Session::open(&suite, &dir, &jobs, &args.selection)?;
    say(overview(&suite, &jobs));
    // A shard answers for its own runs; `report` answers for the whole night.
    let night = Night::of(vec![session.run()]).context("the shard left no record")?;
    let exit = args.outputs.publish(&dir, &Night { missing_shards: Vec::new(), ..night })?;
    if let Err(error) = shakedown_report::write_index(&store) {
        say(format!("warning: {error:#}"));
    }
    Ok(exit)
}

fn expected_duration(jobs: &[Job]) -> Duration {
    jobs.iter().fold(Duration::ZERO, |sum, job| sum.saturating_add(job.case.expected_duration))
}

fn overview(suite: &Suite, jobs: &[Job]) -> String {
    let expected = expected_duration(jobs);
    let budget = match suite.budget {
        Some(budget) if budget < expected => format!("; the budget of {} will leave some out", format_duration(budget)),
        Some(budget) => format!(", within the budget of {}", format_duration(budget)),
        None => String::new(),
    };
    let runs = if jobs.len() == 1 { "run" } else { "runs" };
    format!("{}: {} {runs}, expected to take {}{budget}", suite.name, jobs.len(), format_duration(expected))
}

fn listing(suite: &Suite, jobs: &[Job]) -> String {
    let mut lines = Vec::new();
    for case in &suite.cases {
        let runs = jobs.iter().filter(|job| job.case.name == case.name).count();
        if runs > 0 {
            let expect = case.canary.expect.join(", ");
            let canary = if expect.is_empty() { String::new() } else { format!(", must show {expect}") };
            let settings: Vec<_> = case.settings.iter().map(|(key, value)| format!("{key}={value}")).collect();
            lines.push(format!("{} ({runs} × {}{canary})", case.name, format_duration(case.expected_duration)));
            lines.extend((!settings.is_empty()).then(|| format!("    {}", settings.join(" "))));
        }
    }
    lines.push(overview(suite, jobs));
    lines.join("\n")
}

fn listing_as_json(suite: &Suite, jobs: &[Job]) -> String {
    let run = |&Job { case, repeat }: &Job| {
        json!({
            "case": case.name,
            "repeat": repeat,
            "settings": case.settings,
            "expect": case.canary.expect,
            "expected_seconds": case.expected_duration.as_secs(),
        })
    };
    let runs: Vec<_> = jobs.iter().map(run).collect();
    json!({ "suite": suite.name, "expected_seconds": expected_duration(jobs).as_secs(), "runs": runs }).to_string()
}
