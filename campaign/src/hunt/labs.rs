//! Runs trials side by side, as many as the machine bears.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use shakedown_cluster::Stop;
use shakedown_runner::{Capture, DEFAULT_GRACE, Ended, Supervisor, default_timeout};

use super::recipe::Recipe;

/// A lab mostly waits. So many for each core start regardless, and more while there is processor to spare. Too many
/// play fewer episodes, since every recovery drags on while the idle daemons still take their share.
const SURE_LABS_PER_CORE: usize = 2;
const MOST_LABS_PER_CORE: usize = 5;
/// A race takes as much processor as this many other trials.
const RACE_WEIGHT: usize = 3;
/// Deployments that coincide slow each other and everything else.
const BETWEEN_STARTS: Duration = Duration::from_secs(1);
/// How long the idle time is measured before one more lab is risked.
const IDLE_WINDOW: Duration = Duration::from_secs(8);
const LEAST_IDLE_SHARE: f64 = 0.25;
const LEAST_FREE_KIB: u64 = 1 << 20;

/// A trial whose process has ended.
pub(super) struct Finished {
    pub number: u64,
    pub recipe: Recipe,
    /// Its own store.
    pub folder: PathBuf,
    pub ended: Result<Ended>,
    pub log_tail: String,
    pub was_recalled: bool,
}

struct Running {
    recall: Stop,
    weight: usize,
}

pub(super) struct Labs {
    /// Set by the user, or 1 where the nodes are not ours to multiply.
    fixed_count: Option<usize>,
    running: BTreeMap<u64, Running>,
    sender: Sender<Finished>,
    finished: Receiver<Finished>,
    last_start: Option<Instant>,
    window: CpuReading,
}

impl Labs {
    pub fn new(fixed_count: Option<usize>) -> Self {
        let (sender, finished) = channel();
        let window = CpuReading::now();
        Self { fixed_count, running: BTreeMap::new(), sender, finished, last_start: None, window }
    }

    pub fn running(&self) -> usize {
        self.running.len()
    }

    /// How many trials will start at once, whatever the load.
    pub fn sure_count(&self) -> usize {
        self.fixed_count.unwrap_or_else(|| cores() * SURE_LABS_PER_CORE)
    }

    /// Whether another trial may start now.
    pub fn has_room(&mut self) -> bool {
        if self.running.is_empty() {
            return true;
        }
        if self.last_start.is_some_and(|start| start.elapsed() < BETWEEN_STARTS) {
            return false;
        }
        if let Some(count) = self.fixed_count {
            return self.running.len() < count;
        }
        let load: usize = self.running.values().map(|trial| trial.weight).sum();
        let is_bearable = load < self.sure_count() || load < cores() * MOST_LABS_PER_CORE && self.has_idled();
        is_bearable && free_kib().is_none_or(|free| free >= LEAST_FREE_KIB)
    }

    fn has_idled(&mut self) -> bool {
        if self.window.at.elapsed() < IDLE_WINDOW {
            return false;
        }
        let before = std::mem::replace(&mut self.window, CpuReading::now());
        let total = self.window.total.saturating_sub(before.total).max(1);
        self.window.idle.saturating_sub(before.idle) as f64 / total as f64 >= LEAST_IDLE_SHARE
    }

    /// Starts the trial `number`, with `folder` as its store. If it is recalled, it gets `grace` to heal and read.
    pub fn start(&mut self, number: u64, recipe: Recipe, folder: PathBuf, grace: Duration) {
        let recall = Stop::default();
        let weight = if recipe.is_race { RACE_WEIGHT } else { 1 };
        self.running.insert(number, Running { recall: recall.clone(), weight });
        self.last_start = Some(Instant::now());
        self.window = CpuReading::now();
        let sender = self.sender.clone();
        thread::spawn(move || {
            let capture = Capture::new(&folder, "trial");
            let ended = supervise(&recipe, &folder, &capture, grace, &recall);
            let was_recalled = recall.is_raised();
            let _hunt_is_over =
                sender.send(Finished { number, recipe, ended, log_tail: capture.tail(), folder, was_recalled });
        });
    }

    /// Tells a trial to heal, read everything and end.
    pub fn recall(&self, number: u64) {
        self.running.get(&number).inspect(|trial| trial.recall.raise());
    }

    pub fn recall_all(&self) {
        self.running.values().for_each(|trial| trial.recall.raise());
    }

    /// The next trial to end, waiting for at most `limit`.
    pub fn next(&mut self, limit: Duration) -> Option<Finished> {
        let finished = self.finished.recv_timeout(limit).ok()?;
        self.running.remove(&finished.number);
        Some(finished)
    }
}

impl Drop for Labs {
    /// A hunt that fails must not leave its faults in force.
    fn drop(&mut self) {
        self.recall_all();
        while !self.running.is_empty() && self.next(DEFAULT_GRACE * 2).is_some() {}
    }
}

fn supervise(recipe: &Recipe, folder: &Path, capture: &Capture, grace: Duration, recall: &Stop) -> Result<Ended> {
    fs::create_dir_all(folder)?;
    let mut supervisor = Supervisor::new(grace)?.with_recall(recall.clone());
    supervisor.run(&recipe.test(), folder, capture, default_timeout(recipe.usual_length() * 2))
}

/// The whole machine's processor time so far, in ticks.
struct CpuReading {
    at: Instant,
    idle: u64,
    total: u64,
}

impl CpuReading {
    fn now() -> Self {
        let text = fs::read_to_string("/proc/stat").unwrap_or_default();
        let fields = text.lines().next().unwrap_or_default().split_whitespace().skip(1);
        // The later fields count guests a second time.
        let ticks: Vec<u64> = fields.take(8).filter_map(|field| field.parse().ok()).collect();
        Self { at: Instant::now(), idle: ticks.get(3).copied().unwrap_or_default(), total: ticks.iter().sum() }
    }
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

fn free_kib() -> Option<u64> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    text.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?.split_whitespace().next()?.parse().ok()
}
