//! Performs a run: deploy, load the database while breaking it, heal, read everything, and judge the stored history.

mod fail_fast;
mod postures;
mod recovery;
mod sampler;
mod traffic;

use std::io;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use shakedown_checker::{Checkers, Options, Question};
use shakedown_cluster::Stop;
use shakedown_history::{Event, Format, History, Observation, Recorder, write_ops};
use shakedown_nemesis::{Clients, Lookout, Nemesis, Stage, record_crashes};
use shakedown_store::{Results, RunDir, StoreError, write_json};
use shakedown_workloads::{Driver, Progress, create_tables, ensure_fit};
use tokio_util::sync::CancellationToken;

use self::recovery::Closing;
use self::sampler::Sampler;
use self::traffic::{CANNOT_RECORD, Traffic};
use crate::conclusion::Conclusion;
use crate::deployment::Deployment;
use crate::error::{bad_input, unless_unfit};
use crate::judge::{judge_run, question_of};
use crate::known::Triage;
use crate::open_run::{OpenRun, warn_if_failed};
use crate::prepared::{PreparedRun, RunSettings};
use crate::test::Test;

const SHOW_PROGRESS_EVERY: Duration = Duration::from_millis(250);
const AWAIT_FIRST_COMMIT: Duration = Duration::from_secs(30);
const COUNT_COMMITS_EVERY: Duration = Duration::from_millis(10);
/// Lets the clients meet what the last fault left behind.
const AFTER_REACTIVE_PLAN: Duration = Duration::from_secs(2);

impl PreparedRun {
    /// Carries out the run in this process, whose log and stop signals it takes over, and keeps it in `store`.
    ///
    /// Call [`Blueprint::enter_lab`](crate::Blueprint::enter_lab) first. An error means that the run has no folder.
    pub fn perform(self, store: &Path) -> Result<Conclusion> {
        let mut run = OpenRun::begin(store, self.blueprint(), self.info())?;
        let Self { settings, nemesis } = self;
        run.dir.write_file("plan.toml", nemesis.plan().to_toml())?;
        let stored_test = run.dir.path().join(Test::FILE);
        write_json(&stored_test, &settings.repeatable_test())?;
        if run.info.command.is_empty() {
            run.info.command = vec!["run".into(), "--test".into(), stored_test.display().to_string()];
        }
        settings.notices.iter().for_each(|notice| run.notice(notice));

        let mut startup = None;
        // The crashes that count are in the history, where a fault can excuse them.
        let (outcome, _fatal_lines) = run.deploy(settings.blueprint.clone(), |run, deployment| {
            let traffic = set_up(run, deployment, &settings, &nemesis)?;
            startup = Some(settings.blueprint.began.elapsed());
            exercise(run, deployment, &settings, &traffic, nemesis).map_err(|error| name_full_disk(&run.dir, error))
        });
        let mut failure = outcome.err();
        let mut results = Results::default();
        let mut history = None;
        match startup.map(|_| judge(&settings.checkers, &run.dir)) {
            Some(Ok((judged_history, judged_results))) => {
                history = Some(judged_history);
                results = judged_results;
            }
            // We wrote this history ourselves, so its faults are not the user's.
            Some(Err(error)) => failure = failure.or(Some(anyhow!("{error:#}"))),
            None => {}
        }
        let triage = Triage::of(settings.test.known(), settings.test.subject(), &results);
        results.analysis.notes.splice(..0, triage.notes());
        results.startup_ms = startup.map(|time| time.as_millis() as u64);
        Ok(run.conclude(results, history.as_ref(), failure))
    }
}

fn set_up(
    run: &mut OpenRun,
    deployment: &mut Deployment,
    settings: &RunSettings,
    nemesis: &Nemesis,
) -> Result<Traffic> {
    if let Some(cluster) = &deployment.cluster {
        nemesis.vet(cluster).map_err(bad_input)?.into_iter().for_each(|notice| run.notice(notice));
    }
    let (target, profile) = run.start_database(deployment, settings.profile.clone())?;
    let workload = settings.build_workload(target.protocol())?;
    let level = profile.level(settings.load.isolation);
    let question = match &settings.test.consistency_models[..] {
        [] => Question::default().with_models([level.model]).with_promises(level.promises.clone()),
        chosen => Question::default().with_models(chosen.iter().copied()),
    };
    let question = question.with_workload(workload.checker());
    run.info.check = Options { workload_facts: workload.facts(), ..question.options().clone() };
    run.info.statements = workload.statements();

    // The history's clock should start with the first transaction, so the tables come first.
    run.runtime.block_on(ensure_fit(&target, &*workload, &settings.load)).map_err(unless_unfit)?;
    run.runtime.block_on(create_tables(&target, &*workload)).map_err(unless_unfit)?;
    let recorder = Recorder::create(&run.dir.history_path()).context(CANNOT_RECORD)?;
    run.info.started = chrono::Utc::now();
    run.save()?;
    if let Some(cluster) = deployment.deployed() {
        record_crashes(cluster, &recorder)?;
    }
    let driver = Driver::new(target.clone(), workload, settings.load.clone(), recorder.clone());
    Ok(Traffic { target, driver, recorder, stop: CancellationToken::new() })
}

fn exercise(
    run: &OpenRun,
    deployment: &Deployment,
    settings: &RunSettings,
    traffic: &Traffic,
    nemesis: Nemesis,
) -> Result<()> {
    let RunSettings { test, load, time_limit, .. } = settings;
    let patience = test.recovery_timeout.max(test.max_recovery.unwrap_or_default()) + nemesis.aftermath();
    let closing = Closing { run, deployment, traffic, patience };
    tracing::info!("{} clients run {} at {}", load.concurrency, run.info.workload, load.isolation);

    let driver = traffic.driver.clone();
    let stop_clients = traffic.stop.clone();
    let interrupt = run.interrupt.clone();
    let clients = run.runtime.spawn(async move { driver.run(stop_clients).await.inspect_err(|_| interrupt.raise()) });
    if !nemesis.plan().faults.is_empty() {
        await_first_commit(run, &traffic.driver);
    }
    let began = Instant::now();
    let over = Stop::default();
    let sampler = Sampler::start(deployment, traffic, run.runtime.handle(), sampler::clock_period(&nemesis), &over);
    let lookout = if nemesis.needs_lookout() { postures::watch(run, deployment, traffic)? } else { Lookout::default() };
    let recovery = thread::scope(|scope| {
        let _over = RaiseOnDrop(&over);
        scope.spawn(|| sampler.record(&traffic.recorder, &over));
        scope.spawn(|| show_progress(run, &traffic.driver, began, settings, &over));
        let checking = test.fail_fast.then(|| scope.spawn(|| fail_fast::watch(run, settings, &over)));
        let mut end = began + *time_limit;
        break_database(run, deployment, traffic, nemesis, lookout, end)?;
        if settings.ends_with_plan {
            end = Instant::now() + AFTER_REACTIVE_PLAN;
        }
        await_end(run, traffic, settings, began, end)?;
        // The clients go on meanwhile, so that they measure the last recovery too.
        match checking.filter(|checking| checking.is_finished()).map(|checking| checking.join()) {
            Some(Ok(true)) => fail_fast::await_writes_briefly(&closing),
            _ => closing.await_writes(),
        }
    });
    traffic.stop.cancel();
    run.runtime.block_on(clients)??;
    closing.read_everything(recovery?)
}

/// On a busy machine the clients can take longer to connect than the first fault waits, which would then test nothing.
fn await_first_commit(run: &OpenRun, driver: &Driver) {
    let given_up = Instant::now() + AWAIT_FIRST_COMMIT;
    while driver.progress().ok == 0 && Instant::now() < given_up && run.interrupt.sleep(COUNT_COMMITS_EVERY) {}
}

/// Returns once every fault has been healed.
fn break_database(
    run: &OpenRun,
    deployment: &Deployment,
    traffic: &Traffic,
    nemesis: Nemesis,
    lookout: Lookout,
    end: Instant,
) -> Result<()> {
    let counts = || {
        let Progress { ok, lost, .. } = traffic.driver.progress();
        Clients { commits: ok, lost }
    };
    let cluster = deployment.cluster.as_deref();
    let stage = Stage { cluster, recorder: &traffic.recorder, interrupt: &run.interrupt, clients: &counts };
    nemesis.run_with_lookout(stage, end.saturating_duration_since(Instant::now()), lookout)
}

/// Returns once the clients' time is up, and records if the run was stopped before that.
fn await_end(run: &OpenRun, traffic: &Traffic, settings: &RunSettings, began: Instant, end: Instant) -> Result<()> {
    if !run.interrupt.sleep_until(end) {
        let ran = began.elapsed();
        let whole = format!(" of {:.0}", settings.time_limit.as_secs_f64());
        let whole = if settings.ends_with_plan { "" } else { &whole };
        let note = format!("The run was stopped after {}{whole} s.", ran.as_secs());
        traffic.record(Event::Note(note).to_op())?;
        traffic.observe(Observation::StoppedEarly(ran.as_millis() as u64))?;
    }
    Ok(())
}

fn show_progress(run: &OpenRun, driver: &Driver, began: Instant, settings: &RunSettings, over: &Stop) {
    let whole = settings.time_limit.as_secs();
    while over.sleep(SHOW_PROGRESS_EVERY) {
        let Progress { ok, fail, info, .. } = driver.progress();
        let done = began.elapsed().as_secs();
        let time = match done.checked_sub(whole) {
            _ if settings.ends_with_plan => format!("{done} s"),
            Some(more @ 1..) => format!("{whole} s and {more} s more"),
            _ => format!("{done}/{whole} s"),
        };
        run.console.progress(done, whole, format!("{time}: {ok} committed, {fail} failed, {info} in doubt"));
    }
}

/// While clients run, the history is the only file whose loss is an error.
fn name_full_disk(dir: &RunDir, error: anyhow::Error) -> anyhow::Error {
    let kind = error.root_cause().downcast_ref::<io::Error>().map(io::Error::kind);
    match kind.map(|kind| StoreError::io("write", &dir.history_path())(kind.into())) {
        Some(full @ StoreError::DiskFull(_)) => full.into(),
        _ => error,
    }
}

/// Judges the stored history, and leaves it compressed, with a witness beside it if a promise was broken.
fn judge(checkers: &Checkers, dir: &RunDir) -> Result<(History, Results)> {
    let question = question_of(dir)?;
    let (history, results) = judge_run(checkers, dir, &question)?;
    if let Some(ops) = checkers.witness(&history, &question, &results.analysis) {
        let mut text = Vec::new();
        write_ops(&mut text, Format::Edn, ops)?;
        warn_if_failed("the witness", dir.write_file("witness.edn", text));
    }
    warn_if_failed("the compressed history", dir.compress_history());
    Ok((history, results))
}

/// Ends the threads of a scope however the scope is left.
struct RaiseOnDrop<'a>(&'a Stop);

impl Drop for RaiseOnDrop<'_> {
    fn drop(&mut self) {
        self.0.raise();
    }
}
