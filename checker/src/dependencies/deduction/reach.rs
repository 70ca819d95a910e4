//! Who reaches whom in a small graph, by the paths that one shape of cycle may take.

use crate::anomaly::Shape;

/// A transaction's number within a window.
pub(super) type Member = usize;

/// The end of a path: its member, and whether the path may take no rw edge next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PathEnd {
    pub member: Member,
    pub is_barred: bool,
}

impl PathEnd {
    pub fn free(member: Member) -> Self {
        Self { member, is_barred: false }
    }

    /// The end of the path once it has taken an edge to `member`, if a cycle of `shape` may go that way.
    pub fn follow(self, shape: Shape, member: Member, is_rw: bool) -> Option<Self> {
        let is_barred = match shape {
            Shape::G2 => false,
            _ if is_rw && self.is_barred => return None,
            Shape::Nonadjacent => is_rw,
            _ => is_rw || self.is_barred,
        };
        Some(Self { member, is_barred })
    }

    /// Whether a path that left `origin` by an edge, rw or not, and ends here, is a cycle of `shape`.
    pub fn closes(self, shape: Shape, origin: Member, left_by_rw: bool) -> bool {
        self.member == origin && !(shape == Shape::Nonadjacent && left_by_rw && self.is_barred)
    }
}

/// For each end of a path, a row of bits for the ends that it leads to, itself included.
pub(super) struct Reach {
    shape: Shape,
    members: usize,
    rows: usize,
    /// The first word of every row, then the second, and so on. A new edge changes few words, but in many rows.
    bits: Vec<u64>,
    /// A row in the making.
    scratch: Vec<u64>,
    /// By row: all ones if it is to be changed, and otherwise zero.
    masks: Vec<u64>,
}

impl Reach {
    pub fn new(shape: Shape, members: usize) -> Self {
        let rows = members * bars(shape).len();
        let words = rows.div_ceil(64);
        let mut bits = vec![0; rows * words];
        for row in 0..rows {
            bits[row / 64 * rows + row] = 1 << (row % 64);
        }
        Self { shape, members, rows, bits, scratch: vec![0; words], masks: vec![0; rows] }
    }

    /// Sets up a transitive order, before any edge is added. Each member precedes those whose `start` is above its `end`.
    pub fn order(&mut self, start: impl Fn(Member) -> Option<u32>, end: impl Fn(Member) -> Option<u32>) {
        let mut starts: Vec<_> = (0..self.members).filter_map(|member| Some((start(member)?, member))).collect();
        starts.sort_unstable();
        for &is_barred in bars(self.shape) {
            let mut later = starts.iter().rev().peekable();
            self.scratch.fill(0);
            for member in (0..self.members).rev() {
                let Some(end) = end(member) else { continue };
                let from = PathEnd { member, is_barred };
                while let Some(&(_, to)) = later.next_if(|&&(start, _)| start > end) {
                    let column = from.follow(self.shape, to, false).map_or(0, |to| self.row(to));
                    self.scratch[column / 64] |= 1 << (column % 64);
                }
                self.add_scratch_to(self.row(from));
            }
        }
    }

    /// Whether an edge would close a cycle.
    #[inline]
    pub fn is_closed_by(&self, from: Member, to: Member, is_rw: bool) -> bool {
        let Some(start) = PathEnd::free(from).follow(self.shape, to, is_rw) else { return false };
        let mut ends = bars(self.shape).iter().map(|&is_barred| PathEnd { member: from, is_barred });
        ends.any(|end| end.closes(self.shape, from, is_rw) && self.has(self.row(start), self.row(end)))
    }

    /// Adds edges that close no cycle, each a target and whether it is rw. Gives whether anything new is reached.
    #[inline]
    pub fn add(&mut self, member: Member, edges: impl Iterator<Item = (Member, bool)> + Clone) -> bool {
        let mut has_grown = false;
        for &is_barred in bars(self.shape) {
            let from = PathEnd { member, is_barred };
            let source = self.row(from);
            let mut is_new = false;
            for (to, is_rw) in edges.clone() {
                let Some(target) = from.follow(self.shape, to, is_rw).map(|to| self.row(to)) else { continue };
                if !self.has(source, target) {
                    if !std::mem::replace(&mut is_new, true) {
                        self.scratch.fill(0);
                    }
                    let reached = self.bits[target..].iter().step_by(self.rows);
                    self.scratch.iter_mut().zip(reached).for_each(|(word, more)| *word |= more);
                }
            }
            if is_new {
                self.add_scratch_to_all_that_reach(source);
            }
            has_grown |= is_new;
        }
        has_grown
    }

    fn add_scratch_to_all_that_reach(&mut self, source: usize) {
        let column = &self.bits[source / 64 * self.rows..][..self.rows];
        self.masks.iter_mut().zip(column).for_each(|(mask, word)| *mask = (word >> (source % 64) & 1).wrapping_neg());
        for (words, &more) in self.bits.chunks_exact_mut(self.rows).zip(&self.scratch) {
            // Whoever reaches the source has all that it has.
            if more & !words[source] != 0 {
                words.iter_mut().zip(&self.masks).for_each(|(word, mask)| *word |= more & mask);
            }
        }
    }

    fn add_scratch_to(&mut self, row: usize) {
        self.bits[row..].iter_mut().step_by(self.rows).zip(&self.scratch).for_each(|(word, more)| *word |= more);
    }

    fn row(&self, end: PathEnd) -> usize {
        end.member + usize::from(end.is_barred) * self.members
    }

    fn has(&self, row: usize, column: usize) -> bool {
        self.bits[column / 64 * self.rows + row] >> (column % 64) & 1 != 0
    }
}

/// The values of [`PathEnd::is_barred`] that occur under `shape`.
fn bars(shape: Shape) -> &'static [bool] {
    if shape == Shape::G2 { &[false] } else { &[false, true] }
}
