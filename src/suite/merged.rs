//! Reports a night from the records in a store, once its shards have been merged there.

use anyhow::Result;
use shakedown_store::Store;
use shakedown_store::suite::{Night, SuiteDir};

use super::outputs::{Outputs, refresh_dashboard};
use crate::exit::{Exit, bad_input, store_error};

/// The flags of `report` that concern suites.
#[derive(clap::Args)]
#[command(next_help_heading = "Suite outputs (with any of these, the exit code is the night's)")]
pub struct NightArgs {
    /// The suite to report [default: the store's only one]
    #[arg(long, value_name = "NAME")]
    suite: Option<String>,
    /// The night to report [default: the newest]
    #[arg(long, value_name = "LABEL")]
    night: Option<String>,
    #[command(flatten)]
    outputs: Outputs,
}

impl NightArgs {
    /// Refuses outputs that could not be written.
    pub fn prepare(&self) -> Result<()> {
        self.outputs.prepare()
    }

    /// Whether one night's results are asked for. They then have standard output to themselves.
    pub fn is_requested(&self) -> bool {
        self.suite.is_some() || self.night.is_some() || self.outputs.are_requested()
    }

    /// Rewrites every dashboard, and reports one night if asked to.
    pub fn publish(&self, store: &Store) -> Result<Exit> {
        let suites = SuiteDir::list(store)?;
        suites.iter().try_for_each(refresh_dashboard)?;
        if !self.is_requested() {
            return Ok(Exit::Held);
        }
        let dir = self.chosen_suite(store, &suites)?;
        let night = match &self.night {
            Some(label) => {
                Night::of(dir.shards_of(label).map_err(store_error)?.into_iter().map(|shard| shard.record).collect())
            }
            // The night that cannot be read may be the newest, and an older verdict must not stand in for it.
            None => match dir.nights(1)? {
                (mut newest, refused) if refused.is_empty() => newest.pop(),
                (_, refused) => return Err(bad_input(format!("{}; name a night with --night", refused[0]))),
            },
        };
        let label = self.night.as_deref().unwrap_or_default();
        let night = night.ok_or_else(|| bad_input(format!("the suite {} has no night {label}", dir.name())))?;
        self.outputs.publish(dir, &night)
    }

    fn chosen_suite<'a>(&self, store: &Store, suites: &'a [SuiteDir]) -> Result<&'a SuiteDir> {
        let found = match (&self.suite, suites) {
            (Some(name), _) => suites.iter().find(|suite| suite.name() == name),
            (None, [only]) => Some(only),
            (None, _) => None,
        };
        found.ok_or_else(|| {
            let (store, names) = (store.path().display(), suites.iter().map(SuiteDir::name).collect::<Vec<_>>());
            bad_input(match names[..] {
                [] => format!("{store} holds no suite, and these outputs describe a suite's night"),
                _ => format!("name one of the suites in {store} with --suite: {}", names.join(", ")),
            })
        })
    }
}
