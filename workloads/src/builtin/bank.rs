//! The bank workload: transfers between accounts, and reads of all balances.
//!
//! Every transfer also writes its id into a ledger, so one that is lost shows even though the total still adds up.

use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use serde_json::{Map, Value, json};
use shakedown_history::Isolation;

use super::choices::{Choices, Pause, lock};
use super::range_read::RangeRead;
use super::{batches, on_every_table, table_names};
use crate::{
    BankTransfers, BoxFuture, Dialect, Load, Session, SqlError, SqlPath, StatementId, Statements, Transaction,
    Workload, WorkloadOptions,
};

/// Small beside the transfers, so that accounts often run dry and the guard against overdrawing is tested.
const OPENING_BALANCE: i64 = 20;
const MAX_TRANSFER: i64 = 10;
/// Every read records every balance.
const MAX_ACCOUNTS: u32 = 1000;
const IDS_PER_LEDGER_READ: usize = 2000;

pub(super) fn build(options: &WorkloadOptions, load: &Load, dialect: &Dialect) -> Result<Arc<dyn Workload>> {
    ensure!((2..=MAX_ACCOUNTS).contains(&options.key_count), "bank needs a --key-count from 2 to {MAX_ACCOUNTS}");
    let in_place_share = match options.bank_transfers {
        BankTransfers::InPlace => 1.0,
        BankTransfers::Auto if load.isolation < Isolation::RepeatableRead => 1.0,
        BankTransfers::Auto | BankTransfers::Mixed => 0.5,
        BankTransfers::ReadThenWrite => 0.0,
    };
    let sql = Arc::new(BankSql::new(options, load, dialect));
    let generator = Mutex::new(Generator { choices: Choices::new(options, load.seed), transfers: 0 });
    Ok(Arc::new(Bank { sql, in_place_share, generator }))
}

struct BankSql {
    accounts: i64,
    catalog: Statements,
    setup: Vec<String>,
    tables: Vec<TableSql>,
    read_all: StatementId,
    write_ledger: StatementId,
    read_ledger: StatementId,
}

struct TableSql {
    read: StatementId,
    read_for_update: StatementId,
    set: StatementId,
    /// Adds `$2`, which may be negative, unless that would overdraw the account.
    add: StatementId,
}

impl BankSql {
    fn new(options: &WorkloadOptions, load: &Load, dialect: &Dialect) -> Self {
        let names = table_names("bank", options.tables.min(options.key_count));
        let mut setup = vec![dialect.create_table("bank_ledger", "id bigint PRIMARY KEY")];
        let mut catalog = Statements::new(load, dialect);
        let mut tables = Vec::new();
        for (number, table) in names.iter().enumerate() {
            let accounts = (number as u32..options.key_count).step_by(names.len());
            let rows: Vec<_> = accounts.map(|id| format!("({id}, {OPENING_BALANCE})")).collect();
            setup.push(dialect.create_table(table, "id bigint PRIMARY KEY, balance bigint NOT NULL"));
            setup.push(format!("INSERT INTO {table} VALUES {} ON CONFLICT DO NOTHING", rows.join(", ")));
            let read = format!("SELECT id, balance FROM {table} WHERE id = $1");
            tables.push(TableSql {
                read_for_update: catalog.add(format!("{read} FOR UPDATE")),
                read: catalog.add(read),
                set: catalog.add(format!("UPDATE {table} SET balance = $2 WHERE id = $1")),
                add: catalog
                    .add(format!("UPDATE {table} SET balance = balance + $2 WHERE id = $1 AND balance + $2 >= 0")),
            });
        }
        Self {
            accounts: options.key_count.into(),
            setup,
            tables,
            read_all: catalog.add(on_every_table(&names, |table| format!("SELECT id, balance FROM {table}"))),
            write_ledger: catalog.add("INSERT INTO bank_ledger VALUES ($1)"),
            read_ledger: catalog.add(format!("SELECT id FROM bank_ledger WHERE {}", dialect.between("id"))),
            catalog,
        }
    }

    fn table(&self, account: i64) -> &TableSql {
        &self.tables[account as usize % self.tables.len()]
    }

    fn read(&self, account: i64, locks: bool) -> StatementId {
        if locks { self.table(account).read_for_update } else { self.table(account).read }
    }
}

struct Bank {
    sql: Arc<BankSql>,
    in_place_share: f64,
    generator: Mutex<Generator>,
}

struct Generator {
    choices: Choices,
    transfers: i64,
}

impl Workload for Bank {
    fn checker(&self) -> &str {
        "bank"
    }

    fn catalog(&self) -> &Statements {
        &self.sql.catalog
    }

    fn setup(&self) -> Vec<String> {
        self.sql.setup.clone()
    }

    fn generate(&self) -> Box<dyn Transaction> {
        let Generator { choices, transfers } = &mut *lock(&self.generator);
        let (sql, last) = (Arc::clone(&self.sql), self.sql.accounts - 1);
        if choices.chance(0.4) {
            let form = if choices.chance(0.6) { ReadForm::OneStatement } else { ReadForm::EachAccount };
            return Box::new(Read { sql, form });
        }
        *transfers += 1;
        let from = choices.among(0..=last);
        Box::new(Transfer {
            id: *transfers - 1,
            from,
            to: (from + choices.among(1..=last)) % sql.accounts,
            amount: choices.among(1..=MAX_TRANSFER),
            in_place: choices.chance(self.in_place_share),
            locks: choices.path(SqlPath::ForUpdate, 0.2),
            pause: choices.pause(0.1),
            sql,
        })
    }

    fn final_reads(&self) -> Vec<Box<dyn Transaction>> {
        let balances = Box::new(Read { sql: Arc::clone(&self.sql), form: ReadForm::LockEachAccount }) as _;
        let ledger = batches(lock(&self.generator).transfers, IDS_PER_LEDGER_READ);
        let ledger = ledger
            .map(|ids| Box::new(RangeRead { f: "read-ledger", statement: self.sql.read_ledger, range: ids }) as _);
        std::iter::once(balances).chain(ledger).collect()
    }

    fn facts(&self) -> Value {
        json!({
            "accounts": (0..self.sql.accounts).collect::<Vec<_>>(),
            "total": self.sql.accounts * OPENING_BALANCE,
            "opening_balance": OPENING_BALANCE,
            "in_place": self.in_place_share == 1.0,
            "snapshot_statements": [self.sql.read_all],
        })
    }
}

struct Transfer {
    sql: Arc<BankSql>,
    id: i64,
    from: i64,
    to: i64,
    amount: i64,
    in_place: bool,
    locks: bool,
    pause: Pause,
}

impl Transfer {
    /// Lowest account first, so that transfers do not deadlock. A credit may thus come first and be rolled back.
    fn changes(&self) -> [(i64, i64); 2] {
        let mut changes = [(self.from, -self.amount), (self.to, self.amount)];
        changes.sort_unstable();
        changes
    }

    async fn in_place(&self, session: &mut Session) -> Result<(), SqlError> {
        for (account, change) in self.changes() {
            if session.execute(self.sql.table(account).add, &[account, change]).await? == 0 {
                return Err(SqlError::declined("insufficient funds"));
            }
            self.pause.take().await;
        }
        Ok(())
    }

    async fn read_then_write(&self, session: &mut Session) -> Result<(), SqlError> {
        let mut writes = self.changes();
        for (account, balance) in &mut writes {
            let rows = session.query(self.sql.read(*account, self.locks), &[*account]).await?;
            *balance += rows.first().ok_or_else(|| SqlError::client("no such account"))?.try_get::<_, i64>(1)?;
            if *balance < 0 {
                return Err(SqlError::declined("insufficient funds"));
            }
        }
        self.pause.take().await;
        for (account, balance) in writes {
            session.execute(self.sql.table(account).set, &[account, balance]).await?;
        }
        Ok(())
    }
}

impl Transaction for Transfer {
    fn f(&self) -> &'static str {
        "transfer"
    }

    fn value(&self) -> Value {
        json!({ "id": self.id, "from": self.from, "to": self.to, "amount": self.amount })
    }

    fn is_read_only(&self) -> bool {
        false
    }

    fn run<'a>(&'a self, session: &'a mut Session) -> BoxFuture<'a, Result<Value, SqlError>> {
        Box::pin(async move {
            if self.in_place {
                self.in_place(session).await?
            } else {
                self.read_then_write(session).await?
            }
            session.execute(self.sql.write_ledger, &[self.id]).await?;
            Ok(self.value())
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadForm {
    OneStatement,
    EachAccount,
    /// A transfer in doubt holds its accounts' locks until it is settled. Once this read has had every lock, nothing
    /// more can commit, and the ledger must agree with the balances that it saw.
    LockEachAccount,
}

struct Read {
    sql: Arc<BankSql>,
    form: ReadForm,
}

impl Transaction for Read {
    fn f(&self) -> &'static str {
        "read"
    }

    fn value(&self) -> Value {
        Value::Null
    }

    fn is_read_only(&self) -> bool {
        self.form != ReadForm::LockEachAccount
    }

    fn run<'a>(&'a self, session: &'a mut Session) -> BoxFuture<'a, Result<Value, SqlError>> {
        Box::pin(async move {
            let mut rows = Vec::new();
            if self.form == ReadForm::OneStatement {
                rows = session.query(self.sql.read_all, &[]).await?;
            } else {
                for account in 0..self.sql.accounts {
                    rows.extend(session.query(self.sql.read(account, !self.is_read_only()), &[account]).await?);
                }
            }
            let mut balances = Map::new();
            for row in rows {
                // An account that comes back twice counts twice, as it would in an application's total.
                let balance = balances.entry(row.try_get::<_, i64>(0)?.to_string()).or_insert(Value::Null);
                *balance = balance.as_i64().unwrap_or(0).saturating_add(row.try_get(1)?).into();
            }
            Ok(balances.into())
        })
    }
}
