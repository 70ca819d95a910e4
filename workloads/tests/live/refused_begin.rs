//! BEGIN travels with a first read. Should the server refuse it, no write may follow: it would commit by itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use serde_json::Value;
use shakedown_history::Isolation;
use shakedown_workloads::{
    BoxFuture, Dialect, Endpoint, Load, Session, SqlError, StatementId, Statements, Target, Transaction, Workload,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::postgres::Postgres;
use crate::run::{Run, load};

struct Careless {
    catalog: Statements,
    read: StatementId,
    insert: StatementId,
    next: AtomicI64,
}

impl Workload for Careless {
    fn checker(&self) -> &str {
        "set"
    }

    fn catalog(&self) -> &Statements {
        &self.catalog
    }

    fn setup(&self) -> Vec<String> {
        vec!["CREATE TABLE public.t (n bigint)".into()]
    }

    fn generate(&self) -> Box<dyn Transaction> {
        let element = self.next.fetch_add(1, Relaxed);
        Box::new(Add { read: (element % 2 == 0).then_some(self.read), insert: self.insert, element })
    }

    fn final_reads(&self) -> Vec<Box<dyn Transaction>> {
        Vec::new()
    }
}

/// It ignores every error.
struct Add {
    read: Option<StatementId>,
    insert: StatementId,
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
        Box::pin(async move {
            if let Some(read) = self.read {
                let _ignored = session.query(read, &[]).await;
            }
            for _ in 0..2 {
                let _ignored = session.execute(self.insert, &[self.element]).await;
            }
            Ok(self.value())
        })
    }
}

/// Passes a connection on, but misspells its fifth BEGIN.
async fn relay(client: TcpStream, port: u16) -> std::io::Result<()> {
    let (mut from_client, mut to_client) = client.into_split();
    let (mut from_server, mut to_server) = TcpStream::connect(("127.0.0.1", port)).await?.into_split();
    tokio::spawn(async move { tokio::io::copy(&mut from_server, &mut to_client).await });
    let (mut buffer, mut begun) = ([0; 4096], 0);
    while let length @ 1.. = from_client.read(&mut buffer).await? {
        if let Some(at) = buffer[..length].windows(5).position(|word| word == b"BEGIN") {
            begun += 1;
            if begun == 5 {
                buffer[at] = b'X';
            }
        }
        to_server.write_all(&buffer[..length]).await?;
    }
    Ok(())
}

#[tokio::test]
async fn nothing_is_written_after_a_refused_begin() {
    let server = Postgres::primary();
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), server.port);
    let endpoint =
        Endpoint::new("db", "127.0.0.1", listener.local_addr().unwrap().port(), "postgres", None, "postgres");
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(relay(client, port));
        }
    });
    let load = Load { concurrency: 1, ..load(Isolation::ReadCommitted) };
    let mut catalog = Statements::new(&load, &Dialect::Postgres);
    let (read, insert) = (catalog.add("SELECT 1"), catalog.add("INSERT INTO public.t VALUES ($1)"));
    let workload = Arc::new(Careless { catalog, read, insert, next: AtomicI64::new(0) });
    let run = Run::start_with(workload, Target::new(vec![endpoint], Dialect::Postgres), load).await;
    let driver = run.driver.clone();
    run.until(|progress| progress.fail >= 4).await;
    run.finish().await;
    let progress = driver.progress();
    assert_eq!((server.sql("SELECT count(*) FROM t"), progress.info), ((2 * progress.ok).to_string(), 0));
}
