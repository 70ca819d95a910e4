//! How every run ends: heal, wait until the cluster takes writes, and read everything.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use shakedown_cluster::{CannotAsk, ClaimLost, Stop};
use shakedown_history::{Event, Observation, Recovery};
use shakedown_nemesis::record_crashes;
use shakedown_workloads::{NoWrites, NoWritesCause};

use super::traffic::Traffic;
use crate::deployment::Deployment;
use crate::open_run::OpenRun;

const ONE_PROBE: Duration = Duration::from_secs(2);
/// A node without our tables may be one that is about to step down. After this long it is the primary.
const VANISHED_FOR: Duration = Duration::from_secs(10);
/// How long a node may take to rejoin a cluster that serves already, before that is worth a note.
const REJOIN_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a node that is in service may take to catch up, before its data is left uncompared.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// The end of a run.
pub(super) struct Closing<'a> {
    pub run: &'a OpenRun,
    pub deployment: &'a Deployment,
    pub traffic: &'a Traffic,
    /// How long the database may take to recover, and to answer each final read.
    pub patience: Duration,
}

impl Closing<'_> {
    /// An error means that we could not heal. A cluster that does not recover is a result.
    pub fn await_writes(&self) -> Result<Recovery> {
        if let Some(cluster) = &self.deployment.cluster {
            cluster.check_claim()?;
            cluster.heal().context("cannot heal the nodes")?;
        }
        let began = Instant::now();
        let mut writable_ns = None;
        let mut vanished_since = None;
        // Not cut short by an interrupt, which asks for exactly this. The inner error is one that waiting cannot mend.
        let outcome = Stop::default().wait_for("writes after healing", self.patience, || {
            let Err(error) = self.probe(&mut writable_ns) else { return Ok(Ok(())) };
            let is_vanished = cause_of(&error) == Some(NoWritesCause::TablesGone);
            vanished_since = is_vanished.then(|| vanished_since.unwrap_or_else(Instant::now));
            let is_final =
                error.is::<ClaimLost>() || vanished_since.is_some_and(|since| since.elapsed() > VANISHED_FOR);
            if is_final { Ok(Err(error)) } else { Err(error) }
        });
        let waited_ms = began.elapsed().as_millis() as u64;
        let mut recovery = Recovery { recovered: true, waited_ms, writable_ns, ..Recovery::default() };
        if let Err(error) = outcome.flatten() {
            recovery.recovered = false;
            recovery.detail = format!("{error:#}");
            self.record_cause(error)?;
        }
        Ok(recovery)
    }

    /// One look at whether the database has recovered. `writable_ns` is since when its writes have been succeeding.
    fn probe(&self, writable_ns: &mut Option<i64>) -> Result<()> {
        let looked = self.look_for_crashes();
        if let Err(refusal) = self.run.runtime.block_on(self.traffic.target.await_writes(ONE_PROBE)) {
            *writable_ns = None;
            if refusal.cause() == NoWritesCause::NoSlot {
                // Our own clients may be holding the connections.
                self.traffic.stop.cancel();
            }
            // A node that we cannot reach may have a daemon that only we can restart.
            looked?;
            return Err(refusal.into());
        }
        writable_ns.get_or_insert(self.traffic.recorder.now_ns());
        self.deployment.settled(&self.traffic.target)
    }

    /// Records crashes, and restarts the daemons that died of them.
    fn look_for_crashes(&self) -> Result<()> {
        self.deployment.deployed().map_or(Ok(()), |cluster| record_crashes(cluster, &self.traffic.recorder))
    }

    /// Records what the judge must know so as not to call a failure to recover the database's.
    fn record_cause(&self, error: anyhow::Error) -> Result<()> {
        if error.is::<ClaimLost>() {
            return Err(error);
        }
        let observation = match cause_of(&error) {
            Some(NoWritesCause::TablesGone) => Observation::DataVanished(error.root_cause().to_string()),
            Some(NoWritesCause::NoWriter) => return Ok(()),
            // Our own nodes have just answered SSH, and the login is ours, so it is the database that is silent.
            Some(NoWritesCause::CannotAsk) if self.deployment.deployed().is_some() => return Ok(()),
            None if !error.is::<CannotAsk>() => return Ok(()),
            _ => Observation::Unseen(format!("the tester could not ask whether the database had recovered: {error:#}")),
        };
        self.traffic.observe(observation)
    }

    /// Makes the final reads and closes the history.
    pub fn read_everything(&self, mut recovery: Recovery) -> Result<()> {
        if recovery.recovered {
            match self.make_final_reads()? {
                None => recovery.read_everything = true,
                Some(obstacle) => recovery.detail = obstacle,
            }
            let is_whole = self.await_every_node()?;
            if recovery.read_everything {
                self.compare_replicas(if is_whole { CATCH_UP_TIMEOUT } else { ONE_PROBE })?;
            }
        } else if self.deployment.deployed().is_some() {
            recovery.read_everything = self.read_without_writes();
        }
        match self.look_for_crashes() {
            Err(error) if error.is::<CannotAsk>() => {
                let why = format!("the nodes could not be searched for crashes: {error:#}");
                self.traffic.observe(Observation::Unseen(why))?;
            }
            looked => looked?,
        }
        self.traffic.record(Event::Recovery(recovery).to_op())?;
        self.deployment.cluster.as_ref().map_or(Ok(()), |cluster| cluster.check_claim())
    }

    /// Gives what kept them from being made, if anything.
    fn make_final_reads(&self) -> Result<Option<String>> {
        let Traffic { target, driver, .. } = self.traffic;
        let missing = self.run.runtime.block_on(target.missing_tables()).unwrap_or_default();
        if !missing.is_empty() {
            let words = format!("it has no table {}", missing.join(", "));
            self.traffic.observe(Observation::DataVanished(words.clone()))?;
            return Ok(Some(words));
        }
        tracing::info!("reading everything");
        let read = self.run.runtime.block_on(driver.final_reads(self.patience));
        Ok(read.err().map(|error| error.root_cause().to_string()))
    }

    /// A primary may commit nothing because it has lost writes, so that no follower can follow it. Only a cluster of our
    /// own is read like this: in another, a fault may still hide the true primary.
    fn read_without_writes(&self) -> bool {
        let Traffic { target, driver, .. } = self.traffic;
        let read = async {
            let has_tables = target.missing_tables().await.is_ok_and(|missing| missing.is_empty());
            has_tables && driver.final_reads(ONE_PROBE).await.is_ok()
        };
        self.run.runtime.block_on(read)
    }

    /// Says whether all came into service.
    fn await_every_node(&self) -> Result<bool> {
        let limit = if self.deployment.deployed().is_some() { REJOIN_TIMEOUT } else { ONE_PROBE };
        match self.run.interrupt.wait_for("every node", limit, || self.deployment.whole(&self.traffic.target)) {
            Ok(()) => Ok(true),
            Err(error) => self.traffic.observe(Observation::Degraded(format!("{error:#}"))).map(|()| false),
        }
    }

    /// The final reads saw one node's data. This holds every other node's against it.
    fn compare_replicas(&self, patience: Duration) -> Result<()> {
        let target = &self.traffic.target;
        let nodes: Vec<_> = match self.deployment.deployed() {
            Some(cluster) => cluster.peers().members().iter().map(|member| member.name.clone()).collect(),
            None => target.endpoints().iter().map(|endpoint| endpoint.node.clone()).collect(),
        };
        match self.run.runtime.block_on(target.compare_replicas(&nodes, patience)) {
            Ok(Some(comparison)) => self.traffic.observe(Observation::Replicas(comparison)),
            Ok(None) => Ok(()),
            Err(error) => self.traffic.observe(Observation::ReplicasUnread(format!("{error:#}"))),
        }
    }
}

fn cause_of(error: &anyhow::Error) -> Option<NoWritesCause> {
    error.downcast_ref::<NoWrites>().map(NoWrites::cause)
}
