//! Varies the workload from one trial to the next. The flags that the user gave are laid back over the result.

use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use shakedown_runner::{Concurrency, Isolation, Test};
use shakedown_workloads::{KeyDistribution, Mix, SqlPath, WorkloadOptions, WriteShape};

use super::deck::Deck;

/// The flags that are varied, unless they were given.
pub(super) const VARIED_FLAGS: [&str; 18] = [
    "workload",
    "isolation",
    "concurrency",
    "rate",
    "op-timeout",
    "key-count",
    "key-dist",
    "min-txn-length",
    "max-txn-length",
    "max-writes-per-key",
    "tables",
    "sql-paths",
    "bank-transfers",
    "overdraft-form",
    "read-only-share",
    "read-only-length",
    "write-shapes",
    "statement-pause",
];

/// `all` alone leaves out what is known to break some database, and a hunt steers around no bug.
const EVERY_PATH: &[SqlPath] = &[SqlPath::All, SqlPath::Savepoints];

/// A light load, which leaves the machine to many labs. A lost write needs only a steady trickle of them, and keys that
/// live long enough to be read on both sides of a failover. With fewer clients, a hiccup would hold them all up at once.
pub(super) fn for_failures(test: Test, deck: &mut Deck, rng: &mut ChaCha8Rng) -> Test {
    let workload = deck.pick("workload", &[("append", 27.0), ("bank", 1.0), ("set", 1.0), ("register", 1.0)], rng);
    let options = WorkloadOptions {
        key_count: pick(&[6, 10], rng),
        max_writes_per_key: pick(&[64, 256], rng),
        max_txn_length: pick(&[2, 3, 4], rng),
        tables: pick(&[1, 2], rng),
        sql_paths: pick(&[&[SqlPath::All][..], &[SqlPath::All], EVERY_PATH], rng).into(),
        ..WorkloadOptions::default()
    };
    test.with_workload(workload)
        .with_workload_options(options)
        .with_concurrency(Concurrency::Total(pick(&[8, 10], rng)))
        .with_rate(pick(&[12.0, 16.0, 24.0], rng))
        .with_op_timeout(Duration::from_secs(pick(&[3, 5], rng)))
}

/// Many clients on few keys, with readers and writers of different lengths, since each race needs shapes of its own.
pub(super) fn for_races(test: Test, rng: &mut ChaCha8Rng) -> Test {
    let key_count = pick(&[3, 4, 6, 8, 12], rng);
    let options = WorkloadOptions {
        key_count,
        key_dist: pick(&[KeyDistribution::Exponential, KeyDistribution::Zipf, KeyDistribution::Uniform], rng),
        max_writes_per_key: pick(&[64, 200], rng),
        sql_paths: pick(&[&[SqlPath::None][..], &[SqlPath::None], EVERY_PATH], rng).into(),
        ..WorkloadOptions::default()
    };
    let mut shapes: Vec<_> = ["w", "rw"].into_iter().filter(|_| rng.random_bool(0.85)).collect();
    shapes.extend(["ww", "wr", "rrw", "rwrw"].into_iter().filter(|_| rng.random_bool(0.15)));
    let mut mix = Mix::default()
        .with_read_only_share(pick(&[0.1, 0.3, 0.4, 0.5], rng))
        .with_read_only_length(pick(&[2, key_count, key_count], rng))
        .with_write_shapes(shapes.into_iter().filter_map(|shape| shape.parse::<WriteShape>().ok()));
    if let millis @ 1.. = pick(&[0, 1, 2, 4], rng) {
        mix = mix.with_statement_pause(Duration::from_millis(millis));
    }
    // The strongest level promises the most, and so has the most to break.
    let weaker = pick(&[Isolation::RepeatableRead, Isolation::ReadCommitted], rng);
    let test = if rng.random_bool(0.15) { test.with_isolation(weaker) } else { test };
    test.with_workload_options(options).with_mix(mix).with_concurrency(Concurrency::Total(pick(&[8, 16, 24], rng)))
}

fn pick<T: Copy>(choices: &[T], rng: &mut ChaCha8Rng) -> T {
    choices[rng.random_range(0..choices.len())]
}
