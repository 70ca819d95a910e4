//! The append and register workloads: transactions of reads and unique writes over a few short-lived keys.
//!
//! Each step takes an SQL path chosen by the seed. The history shows only reads and writes, whatever the path.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::batches;
use super::choices::{Choices, Pause, lock};
use super::keys::KeyPool;
use super::txn_sql::{Datatype, TxnSql};
use crate::{
    BoxFuture, Dialect, Load, ReadFrom, Session, SqlError, SqlPath, Statements, Transaction, Workload, WorkloadOptions,
};

const KEYS_PER_FINAL_READ: usize = 32;
/// Two nodes can only be seen to disagree on the order of two writes by readers that each cover both. So when reads go
/// to standbys, this share of the transactions reads all of the hottest keys.
const SURVEY_SHARE: f64 = 0.5;
const KEYS_PER_SURVEY: usize = 6;

pub(super) fn append(options: &WorkloadOptions, load: &Load, dialect: &Dialect) -> Result<Arc<dyn Workload>> {
    build(Datatype::List, options, load, dialect)
}

pub(super) fn register(options: &WorkloadOptions, load: &Load, dialect: &Dialect) -> Result<Arc<dyn Workload>> {
    build(Datatype::Register, options, load, dialect)
}

fn build(datatype: Datatype, options: &WorkloadOptions, load: &Load, dialect: &Dialect) -> Result<Arc<dyn Workload>> {
    let (min, max) = (options.min_txn_length, options.max_txn_length);
    ensure!(min <= max, "--min-txn-length {min} is above --max-txn-length {max}");
    let generator = Generator {
        datatype,
        choices: Choices::new(options, load.seed),
        keys: KeyPool::new(options, options.max_writes_per_key.into()),
        lengths: min.into()..=max.into(),
        surveys: load.read_from == ReadFrom::Any,
    };
    let sql = Arc::new(TxnSql::new(datatype, options.tables, load, dialect));
    Ok(Arc::new(Txns { sql, generator: Mutex::new(generator) }))
}

struct Txns {
    sql: Arc<TxnSql>,
    generator: Mutex<Generator>,
}

impl Workload for Txns {
    fn checker(&self) -> &str {
        if self.sql.datatype == Datatype::List { "append" } else { "register" }
    }

    fn catalog(&self) -> &Statements {
        &self.sql.catalog
    }

    fn setup(&self) -> Vec<String> {
        self.sql.setup.clone()
    }

    fn generate(&self) -> Box<dyn Transaction> {
        Box::new(Txn { sql: Arc::clone(&self.sql), steps: lock(&self.generator).steps() })
    }

    fn final_reads(&self) -> Vec<Box<dyn Transaction>> {
        let read = |keys| Txn { sql: Arc::clone(&self.sql), steps: vec![(Pause::default(), Step::ReadRange(keys))] };
        batches(lock(&self.generator).keys.issued(), KEYS_PER_FINAL_READ)
            .map(|keys| Box::new(read(keys)) as _)
            .collect()
    }

    fn facts(&self) -> Value {
        json!({ "snapshot_statements": self.sql.tables.iter().flat_map(|table| &table.read_two).collect::<Vec<_>>() })
    }
}

enum Step {
    Read { key: i64, by_index: bool, locks: bool },
    ReadTwo(i64, i64),
    ReadRange(RangeInclusive<i64>),
    Write(Write),
}

struct Write {
    key: i64,
    value: i64,
    /// `None` is `ON CONFLICT`. Otherwise it updates, through the secondary index if true, and inserts if need be.
    update_by_index: Option<bool>,
    under_savepoint: bool,
    is_undone: bool,
}

struct Generator {
    datatype: Datatype,
    choices: Choices,
    keys: KeyPool,
    lengths: RangeInclusive<i64>,
    surveys: bool,
}

impl Generator {
    fn steps(&mut self) -> Vec<(Pause, Step)> {
        if self.surveys && self.choices.chance(SURVEY_SHARE) {
            return self.survey();
        }
        let length = self.choices.among(self.lengths.clone());
        let kinds: Vec<bool> = (0..length).map(|_| self.choices.chance(0.5)).collect();
        let may_lock = kinds.contains(&true);
        let mut steps: Vec<(Pause, Step)> = Vec::with_capacity(kinds.len());
        for is_write in kinds {
            let step = if is_write { Step::Write(self.write()) } else { self.read(may_lock) };
            if !steps.last_mut().is_some_and(|(_, last)| self.merge(last, &step)) {
                let pause = if steps.is_empty() { Pause::default() } else { self.choices.pause(0.05) };
                steps.push((pause, step));
            }
        }
        steps
    }

    fn survey(&mut self) -> Vec<(Pause, Step)> {
        let keys: Vec<_> = self.keys.hottest_first().take(KEYS_PER_SURVEY).collect();
        let width = if self.choices.path(SqlPath::MultiKeyReads, 1.0) { 2 } else { 1 };
        let read = |keys: &[i64]| match *keys {
            [first, second] => Step::ReadTwo(first, second),
            _ => Step::Read { key: keys[0], by_index: false, locks: false },
        };
        keys.chunks(width).map(|keys| (Pause::default(), read(keys))).collect()
    }

    /// Sometimes folds a read into the one before it.
    fn merge(&mut self, last: &mut Step, next: &Step) -> bool {
        let (&Step::Read { key: first, .. }, &Step::Read { key: second, .. }) = (&*last, next) else { return false };
        let merges = first != second && self.choices.path(SqlPath::MultiKeyReads, 0.4);
        if merges {
            *last = Step::ReadTwo(first, second);
        }
        merges
    }

    fn read(&mut self, may_lock: bool) -> Step {
        Step::Read {
            key: self.keys.for_read(&mut self.choices),
            by_index: self.choices.path(SqlPath::SecondaryIndex, 0.3),
            locks: may_lock && self.choices.path(SqlPath::ForUpdate, 0.1),
        }
    }

    fn write(&mut self) -> Write {
        let (key, value) = self.keys.for_write(&mut self.choices);
        let by_index = self.choices.path(SqlPath::SecondaryIndex, 0.2);
        let updates = self.choices.path(SqlPath::UpdateThenInsert, 0.3) || by_index;
        let under_savepoint = self.choices.path(SqlPath::Savepoints, 0.1);
        // The register format has no way to record a write that was undone.
        let is_undone = under_savepoint && self.datatype == Datatype::List && self.choices.chance(0.5);
        Write { key, value, update_by_index: updates.then_some(by_index), under_savepoint, is_undone }
    }
}

struct Txn {
    sql: Arc<TxnSql>,
    steps: Vec<(Pause, Step)>,
}

fn read_step(key: i64, value: Value) -> Value {
    Value::Array(vec!["r".into(), key.into(), value])
}

impl Txn {
    fn write_step(&self, write: &Write) -> Value {
        let name = match (self.sql.datatype, write.is_undone) {
            (Datatype::Register, _) => "w",
            (Datatype::List, false) => "append",
            (Datatype::List, true) => "append-undone",
        };
        Value::Array(vec![name.into(), write.key.into(), write.value.into()])
    }

    async fn write(&self, session: &mut Session, write: &Write) -> Result<(), SqlError> {
        let (table, parameters) = (self.sql.table(write.key), [write.key, write.value]);
        if write.under_savepoint {
            session.command(self.sql.savepoint).await?;
        }
        if let Some(by_index) = write.update_by_index {
            if session.execute(table.update[usize::from(by_index)], &parameters).await? == 0 {
                session.execute(table.insert, &parameters).await?;
            }
        } else {
            session.execute(table.upsert, &parameters).await?;
        }
        if write.under_savepoint {
            session.command(if write.is_undone { self.sql.undo } else { self.sql.release }).await?;
        }
        Ok(())
    }

    async fn perform(&self, session: &mut Session, step: &Step, done: &mut Vec<Value>) -> Result<(), SqlError> {
        let sql = &*self.sql;
        match *step {
            Step::Read { key, by_index, locks } => {
                let paths = if locks { sql.table(key).read_for_update } else { sql.table(key).read };
                let rows = session.query(paths[usize::from(by_index)], &[key]).await?;
                done.push(read_step(key, sql.value(&rows, 0)?));
            }
            Step::ReadTwo(first, second) => {
                let rows = session.query(sql.table(first).read_two[sql.table_number(second)], &[first, second]).await?;
                done.extend([read_step(first, sql.value(&rows, 0)?), read_step(second, sql.value(&rows, 1)?)]);
            }
            Step::ReadRange(ref keys) => {
                let rows = session.query(sql.read_range, &[*keys.start(), *keys.end()]).await?;
                for key in keys.clone() {
                    let found = rows.iter().filter(|row| row.try_get(1).ok() == Some(key));
                    done.push(read_step(key, sql.value(found, 0)?));
                }
            }
            Step::Write(ref write) => {
                self.write(session, write).await?;
                done.push(self.write_step(write));
            }
        }
        Ok(())
    }
}

impl Transaction for Txn {
    fn f(&self) -> &'static str {
        "txn"
    }

    fn value(&self) -> Value {
        let mut steps = Vec::with_capacity(self.steps.len());
        let unread = |key| read_step(key, Value::Null);
        for (_, step) in &self.steps {
            match step {
                Step::Read { key, .. } => steps.push(unread(*key)),
                Step::ReadTwo(first, second) => steps.extend([*first, *second].map(unread)),
                Step::ReadRange(keys) => steps.extend(keys.clone().map(unread)),
                Step::Write(write) => steps.push(self.write_step(write)),
            }
        }
        Value::Array(steps)
    }

    fn is_read_only(&self) -> bool {
        !self.steps.iter().any(|(_, step)| matches!(step, Step::Write(_)))
    }

    fn run<'a>(&'a self, session: &'a mut Session) -> BoxFuture<'a, Result<Value, SqlError>> {
        Box::pin(async move {
            let mut done = Vec::with_capacity(self.steps.len());
            for (pause, step) in &self.steps {
                pause.take().await;
                self.perform(session, step, &mut done).await?;
            }
            Ok(Value::Array(done))
        })
    }
}
