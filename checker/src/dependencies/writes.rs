//! Who wrote each value: every append or register write, grouped by key and sorted by value.

use std::ops::Range;

use rayon::prelude::*;
use shakedown_history::{Action, Atom, History};

use super::grouping::sizes_to_starts;
use super::ids::{NONE, StepRef, TxnId};
use super::parts::{filled, key_parts, split};
use super::txns::{TxnStatus, Txns};
use crate::error::CheckError;
use crate::proof::value_text;

/// One write, in 16 bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyWrite {
    pub value: Atom,
    pub txn: TxnId,
    /// The number of its step, under the three flags. The limit on an operation's size leaves room for them.
    step_and_flags: u32,
}

const IS_ABORTED: u32 = 1 << 31;
const IS_INTERMEDIATE: u32 = 1 << 30;
const IS_REPEATED: u32 = 1 << 29;

/// Transactions are taken in blocks of this many.
const BLOCK_LEN: usize = 1024;

/// Some transactions in a row.
struct TxnBlock {
    txns: Range<TxnId>,
    step_count: usize,
    /// Keys are numbered as they appear and most are soon retired, so this is narrow as a rule.
    keys: Range<usize>,
}

pub(crate) struct Writes {
    /// By key: where its writes start in `all`. One more marks the end.
    pub starts: Vec<u32>,
    pub all: Vec<KeyWrite>,
}

impl KeyWrite {
    const BLANK: Self = Self { value: Atom::NIL, txn: NONE, step_and_flags: 0 };

    pub fn step(&self) -> u32 {
        self.step_and_flags & (IS_REPEATED - 1)
    }

    pub fn at(&self, txns: &Txns) -> StepRef {
        txns.at(self.txn, self.step())
    }

    /// Whether its transaction failed, or it was rolled back to a savepoint.
    pub fn is_aborted(&self) -> bool {
        self.step_and_flags & IS_ABORTED != 0
    }

    /// Whether its transaction went on to write the key again.
    pub fn is_intermediate(&self) -> bool {
        self.step_and_flags & IS_INTERMEDIATE != 0
    }

    /// Whether its transaction had written the key before.
    pub fn is_repeated(&self) -> bool {
        self.step_and_flags & IS_REPEATED != 0
    }
}

/// The elements of a list that `action` read, or a register's value unless that is nil.
pub(crate) fn returned(history: &History, action: Action) -> impl Iterator<Item = Atom> {
    let (list, single) = match action {
        Action::ReadList(list) => (history.list(list), None),
        Action::Read(value) if value != Atom::NIL => (&[][..], Some(value)),
        _ => (&[][..], None),
    };
    list.iter().copied().chain(single)
}

impl Writes {
    /// Refuses a history that writes one value to one key twice, since a read could not tell the two apart.
    pub fn new(txns: &Txns) -> Result<Self, CheckError> {
        let (mut starts, blocks) = count_writes(txns);
        sizes_to_starts(&mut starts);
        let mut all = filled(KeyWrite::BLANK, starts[txns.history.key_count()] as usize);
        let parts = key_parts(&starts);
        let index_part = |(writes, keys): (&mut [KeyWrite], Range<usize>)| {
            let offsets: Vec<_> = starts[keys.start..=keys.end].iter().map(|at| at - starts[keys.start]).collect();
            gather(txns, &blocks, &keys, offsets.clone(), writes);
            let mut of_keys = keys.zip(offsets.array_windows());
            of_keys.try_for_each(|(key, &[start, end])| sort(txns, key, &mut writes[start as usize..end as usize]))
        };
        let outcomes: Vec<_> = split(&mut all, &starts, &parts).into_par_iter().zip(parts).map(index_part).collect();
        outcomes.into_iter().collect::<Result<(), _>>()?;
        Ok(Self { starts, all })
    }

    /// The writes of `key`, as indexes into `all`.
    pub fn of_key(&self, key: u32) -> Range<usize> {
        self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize
    }

    /// The write of `value` to `key`, as an index into `all`.
    #[inline]
    pub fn find(&self, key: u32, value: Atom) -> Option<usize> {
        let range = self.of_key(key);
        find_among(&self.all[range.clone()], value).map(|at| range.start + at)
    }
}

/// The write of `value` among those of one key.
#[inline]
pub(crate) fn find_among(writes: &[KeyWrite], value: Atom) -> Option<usize> {
    // Workloads count their values up, so the first guess is nearly always right.
    let guess = value.bits().wrapping_sub(writes.first()?.value.bits()) as usize;
    if writes.get(guess).is_some_and(|write| write.value == value) {
        return Some(guess);
    }
    writes.binary_search_by_key(&value, |write| write.value).ok()
}

/// How many writes each key has, followed by a zero, and the blocks.
fn count_writes(txns: &Txns) -> (Vec<u32>, Vec<TxnBlock>) {
    let mut counts = vec![0; txns.history.key_count() + 1];
    let count_block = |first: TxnId| {
        let ids = first..txns.count().min(first + BLOCK_LEN as u32);
        let mut block = TxnBlock { txns: ids.clone(), step_count: 0, keys: counts.len()..0 };
        for step in ids.flat_map(|txn| txns.steps(txn)) {
            let key = step.key as usize;
            counts[key] += u32::from(step.written() != Atom::NIL);
            block.step_count += 1;
            block.keys = block.keys.start.min(key)..block.keys.end.max(key + 1);
        }
        block
    };
    let blocks = (0..txns.count()).step_by(BLOCK_LEN).map(count_block).collect();
    (counts, blocks)
}

/// Fills `writes` with those of `keys`, each from its place in `next` on, in the order of their transactions.
fn gather(txns: &Txns, blocks: &[TxnBlock], keys: &Range<usize>, mut next: Vec<u32>, writes: &mut [KeyWrite]) {
    let mut found = Vec::new();
    for block in blocks.iter().filter(|block| block.keys.start < keys.end && keys.start < block.keys.end) {
        found.resize(block.step_count, (0, KeyWrite::BLANK));
        let mut count = 0;
        for txn in block.txns.clone() {
            let has_failed = txns.status(txn) == TxnStatus::Failed;
            for (at, step) in (0..).zip(txns.steps(txn)) {
                let (place, value) = ((step.key as usize).wrapping_sub(keys.start), step.written());
                let step_and_flags = at | (u32::from(has_failed | step.is_undone()) * IS_ABORTED);
                // Any other step is overwritten by the next, which is cheaper than a branch that passes it over.
                found[count] = (place, KeyWrite { value, txn, step_and_flags });
                count += usize::from((value != Atom::NIL) & (place < keys.len()));
            }
        }
        for &(place, write) in &found[..count] {
            writes[next[place] as usize] = write;
            next[place] += 1;
        }
    }
}

/// Marks the writes of one key that share a transaction, and then sorts them by value.
fn sort(txns: &Txns, key: usize, writes: &mut [KeyWrite]) -> Result<(), CheckError> {
    let mut last: Option<&mut KeyWrite> = None;
    for write in writes.iter_mut().filter(|write| !write.is_aborted()) {
        if let Some(last) = last.filter(|last| last.txn == write.txn) {
            last.step_and_flags |= IS_INTERMEDIATE;
            write.step_and_flags |= IS_REPEATED;
        }
        last = Some(write);
    }
    writes.sort_by_key(|write| write.value);
    let Some([first, second]) = writes.array_windows().find(|[first, second]| first.value == second.value) else {
        return Ok(());
    };
    let history = txns.history;
    let cause = format!(
        "{} is written to key {} twice, here and on line {}; each value must be unique within its key",
        value_text(&history.atom(first.value)),
        value_text(&history.key(key as u32)),
        history.line(txns.position(first.txn)),
    );
    Err(CheckError::at(history, txns.position(second.txn), cause))
}
