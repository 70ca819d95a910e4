//! Shakedown's clients beside pgbench: the same statements, connections and server, in alternating rounds.
//!
//! The server does not fsync, so that as much of the time as possible is the client's. `make bench-load` runs it.

#[path = "../tests/live/postgres.rs"]
pub mod postgres;

use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use postgres::{Postgres, program};
use shakedown_history::{Isolation, Recorder};
use shakedown_workloads::{
    Dialect, Driver, KeyDistribution, Load, SqlPath, Target, Workload, WorkloadOptions, builtin, create_tables,
};
use tokio_util::sync::CancellationToken;

const GOAL: f64 = 0.9;
const ROUNDS: usize = 3;
const ROUND: Duration = Duration::from_secs(4);
/// Not counted: connecting, preparing statements and filling caches.
const WARM_UP: Duration = Duration::from_secs(1);
const CASES: [(&str, usize); 4] = [("append", 10), ("append", 50), ("register", 10), ("set", 10)];
/// So many that transactions hardly ever wait for each other, since pgbench cannot retire keys.
const KEYS: u32 = 100_000;
const STEPS: u32 = 4;
/// What Shakedown's sessions set for themselves.
const SESSION_SETTINGS: &str = "-c enable_seqscan=off -c jit=off -c deadlock_timeout=20ms -c statement_timeout=6s \
                                -c idle_in_transaction_session_timeout=6s";

#[tokio::main]
async fn main() -> Result<ExitCode> {
    let server = Postgres::primary();
    println!("| Workload | Connections | pgbench, commits/s | Shakedown, commits/s | Ratio | Range of rounds |");
    println!("|---|---:|---:|---:|---:|---:|");
    let mut lowest = f64::INFINITY;
    for (name, concurrency) in CASES {
        let (mut theirs, mut ours, mut ratios) = (Vec::new(), Vec::new(), Vec::new());
        for round in 0..ROUNDS {
            let load = Load { concurrency, isolation: Isolation::ReadCommitted, seed: round as u64, ..Load::default() };
            theirs.push(Round::new(&server, name, &load).await?.pgbench(&server).await?);
            ours.push(Round::new(&server, name, &load).await?.shakedown().await?);
            ratios.push(ours[round] / theirs[round]);
        }
        let [theirs, ours, ratio] = [&mut theirs, &mut ours, &mut ratios].map(|figures| {
            figures.sort_by(f64::total_cmp);
            figures[ROUNDS / 2]
        });
        let (least, most) = (ratios[0], ratios[ROUNDS - 1]);
        println!("| {name} | {concurrency} | {theirs:.0} | {ours:.0} | {ratio:.2} | {least:.2} to {most:.2} |");
        lowest = lowest.min(ratio);
    }
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or_default().trim();
    println!("\nMedians of {ROUNDS} rounds of {ROUND:?}. Shakedown's peak memory: {peak}.");
    if lowest < GOAL {
        eprintln!("a ratio is below the goal of {GOAL}");
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// Fresh tables, for one of the two to use.
struct Round {
    target: Target,
    workload: Arc<dyn Workload>,
    driver: Driver,
    concurrency: usize,
    folder: tempfile::TempDir,
}

impl Round {
    async fn new(server: &Postgres, name: &str, load: &Load) -> Result<Self> {
        let options = WorkloadOptions {
            key_count: KEYS,
            key_dist: KeyDistribution::Uniform,
            min_txn_length: STEPS,
            max_txn_length: STEPS,
            tables: 1,
            sql_paths: vec![SqlPath::None],
            ..WorkloadOptions::default()
        };
        let kind = builtin().into_iter().find(|kind| kind.name == name).context("no such workload")?;
        let workload = (kind.build)(&options, load, &Dialect::Postgres)?;
        let (target, folder) = (Target::new(vec![server.endpoint("db")], Dialect::Postgres), tempfile::tempdir()?);
        let recorder = Recorder::create(&folder.path().join("history.jsonl"))?;
        let driver = Driver::new(target.clone(), Arc::clone(&workload), load.clone(), recorder);
        create_tables(&target, &*workload).await?;
        server.sql("CHECKPOINT");
        Ok(Self { target, workload, driver, concurrency: load.concurrency, folder })
    }

    async fn shakedown(self) -> Result<f64> {
        let (driver, stop) = (self.driver.clone(), CancellationToken::new());
        let stopped = stop.clone();
        let clients = tokio::spawn(async move { driver.run(stopped).await });
        tokio::time::sleep(WARM_UP).await;
        let (began, before) = (Instant::now(), self.driver.progress().ok);
        tokio::time::sleep(ROUND).await;
        let rate = (self.driver.progress().ok - before) as f64 / began.elapsed().as_secs_f64();
        stop.cancel();
        clients.await??;
        self.target.drop_schema().await?;
        Ok(rate)
    }

    async fn pgbench(self, server: &Postgres) -> Result<f64> {
        let script = self.folder.path().join("script.sql");
        std::fs::write(&script, self.script()?)?;
        let settings = format!("-c search_path={} {SESSION_SETTINGS}", self.target.schema());
        let (clients, threads) = (self.concurrency, std::thread::available_parallelism()?);
        let flags = format!("-n -M prepared -c {clients} -j {threads} -P 1 -T {} -D n=0", (WARM_UP + ROUND).as_secs());
        let mut pgbench = Command::new(program("pgbench"));
        pgbench.env("PGOPTIONS", settings).args(flags.split(' ')).arg("-f").arg(script).arg(server.url());
        let output = pgbench.output().context("cannot run pgbench")?;
        self.target.drop_schema().await?;
        // Each second it prints "progress: 2.0 s, 816.0 tps, …".
        let progress = String::from_utf8_lossy(&output.stderr);
        let rates = progress.lines().filter_map(|line| line.split_once(" s, ")?.1.split_once(" tps")?.0.parse().ok());
        let rates: Vec<f64> = rates.skip(WARM_UP.as_secs() as usize).collect();
        ensure!(output.status.success() && !rates.is_empty(), "pgbench failed: {progress}");
        Ok(rates.iter().sum::<f64>() / rates.len() as f64)
    }

    /// The workload's own statements, chosen as its generator chooses them.
    fn script(&self) -> Result<String> {
        let statements = self.workload.statements();
        let find = |words: &str| {
            let sql = statements.iter().find(|sql| sql.contains(words)).context("the workload's SQL has changed")?;
            anyhow::Ok(format!("{};", sql.replace("$1", ":a").replace("$2", ":b")))
        };
        let (begin, begin_read_only) = (find("BEGIN")?, find("READ ONLY")?);
        if self.workload.checker() == "set" {
            let (clients, add, read) = (self.concurrency, find("INSERT")?, find("BETWEEN")?);
            return Ok(format!(
                "\\if random(1, 10) <= 6\n\\set n :n + 1\n\\set a :n * {clients} + :client_id\n{begin}\n{add}\n\\else\n\
                 \\set b case when random(1, 4) = 1 then random(0, :n * {clients}) else :n * {clients} end\n\
                 \\set a :b - 31\n{begin_read_only}\n{read}\n\\endif\nCOMMIT;\n"
            ));
        }
        let (write, read) = (find("ON CONFLICT")?, find("SELECT v")?);
        let step = |step| {
            format!("\\set a random(1, {KEYS})\n\\if :writes & {}\n{write}\n\\else\n{read}\n\\endif\n", 1 << step)
        };
        Ok(format!(
            "\\set b 1\n\\set writes random(0, {})\n\\if :writes = 0\n{begin_read_only}\n\\else\n{begin}\n\\endif\n{}COMMIT;\n",
            (1 << STEPS) - 1,
            (0..STEPS).map(step).collect::<String>()
        ))
    }
}
