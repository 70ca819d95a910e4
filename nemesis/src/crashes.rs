//! Looks for crashes, and restarts what they left dead.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use shakedown_cluster::Cluster;
use shakedown_history::{Event, Recorder};

/// Restarts the daemons that are not running, and records every crash since the last look. Call it while no fault is
/// in force: before the first, and from the last until the run is over. After an error, a later call catches up.
pub fn record_crashes(cluster: &Cluster, recorder: &Recorder) -> Result<()> {
    // A node remembers the death of what it restarts.
    let revived = cluster.revive();
    let looked = cluster.record_crashes(recorder);
    intervene(cluster, recorder);
    for daemon in revived? {
        let note = format!("{daemon} had stopped by itself, and was restarted");
        tracing::warn!("{note}");
        recorder.record(&mut Event::Note(note).to_op()).context("cannot write the history")?;
    }
    looked
}

/// Starts the daemons on `nodes` that have died by themselves, and says whether there were any. Unlike
/// [`record_crashes`] it leaves down what a fault has ended. Only a plan that reacts has the script.
pub(crate) fn restart_fallen(cluster: &Cluster, nodes: &[usize]) -> bool {
    let restarted = cluster.on(nodes, |node| node.run("restart_fallen")).unwrap_or_default().concat();
    let names: BTreeSet<_> = restarted.lines().collect();
    if !names.is_empty() {
        tracing::info!("restarted again, after giving up: {}", Vec::from_iter(names).join(", "));
    }
    !restarted.is_empty()
}

/// Does what an operator must before this database can recover, if anything. A failure is tried again at the next call.
pub(crate) fn intervene(cluster: &Cluster, recorder: &Recorder) {
    if let Err(error) = cluster.intervene(recorder) {
        tracing::debug!("cannot intervene: {error:#}");
    }
}
