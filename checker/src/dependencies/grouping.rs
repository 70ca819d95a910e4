//! Groups items by a small number in two passes, which is several times faster than sorting them.

/// Hands out the places of an array in which each group follows the one before.
pub(super) struct GroupPlaces {
    /// By group, after a leading zero: its next free place.
    next: Vec<u32>,
}

impl GroupPlaces {
    /// `groups` has the group of every item that is to come, as a number below `group_count`.
    pub fn for_items(group_count: usize, groups: impl Iterator<Item = usize>) -> Self {
        let mut next = vec![0; group_count + 1];
        groups.for_each(|group| next[group + 1] += 1);
        sizes_to_starts(&mut next);
        Self { next }
    }

    #[inline]
    pub fn take(&mut self, group: usize) -> usize {
        let next = &mut self.next[group + 1];
        *next += 1;
        *next as usize - 1
    }

    /// Once every place is taken: where each group starts. One more marks the end.
    pub fn into_starts(self) -> Vec<u32> {
        self.next
    }
}

/// Replaces each size by the sum of those before it.
pub(super) fn sizes_to_starts(sizes: &mut [u32]) {
    let mut start = 0;
    for size in sizes {
        start += std::mem::replace(size, start);
    }
}

/// The positions of some items, group by group. Within a group they keep their order.
pub(super) struct Grouping {
    /// By group: where it starts in `positions`. One more marks the end.
    starts: Vec<u32>,
    positions: Vec<u32>,
}

impl Grouping {
    /// `group_of` must give a number below `group_count`.
    pub fn of<T>(items: &[T], group_count: usize, group_of: impl Fn(&T) -> usize) -> Self {
        let mut places = GroupPlaces::for_items(group_count, items.iter().map(&group_of));
        let mut positions = vec![0; items.len()];
        for (position, item) in (0..).zip(items) {
            positions[places.take(group_of(item))] = position;
        }
        Self { starts: places.into_starts(), positions }
    }

    /// Those of `items`, which must be the ones that were grouped, that are in `group`.
    pub fn members<T: Copy>(&self, items: &[T], group: usize) -> impl Iterator<Item = T> {
        let positions = &self.positions[self.starts[group] as usize..self.starts[group + 1] as usize];
        positions.iter().map(|&position| items[position as usize])
    }
}
