//! Telling products apart, and follower reads. PostgreSQL is dressed up as each product; neither of them takes part.

use std::sync::{Arc, Mutex};

use shakedown_history::Isolation;
use shakedown_workloads::{Dialect, Endpoint, Load, ReadFrom, Target};

use crate::postgres::Postgres;
use crate::relay::relay;
use crate::run::{Run, assert_valid, load};

#[tokio::test]
async fn the_product_and_its_effective_isolation_choose_the_profile() {
    let server = Postgres::primary();
    let detect = async || Target::detect(vec![server.endpoint("db")]).await.unwrap().1;
    assert_eq!(detect().await.profile, "postgres");

    server.sql("ALTER FUNCTION pg_catalog.version RENAME TO true_version");
    let answer = |function: &str, text: &str| {
        server.sql(&format!("CREATE OR REPLACE FUNCTION pg_catalog.{function}() RETURNS text RETURN '{text}'"));
    };
    for (banner, profile) in
        [("LightDB 13.8-22.3 on x86_64", "lightdb"), ("CockroachDB CCL v24.3.1 (x86_64)", "cockroach")]
    {
        answer("version", banner);
        assert_eq!(detect().await.profile, profile);
    }
    answer("version", "PostgreSQL 15.12-YB-2.25.1.0-b0 on x86_64");
    for (level, profile) in [("read committed", "yugabyte"), ("repeatable read", "yugabyte-rc-off")] {
        answer("yb_get_effective_transaction_isolation_level", level);
        assert_eq!(detect().await.profile, profile);
    }
    answer("yb_is_database_colocated", "t");
    assert!(matches!(detect().await.dialect, Dialect::Yugabyte { colocated: true, .. }));
}

/// What each connection sent.
type Transcripts = Arc<Mutex<Vec<String>>>;

/// Passes connections on to the server, with the one phrase that it lacks replaced by another of the same length.
async fn translate(server: &Postgres, foreign: &'static str, native: &'static str) -> (Endpoint, Transcripts) {
    let transcripts = Transcripts::default();
    let shared = Arc::clone(&transcripts);
    let new_editor = move || {
        let number = shared.lock().unwrap().len();
        shared.lock().unwrap().push(String::new());
        let transcripts = Arc::clone(&shared);
        move |bytes: &mut [u8]| {
            transcripts.lock().unwrap()[number] += &String::from_utf8_lossy(bytes);
            if let Some(at) = bytes.windows(foreign.len()).position(|window| window == foreign.as_bytes()) {
                bytes[at..at + foreign.len()].copy_from_slice(format!("{native:0$}", foreign.len()).as_bytes());
            }
        }
    };
    (relay(server, new_editor).await, transcripts)
}

#[tokio::test]
async fn follower_reads_have_connections_of_their_own_that_never_write() {
    let server = Postgres::primary();
    let follower_begin = "AS OF SYSTEM TIME follower_read_timestamp()";
    for (dialect, foreign, native, sign) in [
        (Dialect::Yugabyte { tablets: 1, colocated: true }, "SET yb_", "SET yb.", "SET yb_read_from_followers = true"),
        (Dialect::Cockroach, follower_begin, "ISOLATION LEVEL SERIALIZABLE READ ONLY", follower_begin),
    ] {
        let (endpoint, transcripts) = translate(&server, foreign, native).await;
        let load = Load { read_from: ReadFrom::Any, ..load(Isolation::Serializable) };
        let run = Run::start("bank", Target::new(vec![endpoint], dialect), load).await;
        run.until(|progress| progress.stale_reads >= 100).await;
        assert_valid(&run.finish().await.as_promised());

        let transcripts = transcripts.lock().unwrap();
        let followers: Vec<_> = transcripts.iter().filter(|sent| sent.contains(sign)).collect();
        assert!(followers.iter().any(|sent| sent.contains("SELECT id, balance")), "{dialect:?}");
        assert!(followers.iter().all(|sent| !sent.contains("UPDATE") && !sent.contains("bank_ledger")), "{dialect:?}");
    }
}
