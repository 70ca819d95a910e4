//! What the transactions of one window show, taken by themselves.

use std::ops::Range;

use shakedown_history::Action;

use super::reach::Member;
use crate::anomaly::Tier;
use crate::dependencies::account::{Dependencies, Standing};
use crate::dependencies::graph::{Label, Relation};
use crate::dependencies::grouping::Grouping;
use crate::dependencies::ids::TxnId;
use crate::dependencies::txns::Txns;

#[derive(Clone, Copy)]
pub(super) struct SketchEdge {
    pub from: Member,
    pub to: Member,
    pub label: Label,
}

impl SketchEdge {
    pub fn is_rw(&self) -> bool {
        self.label.relation() == Relation::Rw
    }
}

/// One step of a member.
#[derive(Clone, Copy)]
pub(super) struct MemberStep {
    pub member: Member,
    pub step: u32,
}

/// A member's last write to a key, when its place among the others is unknown.
pub(super) struct OpenWrite {
    pub at: MemberStep,
    /// The reads that returned it, in [`Sketch::reads`].
    pub reads: Range<usize>,
}

#[derive(Default)]
pub(super) struct Sketch {
    /// In rising order.
    pub members: Vec<TxnId>,
    /// The edges that hold whatever the order of the open writes, but for real time. The latest sources come first.
    pub edges: Vec<SketchEdge>,
    pub open_writes: Vec<OpenWrite>,
    pub reads: Vec<MemberStep>,
    /// The open writes of each key that has several.
    pub rivals: Vec<Range<usize>>,
}

/// What a step is to its key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KeyRole {
    Placed { place: u32, is_write: bool },
    Open { write: u32, is_read: bool },
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct KeyUse {
    key: u32,
    role: KeyRole,
    txn: TxnId,
    step: u32,
}

impl KeyUse {
    /// Key by key: the steps with a place in their order, and then each open write before its reads. It is one number
    /// because sorting is much of a window's cost.
    fn rank(&self) -> u128 {
        let role = match self.role {
            KeyRole::Placed { place, is_write } => u64::from(place) << 1 | u64::from(is_write),
            KeyRole::Open { write, is_read } => 1 << 33 | u64::from(write) << 1 | u64::from(is_read),
        };
        u128::from(self.key) << 96 | u128::from(role) << 32 | u128::from(self.txn)
    }
}

impl Sketch {
    /// The committed transactions in `window`, with the writers of the register values that they read. `None` if no
    /// order of their open writes can matter. Without `is_tangled`, that of two writes which nobody read does not.
    pub fn of(txns: &Txns, account: &dyn Dependencies, window: Range<TxnId>, is_tangled: bool) -> Option<Self> {
        let uses = ranked(&key_uses(txns, account, window.clone()));
        let of_keys = || uses.chunk_by(|first, second| first.key == second.key);
        let can_matter = |uses: &[KeyUse]| {
            let count = |of_reads| {
                uses.iter()
                    .filter(|used| matches!(used.role, KeyRole::Open { is_read, .. } if is_read == of_reads))
                    .count()
            };
            count(false) > 1 && (is_tangled || count(true) > 0)
        };
        if !of_keys().any(can_matter) {
            return None;
        }
        let mut sketch = Self { members: members_of(&uses, window), ..Self::default() };
        of_keys().for_each(|uses| sketch.add_key(uses));
        sketch.add_sessions(txns);
        let by_source = Grouping::of(&sketch.edges, sketch.members.len(), |edge| edge.from);
        let sources = (0..sketch.members.len()).rev();
        sketch.edges = sources.flat_map(|source| by_source.members(&sketch.edges, source)).collect();
        Some(sketch)
    }

    fn add_key(&mut self, uses: &[KeyUse]) {
        let first_open = self.open_writes.len();
        let mut last_placed = None;
        // The readers that missed whatever write comes next.
        let mut waiting = Vec::new();
        for used in uses {
            let member = self.members.partition_point(|&txn| txn < used.txn);
            let at = MemberStep { member, step: used.step };
            match used.role {
                KeyRole::Placed { is_write: false, .. } => {
                    self.link(last_placed, member, Label::WR);
                    waiting.push(member);
                }
                KeyRole::Placed { is_write: true, .. } => {
                    self.link(last_placed.replace(member), member, Label::WW);
                    self.link(waiting.drain(..), member, Label::RW);
                }
                KeyRole::Open { is_read: false, .. } => {
                    self.link(last_placed, member, Label::WW);
                    self.link(waiting.iter().copied(), member, Label::RW);
                    self.open_writes.push(OpenWrite { at, reads: self.reads.len()..self.reads.len() });
                }
                KeyRole::Open { is_read: true, .. } => {
                    let Some(write) = self.open_writes.last_mut() else { continue };
                    write.reads.end += 1;
                    let writer = write.at.member;
                    self.reads.push(at);
                    self.link([writer], member, Label::WR);
                }
            }
        }
        if self.open_writes.len() > first_open + 1 {
            self.rivals.push(first_open..self.open_writes.len());
        }
    }

    fn add_sessions(&mut self, txns: &Txns) {
        let mut last_of_process = foldhash::HashMap::default();
        for member in 0..self.members.len() {
            let txn = self.members[member];
            let last = last_of_process.get(&txns.process(txn)).copied();
            self.link(last, member, Label::new(Relation::Order, Tier::Process));
            if txns.is_acknowledged(txn) {
                last_of_process.insert(txns.process(txn), member);
            }
        }
    }

    fn link(&mut self, sources: impl IntoIterator<Item = Member>, to: Member, label: Label) {
        self.edges.extend(sources.into_iter().filter(|&from| from != to).map(|from| SketchEdge { from, to, label }));
    }
}

/// `uses` without repeats, key by key, and by rank within each key. Many small sorts are faster than one large.
fn ranked(uses: &[KeyUse]) -> Vec<KeyUse> {
    let bucket_count = (uses.len() / 4).next_power_of_two();
    let buckets = Grouping::of(uses, bucket_count, |used| used.key as usize & (bucket_count - 1));
    let mut ranked = Vec::with_capacity(uses.len());
    for bucket in 0..bucket_count {
        let first = ranked.len();
        ranked.extend(buckets.members(uses, bucket));
        ranked[first..].sort_unstable_by_key(KeyUse::rank);
    }
    ranked.dedup();
    ranked
}

/// The transactions of `uses`, in rising order. Only the few outside the window need sorting.
fn members_of(uses: &[KeyUse], window: Range<TxnId>) -> Vec<TxnId> {
    let mut is_used = vec![false; window.len()];
    let mut members = Vec::new();
    for used in uses {
        match is_used.get_mut(used.txn.wrapping_sub(window.start) as usize) {
            Some(is_used) => *is_used = true,
            None => members.push(used.txn),
        }
    }
    members.sort_unstable();
    members.dedup();
    let gap = members.partition_point(|&txn| txn < window.start);
    members.splice(gap..gap, window.zip(is_used).filter_map(|(txn, is_used)| is_used.then_some(txn)));
    members
}

fn key_uses(txns: &Txns, account: &dyn Dependencies, window: Range<TxnId>) -> Vec<KeyUse> {
    let writes = account.writes();
    let open_write = |key, number: usize| {
        let role = KeyRole::Open { write: number as u32, is_read: false };
        KeyUse { key, role, txn: writes.all[number].txn, step: writes.all[number].step() }
    };
    let mut uses = Vec::new();
    for txn in window.clone().filter(|&txn| txns.is_committed(txn)) {
        for (at, step) in (0..).zip(txns.steps(txn)) {
            let key = step.key;
            let used = |role| KeyUse { key, role, txn, step: at };
            if let Action::Append(value) | Action::Write(value) = step.action() {
                if let Some(place) = account.place_of(key, value) {
                    uses.push(used(KeyRole::Placed { place, is_write: true }));
                } else if let Some(number) = writes.find(key, value).filter(|&at| !writes.all[at].is_intermediate()) {
                    uses.push(open_write(key, number));
                }
            } else if txns.is_acknowledged(txn) {
                match account.standing(key, step.action()) {
                    Some(Standing::Before(place)) => uses.push(used(KeyRole::Placed { place, is_write: false })),
                    Some(Standing::At(number)) if writes.all[number].txn != txn => {
                        uses.push(used(KeyRole::Open { write: number as u32, is_read: true }));
                        uses.extend((!window.contains(&writes.all[number].txn)).then(|| open_write(key, number)));
                    }
                    _ => {}
                }
            }
        }
    }
    uses
}
