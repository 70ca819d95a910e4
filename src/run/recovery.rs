//! How every run ends: heal, wait until the cluster takes writes, and read everything.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use shakedown_cluster::Stop;
use shakedown_history::{Event, Recovery};

use super::{CANNOT_RECORD, Traffic, note};
use crate::deployment::Deployment;
use crate::trial::Trial;

const ONE_PROBE: Duration = Duration::from_secs(2);
/// How long a node may take to rejoin a cluster that serves already, before that is worth a note.
const REJOIN_TIMEOUT: Duration = Duration::from_secs(30);

/// An error means that we could not heal. A cluster that does not recover is a result.
pub(super) fn await_writes(
    trial: &Trial,
    deployment: &Deployment,
    traffic: &Traffic,
    patience: Duration,
) -> Result<Recovery> {
    if let Some(cluster) = &deployment.cluster {
        cluster.heal().context("cannot heal the nodes")?;
    }
    let (began, mut writable_ns) = (Instant::now(), None);
    // Not cut short by an interrupt, which asks for exactly this.
    let outcome = Stop::default().wait_for("writes after healing", patience, || {
        for daemon in deployment.deployed().map(|cluster| cluster.revive().unwrap_or_default()).unwrap_or_default() {
            note(&traffic.recorder, format!("{daemon} had stopped by itself, and was restarted"))?;
        }
        trial.runtime.block_on(traffic.target.await_writable(ONE_PROBE))?;
        writable_ns.get_or_insert(traffic.recorder.now_ns());
        deployment.deployed().map_or(Ok(()), |cluster| cluster.database.settled(cluster))
    });
    let (recovered, waited_ms) = (outcome.is_ok(), began.elapsed().as_millis() as u64);
    let detail = outcome.err().map(|error| format!("{error:#}")).unwrap_or_default();
    Ok(Recovery { recovered, waited_ms, writable_ns, read_everything: false, detail })
}

/// Makes the final reads and closes the history.
pub(super) fn read_everything(
    trial: &Trial,
    deployment: &Deployment,
    traffic: &Traffic,
    mut recovery: Recovery,
    patience: Duration,
) -> Result<()> {
    if recovery.recovered {
        tracing::info!("reading everything");
        match trial.runtime.block_on(traffic.driver.final_reads(patience)) {
            Ok(()) => recovery.read_everything = true,
            Err(error) => recovery.detail = format!("{:#}", error.root_cause()),
        }
    }
    if let Some(cluster) = deployment.deployed().filter(|_| recovery.recovered) {
        let rejoined = trial.interrupt.wait_for("every node", REJOIN_TIMEOUT, || cluster.database.ready(cluster));
        if let Err(error) = rejoined {
            note(&traffic.recorder, format!("The cluster serves, but is not whole: {error:#}"))?;
        }
    }
    traffic.recorder.record(&mut Event::Recovery(recovery).to_op()).context(CANNOT_RECORD)
}
