//! Reads a suite file. All of it is checked here, so that a typo never waits for its case's turn.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use shakedown_store::Retention;

use super::case::{Case, Draft};
use super::{MAX_RUNS, matrix, setting};
use crate::child;
use crate::commands::prune::{parse_age, parse_size};
use crate::document::{Document, Entry};

const KEYS: [&str; 9] = ["name", "budget", "repeat", "grace", "prune", "defaults", "matrix", "exclude", "case"];

/// What a suite file asks for.
#[derive(Debug)]
pub struct Suite {
    pub name: String,
    /// How long one shard may go on starting cases.
    pub budget: Option<Duration>,
    /// How long a case gets to heal and report once it is told to stop.
    pub grace: Duration,
    pub retention: Retention,
    pub cases: Vec<Case>,
}

impl Suite {
    pub fn load(path: &Path) -> Result<Self> {
        Document::read(path, |root| Self::interpret(root, path))
    }

    fn interpret(root: Entry, path: &Path) -> Result<Self> {
        let mut suite = Self {
            name: path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            budget: None,
            grace: child::DEFAULT_GRACE,
            retention: Retention::default(),
            cases: Vec::new(),
        };
        let (mut defaults, mut matrices, mut exclusions, mut singles) = (Draft::default(), vec![], vec![], vec![]);
        for entry in root.entries()? {
            match entry.key {
                "name" => suite.name = entry.name()?,
                "budget" => suite.budget = Some(entry.duration()?),
                "grace" => suite.grace = entry.duration()?,
                "repeat" => defaults.set(entry)?,
                "prune" => suite.retention = retention(entry)?,
                "defaults" => entry.entries()?.into_iter().try_for_each(|entry| defaults.set(entry))?,
                "matrix" => matrices = entry.items(),
                "exclude" => exclusions = entry.items(),
                "case" => singles = entry.items(),
                key if key == "timeout" || setting::names().any(|name| name == key) => {
                    return Err(entry.error(format!("`{key}` belongs under [defaults], [matrix] or [[case]]")));
                }
                _ => return Err(entry.unknown_key(KEYS)),
            }
        }

        let mut cells = Vec::new();
        for &matrix in &matrices {
            cells.extend(matrix::expand(matrix, &defaults)?);
            if cells.len() > MAX_RUNS {
                return Err(matrix.error(format!("the matrices have more than {MAX_RUNS} cases")));
            }
        }
        matrix::exclude(&mut cells, &exclusions)?;
        let (mut names, mut runs) = (BTreeSet::new(), 0);
        let from_matrices = cells.into_iter().map(|cell| (cell.origin(), cell.finish()));
        for (origin, case) in from_matrices.chain(singles.into_iter().map(|it| (it, single(it, &defaults)))) {
            let case = case?;
            runs += case.repeat as usize;
            if !names.insert(case.name.clone()) {
                return Err(origin.error(format!("two cases are called `{}`; give one another `name`", case.name)));
            } else if runs > MAX_RUNS {
                return Err(origin.error(format!("the suite has more than {MAX_RUNS} runs")));
            }
            suite.cases.push(case);
        }
        if suite.cases.is_empty() {
            return Err(root.error("the suite has no cases: give it a [matrix] or a [[case]]"));
        }
        Ok(suite)
    }
}

fn single<'a>(table: Entry<'a>, defaults: &Draft<'a>) -> Result<Case> {
    let mut draft = defaults.clone();
    table.entries()?.into_iter().try_for_each(|entry| draft.set(entry))?;
    let name = draft.name().ok_or_else(|| table.error("a [[case]] needs a `name`"))?.to_string();
    draft.finish(name, table)
}

fn retention(table: Entry) -> Result<Retention> {
    let mut retention = Retention::default();
    for entry in table.entries()? {
        match entry.key {
            "older-than" => retention.max_age = Some(entry.parsed(parse_age)?),
            "failures-older-than" => retention.max_failure_age = Some(entry.parsed(parse_age)?),
            "max-size" => retention.max_bytes = Some(entry.parsed(parse_size)?),
            _ => return Err(entry.unknown_key(["older-than", "failures-older-than", "max-size"])),
        }
    }
    Ok(retention)
}
