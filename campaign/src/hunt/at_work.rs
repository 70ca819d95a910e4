//! All that a hunt holds while it goes on, and how that is opened and saved.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use chrono::Utc;
use shakedown_runner::{DEFAULT_GRACE, Registry, Supervisor, bad_input, store_error};
use shakedown_store::{FORMAT, Store};

use super::definition::{Dealer, Hunt};
use super::folder::{HuntFolder, HuntProgress};
use super::labs::{Finished, Labs};
use super::recipe::Recipe;
use super::summary::HuntSummary;
use super::trial::Trial;

/// How long to wait for a trial to end before looking at the clock again.
pub(super) const POLL: Duration = Duration::from_millis(200);
/// Trials are recalled this long before their time is up, to heal and read.
pub(super) const WIND_DOWN: Duration = Duration::from_secs(8);

/// A trial that failed, and waits to be shrunk.
pub(super) struct Deferred {
    pub trial: Trial,
    /// Its own store.
    pub folder: PathBuf,
    pub found_after: Duration,
}

pub(super) struct HuntAtWork<'a> {
    pub registry: &'a Registry,
    pub hunt: &'a Hunt,
    pub dealer: Dealer<'a>,
    pub labs: Labs,
    /// Only its signals are used.
    pub supervisor: Supervisor,
    pub folder: HuntFolder,
    pub summary: HuntSummary,
    pub progress: HuntProgress,
    /// When it would have begun, had it run without a break.
    pub began: Instant,
    pub shown: Instant,
    /// Trials that have been drawn, and wait for a lab.
    pub dealt: VecDeque<Recipe>,
    pub deferred: Vec<Deferred>,
    /// Trials that ended during an investigation.
    pub waiting: VecDeque<Finished>,
    pub tester_failures: u32,
}

impl<'a> HuntAtWork<'a> {
    pub fn open(registry: &'a Registry, hunt: &'a Hunt, store: &Path) -> Result<Self> {
        let dealer = Dealer::new(registry, hunt)?;
        let store = Store::open(std::path::absolute(store)?).map_err(store_error)?;
        let shard = hunt.shard.to_string();
        let test = hunt.test.without_secrets().with_seed(None).with_known(Vec::new()).with_origin(None);
        let earlier = if hunt.resume { HuntFolder::latest(&store, &dealer.name, &shard)? } else { None };
        let (folder, mut summary, progress) = match earlier {
            Some((_, _, progress)) if progress.test != test => {
                return Err(bad_input("the flags have changed since this hunt began, so it cannot be resumed"));
            }
            Some(earlier) => earlier,
            None => {
                let folder = HuntFolder::create(&store, &dealer.name, &shard)?;
                let name = dealer.name.clone();
                let summary =
                    HuntSummary { name, shard, seed: dealer.seed, started: Utc::now(), ..HuntSummary::default() };
                (folder, summary, HuntProgress { test, ..HuntProgress::default() })
            }
        };
        summary.format = FORMAT;
        summary.page = folder.page_path();
        summary.budget_ms = millis(hunt.budget);
        summary.finished = false;
        summary.error = None;
        dealer.arsenal.kinds().into_iter().for_each(|kind| *summary.faults.entry(kind).or_default() += 0);
        let now = Instant::now();
        Ok(Self {
            registry,
            hunt,
            labs: Labs::new(if dealer.has_own_labs { hunt.labs } else { Some(1) }),
            dealer,
            supervisor: Supervisor::new(DEFAULT_GRACE)?,
            folder,
            began: now.checked_sub(Duration::from_millis(summary.duration_ms)).unwrap_or(now),
            shown: now,
            summary,
            progress,
            dealt: VecDeque::new(),
            deferred: Vec::new(),
            waiting: VecDeque::new(),
            tester_failures: 0,
        })
    }

    pub fn time_left(&self) -> Duration {
        self.hunt.budget.saturating_sub(self.began.elapsed())
    }

    pub fn has_enough(&self) -> bool {
        !self.hunt.keep_going && self.summary.new_findings().next().is_some()
    }

    /// Gives the run's number. Once it is recalled, it has about `grace` to end.
    pub fn start(&mut self, recipe: Recipe, grace: Duration) -> u64 {
        // A lab can be killed, but real nodes must be healed however long that takes.
        let grace = if self.dealer.has_own_labs { grace.min(DEFAULT_GRACE) } else { DEFAULT_GRACE };
        self.progress.runs_started += 1;
        let number = self.progress.runs_started;
        self.labs.start(number, recipe, self.folder.trial_path(number), grace);
        self.summary.most_labs = self.summary.most_labs.max(self.labs.running());
        number
    }

    pub fn save(&mut self) -> Result<()> {
        self.summary.duration_ms = millis(self.began.elapsed());
        self.summary.meetings = self.progress.search.meetings.clone();
        self.summary.judge(&self.dealer.named_kinds());
        self.folder.save(&self.summary, &self.progress)
    }
}

pub(super) fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
