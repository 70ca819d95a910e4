//! An episode: a few faults, struck and healed one step after another, from one calm to the next.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use shakedown_nemesis::{Cue, Happening, Plan, PlannedFault};

/// What a step may take besides its waits: injecting, confirming, healing.
const STEP_TIME: Duration = Duration::from_millis(700);
/// A fault outlasts the longest waits of its episode by this much before it is healed regardless.
const SLACK: Duration = Duration::from_secs(40);
/// About how long a cluster needs to become whole again.
const USUAL_RECOVERY: Duration = Duration::from_secs(8);
/// What the first fault waits for.
pub(super) const SOMETHING_TO_LOSE: Cue = Cue::Event { what: Happening::Commits, or: Some(Duration::from_secs(10)) };

/// A fault of an episode.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Strike {
    /// The request as the search chose it, without its aim: `kill:etcd`.
    pub class: String,
    /// Its target, or nothing if it takes none.
    pub aim: String,
    /// The whole request, with nothing left to the seed.
    pub request: String,
}

impl Strike {
    pub fn kind(&self) -> &str {
        kind_of(&self.class)
    }

    /// Its class and its aim.
    pub fn outline(&self) -> String {
        if self.aim.is_empty() { self.class.clone() } else { format!("{}:{}", self.class, self.aim) }
    }
}

/// A request's first word.
pub(super) fn kind_of(request: &str) -> &str {
    request.split(':').next().unwrap_or_default()
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Action {
    Strike(Strike),
    /// Heals the fault with this number, counted from 0 in the order of striking.
    Heal(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Step {
    /// Awaited from the step before.
    pub after: Vec<Cue>,
    pub action: Action,
}

/// Every fault that it strikes, it heals.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Episode {
    pub steps: Vec<Step>,
}

impl Episode {
    pub fn strikes(&self) -> impl Iterator<Item = &Strike> {
        self.steps.iter().filter_map(|step| match &step.action {
            Action::Strike(strike) => Some(strike),
            Action::Heal(_) => None,
        })
    }

    pub fn uses_only(&self, kinds: &BTreeSet<&str>) -> bool {
        self.strikes().all(|strike| kinds.contains(strike.kind()))
    }

    /// The numbers of the faults that are in force after its last step, oldest first.
    pub fn in_force(&self) -> Vec<usize> {
        let is_healed = |number: &usize| self.steps.iter().any(|step| step.action == Action::Heal(*number));
        (0..self.strikes().count()).filter(|number| !is_healed(number)).collect()
    }

    pub fn strikes_in_force(&self) -> impl Iterator<Item = &Strike> {
        let in_force = self.in_force();
        self.strikes().enumerate().filter(move |(number, _)| in_force.contains(number)).map(|(_, strike)| strike)
    }

    /// About how long it takes, until the cluster is calm again. An event is taken to come well before its limit.
    pub fn usual_length(&self) -> Duration {
        let usual = |cue: &Cue| match cue {
            Cue::Calm => USUAL_RECOVERY / 2,
            Cue::Event { what: Happening::Commits, .. } => longest(cue) / 3,
            Cue::Event { .. } => longest(cue) * 3 / 4,
            _ => longest(cue),
        };
        let waits: Duration = self.steps.iter().flat_map(|step| &step.after).map(usual).sum();
        waits + STEP_TIME * self.steps.len() as u32 + USUAL_RECOVERY
    }

    /// The same without the fault `number`. Its waits go to the next step, so that the others keep their distance.
    pub fn without(&self, number: usize) -> Self {
        let mut steps: Vec<Step> = Vec::new();
        let mut carried = Vec::new();
        let mut struck = 0;
        for Step { after, action } in self.steps.iter().cloned() {
            carried.extend(after);
            let kept = match action {
                Action::Strike(_) => (struck != number).then_some(action.clone()),
                Action::Heal(healed) => {
                    (healed != number).then_some(Action::Heal(healed - usize::from(healed > number)))
                }
            };
            struck += usize::from(matches!(action, Action::Strike(_)));
            if let Some(action) = kept {
                let after = std::mem::take(&mut carried);
                steps.push(Step { after: if steps.is_empty() { Vec::new() } else { after }, action });
            }
        }
        Self { steps }
    }

    /// A sentence for each step.
    pub fn in_words(&self) -> Vec<String> {
        let strikes: Vec<_> = self.strikes().collect();
        let in_words = |step: &Step| {
            let action = match &step.action {
                Action::Strike(strike) => strike.request.clone(),
                Action::Heal(number) => format!("heal fault {} ({})", number + 1, strikes[*number].kind()),
            };
            let cues: Vec<_> = step.after.iter().map(Cue::to_string).collect();
            if cues.is_empty() { action } else { format!("after {}: {action}", cues.join(", ")) }
        };
        self.steps.iter().map(in_words).collect()
    }

    /// Adds its faults to `plan`. Each step waits for the one before it, and the first for calm.
    fn add_to(&self, plan: &mut Plan) {
        let first = plan.faults.len();
        let label = |number: usize| format!("f{}", first + number + 1);
        let waits: Duration = self.steps.iter().flat_map(|step| &step.after).map(longest).sum();
        let lasts = Duration::from_secs((waits + SLACK).as_secs());
        let mut previous = vec![Cue::Calm, SOMETHING_TO_LOSE];
        for step in &self.steps {
            let cues = [&previous[..], &step.after].concat();
            previous = match &step.action {
                Action::Strike(strike) => {
                    let label = label(plan.faults.len() - first);
                    let fault = format!("{}:as={label}", strike.request);
                    plan.faults.push(PlannedFault { fault, lasts, ..PlannedFault::default() }.with_on(&cues));
                    vec![Cue::StartOf(label)]
                }
                Action::Heal(number) => {
                    let planned = &mut plan.faults[first + number];
                    *planned = planned.clone().with_until(&cues);
                    // A fault that had no effect ends at once, which must not let later strikes jump the queue.
                    let latest = plan.faults.len() - first - 1;
                    let in_turn = (latest != *number).then(|| Cue::StartOf(label(latest)));
                    in_turn.into_iter().chain([Cue::EndOf(label(*number))]).collect()
                }
            };
        }
    }
}

/// The plan that plays `episodes` one after another.
pub(super) fn plan_of(episodes: &[Episode]) -> Plan {
    let mut plan = Plan::default();
    episodes.iter().for_each(|episode| episode.add_to(&mut plan));
    plan
}

fn longest(cue: &Cue) -> Duration {
    match cue {
        Cue::Pause(time) | Cue::Event { or: Some(time), .. } => *time,
        _ => Duration::ZERO,
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Each step is `CUES > REQUEST` or `CUES > NUMBER`.
    pub fn episode(steps: &[&str]) -> Episode {
        let step = |text: &&str| {
            let (cues, action) = text.split_once('>').unwrap();
            let after = cues.split(',').filter(|cue| !cue.trim().is_empty()).map(|cue| cue.parse().unwrap()).collect();
            let request = action.trim().to_owned();
            let strike = Strike { class: request.clone(), aim: String::new(), request: request.clone() };
            Step { after, action: request.parse().map_or(Action::Strike(strike), Action::Heal) }
        };
        Episode { steps: steps.iter().map(step).collect() }
    }

    fn two_faults() -> Episode {
        episode(&["> kill:n1", "3s > pause:n2", "> 0", "promotion or 9s > 1"])
    }

    #[test]
    fn each_step_waits_for_the_one_before() {
        let plan = plan_of(&[two_faults(), two_faults()]);
        plan.check_labels().unwrap();
        let words = |cues: Vec<Cue>| cues.iter().map(Cue::to_string).collect::<Vec<_>>().join(", ");
        let lives = plan.faults[2..].iter().map(|fault| [fault.on(), fault.until()].map(|cues| words(cues.unwrap())));
        assert_eq!(
            lives.collect::<Vec<_>>(),
            [["calm, commits or 10s", "start of f4"], ["start of f3, 3s", "start of f4, end of f3, promotion or 9s"]]
        );
    }

    #[test]
    fn a_fault_that_is_taken_out_leaves_its_waits_between_the_others() {
        assert_eq!(two_faults().without(0), episode(&["> pause:n2", "promotion or 9s > 0"]));
        assert_eq!(two_faults().without(1), episode(&["> kill:n1", "3s > 0"]));
        assert_eq!(two_faults().without(0).without(0), Episode::default());
    }
}
