//! The set workload: inserts of unique numbers, and reads of which are there.
//!
//! A read covers a short range, mostly of the newest numbers, so its cost does not grow with the length of the run.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use serde_json::Value;

use super::choices::{Choices, lock};
use super::range_read::RangeRead;
use super::{batches, on_every_table, table_names};
use crate::{
    BoxFuture, Dialect, Load, Session, SqlError, SqlPath, StatementId, Statements, Transaction, Workload,
    WorkloadOptions,
};

const ELEMENTS_PER_READ: i64 = 32;
const ELEMENTS_PER_FINAL_READ: usize = 2000;

pub(super) fn build(options: &WorkloadOptions, load: &Load, dialect: &Dialect) -> Result<Arc<dyn Workload>> {
    let names = table_names("set", options.tables);
    let columns = "k bigint PRIMARY KEY, sk bigint NOT NULL";
    let setup = names.iter().flat_map(|t| [dialect.create_table(t, columns), dialect.create_index(t, "sk")]).collect();
    let mut catalog = Statements::new(load, dialect);
    let add = names.iter().map(|table| catalog.add(format!("INSERT INTO {table} (k, sk) VALUES ($1, $1)"))).collect();
    let read = ["k", "sk"].map(|column| {
        catalog.add(on_every_table(&names, |table| format!("SELECT k FROM {table} WHERE {}", dialect.between(column))))
    });
    let generator = Mutex::new(Generator { choices: Choices::new(options, load.seed), added: 0 });
    Ok(Arc::new(Set { catalog, setup, add, read, generator }))
}

struct Set {
    catalog: Statements,
    setup: Vec<String>,
    /// One for each table.
    add: Vec<StatementId>,
    /// By primary key, and by secondary index.
    read: [StatementId; 2],
    generator: Mutex<Generator>,
}

struct Generator {
    choices: Choices,
    added: i64,
}

impl Workload for Set {
    fn checker(&self) -> &str {
        "set"
    }

    fn catalog(&self) -> &Statements {
        &self.catalog
    }

    fn setup(&self) -> Vec<String> {
        self.setup.clone()
    }

    fn generate(&self) -> Box<dyn Transaction> {
        let Generator { choices, added } = &mut *lock(&self.generator);
        if *added == 0 || choices.chance(0.6) {
            let element = std::mem::replace(added, *added + 1);
            return Box::new(Add { statement: self.add[element as usize % self.add.len()], element });
        }
        // Looking back by every order of magnitude measures staleness of any length.
        let look_back = if choices.chance(0.25) { (*added as f64).powf(choices.fraction()) as i64 } else { 1 };
        let last = *added - look_back;
        let statement = self.read[usize::from(choices.path(SqlPath::SecondaryIndex, 0.3))];
        Box::new(RangeRead { f: "read", statement, range: (last - ELEMENTS_PER_READ + 1).max(0)..=last })
    }

    fn final_reads(&self) -> Vec<Box<dyn Transaction>> {
        let ranges = batches(lock(&self.generator).added, ELEMENTS_PER_FINAL_READ);
        ranges.map(|range| Box::new(RangeRead { f: "read", statement: self.read[0], range }) as _).collect()
    }
}

struct Add {
    statement: StatementId,
    element: i64,
}

impl Transaction for Add {
    fn f(&self) -> &'static str {
        "add"
    }

    fn value(&self) -> Value {
        self.element.into()
    }

    fn is_read_only(&self) -> bool {
        false
    }

    fn run<'a>(&'a self, session: &'a mut Session) -> BoxFuture<'a, Result<Value, SqlError>> {
        Box::pin(async move { session.execute(self.statement, &[self.element]).await.map(|_| self.value()) })
    }
}
