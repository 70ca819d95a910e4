//! The database under test: its endpoints, its dialect, and the schema that holds everything a run creates.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::{Instant, sleep, timeout_at};

use super::{Connection, Dialect, Endpoint, SqlError, within};

const RETRY_EVERY: Duration = Duration::from_millis(100);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
/// Once one node has claimed to be the primary, how long the others have to claim it too.
const RIVAL_GRACE: Duration = Duration::from_secs(1);
/// DDL takes seconds on a distributed database, and the first commit may wait for a standby to be cloned.
const DDL_TIMEOUT: Duration = Duration::from_secs(60);
const DROP_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_TABLETS: u32 = 3;

/// What the server says it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// `postgres`, `lightdb`, `yugabyte` or `cockroach`.
    pub product: String,
    /// For a headline: `PostgreSQL 15.18`.
    pub version: String,
    /// The built-in promise profile that fits it.
    pub profile: String,
    /// The dialect to speak to it.
    pub dialect: Dialect,
}

/// The database under test. Clones share one schema.
#[derive(Clone, Debug)]
pub struct Target {
    endpoints: Arc<[Endpoint]>,
    dialect: Dialect,
    schema: String,
    schema_may_exist: Arc<AtomicBool>,
}

impl Target {
    /// Picks a random schema name. Nothing is sent yet.
    pub fn new(endpoints: Vec<Endpoint>, dialect: Dialect) -> Self {
        let schema = format!("shakedown_{:012x}", rand::random::<u64>() >> 16);
        Self { endpoints: endpoints.into(), dialect, schema, schema_may_exist: Arc::default() }
    }

    /// A database that is already running, spoken to in the dialect of the product that answers.
    pub async fn detect(endpoints: Vec<Endpoint>) -> Result<(Self, Identity)> {
        let target = Self::new(endpoints, Dialect::Postgres);
        // One node with a wrong password or certificate would otherwise go unused without a word.
        for (endpoint, result) in
            target.endpoints.iter().zip(join_all(target.endpoints.iter().map(Connection::open)).await)
        {
            if let Err(error) = result {
                bail!("cannot connect to {}:{}: {error}", endpoint.host(), endpoint.port());
            }
        }
        let identity = target.identify().await?;
        Ok((Self { dialect: identity.dialect, ..target }, identity))
    }

    /// The servers, in the order given.
    pub fn endpoints(&self) -> &[Endpoint] {
        &self.endpoints
    }

    /// The dialect spoken.
    pub fn dialect(&self) -> &Dialect {
        &self.dialect
    }

    /// The name of our schema, which is all of every connection's `search_path`.
    pub fn schema(&self) -> &str {
        &self.schema
    }

    /// A connection to the endpoint at this position, whatever its role.
    pub async fn connect(&self, position: usize) -> Result<Connection, SqlError> {
        let connection = Connection::open(&self.endpoints[position]).await?;
        within(PROBE_TIMEOUT, connection.execute(&format!("SET search_path TO {}", self.schema))).await?;
        Ok(connection)
    }

    /// A connection to the current primary. Of several nodes that claim the role, the one promoted last is taken.
    pub async fn connect_primary(&self) -> Result<Connection, SqlError> {
        let mut claimants = self.connect_all(true, !self.dialect.is_distributed()).await?;
        let mut newest = 0;
        if claimants.len() > 1 {
            let timelines = join_all(claimants.iter().map(timeline)).await;
            newest = (0..claimants.len()).max_by_key(|&position| &timelines[position]).unwrap_or(0);
        }
        Ok(claimants.swap_remove(newest))
    }

    /// A connection for stale reads: to a standby, or with follower reads switched on.
    pub async fn connect_standby(&self) -> Result<Connection, SqlError> {
        let connection = self.connect_all(self.dialect.is_distributed(), false).await?.swap_remove(0);
        for setting in self.dialect.stale_settings() {
            within(PROBE_TIMEOUT, connection.execute(&setting)).await?;
        }
        Ok(connection)
    }

    /// Connects to one or to `all` of the nodes in a role, in the endpoints' order. The list is never empty.
    async fn connect_all(&self, writable: bool, all: bool) -> Result<Vec<Connection>, SqlError> {
        let probe = async |position: usize| {
            let connection = self.connect(position).await?;
            if within(PROBE_TIMEOUT, connection.is_writable()).await? == writable {
                return Ok(connection);
            }
            Err(SqlError::client(if writable { "it is read-only" } else { "it is not a standby" }))
        };
        let mut probes: FuturesUnordered<_> =
            (0..self.endpoints.len()).map(|position| async move { (position, probe(position).await) }).collect();
        let (mut found, mut errors) = (Vec::new(), Vec::new());
        let mut deadline = Instant::now() + DDL_TIMEOUT;
        while let Ok(Some((position, result))) = timeout_at(deadline, probes.next()).await {
            match result {
                Ok(connection) if !all => return Ok(vec![connection]),
                Ok(connection) => {
                    found.push((position, connection));
                    deadline = deadline.min(Instant::now() + RIVAL_GRACE);
                }
                Err(error) => errors.push((position, error)),
            }
        }
        if found.is_empty() {
            errors.sort_by_key(|(position, _)| *position);
            let told: Vec<_> =
                errors.iter().map(|(at, e)| format!("{}: {}", self.endpoints[*at].node, e.message)).collect();
            let role = if writable { "takes writes" } else { "is a standby" };
            let sqlstate = errors.iter().all(|(_, e)| e.is_permanent()).then(|| errors.pop()?.1.sqlstate).flatten();
            return Err(SqlError { sqlstate, message: format!("no node {role} ({})", told.join("; ")) });
        }
        found.sort_by_key(|(position, _)| *position);
        Ok(found.into_iter().map(|(_, connection)| connection).collect())
    }

    /// Creates our schema. It may be called again.
    pub async fn create_schema(&self) -> Result<()> {
        self.schema_may_exist.store(true, Ordering::Relaxed);
        let statements = [
            format!("CREATE SCHEMA IF NOT EXISTS {}", self.schema),
            "CREATE TABLE IF NOT EXISTS shakedown_heartbeat (id bigint PRIMARY KEY)".into(),
        ];
        self.run_setup(&statements).await.with_context(|| format!("cannot create the schema {}", self.schema))
    }

    /// Drops our schema with everything in it, if it was ever created.
    pub async fn drop_schema(&self) -> Result<()> {
        if !self.schema_may_exist.load(Ordering::Relaxed) {
            return Ok(());
        }
        let sql = format!("DROP SCHEMA IF EXISTS {} CASCADE", self.schema);
        let drop = || async { self.connect_primary().await?.execute(&sql).await };
        retry(DROP_TIMEOUT, DROP_TIMEOUT, drop).await.with_context(|| format!("our tables remain; run: {sql}"))?;
        self.schema_may_exist.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// Runs statements that may safely be repeated, one at a time and outside any transaction, until all have succeeded.
    pub(crate) async fn run_setup(&self, statements: &[String]) -> Result<(), SqlError> {
        let run_all = || async {
            let connection = self.connect_primary().await?;
            for sql in statements {
                connection.execute(sql).await?;
            }
            Ok(())
        };
        retry(DDL_TIMEOUT, DDL_TIMEOUT, run_all).await
    }

    /// Waits until a node takes writes. Once our schema exists, the proof is a write that commits.
    pub async fn await_writable(&self, limit: Duration) -> Result<()> {
        let write = || async {
            let connection = self.connect_primary().await?;
            if !self.schema_may_exist.load(Ordering::Relaxed) {
                return Ok(());
            }
            connection.execute("BEGIN").await?;
            connection.execute(&format!("INSERT INTO shakedown_heartbeat VALUES ({})", rand::random::<i64>())).await?;
            connection.commit().await?.map_or(Ok(()), Err)
        };
        Ok(retry(limit, 2 * PROBE_TIMEOUT, write).await?)
    }

    /// Asks the server what it is.
    pub async fn identify(&self) -> Result<Identity> {
        let connection = self.connect_primary().await?;
        within(2 * PROBE_TIMEOUT, self.ask_identity(&connection)).await.context("cannot identify the database")
    }

    async fn ask_identity(&self, connection: &Connection) -> Result<Identity, SqlError> {
        let mut identity = Identity::from_banner(&connection.scalar("SELECT version()").await?.unwrap_or_default());
        if identity.product == "yugabyte" {
            let colocated = connection.scalar("SELECT yb_is_database_colocated()").await.ok().flatten();
            identity.dialect =
                Dialect::Yugabyte { tablets: DEFAULT_TABLETS, colocated: colocated.as_deref() == Some("t") };
        }
        if identity.product == "yugabyte" || matches!(self.dialect, Dialect::Yugabyte { .. }) {
            let honoured = effective_read_committed(connection).await?.eq_ignore_ascii_case("read committed");
            identity.profile = if honoured { "yugabyte" } else { "yugabyte-rc-off" }.into();
        }
        Ok(identity)
    }
}

impl Identity {
    /// Reads the result of `SELECT version()`.
    fn from_banner(banner: &str) -> Self {
        let word_after = |marker: &str| banner.split_once(marker)?.1.split([' ', ',']).find(|word| !word.is_empty());
        let (product, version, dialect) = if let Some(version) = word_after("-YB-") {
            let dialect = Dialect::Yugabyte { tablets: DEFAULT_TABLETS, colocated: false };
            ("yugabyte", format!("YugabyteDB {version}"), dialect)
        } else if banner.contains("CockroachDB") {
            ("cockroach", format!("CockroachDB {}", word_after(" v").unwrap_or("?")), Dialect::Cockroach)
        } else if let Some(version) = word_after("LightDB") {
            ("lightdb", format!("LightDB {version}"), Dialect::Postgres)
        } else {
            ("postgres", banner.split([' ', ',']).take(2).collect::<Vec<_>>().join(" "), Dialect::Postgres)
        };
        Self { product: product.into(), version, profile: product.into(), dialect }
    }
}

/// The level that YugabyteDB really gives a READ COMMITTED transaction. `transaction_isolation` only echoes the request.
async fn effective_read_committed(connection: &Connection) -> Result<String, SqlError> {
    let ask = async |question: &str| {
        connection.execute("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
        let answer = connection.scalar(question).await;
        connection.execute("ROLLBACK").await?;
        answer.map(Option::unwrap_or_default)
    };
    match ask("SELECT yb_get_effective_transaction_isolation_level()").await {
        Err(error) if error.is("42883") => ask("SHOW yb_effective_transaction_isolation_level").await,
        answer => answer,
    }
}

/// PostgreSQL's timeline in hexadecimal. Every promotion raises it.
async fn timeline(connection: &Connection) -> Option<String> {
    let sql = "SELECT substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8)";
    within(PROBE_TIMEOUT, connection.scalar(sql)).await.ok().flatten()
}

/// Repeats `attempt` until it succeeds, fails for good, or `limit` has passed.
async fn retry<F: Future<Output = Result<(), SqlError>>>(
    limit: Duration,
    each: Duration,
    attempt: impl Fn() -> F,
) -> Result<(), SqlError> {
    let deadline = Instant::now() + limit;
    loop {
        // The last attempt gets time to finish, so that its error names the real cause.
        let left = deadline.saturating_duration_since(Instant::now()).as_secs();
        match within(each.min(Duration::from_secs(left + 2)), attempt()).await {
            Err(error) if !error.is_permanent() && Instant::now() < deadline => sleep(RETRY_EVERY).await,
            result => return result,
        }
    }
}

#[test]
fn products_are_told_by_their_banners() {
    for (banner, product, version) in [
        ("PostgreSQL 15.18 (Debian 15.18-0+deb12u1) on x86_64-pc-linux-gnu", "postgres", "PostgreSQL 15.18"),
        ("PostgreSQL 15.12-YB-2.25.1.0-b0 on x86_64-pc-linux-gnu", "yugabyte", "YugabyteDB 2.25.1.0-b0"),
        ("CockroachDB CCL v24.3.1 (x86_64-pc-linux-gnu, built 2024/12/09)", "cockroach", "CockroachDB 24.3.1"),
        ("LightDB 13.8-22.3 on x86_64-pc-linux-gnu", "lightdb", "LightDB 13.8-22.3"),
    ] {
        let identity = Identity::from_banner(banner);
        assert_eq!((identity.product.as_str(), identity.version.as_str()), (product, version));
    }
}
