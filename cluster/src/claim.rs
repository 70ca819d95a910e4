//! A run's hold on its nodes. See `claim.sh` for taking one, and `fence.sh` for what a run that lost one may do.

use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;

use crate::node::Node;
use crate::ssh::Input;
use crate::stop::Stop;

/// Well inside the fifteen seconds after which `claim.sh` takes a run for dead.
const HEARTBEAT_EVERY: Duration = Duration::from_secs(3);

/// The nodes that a run has claimed. Their heartbeats end when it is dropped.
#[derive(Default)]
pub(crate) struct Claims {
    released: Stop,
    held: Mutex<Vec<Claim>>,
}

struct Claim {
    node: Arc<Node>,
    heartbeat: JoinHandle<()>,
}

impl Claims {
    /// Takes `node` for the run called `owner`, and raises `on_loss` should it be taken away.
    pub fn take(&self, node: &Arc<Node>, owner: &str, on_loss: &Stop) -> Result<()> {
        let cleared = node.claim(owner)?;
        if !cleared.is_empty() {
            tracing::warn!("{}: {cleared}", node.name);
        }
        let beating = Arc::clone(node);
        let released = self.released.clone();
        let on_loss = on_loss.clone();
        let heartbeat = thread::spawn(move || keep_beating(&beating, &released, &on_loss));
        self.held().push(Claim { node: Arc::clone(node), heartbeat });
        Ok(())
    }

    /// Ends the heartbeats, now and to come, and keeps the claims.
    pub fn fall_silent(&self) {
        self.released.raise();
    }

    pub fn nodes(&self) -> Vec<Arc<Node>> {
        self.held().iter().map(|claim| Arc::clone(&claim.node)).collect()
    }

    /// Ends the heartbeats, and gives the nodes that were claimed.
    pub fn release(&self) -> Vec<Arc<Node>> {
        self.released.raise();
        let claims = std::mem::take(&mut *self.held());
        let mut nodes = Vec::new();
        for claim in claims {
            let _ = claim.heartbeat.join();
            nodes.push(claim.node);
        }
        nodes
    }

    fn held(&self) -> MutexGuard<'_, Vec<Claim>> {
        self.held.lock().expect("no panic under this lock")
    }
}

impl Drop for Claims {
    fn drop(&mut self) {
        self.released.raise();
    }
}

fn keep_beating(node: &Node, released: &Stop, on_loss: &Stop) {
    while released.sleep(HEARTBEAT_EVERY) {
        // A node may be rebooting, so only a lost claim matters.
        let _ =
            node.run_bare(include_str!("../node/heartbeat.sh"), "heartbeat", Input::Bytes(&[]), HEARTBEAT_EVERY * 2);
        if node.check_claim().is_err() {
            return on_loss.raise();
        }
    }
}
