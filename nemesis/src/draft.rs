//! A request such as `clock:strobe:majority:by=2s` being read, and completed so that it can be replayed.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;
use shakedown_cluster::{PRIMARY, Role};
use shakedown_history::parse_duration;

use crate::shape::Shape;
use crate::target::{EVENT, HIT, NEWEST_WRITER, Target, WAS, whole_of};

/// The parts of a request after its kind, in any order. Whatever is read or drawn goes into the completed request.
pub struct Draft<'a> {
    /// The cluster that it is for.
    pub shape: &'a Shape,
    rng: &'a mut ChaCha8Rng,
    /// The nodes that `one`, `minority`, `majority` and `all` are counted from.
    eligible: Vec<usize>,
    unread: Vec<&'a str>,
    /// `as=NAME`, which any fault may have.
    label: Option<&'a str>,
    completed: Vec<String>,
    /// Everything that would have been understood, for error messages.
    offered: Vec<String>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(request: &'a str, shape: &'a Shape, rng: &'a mut ChaCha8Rng) -> Self {
        let mut parts = request.split(':').map(str::trim);
        let completed = parts.next().map(str::to_owned).into_iter().collect();
        let eligible = (0..shape.nodes.len()).collect();
        let mut unread: Vec<_> = parts.collect();
        let label = unread.iter().position(|part| part.starts_with("as=")).map(|at| unread.remove(at));
        Self { shape, rng, eligible, unread, label, completed, offered: Vec::new() }
    }

    /// The completed request. A part that nobody read is an error.
    pub(crate) fn finish(mut self) -> Result<String> {
        self.completed.extend(self.label.map(str::to_owned));
        match self.unread.first() {
            Some(part) => Err(self.unexpected(part)),
            None => Ok(self.completed.join(":")),
        }
    }

    /// Whether nothing is left to read.
    pub fn is_bare(&self) -> bool {
        self.unread.is_empty()
    }

    /// Whichever of `choices` was given, or else one of `defaults`, drawn by the seed.
    pub fn word(&mut self, choices: &[&'static str], defaults: &[&'static str]) -> Option<&'static str> {
        let word = self.take_word(choices).or_else(|| defaults.choose(self.rng).copied())?;
        self.completed.push(word.into());
        Some(word)
    }

    /// Like [`Draft::word`], for a word that only guides the drawing and is left out of the completed request.
    pub fn take_word(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        self.offered.extend(choices.iter().map(|choice| choice.to_string()));
        let at = self.unread.iter().position(|part| choices.contains(part))?;
        let given = self.unread.remove(at);
        choices.iter().copied().find(|choice| *choice == given)
    }

    /// The text after `name=`, left out of the completed request unless [`Draft::set`] puts it there.
    pub fn take_setting(&mut self, name: &str) -> Option<&'a str> {
        self.offered.push(format!("{name}=…"));
        let value = |part: &'a str| part.strip_prefix(name)?.strip_prefix('=');
        let at = self.unread.iter().position(|part| value(part).is_some())?;
        value(self.unread.remove(at))
    }

    /// Adds `name=value` to the completed request.
    pub fn set(&mut self, name: &str, value: impl Display) {
        self.completed.push(format!("{name}={}", value.to_string().replace(' ', "")));
    }

    /// The whole number after `name=`, which must be in `legal`, or else one drawn from `usual`.
    pub fn number(&mut self, name: &str, legal: RangeInclusive<u32>, usual: RangeInclusive<u32>) -> Result<u32> {
        let number = match self.take_setting(name) {
            Some(text) => text.parse().ok().filter(|number| legal.contains(number)).ok_or_else(|| {
                anyhow!("{name} must be a whole number from {} to {}, not {text:?}", legal.start(), legal.end())
            })?,
            None => self.rng.random_range(usual),
        };
        self.set(name, number);
        Ok(number)
    }

    /// The time after `name=`, or else one drawn from `usual_ms`. Only a default may be below a millisecond.
    pub fn time(&mut self, name: &str, usual_ms: RangeInclusive<u64>) -> Result<Duration> {
        let time = match self.take_setting(name) {
            Some(text) => parse_time(name, text)?,
            None => self.draw_time(usual_ms),
        };
        if !time.is_zero() {
            self.set(name, humantime::format_duration(time));
        }
        Ok(time)
    }

    /// Whole milliseconds, with every order of magnitude in the range as likely as any other.
    pub fn draw_time(&mut self, range_ms: RangeInclusive<u64>) -> Duration {
        let (least, most) = range_ms.into_inner();
        let doublings = (most / least.max(1)).max(1).ilog2();
        let floor = least << self.rng.random_range(0..doublings.max(1));
        let ceiling = if floor * 4 > most { most } else { floor * 2 };
        Duration::from_millis(self.rng.random_range(floor..=ceiling))
    }

    /// Heads or tails.
    pub fn toss(&mut self) -> bool {
        self.rng.random()
    }

    /// The role that was named, or else the database's first. Drawn targets are kept to the nodes that run it.
    pub fn role(&mut self) -> Option<Role> {
        let database = self.shape.database.as_ref()?;
        let roles = database.roles();
        let names: Vec<_> = roles.iter().map(|role| role.name).collect();
        let name = self.word(&names, names.get(..1)?)?;
        self.confine(|node| database.has_role(node, name));
        roles.into_iter().find(|role| role.name == name)
    }

    /// Keeps drawn targets to the nodes that pass `test`.
    pub fn confine(&mut self, test: impl Fn(usize) -> bool) {
        self.eligible.retain(|&node| test(node));
    }

    /// The nodes to strike: the target that was given, or else one of `defaults`, among which `primary` stands for the
    /// database's first kind of leader. Read every other word first.
    pub fn target(&mut self, defaults: &[&'static str]) -> Result<Target> {
        let count = self.eligible.len();
        ensure!(count > 0, "this fault needs SSH nodes; give --nodes, or define a [[fault]] in the --config file");
        if let Some(label) = self.take_setting("hit") {
            self.set("hit", label);
            return Ok(Target::named(HIT, label));
        }
        if let Some(target) = self.take_setting("was") {
            let known = self.shape.targets();
            ensure!(
                known.contains(&whole_of(target)),
                "was= takes one of this database's targets: {}",
                known.join(", ")
            );
            self.set("was", target);
            return Ok(Target::named(WAS, target));
        }
        let choices =
            [&["one", "minority", "majority", "all", EVENT, NEWEST_WRITER][..], &self.shape.targets()].concat();
        let word = match self.take_word(&choices) {
            Some(word) => word,
            None => match self.unread.iter().position(|part| !part.contains('=')) {
                Some(at) => return self.named_nodes(at),
                None => {
                    let leader = self.shape.targets().first().copied();
                    let usable = defaults.iter().filter_map(|&word| if word == PRIMARY { leader } else { Some(word) });
                    usable.collect::<Vec<_>>().choose(self.rng).copied().unwrap_or("one")
                }
            },
        };
        Ok(match word {
            "one" => self.draw_nodes(1),
            "minority" => self.draw_nodes(((count - 1) / 2).max(1)),
            "majority" => self.draw_nodes(count / 2 + 1),
            "all" => {
                self.completed.push(word.into());
                Target::Nodes(self.eligible.clone())
            }
            _ => {
                self.completed.push(word.into());
                Target::Current(word)
            }
        })
    }

    /// The nodes that were named, in their order, or else `count` nodes in an order drawn by the seed.
    pub fn nodes(&mut self, count: usize) -> Result<Target> {
        match self.unread.iter().position(|part| !part.contains('=')) {
            Some(at) => self.named_nodes(at),
            None => {
                // An arrangement of every node includes a spare.
                if count == self.shape.nodes.len() {
                    self.eligible = (0..count).collect();
                }
                Ok(self.draw_nodes(count))
            }
        }
    }

    fn draw_nodes(&mut self, count: usize) -> Target {
        let mut nodes = self.eligible.clone();
        nodes.shuffle(self.rng);
        nodes.truncate(count);
        self.completed.push(nodes.iter().map(|&index| self.shape.nodes[index].as_str()).collect::<Vec<_>>().join("+"));
        Target::Nodes(nodes)
    }

    fn named_nodes(&mut self, at: usize) -> Result<Target> {
        let part = self.unread.remove(at);
        self.offered.push(format!("nodes such as {}", self.shape.nodes.join("+")));
        let mut nodes = Vec::new();
        for name in part.split('+') {
            match self.shape.nodes.iter().position(|known| known == name) {
                Some(index) if nodes.contains(&index) => bail!("{name} is named twice"),
                Some(index) => nodes.push(index),
                None => return Err(self.unexpected(name)),
            }
        }
        self.completed.push(part.into());
        Ok(Target::Nodes(nodes))
    }

    fn unexpected(&self, part: &str) -> anyhow::Error {
        match self.offered.is_empty() {
            true => anyhow!("{part:?} means nothing here, as this fault takes no options"),
            false => anyhow!("{part:?} means nothing here; expected at most one each of: {}", self.offered.join(", ")),
        }
    }
}

/// A setting's time, of at least a millisecond.
pub(crate) fn parse_time(name: &str, text: &str) -> Result<Duration> {
    let time = parse_duration(text).map_err(|cause| anyhow!("{name}: {cause}"))?;
    ensure!(time >= Duration::from_millis(1), "{name} must be at least 1ms");
    Ok(time)
}
