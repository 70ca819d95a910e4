//! `shakedown shrink`: repeats a failed run with fewer and shorter faults.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use shakedown_nemesis::Plan;
use shakedown_store::{Results, RunDir, write_atomically, write_json};

use crate::commands::run::validate;
use crate::config;
use crate::durations::parse_duration;
use crate::exit::{Exit, bad_input, store_error};
use crate::shrink::{Rig, Shrunk, reduce};

#[derive(clap::Args)]
pub struct Args {
    /// The folder of a run that broke a promise
    #[arg(value_name = "RUN_DIR")]
    run: PathBuf,
    /// Start no run that would end after this long
    #[arg(long, value_name = "TIME", default_value = "30m", value_parser = parse_duration)]
    budget: Duration,
    /// Keep a plan only if it shows one of these anomalies [default: any that the run showed]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    anomaly: Vec<String>,
    /// Runs that a plan gets to fail in, before it is given up
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..=100))]
    tries: u32,
    /// Fresh runs of the smallest plan, to measure how often it fails
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(0..=1000))]
    confirm: u32,
    /// The folder that holds the trial runs [default: the one that holds RUN_DIR]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// More flags for each run, such as a --url with its password, which no run folder keeps
    #[arg(last = true, value_name = "RUN_FLAGS")]
    run_flags: Vec<String>,
}

pub fn run(args: &Args) -> Result<Exit> {
    let run = RunDir::open(&args.run).map_err(store_error)?;
    let shown = run.path().display();
    let results = run.results().map_err(store_error)?.unwrap_or_default();
    let anomalies = sought_anomalies(args, &results)?;
    let plan_path = run.path().join("plan.toml");
    let original = config::read(&plan_path, |source| Plan::parse(source.0))?;
    if original.faults.is_empty() {
        return Err(bad_input(format!("{shown} had no faults, so there is nothing to shrink")));
    }
    let mut rig = Rig::new(&run, &results, args.store.as_deref(), &args.run_flags)?;
    rig.shrunk = Shrunk { anomalies, faults_before: original.faults.len(), ..Shrunk::default() };
    validate(&rig.flags_for(&original, &plan_path)).with_context(|| format!("cannot repeat {shown}"))?;

    let (smallest, finished) = reduce::reduce(&original, &suspects(&results, &rig.shrunk.anomalies), &mut |plan| {
        // Up to a third of the budget is held back for the confirming runs.
        let deadline = |cost: Duration| args.budget - (cost * args.confirm).min(args.budget / 3);
        for _ in 0..args.tries {
            if rig.fails(plan, deadline)? == Some(true) {
                return Ok(true);
            }
        }
        Ok(false)
    });
    rig.shrunk.search_finished = finished;
    if let Some(plan) = &smallest {
        let path = run.path().join("shrunk-plan.toml");
        write_atomically(&path, plan.to_toml().as_bytes())?;
        rig.shrunk.faults_after = Some(plan.faults.len());
        rig.shrunk.command = Some(rig.command_for(plan, &path));
        rig.shrunk.plan = Some(path);
        rig.confirm(plan, args.confirm, args.budget);
        write_json(&run.path().join("shrink.json"), &rig.shrunk)?;
    }
    let text = if args.json { serde_json::to_string(&rig.shrunk)? } else { rig.shrunk.describe(smallest.as_ref()) };
    let _ = writeln!(std::io::stdout(), "{text}");
    rig.error.map_or(Ok(if smallest.is_some() { Exit::Held } else { Exit::Unknown }), Err)
}

fn sought_anomalies(args: &Args, results: &Results) -> Result<Vec<String>> {
    let (shown, seen) = (args.run.display(), &results.analysis.anomaly_types);
    if seen.is_empty() {
        return Err(bad_input(format!("{shown} records no broken promise, so there is nothing to shrink")));
    }
    match args.anomaly.iter().find(|kind| !seen.contains(kind)) {
        Some(kind) => Err(bad_input(format!("{shown} did not show {kind}, only {}", seen.join(", ")))),
        None => Ok(if args.anomaly.is_empty() { seen } else { &args.anomaly }.clone()),
    }
}

/// The faults that took effect, by their place in the plan, the nearest in time to the proofs first.
fn suspects(results: &Results, anomalies: &[String]) -> Vec<usize> {
    let findings = results.analysis.findings.iter().filter(|finding| anomalies.contains(&finding.kind));
    let proofs = findings.flat_map(|finding| &finding.examples);
    // A proof's later transactions are often final reads, which point at no fault.
    let times: Vec<_> =
        proofs.filter_map(|proof| proof.transactions.iter().filter_map(|txn| txn.start_ns).min()).collect();
    let mut faults: Vec<_> = results.faults.iter().filter(|fault| fault.confirmed).collect();
    faults.sort_by_key(|fault| {
        let distance = |&time: &i64| (fault.start_ns - time).max(time - fault.end_ns.unwrap_or(time)).max(0);
        times.iter().map(distance).min()
    });
    faults.into_iter().map(|fault| fault.id).collect()
}
