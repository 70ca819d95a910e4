//! One run: deploy, load the database while breaking it, heal, read everything, and judge the stored history.

mod args;
mod recovery;
mod sampler;
mod settings;
mod summary;

use std::io;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use shakedown_checker::{Options, Verdict};
use shakedown_cluster::Stop;
use shakedown_history::{Event, Format, History, Recorder, write_ops};
use shakedown_nemesis::{Clients, Nemesis, Stage};
use shakedown_store::{Results, StoreError};
use shakedown_workloads::{Driver, Progress, Target, create_tables};
use tokio_util::sync::CancellationToken;

pub use args::Args;
use sampler::Sampler;
pub use settings::Settings;

use crate::deployment::Deployment;
use crate::exit::{Exit, bad_input};
use crate::invocation::Invocation;
use crate::judge;
use crate::trial::{Trial, warn_if_failed};

const SHOW_PROGRESS_EVERY: Duration = Duration::from_millis(250);
const CANNOT_RECORD: &str = "cannot write the history";

/// Carries out a run. The lab, if one is needed, has been entered.
pub fn perform(args: &Args, settings: Settings, nemesis: Nemesis, invocation: Invocation) -> Result<Exit> {
    let invocation = settings.complete(args, invocation);
    let mut trial = Trial::begin(&args.results, &settings.blueprint, invocation, settings.test_info(args, &nemesis))?;
    trial.dir.write_file("plan.toml", nemesis.plan().to_toml())?;
    settings.notices.iter().for_each(|notice| trial.notice(notice));

    let mut startup = None;
    let mut failure = trial
        .deploy(settings.blueprint.clone(), |trial, deployment| {
            let traffic = set_up(trial, deployment, args, &settings, &nemesis)?;
            startup = Some(settings.blueprint.began.elapsed());
            exercise(trial, deployment, args, &settings, &traffic, nemesis)
                .map_err(|error| name_full_disk(trial, error))
        })
        .err();

    let judged = startup.map(|_| judge::run(&trial.dir)).transpose().unwrap_or_else(|error| {
        // We wrote this history ourselves, so its faults are not the user's.
        failure.get_or_insert(anyhow!("{error:#}"));
        None
    });
    let (history, mut results) =
        judged.map_or((None, Results::default()), |(history, results)| (Some(history), results));
    results.startup_ms = startup.map(|time| time.as_millis() as u64);
    if let Some(history) = &history {
        warn_if_failed("the witness", write_witness(&trial, history, &results));
        warn_if_failed("the compressed history", trial.dir.compress_history());
    }
    let test = trial.test.clone();
    trial.conclude(results, history.as_ref(), failure, |results| summary::text(&test, results))
}

/// The clients, where they connect, and their history.
struct Traffic {
    target: Target,
    driver: Driver,
    recorder: Recorder,
}

fn set_up(
    trial: &mut Trial,
    deployment: &mut Deployment,
    args: &Args,
    settings: &Settings,
    nemesis: &Nemesis,
) -> Result<Traffic> {
    if let Some(cluster) = &deployment.cluster {
        nemesis.vet(cluster).map_err(bad_input)?.into_iter().for_each(|notice| trial.notice(notice));
    }
    let (target, profile) = trial.start_database(deployment, settings.profile.clone())?;
    let workload = settings.build_workload(args, target.dialect())?;
    let level = profile.level(args.isolation);
    let (models, promises) = match &args.consistency_models[..] {
        [] => (vec![level.model], level.promises.clone()),
        chosen => (chosen.to_vec(), Vec::new()),
    };
    let (checker, workload_facts) = (Some(workload.checker().into()), workload.facts());
    trial.test.check = Options { workload: checker, models, promises, workload_facts, ..Options::default() };
    trial.test.statements = workload.statements();

    // The history's clock should start with the first transaction, so the tables come first.
    trial.runtime.block_on(create_tables(&target, &*workload))?;
    let recorder = Recorder::create(&trial.dir.history_path()).context(CANNOT_RECORD)?;
    trial.test.started = chrono::Utc::now();
    trial.save()?;
    let driver = Driver::new(target.clone(), workload, settings.load.clone(), recorder.clone());
    Ok(Traffic { target, driver, recorder })
}

fn exercise(
    trial: &Trial,
    deployment: &Deployment,
    args: &Args,
    settings: &Settings,
    traffic: &Traffic,
    nemesis: Nemesis,
) -> Result<()> {
    let Traffic { target, driver, recorder } = traffic;
    let (began, time_limit, interrupt) = (Instant::now(), settings.time_limit, &trial.interrupt);
    let patience = args.recovery_timeout.max(args.max_recovery.unwrap_or_default()) + nemesis.aftermath();
    let has_clock_faults = trial.test.nemesis.iter().any(|kind| kind == "clock");
    tracing::info!("{} clients run {} at {}", settings.load.concurrency, trial.test.workload, args.isolation);

    let (stop_clients, over) = (CancellationToken::new(), Stop::default());
    let (running, stop, failed) = (driver.clone(), stop_clients.clone(), interrupt.clone());
    let clients = trial.runtime.spawn(async move { running.run(stop).await.inspect_err(|_| failed.raise()) });
    let sampler = Sampler::start(deployment.cluster.as_ref(), target, trial.runtime.handle(), has_clock_faults, &over);
    let recovery = thread::scope(|scope| {
        let _over = RaiseOnDrop(&over);
        scope.spawn(|| sampler.record(recorder, &over));
        scope.spawn(|| {
            while over.sleep(SHOW_PROGRESS_EVERY) {
                let (Progress { ok, fail, info, .. }, elapsed) = (driver.progress(), began.elapsed());
                let (done, whole) = (elapsed.as_secs(), time_limit.as_secs());
                trial.console.progress(
                    elapsed,
                    time_limit,
                    format!("{done}/{whole} s: {ok} committed, {fail} failed, {info} in doubt"),
                );
            }
        });
        let counts = || {
            let Progress { ok, lost, .. } = driver.progress();
            Clients { commits: ok, lost }
        };
        nemesis
            .run(Stage { cluster: deployment.cluster.as_deref(), recorder, interrupt, clients: &counts }, time_limit)?;
        if !interrupt.sleep_until(began + time_limit) {
            note(
                recorder,
                format!("The run was stopped after {} of {} s.", began.elapsed().as_secs(), time_limit.as_secs()),
            )?;
        }
        // The clients go on meanwhile, so that they measure the last recovery too.
        recovery::await_writes(trial, deployment, traffic, patience)
    });
    stop_clients.cancel();
    trial.runtime.block_on(clients)??;
    recovery::read_everything(trial, deployment, traffic, recovery?, patience)
}

/// While clients run, the history is the only file whose loss is an error.
fn name_full_disk(trial: &Trial, error: anyhow::Error) -> anyhow::Error {
    let kind = error.root_cause().downcast_ref::<io::Error>().map(io::Error::kind);
    match kind.map(|kind| StoreError::io("write", &trial.dir.history_path())(kind.into())) {
        Some(full @ StoreError::DiskFull(_)) => full.into(),
        _ => error,
    }
}

fn note(recorder: &Recorder, text: String) -> Result<()> {
    recorder.record(&mut Event::Note(text).to_op()).context(CANNOT_RECORD)
}

fn write_witness(trial: &Trial, history: &History, results: &Results) -> Result<()> {
    if results.analysis.valid == Verdict::Invalid
        && let Some(ops) = shakedown_checker::witness(history, &trial.test.check, &results.analysis)
    {
        let mut text = Vec::new();
        write_ops(&mut text, Format::Edn, ops)?;
        trial.dir.write_file("witness.edn", text)?;
    }
    Ok(())
}

/// Ends the threads of a scope however the scope is left.
struct RaiseOnDrop<'a>(&'a Stop);

impl Drop for RaiseOnDrop<'_> {
    fn drop(&mut self) {
        self.0.raise();
    }
}
