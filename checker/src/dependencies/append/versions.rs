//! What is kept of each key of a list history, of each list that it held, and of each branch of its reads.

use crate::dependencies::ids::{NONE, StepRef, TxnId};

/// The place of an append that only reads which contradict the longest one have seen.
pub(super) const ASTRAY: u32 = NONE - 1;

/// A list that a key held: a prefix of its longest read.
#[derive(Clone, Copy)]
pub(super) struct ListVersion {
    /// Who appended the last element, unless that was aborted, unknown or a duplicate.
    pub writer: TxnId,
    /// The next such writer.
    pub next_writer: TxnId,
}

impl ListVersion {
    pub const UNWRITTEN: Self = Self { writer: NONE, next_writer: NONE };
}

#[derive(Clone, Copy)]
pub(super) struct ListKey {
    /// The branch of its longest read.
    pub main: u32,
    /// Its empty version. The longer ones follow.
    pub first_version: u32,
    /// Some read is not a prefix of the longest.
    pub is_forked: bool,
}

/// The acknowledged reads of one branch of the history's lists.
#[derive(Clone, Copy, Default)]
pub(super) struct ReadBranch {
    pub key: u32,
    pub len: u32,
    pub longest: StepRef,
    /// How many elements it shares with the key's main branch.
    pub shared: u32,
    /// How many elements come before the first of its flaws.
    pub sound: u32,
    pub flaws: BranchFlaws,
}

impl ReadBranch {
    pub fn set_flaws(&mut self, flaws: BranchFlaws) {
        self.sound = [flaws.garbage, flaws.duplicate, flaws.aborted].into_iter().flatten().min().unwrap_or(NONE);
        self.flaws = flaws;
    }
}

/// The place in a branch of the first element of each kind that should not be there.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct BranchFlaws {
    pub garbage: Option<u32>,
    pub duplicate: Option<u32>,
    pub aborted: Option<u32>,
}
