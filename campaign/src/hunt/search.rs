//! What a hunt has learnt, and which trial it draws next.
//!
//! Two things steer it. Its choices come from a deck, so what has been tried least comes next. And some episodes
//! branch off from an earlier one, at the step after which that met a state which few others have.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use shakedown_nemesis::Cue;
use shakedown_store::suite::Shard;

use super::arsenal::{Arsenal, NEWEST_WRITER};
use super::composer::{Composer, Limits};
use super::deck::Deck;
use super::episode::{Action, Episode, Step, Strike};
use super::recipe::RACE_TIME;
use super::trial::Experience;

/// A small arsenal may have no episode for some shard, which then takes another's.
const TRIES_FOR_EACH_SHARD: usize = 4;
/// The share of episodes that branch grows to this, as the outlines' own variety is used up.
const MOST_BRANCH_SHARE: f64 = 0.3;
const BRANCH_SHARE_PER_EPISODE: f64 = 0.002;
/// A branch keeps at most this many faults, so that episodes do not grow from one generation to the next.
const MOST_FAULTS_KEPT: usize = 3;
const MAX_LEADS: usize = 2000;
const MAX_UNPLAYED: usize = 200;
const MAX_STATES: usize = 50_000;
/// How often a target must have had no node, and never one, to be given up.
const MISSES_OF_AN_IDLE_AIM: u32 = 3;
/// The fault that changes only timing, and so suits a race.
pub(super) const STALL: &str = "stall";

/// All of it is saved, so that a hunt can be resumed.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Search {
    /// In how many episodes each state was met.
    pub states: BTreeMap<String, u32>,
    /// For each topology, how often each kind of fault struck it.
    pub meetings: BTreeMap<String, BTreeMap<String, u32>>,
    pub deck: Deck,
    episodes_learnt: u32,
    leads: Vec<Lead>,
    aims: BTreeMap<String, AimRecord>,
    /// Episodes that were drawn for a trial which ended before their turn.
    unplayed: VecDeque<Episode>,
}

/// An episode that was the first to meet a state.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Lead {
    episode: Episode,
    /// The steps that led there.
    steps_taken: usize,
    states: Vec<String>,
    branches: u32,
}

#[derive(Default, Serialize, Deserialize)]
struct AimRecord {
    hits: u32,
    misses: u32,
}

impl Search {
    /// The next episode to play. It uses no fault of the kinds in `left_out`.
    pub fn draw(
        &mut self,
        arsenal: &Arsenal,
        left_out: &BTreeSet<String>,
        shard: Shard,
        rng: &mut ChaCha8Rng,
    ) -> Episode {
        let is_idle = |record: &AimRecord| record.hits == 0 && record.misses >= MISSES_OF_AN_IDLE_AIM;
        let idle_aims = self.aims.iter().filter(|(_, record)| is_idle(record)).map(|(aim, _)| aim.clone()).collect();
        let kinds = arsenal.kinds();
        let usable: BTreeSet<_> = kinds.difference(left_out).map(String::as_str).collect();
        let is_usable = |episode: &Episode| episode.uses_only(&usable);
        if let Some(episode) = self.unplayed.iter().position(is_usable).and_then(|place| self.unplayed.remove(place)) {
            return episode;
        }
        let branch_share = MOST_BRANCH_SHARE.min(f64::from(self.episodes_learnt) * BRANCH_SHARE_PER_EPISODE);
        let lead = if rng.random_bool(branch_share) { self.choose_lead(&usable, rng) } else { None };
        let limits = Limits { left_out: left_out.clone(), idle_aims };
        // The shards' decks are alike, so each passes over most episodes that are another's.
        let mut tries_left = TRIES_FOR_EACH_SHARD * shard.count;
        loop {
            let composer = Composer::new(arsenal, &limits, &mut self.deck, rng);
            let episode = match lead.map(|place| &self.leads[place]) {
                Some(lead) => composer.branch(&lead.episode, lead.steps_taken),
                None => composer.compose(),
            };
            tries_left -= 1;
            if tries_left == 0 || is_in_shard(&episode, shard) {
                return episode;
            }
        }
    }

    /// Has these drawn again first. The deck counts them as dealt, so it would not soon come back to their like.
    pub fn put_back(&mut self, episodes: &[Episode]) {
        self.unplayed.extend(episodes.iter().cloned());
        self.unplayed.truncate(MAX_UNPLAYED);
    }

    /// Takes in what an episode met, and says how many of its states were new.
    pub fn learn(&mut self, experience: &Experience) -> usize {
        self.episodes_learnt += 1;
        let mut new_by_step = BTreeMap::<_, Vec<_>>::new();
        for (state, steps_taken) in &experience.states {
            if let Some(count) = self.states.get_mut(state) {
                *count += 1;
            } else if self.states.len() < MAX_STATES {
                self.states.insert(state.clone(), 1);
                new_by_step.entry(*steps_taken).or_default().push(state.clone());
            }
        }
        for (strike, (fault, topology)) in experience.episode.strikes().zip(&experience.faults) {
            let record = self.aims.entry(strike.aim.clone()).or_default();
            record.hits += u32::from(!fault.nodes.is_empty());
            record.misses += u32::from(fault.nodes.is_empty());
            if fault.confirmed && !topology.is_empty() {
                *self.meetings.entry(topology.clone()).or_default().entry(fault.kind.clone()).or_default() += 1;
            }
        }
        let new = new_by_step.values().map(Vec::len).sum();
        for (steps_taken, states) in new_by_step {
            self.add_lead(Lead { episode: experience.episode.clone(), steps_taken, states, branches: 0 });
        }
        new
    }

    fn add_lead(&mut self, lead: Lead) {
        if !(1..=MOST_FAULTS_KEPT).contains(&lead.kept().strikes().count()) {
            return;
        }
        self.leads.push(lead);
        if self.leads.len() > MAX_LEADS {
            let promise = |place: &usize| self.promise(&self.leads[*place]);
            let poorest = (0..self.leads.len()).min_by(|a, b| promise(a).total_cmp(&promise(b)));
            self.leads.swap_remove(poorest.unwrap_or_default());
        }
    }

    fn choose_lead(&mut self, usable: &BTreeSet<&str>, rng: &mut ChaCha8Rng) -> Option<usize> {
        let is_usable = |lead: &Lead| lead.kept().uses_only(usable);
        let places: Vec<_> = (0..self.leads.len()).filter(|&place| is_usable(&self.leads[place])).collect();
        let place = *places.choose_weighted(rng, |&place| self.promise(&self.leads[place])).ok()?;
        self.leads[place].branches += 1;
        Some(place)
    }

    /// High while its states are rare and few have gone on from it. One event brings many lines of log, hence the root.
    fn promise(&self, lead: &Lead) -> f64 {
        let rarity = |state| self.states.get(state).map_or(0.0, |&count| f64::from(count).powi(-2));
        lead.states.iter().map(rarity).sum::<f64>().sqrt() / f64::from(1 + lead.branches).powi(2)
    }
}

impl Lead {
    fn kept(&self) -> Episode {
        Episode { steps: self.episode.steps[..self.steps_taken].into() }
    }
}

/// The episode of a race: a stall of the writer, if the arsenal has stalls, and otherwise no fault.
pub(super) fn race_episode(arsenal: &Arsenal, rng: &mut ChaCha8Rng) -> Episode {
    let stalls: Vec<_> = arsenal.weapons.iter().filter(|weapon| weapon.kind() == STALL).collect();
    let Some(weapon) = stalls.first() else { return Episode::default() };
    let aims = [if arsenal.has_primary { NEWEST_WRITER } else { "all" }, ""];
    let Some(strike) = aims.iter().find_map(|aim| arsenal.strike(&weapon.class, aim, rng.random())) else {
        return Episode::default();
    };
    let strike = Step { after: Vec::new(), action: Action::Strike(strike) };
    Episode { steps: vec![strike, Step { after: vec![Cue::Pause(RACE_TIME)], action: Action::Heal(0) }] }
}

fn is_in_shard(episode: &Episode, shard: Shard) -> bool {
    share_of(&outline_of(episode), shard.count) + 1 == shard.index
}

fn outline_of(episode: &Episode) -> String {
    episode.strikes().map(Strike::outline).collect::<Vec<_>>().join(" ")
}

/// The same in every build, as shards may run on different ones.
fn share_of(text: &str, shards: usize) -> usize {
    text.bytes().fold(0_usize, |sum, byte| (sum * 31 + usize::from(byte)) % 1_000_003) % shards
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use shakedown_runner::{Registry, Test};

    use super::super::arsenal::tests::arsenal;
    use super::super::episode::tests::episode;
    use super::*;

    fn meet(search: &mut Search, episode: &Episode, state: &str) -> usize {
        search.learn(&Experience { episode, states: vec![(state.into(), 1)], faults: Vec::new() })
    }

    #[test]
    fn it_goes_on_from_a_rare_state_and_not_from_a_common_one() {
        let registry = Registry::builtin();
        let arsenal = arsenal(&registry, &Test::default());
        let [common, rare] = ["> kill:database:n1", "> kill:database:n2"].map(|step| episode(&[step, "1s > 0"]));
        let mut from = [0, 0];
        for seed in 0..20 {
            let mut search = Search::default();
            assert_eq!((0..100).map(|_| meet(&mut search, &common, "common")).sum::<usize>(), 1);
            assert_eq!(meet(&mut search, &rare, "rare"), 1);
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            for _ in 0..3 {
                let first = search.draw(&arsenal, &BTreeSet::new(), Shard::WHOLE, &mut rng).steps.remove(0);
                from[0] += u32::from(first == common.steps[0]);
                from[1] += u32::from(first == rare.steps[0]);
            }
        }
        assert!(from[0] <= 1 && from[1] >= 6, "{from:?}");
    }

    #[test]
    fn an_episode_that_was_not_played_goes_once_to_the_next_trial_that_has_its_faults() {
        let registry = Registry::builtin();
        let arsenal = arsenal(&registry, &Test::default());
        let [power, kill] = ["> power:n1", "> kill:database:n1"].map(|step| episode(&[step, "1s > 0"]));
        let mut search = Search::default();
        search.put_back(&[power.clone(), kill.clone()]);
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut draw = |left_out: &str| search.draw(&arsenal, &[left_out.into()].into(), Shard::WHOLE, &mut rng);
        assert_eq!([draw("power"), draw("stall")], [kill.clone(), power.clone()]);
        assert!(![kill, power].contains(&draw("stall")));
    }

    #[test]
    fn shards_mostly_try_different_things() {
        let registry = Registry::builtin();
        let arsenal = arsenal(&registry, &Test::default());
        let openings = |index| {
            let mut search = Search::default();
            let mut rng = ChaCha8Rng::seed_from_u64(7);
            let draw = |_| search.draw(&arsenal, &BTreeSet::new(), Shard { index, count: 2 }, &mut rng);
            (0..30).map(draw).map(|episode| outline_of(&episode)).collect::<BTreeSet<_>>()
        };
        assert!(openings(1).intersection(&openings(2)).count() <= 4);
    }
}
