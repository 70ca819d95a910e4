//! How transactions meet the values of a register.

use shakedown_history::Atom;

use crate::dependencies::ids::TxnId;
use crate::dependencies::writes::Writes;

/// A value that a register held: the index of its write, or after all of those, a key's initial nil.
pub(super) type VersionId = u32;

pub(super) fn version_of(writes: &Writes, key: u32, value: Atom) -> Option<VersionId> {
    if value == Atom::NIL { Some(writes.all.len() as u32 + key) } else { writes.find(key, value).map(|at| at as u32) }
}

/// What one transaction did to one key, as others can see it.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub txn: TxnId,
    pub key: u32,
    /// The version and the step, if it began with a read of committed state.
    pub read: Option<(VersionId, u32)>,
    /// Its last write.
    pub write: Option<(VersionId, u32)>,
    /// What it last read or wrote.
    pub latest: Atom,
}

/// A version, as one step of one transaction met it.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub version: VersionId,
    pub txn: TxnId,
    pub step: u32,
}

impl Access {
    pub fn sighting(&self, met: Option<(VersionId, u32)>) -> Option<Sighting> {
        met.map(|(version, step)| Sighting { version, txn: self.txn, step })
    }

    pub fn first(&self) -> Option<Sighting> {
        self.sighting(self.read.or(self.write))
    }

    pub fn last(&self) -> Option<Sighting> {
        self.sighting(self.write.or(self.read))
    }
}
