//! Divides the transactions or the keys of a history among threads, and with the keys any array that is ordered by key.

use std::ops::Range;

use rayon::prelude::*;

use super::ids::TxnId;

/// With fewer items than this, a part is not worth a thread. Tests divide everything, so that their small histories cross
/// the seams.
const LEAST_PART: u32 = if cfg!(debug_assertions) { 4 } else { 1 << 14 };
/// Where a few keys live for ever, every part goes through the whole history.
const MOST_PARTS: usize = 8;

/// There are two parts for each thread, so that one that starts late holds up no other.
fn share_of(item_count: u32) -> u32 {
    item_count.div_ceil((2 * rayon::current_num_threads()).min(MOST_PARTS) as u32).max(LEAST_PART)
}

pub(super) fn txn_parts(count: u32) -> Vec<Range<TxnId>> {
    let share = share_of(count);
    (0..count).step_by(share as usize).map(|first| first..count.min(first + share)).collect()
}

/// Runs of keys that have about equally many items. `starts` has where each key's items start, and then their end.
pub(super) fn key_parts(starts: &[u32]) -> Vec<Range<usize>> {
    let key_count = starts.len() - 1;
    let share = share_of(starts[key_count]);
    let mut parts = Vec::new();
    let mut first = 0;
    while first < key_count {
        let end = starts.partition_point(|&start| start < starts[first] + share).min(key_count);
        parts.push(first..end);
        first = end;
    }
    parts
}

/// The items of each part.
pub(super) fn split<'a, T>(mut items: &'a mut [T], starts: &[u32], parts: &[Range<usize>]) -> Vec<&'a mut [T]> {
    let take = |keys: &Range<usize>| {
        let count = (starts[keys.end] - starts[keys.start]) as usize;
        items.split_off_mut(..count).expect("the starts are those of the items")
    };
    parts.iter().map(take).collect()
}

/// `vec![item; count]`, filled by all threads: the first touch of each page costs more than the filling.
pub(super) fn filled<T: Clone + Send>(item: T, count: usize) -> Vec<T> {
    rayon::iter::repeat_n(item, count).with_min_len(1 << 16).collect()
}

#[test]
fn the_parts_cover_every_key_and_item_once() {
    let starts = [0, 0, 9, 9, 10, 30, 30];
    let parts = key_parts(&starts);
    assert!(parts.iter().cloned().flatten().eq(0..6));
    let mut items: Vec<_> = (0..30).collect();
    assert_eq!(split(&mut items, &starts, &parts).concat(), (0..30).collect::<Vec<_>>());
    assert!(key_parts(&[0]).is_empty());
}
