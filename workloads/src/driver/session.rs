//! One connection running transactions, and the rule that names each outcome.
//!
//! Before COMMIT is sent, every error and timeout is a `fail`. From then on only the dialect's table can make it one.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use shakedown_history::OpType;
use tokio_postgres::types::Type;
use tokio_postgres::{Row, Statement};

use crate::client::{timed_out, within};
use crate::{Connection, Dialect, SqlError, StatementId, Statements, Transaction, Workload};

/// The row that set-up inserts last. A standby that shows it has all of the workload's first rows.
pub(super) const MARK_READY: &str = "INSERT INTO shakedown_heartbeat VALUES (0) ON CONFLICT DO NOTHING";
const IS_READY: &str = "SELECT id FROM shakedown_heartbeat WHERE id = 0";

/// What a [`Transaction`] sends its statements through.
pub struct Session {
    connection: Connection,
    workload: Arc<dyn Workload>,
    dialect: Dialect,
    op_timeout: Duration,
    is_stale: bool,
    prepared: Vec<Option<Statement>>,
    sent: Vec<Vec<i64>>,
    /// The first error of the open transaction. A COMMIT after it would roll back and still look like success.
    error: Option<SqlError>,
    /// The transaction's BEGIN, until it is sent with or before the first statement.
    unsent_begin: Option<StatementId>,
    begin_failed: bool,
    commit_sent: bool,
    is_usable: bool,
}

/// How a transaction ended.
pub(super) struct Outcome {
    pub kind: OpType,
    /// The completion's value when `ok`, otherwise the reason.
    pub result: Result<Value, SqlError>,
    pub sent: Vec<Vec<i64>>,
}

impl Session {
    pub(super) async fn new(
        connection: Connection,
        workload: Arc<dyn Workload>,
        dialect: Dialect,
        op_timeout: Duration,
    ) -> Result<Self, SqlError> {
        for setting in dialect.tuning(op_timeout) {
            match within(op_timeout, connection.execute(&setting)).await {
                Err(error) if error.sqlstate.is_none() => return Err(error),
                _accepted_or_refused => {}
            }
        }
        let prepared = vec![None; workload.catalog().all().len()];
        let (sent, error, unsent_begin) = (Vec::new(), None, None);
        let (is_stale, begin_failed, commit_sent, is_usable) = (false, false, false, true);
        Ok(Self {
            connection,
            workload,
            dialect,
            op_timeout,
            is_stale,
            prepared,
            sent,
            error,
            unsent_begin,
            begin_failed,
            commit_sent,
            is_usable,
        })
    }

    /// Turns it into a session for stale reads, unless set-up has not reached this node yet.
    pub(super) async fn into_stale(self) -> Result<Self, SqlError> {
        let switch = async {
            for setting in self.dialect.stale_settings() {
                self.connection.execute(&setting).await?;
            }
            self.connection.execute(self.workload.catalog().sql(Statements::BEGIN_STALE)).await?;
            self.connection.scalar(IS_READY).await?.ok_or_else(|| SqlError::client("set-up has not reached it"))?;
            self.connection.execute("ROLLBACK").await
        };
        within(self.op_timeout, switch).await?;
        Ok(Self { is_stale: true, ..self })
    }

    /// Runs a statement and gives its rows.
    pub async fn query(&mut self, id: StatementId, parameters: &[i64]) -> Result<Vec<Row>, SqlError> {
        // A read can share BEGIN's round trip. A write cannot: should BEGIN fail, it would commit by itself.
        let is_read = self.prepared[id.0].is_some() && self.workload.catalog().sql(id).starts_with("SELECT");
        let begin = self.unsent_begin.take_if(|_| is_read);
        self.prepare(id, parameters).await?;
        let statement = self.prepared[id.0].as_ref().expect("just prepared");
        let begun = async {
            let Some(begin) = begin else { return Ok(()) };
            self.connection.client().batch_execute(self.workload.catalog().sql(begin)).await
        };
        let rows = async {
            let rows = self.connection.client().query_raw(statement, parameters).await?;
            futures_util::TryStreamExt::try_collect(rows).await
        };
        let (begun, rows) = tokio::join!(biased; begun, rows);
        self.begin_failed |= begun.is_err();
        self.note_error(begun.and(rows))
    }

    /// Runs a statement and gives the number of rows that it changed.
    pub async fn execute(&mut self, id: StatementId, parameters: &[i64]) -> Result<u64, SqlError> {
        self.prepare(id, parameters).await?;
        let statement = self.prepared[id.0].as_ref().expect("just prepared");
        let result = self.connection.client().execute_raw(statement, parameters).await;
        self.note_error(result)
    }

    /// Runs a statement that cannot be prepared everywhere, such as SAVEPOINT.
    pub async fn command(&mut self, id: StatementId) -> Result<(), SqlError> {
        self.begin().await?;
        self.note_sent(id, &[]);
        self.send(id).await
    }

    /// Sends BEGIN, unless that has been done.
    async fn begin(&mut self) -> Result<(), SqlError> {
        // A workload that ignored the failure of BEGIN would go on to write outside any transaction.
        if let Some(error) = self.error.as_ref().filter(|_| self.begin_failed) {
            return Err(error.clone());
        }
        let Some(begin) = self.unsent_begin.take() else { return Ok(()) };
        self.send(begin).await.inspect_err(|_| self.begin_failed = true)
    }

    async fn send(&mut self, id: StatementId) -> Result<(), SqlError> {
        let result = self.connection.client().batch_execute(self.workload.catalog().sql(id)).await;
        self.note_error(result)
    }

    async fn prepare(&mut self, id: StatementId, parameters: &[i64]) -> Result<(), SqlError> {
        self.begin().await?;
        self.note_sent(id, parameters);
        if self.prepared[id.0].is_none() {
            let types = vec![Type::INT8; parameters.len()];
            let result = self.connection.client().prepare_typed(self.workload.catalog().sql(id), &types).await;
            self.prepared[id.0] = Some(self.note_error(result)?);
        }
        Ok(())
    }

    fn note_sent(&mut self, id: StatementId, parameters: &[i64]) {
        self.sent.push([&[id.0 as i64], parameters].concat());
    }

    fn note_error<T>(&mut self, result: Result<T, tokio_postgres::Error>) -> Result<T, SqlError> {
        result.map_err(|error| self.error.get_or_insert(error.into()).clone())
    }

    pub(super) fn node(&self) -> &str {
        self.connection.node()
    }

    /// Whether another transaction may follow on this connection.
    pub(super) fn is_usable(&self) -> bool {
        self.is_usable && !self.connection.client().is_closed()
    }

    /// Runs one transaction, once. It is given up at the deadline, or when `give_up` yields a reason.
    pub(super) async fn transact(
        &mut self,
        transaction: &dyn Transaction,
        give_up: impl Future<Output = SqlError>,
    ) -> Outcome {
        (self.error, self.commit_sent, self.is_usable) = (None, false, false);
        let limit = self.op_timeout;
        let reply = tokio::select! {
            biased;
            reply = self.begin_to_end(transaction) => reply,
            () = tokio::time::sleep(limit) => Err(timed_out(limit)),
            reason = give_up => Err(reason),
        };
        let (kind, result) = match reply {
            Ok((value, None)) => (OpType::Ok, Ok(value)),
            Ok((_, Some(warning))) => (OpType::Info, Err(warning)),
            Err(error) if self.commit_sent => (self.dialect.outcome_at_commit(&error), Err(error)),
            Err(error) => (OpType::Fail, Err(self.error.take().unwrap_or(error))),
        };
        // Anything but contention may mean that the node has lost its role, which only a new connection finds out.
        self.is_usable &= kind != OpType::Info && result.as_ref().err().is_none_or(SqlError::is_routine);
        Outcome { kind, result, sent: std::mem::take(&mut self.sent) }
    }

    /// Gives the completion's value and any warning that came with the reply to COMMIT.
    async fn begin_to_end(&mut self, transaction: &dyn Transaction) -> Result<(Value, Option<SqlError>), SqlError> {
        let begin = match (self.is_stale, transaction.is_read_only()) {
            (true, _) => Statements::BEGIN_STALE,
            (false, true) => Statements::BEGIN_READ_ONLY,
            (false, false) => Statements::BEGIN,
        };
        self.note_sent(begin, &[]);
        (self.unsent_begin, self.begin_failed) = (Some(begin), false);
        let value = match (transaction.run(self).await, self.error.clone()) {
            (Ok(value), None) => value,
            (_, Some(error)) | (Err(error), None) => {
                self.error = Some(error.clone());
                self.is_usable = self.command(Statements::ROLLBACK).await.is_ok();
                return Err(error);
            }
        };
        self.begin().await?;
        self.note_sent(Statements::COMMIT, &[]);
        self.commit_sent = true;
        let reply = self.connection.commit().await;
        // Only PostgreSQL is known to have closed the transaction after a refused COMMIT.
        self.is_usable = reply.is_ok() || self.dialect == Dialect::Postgres;
        Ok((value, reply?))
    }
}
