//! Makes weighted choices as from a deck of cards rather than with dice.
//!
//! A hunt has time for few episodes, and dice would repeat some choices and long miss others. Here an option that has had
//! its share waits for the rest, so the likely ones all come early and the unlikely ones surely come.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

/// For each question, how often each option has been dealt.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Deck(BTreeMap<String, BTreeMap<String, u32>>);

/// An option.
pub(super) struct Card<T> {
    /// By which it is counted.
    pub name: String,
    pub weight: f64,
    pub value: T,
}

impl Deck {
    /// The option for `question` that is most overdue, unless none has any weight.
    pub fn deal<T>(
        &mut self,
        question: &str,
        cards: impl IntoIterator<Item = Card<T>>,
        rng: &mut ChaCha8Rng,
    ) -> Option<T> {
        let counts = self.0.entry(question.into()).or_default();
        let with_turn = |card: Card<T>| {
            let dealt = f64::from(counts.get(&card.name).copied().unwrap_or_default());
            ((dealt + rng.random_range(0.3..1.0)) / card.weight, card)
        };
        let turns = cards.into_iter().filter(|card| card.weight > 0.0).map(with_turn);
        let (_, card) = turns.min_by(|(a, _), (b, _)| a.total_cmp(b))?;
        *counts.entry(card.name).or_default() += 1;
        Some(card.value)
    }

    pub fn has_dealt(&self, question: &str, name: &str) -> bool {
        self.0.get(question).is_some_and(|counts| counts.contains_key(name))
    }

    /// Like [`Deck::deal`], among values that name themselves. Some weight must be above zero.
    pub fn pick<T: Clone + std::fmt::Debug>(
        &mut self,
        question: &str,
        weighted: &[(T, f64)],
        rng: &mut ChaCha8Rng,
    ) -> T {
        let card =
            |(value, weight): &(T, f64)| Card { name: format!("{value:?}"), weight: *weight, value: value.clone() };
        self.deal(question, weighted.iter().map(card), rng).expect("some weight is above zero")
    }

    /// Says yes to this share of the askings of `question`.
    pub fn toss(&mut self, question: &str, share: f64, rng: &mut ChaCha8Rng) -> bool {
        self.pick(question, &[(true, share), (false, 1.0 - share)], rng)
    }
}

#[test]
fn every_option_gets_its_share_within_one_round() {
    use rand::SeedableRng;

    for seed in 0..50 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut deck = Deck::default();
        let mut counts = [0; 4];
        for _ in 0..10 {
            counts[deck.pick("which", &[(0, 6.0), (1, 3.0), (2, 1.0), (3, 0.0)], &mut rng)] += 1;
        }
        assert_eq!(counts, [6, 3, 1, 0]);
    }
}
