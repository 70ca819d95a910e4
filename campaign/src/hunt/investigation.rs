//! Shrinks a trial that failed, and measures how often the result fails. A round of replays runs side by side.
//!
//! A recipe is adopted only after it has failed, so a failure that comes and goes can leave it larger than it need be,
//! but never wrong.

use super::recipe::Recipe;

/// Of the parts that seem needless, so many are each kept in one replay that lacks all the others.
const MOST_KEPT_IN_TURN: usize = 4;

/// How a replay ended.
pub(super) enum Replay<Run> {
    Fails(Run),
    Holds,
    /// It had no verdict, or there was no time for it.
    Unknown,
}

/// Replays each recipe, and gives their outcomes in order.
pub(super) type Round<'a, Run> = dyn FnMut(&[Recipe]) -> Vec<Replay<Run>> + 'a;

/// The smallest recipe that has failed.
pub(super) struct Culprit<Run> {
    pub recipe: Recipe,
    /// Its latest failure.
    pub run: Run,
    /// Whether it has failed on a fresh cluster, and nothing simpler did.
    pub is_shrunk: bool,
    /// Fresh runs with a verdict. The run that chose it is not one: it failed by definition.
    pub replays: u32,
    pub failures: u32,
}

impl<Run> Culprit<Run> {
    pub fn new(recipe: Recipe, run: Run) -> Self {
        Self { recipe, run, is_shrunk: false, replays: 0, failures: 0 }
    }

    /// Shrinks it, beginning with the episode at the place `suspect`, and replays the result `wanted` times.
    pub fn investigate(mut self, suspect: usize, wanted: u32, round: &mut Round<Run>) -> Self {
        let is_isolated = self.recipe.episodes.len() == 1 || self.isolate(suspect, round);
        while is_isolated && !self.is_shrunk {
            let missing = wanted.saturating_sub(self.replays).min(2) as usize;
            let recipe = self.recipe.clone();
            match self.try_simpler(&recipe, vec![recipe.clone(); missing], round) {
                Progress::Smaller => {}
                Progress::None => self.is_shrunk = true,
                Progress::Unknown => break,
            }
        }
        let missing = wanted.saturating_sub(self.replays) as usize;
        self.try_all(&vec![self.recipe.clone(); missing], round);
        self
    }

    /// Looks for one episode that fails alone, and failing that for two. Says whether it has found them.
    fn isolate(&mut self, suspect: usize, round: &mut Round<Run>) -> bool {
        let whole = self.recipe.clone();
        let only = |place: usize| Some(whole.with_episodes(whole.episodes.get(place..=place)?));
        let alone = whole.with_episodes(&whole.episodes[suspect..=suspect]);
        // An ambush may have struck as the cluster recovered from the episode before.
        let neighbour = if whole.ambush.is_some() { suspect.checked_sub(1) } else { Some(suspect + 1) };
        let mut recipes = vec![alone.clone(); 2];
        recipes.extend(neighbour.and_then(only));
        if self.try_simpler(&alone, recipes, round) == Progress::None {
            let with_previous = whole.with_episodes(&whole.episodes[suspect.saturating_sub(1)..=suspect]);
            self.try_all(&[alone.clone(), alone, with_previous], round);
        }
        self.recipe != whole || self.failures > 0
    }

    /// Tries `recipe` without each of its parts, beside `others`, and then without all the parts that it did not need.
    fn try_simpler(&mut self, recipe: &Recipe, others: Vec<Recipe>, round: &mut Round<Run>) -> Progress {
        let parts = 0..recipe.part_count();
        let recipes: Vec<_> = parts.clone().map(|part| recipe.without(&[part])).chain(others).collect();
        let outcomes = round(&recipes);
        let needless: Vec<_> = parts.filter(|&part| matches!(outcomes[part], Replay::Fails(_))).collect();
        let progress = self.adopt_smallest(&recipes, outcomes);
        if needless.len() > 1 {
            // Two parts may stand in for each other, so one or another is also kept.
            let kept_one = (0..needless.len()).rev().take(MOST_KEPT_IN_TURN);
            let nearly_all = kept_one.map(|kept| [&needless[..kept], &needless[kept + 1..]].concat());
            let removals = nearly_all.filter(|parts| parts.len() > 1).chain([needless.clone()]);
            self.try_all(&removals.map(|parts| recipe.without(&parts)).collect::<Vec<_>>(), round);
        }
        progress
    }

    fn try_all(&mut self, recipes: &[Recipe], round: &mut Round<Run>) {
        let outcomes = round(recipes);
        self.adopt_smallest(recipes, outcomes);
    }

    /// Adopts the smallest of `recipes` that failed, and counts the other runs of whatever it then has.
    fn adopt_smallest(&mut self, recipes: &[Recipe], outcomes: Vec<Replay<Run>>) -> Progress {
        let mut outcomes: Vec<_> = recipes.iter().zip(outcomes).collect();
        let is_complete = outcomes.iter().all(|(_, outcome)| !matches!(outcome, Replay::Unknown));
        let failing = (0..outcomes.len()).filter(|&place| matches!(outcomes[place].1, Replay::Fails(_)));
        let smallest = failing.min_by_key(|&place| outcomes[place].0.part_count());
        let mut progress = if is_complete { Progress::None } else { Progress::Unknown };
        if let Some(place) = smallest.filter(|&place| outcomes[place].0.part_count() < self.recipe.part_count())
            && let (recipe, Replay::Fails(run)) = outcomes.remove(place)
        {
            *self = Self::new(recipe.clone(), run);
            progress = Progress::Smaller;
        }
        for (recipe, outcome) in outcomes {
            match outcome {
                _ if *recipe != self.recipe => {}
                Replay::Fails(run) => {
                    self.run = run;
                    self.replays += 1;
                    self.failures += 1;
                }
                Replay::Holds => self.replays += 1,
                Replay::Unknown => {}
            }
        }
        progress
    }
}

#[derive(PartialEq, Eq)]
enum Progress {
    Smaller,
    None,
    /// Some recipe had no verdict.
    Unknown,
}

#[cfg(test)]
mod tests {
    use shakedown_runner::Test;

    use super::super::episode::tests::episode;
    use super::*;

    fn trial() -> Culprit<()> {
        let harmless = episode(&["> clock", "1s > 0"]);
        let guilty = episode(&["> kill", "> stall", "3s > pause", "> 0", "> 1", "9s > 2"]);
        let episodes = vec![harmless.clone(), guilty, harmless];
        let db_options = vec![("etcd".into(), "local".into())];
        Culprit::new(Recipe { episodes, db_options, ..Recipe::new(Test::default()) }, ())
    }

    fn faults(recipe: &Recipe) -> String {
        let strikes = recipe.episodes.iter().flat_map(|episode| episode.strikes());
        strikes.map(|strike| strike.kind()).collect::<Vec<_>>().join(" ")
    }

    fn investigate(suspect: usize, outcome: impl Fn(&str) -> Replay<()>) -> Culprit<()> {
        trial().investigate(suspect, 4, &mut |recipes| recipes.iter().map(|it| outcome(&faults(it))).collect())
    }

    #[test]
    fn it_keeps_what_matters_even_if_the_episode_before_was_suspected() {
        for suspect in [0, 1] {
            let needs_both = |faults: &str| faults.contains("kill") && faults.contains("pause");
            let culprit =
                investigate(suspect, |faults| if needs_both(faults) { Replay::Fails(()) } else { Replay::Holds });
            assert_eq!((faults(&culprit.recipe).as_str(), culprit.recipe.settings().len()), ("kill pause", 0));
            assert_eq!((culprit.is_shrunk, culprit.replays, culprit.failures), (true, 4, 4));
        }
    }

    #[test]
    fn a_failure_that_needs_a_fault_of_the_episode_before_is_shrunk_too() {
        let needs_both = |faults: &str| faults.starts_with("clock") && faults.contains("pause");
        let culprit = investigate(1, |faults| if needs_both(faults) { Replay::Fails(()) } else { Replay::Holds });
        assert_eq!((faults(&culprit.recipe).as_str(), culprit.is_shrunk), ("clock pause", true));
    }

    #[test]
    fn many_needless_faults_go_in_one_round() {
        let steps =
            ["> stop", "> clock", "> kill", "> disk", "> stall", "> packet", "> 0", "> 1", "> 2", "> 3", "> 4", "> 5"];
        let recipe = Recipe { episodes: vec![episode(&steps)], ..Recipe::new(Test::default()) };
        let mut rounds = 0;
        let outcome = |recipe: &Recipe| if faults(recipe).contains("kill") { Replay::Fails(()) } else { Replay::Holds };
        let culprit = Culprit::new(recipe, ()).investigate(0, 2, &mut |recipes| {
            rounds += usize::from(!recipes.is_empty());
            recipes.iter().map(outcome).collect()
        });
        assert_eq!((faults(&culprit.recipe).as_str(), culprit.is_shrunk, rounds), ("kill", true, 3));
    }

    #[test]
    fn a_failure_that_needs_no_fault_is_blamed_on_none() {
        assert_eq!(faults(&investigate(1, |_| Replay::Fails(())).recipe), "");
    }

    #[test]
    fn a_failure_that_never_returns_keeps_its_trial() {
        let culprit = investigate(1, |_| Replay::Holds);
        assert!(culprit.recipe == trial().recipe && !culprit.is_shrunk);
        assert_eq!((culprit.replays, culprit.failures), (4, 0));
        assert_eq!(investigate(1, |_| Replay::Unknown).replays, 0);
    }
}
