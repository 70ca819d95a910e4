//! Shakedown's clients beside pgbench: the same statements, connections and server.
//!
//! A shared machine's speed changes from one second to the next, so the two take turns far shorter than that. The
//! server does not fsync, so that as much of the time as possible is the client's. `make bench-load` runs it.

#[path = "../tests/live/postgres.rs"]
pub mod postgres;

use std::process::{ExitCode, Stdio};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use postgres::{Postgres, program};
use shakedown_history::{Isolation, Recorder};
use shakedown_workloads::{
    Dialect, Driver, KeyDistribution, Load, SqlPath, Statements, Target, Transaction, Workload, WorkloadOptions,
    builtin, create_tables,
};
use tokio::process::{Child, Command};
use tokio_util::sync::CancellationToken;

const GOAL: f64 = 0.9;
const ROUNDS: usize = 3;
/// Half of it is each one's. Connecting and preparing statements count, for both.
const ROUND: Duration = Duration::from_secs(12);
const TURN: Duration = Duration::from_millis(100);
/// The server must admit twice as many connections.
const CASES: [(&str, usize); 4] = [("append", 10), ("append", 50), ("register", 10), ("set", 10)];
/// So many that transactions hardly ever wait for each other, since pgbench cannot retire keys.
const KEYS: u32 = 100_000;
const STEPS: u32 = 4;
/// What Shakedown's sessions set for themselves.
const SESSION_SETTINGS: &str = "-c enable_seqscan=off -c jit=off -c deadlock_timeout=20ms -c statement_timeout=6s \
                                -c idle_in_transaction_session_timeout=6s";

#[tokio::main]
async fn main() -> Result<ExitCode> {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for word in &wanted {
        ensure!(CASES.iter().any(|(name, _)| name == word), "no case has the workload {word:?}");
    }
    let mut server = Postgres::primary();
    server.start(&["max_connections=120"]);
    println!("| Workload | Connections | pgbench, commits/s | Shakedown, commits/s | Ratio | Range of rounds |");
    println!("|---|---:|---:|---:|---:|---:|");
    let mut lowest = f64::INFINITY;
    for (name, concurrency) in CASES {
        if !wanted.is_empty() && !wanted.iter().any(|word| word == name) {
            continue;
        }
        let mut rounds = Vec::new();
        for seed in 0..ROUNDS as u64 {
            let load = Load { concurrency, isolation: Isolation::ReadCommitted, seed, ..Load::default() };
            let (theirs, ours) = round(&server, name, load).await?;
            rounds.push((ours / theirs, theirs, ours));
        }
        rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (least, (ratio, theirs, ours), most) = (rounds[0].0, rounds[ROUNDS / 2], rounds[ROUNDS - 1].0);
        println!("| {name} | {concurrency} | {theirs:.0} | {ours:.0} | {ratio:.2} | {least:.2} to {most:.2} |");
        lowest = lowest.min(ratio);
    }
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or_default().trim();
    println!("\nThe median of {ROUNDS} rounds of {ROUND:?}. Shakedown's peak memory: {peak}.");
    if lowest < GOAL {
        eprintln!("a ratio is below the goal of {GOAL}");
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// Commits for each second of its own turns: pgbench's, and Shakedown's.
async fn round(server: &Postgres, name: &str, load: Load) -> Result<(f64, f64)> {
    let (theirs, ours) = (Tables::new(server, name, &load).await?, Tables::new(server, name, &load).await?);
    let folder = tempfile::tempdir()?;
    let script = folder.path().join("script.sql");
    std::fs::write(&script, theirs.script()?)?;
    server.sql("CHECKPOINT");

    let concurrency = load.concurrency;
    let gated = Arc::new(Gated { workload: Arc::clone(&ours.workload), gate: RwLock::new(()) });
    let recorder = Recorder::create(&folder.path().join("history.jsonl"))?;
    let (driver, stop) = (Driver::new(ours.target.clone(), gated.clone(), load, recorder), CancellationToken::new());
    let (running, stopped) = (driver.clone(), stop.clone());
    let clients = tokio::spawn(async move { running.run(stopped).await });

    let (threads, seconds) = (std::thread::available_parallelism()?, ROUND.as_secs());
    let mut pgbench = Command::new(program("pgbench"))
        .env("PGOPTIONS", format!("-c search_path={} {SESSION_SETTINGS}", theirs.target.schema()))
        .args(format!("-n -M prepared -c {concurrency} -j {threads} -T {seconds} -D n=0 -f").split(' '))
        .arg(script)
        .arg(server.url())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .context("cannot run pgbench")?;
    let (their_time, our_time) = take_turns(&mut pgbench, &gated.gate)?;
    let our_commits = driver.progress().ok;
    stop.cancel();
    clients.await??;
    theirs.target.drop_schema().await?;
    ours.target.drop_schema().await?;

    let output = pgbench.wait_with_output().await?;
    ensure!(output.status.success(), "pgbench failed");
    let report = String::from_utf8_lossy(&output.stdout);
    let count = report.lines().find_map(|line| line.strip_prefix("number of transactions actually processed: "));
    let their_commits: f64 = count.context("pgbench gave no count")?.parse()?;
    Ok((their_commits / their_time.as_secs_f64(), our_commits as f64 / our_time.as_secs_f64()))
}

/// Lets one of the two run at a time until pgbench ends. Gives the time that pgbench had, and that Shakedown had.
fn take_turns(pgbench: &mut Child, gate: &RwLock<()>) -> Result<(Duration, Duration)> {
    let pid = Pid::from_raw(pgbench.id().context("pgbench has ended")?.try_into()?);
    let (mut theirs, mut ours) = (Duration::ZERO, Duration::ZERO);
    loop {
        let began = Instant::now();
        kill(pid, Signal::SIGSTOP)?;
        std::thread::sleep(TURN);
        let _closed = gate.write();
        ours += began.elapsed();

        let began = Instant::now();
        kill(pid, Signal::SIGCONT)?;
        // pgbench ends in the middle of a turn, and is charged only for the tenths of it that it used in full.
        for tenths in 0..10 {
            std::thread::sleep(TURN / 10);
            if pgbench.try_wait()?.is_some() {
                return Ok((theirs + TURN / 10 * tenths, ours));
            }
        }
        theirs += began.elapsed();
    }
}

/// A workload whose clients stand still while the gate is locked for writing.
struct Gated {
    workload: Arc<dyn Workload>,
    gate: RwLock<()>,
}

impl Workload for Gated {
    fn checker(&self) -> &str {
        self.workload.checker()
    }

    fn catalog(&self) -> &Statements {
        self.workload.catalog()
    }

    fn setup(&self) -> Vec<String> {
        self.workload.setup()
    }

    fn generate(&self) -> Box<dyn Transaction> {
        drop(self.gate.read());
        self.workload.generate()
    }

    fn final_reads(&self) -> Vec<Box<dyn Transaction>> {
        self.workload.final_reads()
    }
}

/// Fresh tables, for one of the two to use.
struct Tables {
    target: Target,
    workload: Arc<dyn Workload>,
}

impl Tables {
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
        let target = Target::new(vec![server.endpoint("db")], Dialect::Postgres);
        create_tables(&target, &*workload).await?;
        Ok(Self { target, workload })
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
            // pgbench's clients share no counter. Each fills a range of its own, so that its reads find full ranges too.
            let (add, read) = (find("INSERT")?, find("BETWEEN")?);
            return Ok(format!(
                "\\if random(1, 10) <= 6\n\\set n :n + 1\n\\set a (:client_id << 32) + :n\n{begin}\n{add}\n\\else\n\
                 \\set b (:client_id << 32) + case when random(1, 4) = 1 then random(0, :n) else :n end\n\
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
