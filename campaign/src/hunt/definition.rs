//! What a hunt is asked to do, and the trials that follow from that.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shakedown_nemesis::Plan;
use shakedown_runner::{Faults, PreparedRun, Registry, Test, bad_input};
use shakedown_store::suite::Shard;

use super::ambush::Ambush;
use super::arsenal::Arsenal;
use super::deck::Deck;
use super::episode::kind_of;
use super::recipe::Recipe;
use super::search::{STALL, Search, race_episode};
use super::variation::{VARIED_FLAGS, for_failures, for_races};

/// Less than this cannot hold a deployment and one episode.
const LEAST_BUDGET: Duration = Duration::from_secs(30);
/// How long a trial's episodes take. Longer trials deploy less often, and shorter ones learn sooner.
const TRIAL_TIME: Duration = Duration::from_secs(300);
/// Of the trials, where there are other faults too.
const RACE_SHARE: f64 = 0.1;
const VARIATION_SHARE: f64 = 0.2;
/// So many go to faults on the database as it was given, where there is the most to try.
const EARLY_TRIALS: u64 = 8;
/// Faults that the database must be deployed for, at a cost to the whole trial, and the share of trials that have them.
const COSTLY: [(&[&str], f64); 2] = [(&["power", "disk"], 0.4), (&[STALL], 0.15)];
/// How many variations of the workload are drawn before the test's own is used.
const VARIATION_TRIES: usize = 8;

/// A search for bugs in the database of a [`Test`].
#[derive(Clone, Debug)]
pub struct Hunt {
    pub(super) test: Test,
    pub(super) budget: Duration,
    pub(super) keep_going: bool,
    pub(super) shard: Shard,
    pub(super) resume: bool,
    pub(super) labs: Option<usize>,
    pub(super) replays: u32,
    fixed_flags: Vec<String>,
}

impl Hunt {
    /// How many fresh runs measure a finding's rate of failure, unless [`Hunt::with_replays`] says otherwise.
    pub const DEFAULT_REPLAYS: u32 = 4;

    /// Searches for `budget`, with the faults that `test` requests or else with all that its database must survive.
    /// Shrinking and replaying may take half as long again.
    pub fn new(test: Test, budget: Duration) -> Self {
        Self {
            test,
            budget,
            keep_going: false,
            shard: Shard::WHOLE,
            resume: false,
            labs: None,
            replays: Self::DEFAULT_REPLAYS,
            fixed_flags: Vec::new(),
        }
    }

    /// Keeps the settings of these flags as the test has them. Others that shape the workload vary between trials.
    pub fn with_fixed_flags(self, flags: &[String]) -> Self {
        let varied = flags.iter().filter(|flag| VARIED_FLAGS.contains(&flag.as_str()));
        Self { fixed_flags: varied.cloned().collect(), ..self }
    }

    /// Goes on after a new finding.
    pub fn with_keep_going(self, keep_going: bool) -> Self {
        Self { keep_going, ..self }
    }

    /// Makes it one of several hunts that mostly try different episodes.
    pub fn with_shard(self, shard: Shard) -> Self {
        Self { shard, ..self }
    }

    /// Goes on with the store's latest hunt of the same name and shard, if there is one, for the rest of the budget.
    pub fn with_resume(self, resume: bool) -> Self {
        Self { resume, ..self }
    }

    /// Runs this many labs at once, instead of as many as the machine bears.
    pub fn with_labs(self, labs: Option<usize>) -> Self {
        Self { labs, ..self }
    }

    /// Sets how many fresh runs measure a finding's rate of failure. With none, it is not shrunk either.
    pub fn with_replays(self, replays: u32) -> Self {
        Self { replays, ..self }
    }

    /// Its test.
    pub fn test(&self) -> &Test {
        &self.test
    }

    /// How long it searches.
    pub fn budget(&self) -> Duration {
        self.budget
    }

    /// The plan of a first trial. An error is bad input.
    pub fn sample_plan(&self, registry: &Registry) -> Result<Plan> {
        let dealer = Dealer::new(registry, self)?;
        Ok(dealer.deal(&mut Search::default(), dealer.seed, 0..1, self.budget).remove(0).plan())
    }
}

/// Draws the trials of a hunt that has been checked.
pub(super) struct Dealer<'a> {
    registry: &'a Registry,
    hunt: &'a Hunt,
    /// What every trial starts from.
    base: Test,
    trial_time: Duration,
    variations: Vec<(String, String)>,
    pub arsenal: Arsenal<'a>,
    pub name: String,
    pub seed: u64,
    pub has_own_labs: bool,
}

/// A trial while its episodes are being dealt.
struct Hand {
    recipe: Recipe,
    rng: ChaCha8Rng,
    /// The kinds of fault that it does without.
    left_out: BTreeSet<String>,
    length: Duration,
    wanted: Duration,
}

impl Hand {
    fn wants_more(&self) -> bool {
        self.length < self.wanted || self.recipe.episodes.is_empty()
    }
}

impl<'a> Dealer<'a> {
    /// An error is bad input.
    pub fn new(registry: &'a Registry, hunt: &'a Hunt) -> Result<Self> {
        let test = &hunt.test;
        if hunt.budget < LEAST_BUDGET {
            return Err(bad_input("--budget must be at least 30s; a bare number is seconds"));
        }
        if test.faults().is_planned() {
            return Err(bad_input("a hunt makes its own plans; give --nemesis, or replay this one with `run --plan`"));
        }
        let prepared = PreparedRun::new(registry, test)?;
        if !prepared.has_own_lab() && hunt.labs.is_some_and(|labs| labs > 1) {
            return Err(bad_input("--labs multiplies the lab, which --nodes and --url do not use"));
        }
        let name = test.name().map_or_else(|| format!("{}-hunt", prepared.blueprint().name()), str::to_owned);
        let subject = test.subject().clone().with_leave_running(false);
        let base = test.clone().with_subject(subject).with_name(&name).with_origin(None);
        let database = prepared.blueprint().shape().database.as_ref();
        let mut variations = database.map(|database| database.variations()).unwrap_or_default();
        variations.retain(|(name, _)| !test.has_db_option(name));
        Ok(Self {
            registry,
            hunt,
            // A known bug may leave a cluster unfit for more episodes, so it ends its trial too.
            base: base.with_known(Vec::new()).with_fail_fast(true).with_faults(Faults::none()),
            trial_time: test.time_limit().unwrap_or(TRIAL_TIME),
            variations,
            arsenal: Arsenal::new(registry, test, &prepared)?,
            name,
            seed: prepared.load().seed,
            has_own_labs: prepared.has_own_lab(),
        })
    }

    /// The kinds of fault that the user asked for.
    pub fn named_kinds(&self) -> BTreeSet<String> {
        let requests = self.hunt.test.faults().requests().iter();
        requests.map(|request| kind_of(request).to_owned()).filter(|kind| kind != "none").collect()
    }

    /// The trials with these `numbers` of the hunt with `seed`. Their episodes should take no longer than `time_left`.
    ///
    /// They are dealt in turn, as cards are, so that the episodes which the deck puts first are also played first.
    pub fn deal(&self, search: &mut Search, seed: u64, numbers: Range<u64>, time_left: Duration) -> Vec<Recipe> {
        let mut hands: Vec<_> =
            numbers.map(|number| self.begin_hand(&mut search.deck, seed, number, time_left)).collect();
        while let Some(hand) = hands.iter_mut().filter(|hand| hand.wants_more()).min_by_key(|hand| hand.length) {
            let episode = search.draw(&self.arsenal, &hand.left_out, self.hunt.shard, &mut hand.rng);
            hand.length += episode.usual_length();
            hand.recipe.episodes.push(episode);
        }
        hands.into_iter().map(|hand| hand.recipe).collect()
    }

    fn begin_hand(&self, deck: &mut Deck, seed: u64, number: u64, time_left: Duration) -> Hand {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream((self.hunt.shard.index as u64) << 40 | number);
        let kinds = self.arsenal.kinds();
        let only_races = kinds.iter().all(|kind| kind == STALL);
        let is_early = number < EARLY_TRIALS;
        let is_race = only_races || kinds.contains(STALL) && !is_early && deck.toss("race", RACE_SHARE, &mut rng);
        let mut recipe = Recipe { is_race, ..Recipe::new(self.vary(is_race, deck, &mut rng)) };
        if is_race {
            recipe.episodes.push(race_episode(&self.arsenal, &mut rng));
            return Hand { recipe, rng, left_out: BTreeSet::new(), length: Duration::ZERO, wanted: Duration::ZERO };
        }
        recipe.ambush = Ambush::of(&self.arsenal);
        let is_tried = |(name, value): &&(String, String)| {
            !is_early && deck.toss(&format!("{name}={value}"), VARIATION_SHARE, &mut rng)
        };
        recipe.db_options = self.variations.iter().filter(is_tried).cloned().collect();
        recipe.db_options.dedup_by(|later, earlier| later.0 == earlier.0);
        let left_out = self.left_out(deck, &mut rng);
        // Trials of different lengths do not all end, and deploy again, at once.
        let wanted = self.trial_time.mul_f64(rng.random_range(0.7..1.0)).min(time_left);
        Hand { recipe, rng, left_out, length: Duration::ZERO, wanted }
    }

    /// A variation that goes with the user's own flags, or else the test as it is.
    fn vary(&self, is_race: bool, deck: &mut Deck, rng: &mut ChaCha8Rng) -> Test {
        let base = self.base.clone().with_time_limit(None).with_seed(u64::from(rng.random::<u32>()));
        let mut draw = || {
            let varied = if is_race { for_races(base.clone(), rng) } else { for_failures(base.clone(), deck, rng) };
            let test = varied.amended(&base, &self.hunt.fixed_flags).ok()?;
            PreparedRun::new(self.registry, &test).is_ok().then_some(test)
        };
        (0..VARIATION_TRIES).find_map(|_| draw()).unwrap_or(base)
    }

    /// The costly faults that a trial does without. Those that the user named are always there.
    fn left_out(&self, deck: &mut Deck, rng: &mut ChaCha8Rng) -> BTreeSet<String> {
        let absent =
            COSTLY.iter().filter(|(kinds, share)| !deck.toss(kinds[0], *share, rng)).flat_map(|(kinds, _)| *kinds);
        &absent.map(|kind| kind.to_string()).collect::<BTreeSet<_>>() - &self.named_kinds()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use shakedown_runner::Subject;

    use super::*;

    fn tests_of(hunt: &Hunt) -> Vec<serde_json::Value> {
        let registry = Registry::builtin();
        let dealer = Dealer::new(&registry, hunt).unwrap();
        let recipes = dealer.deal(&mut Search::default(), 1, 0..25, Duration::from_secs(1));
        let tests = recipes.iter().map(Recipe::test).inspect(|test| drop(PreparedRun::new(&registry, test).unwrap()));
        tests.map(|test| json!(test)).collect()
    }

    fn distinct(tests: &[serde_json::Value], pointer: &str) -> usize {
        tests.iter().map(|test| test.pointer(pointer).map(ToString::to_string)).collect::<BTreeSet<_>>().len()
    }

    #[test]
    fn trials_vary_in_all_but_what_the_user_gave() {
        let hunt = Hunt::new(Test::default(), LEAST_BUDGET);
        let free = tests_of(&hunt);
        assert_eq!(free, tests_of(&hunt));
        assert!(distinct(&free, "/rate") > 1 && distinct(&free, "/subject") > 1);

        let test = Test::default().with_rate(77.0).with_subject(Subject::default().with_db_option("etcd", "remote"));
        let fixed = tests_of(&Hunt::new(test, LEAST_BUDGET).with_fixed_flags(&["rate".into()]));
        assert_eq!((distinct(&fixed, "/rate"), distinct(&fixed, "/subject"), &fixed[0]["rate"]), (1, 1, &json!(77.0)));
        assert!(distinct(&fixed, "/concurrency") > 1);
    }

    #[test]
    fn with_stalls_alone_it_is_the_transactions_that_vary() {
        let tests = tests_of(&Hunt::new(Test::default().with_faults(Faults::scheduled([STALL])), LEAST_BUDGET));
        assert!(distinct(&tests, "/mix") > 20);
    }
}
