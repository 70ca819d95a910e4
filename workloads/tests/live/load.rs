//! What holds the clients back: a rate, a stalled database and a stalled disk. None of them drops an operation.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use shakedown_history::{History, Isolation, OpType, Recorder};
use shakedown_workloads::{Dialect, Driver, Load, Target, WorkloadOptions, create_tables};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::postgres::Postgres;
use crate::run::{Run, load, until, workload};

const STALL: Duration = Duration::from_millis(500);

#[tokio::test]
async fn transactions_that_fall_due_during_a_stall_keep_their_due_time() {
    let server = Postgres::primary();
    let target = Target::new(vec![server.endpoint("db")], Dialect::Postgres);
    let run = Run::start("set", target.clone(), Load { rate: Some(200.0), ..load(Isolation::ReadCommitted) }).await;
    run.commit(20).await;
    let blocker = target.connect(0).await.unwrap();
    blocker.execute("BEGIN; LOCK set_0, set_1, set_2").await.unwrap();
    sleep(STALL).await;
    drop(blocker);
    run.commit(200).await;

    let history = run.finish().await.history;
    let invocations = (0..history.len()).filter(|&at| history.kind(at) == OpType::Invoke && !history.is_final(at));
    let times: Vec<_> = invocations.map(|at| (history.due(at).unwrap(), history.time(at).unwrap())).collect();
    assert!(times.iter().all(|(due, sent)| due <= sent));
    assert!(times.iter().any(|(due, sent)| sent - due > STALL.as_nanos() as i64 / 2));
    let dues = || times.iter().map(|(due, _)| *due);
    let rate = times.len() as f64 * 1e9 / (dues().max().unwrap() - dues().min().unwrap()) as f64;
    assert!((160.0..240.0).contains(&rate), "{rate}");
}

/// A disk that stalls for as long as a test holds its lock, and is full once it is `None`.
#[derive(Clone)]
struct Disk(Arc<Mutex<Option<Vec<u8>>>>);

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().as_mut().ok_or(io::ErrorKind::StorageFull)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

async fn recording_to_a_disk(server: &Postgres) -> (Driver, Disk) {
    let (target, load) = (Target::new(vec![server.endpoint("db")], Dialect::Postgres), load(Isolation::ReadCommitted));
    let (set, disk) =
        (workload("set", &WorkloadOptions::default(), &load, &target), Disk(Arc::new(Mutex::new(Some(Vec::new())))));
    create_tables(&target, &*set).await.unwrap();
    (Driver::new(target, set, load, Recorder::new(disk.clone())), disk)
}

#[tokio::test]
async fn a_stalled_disk_stops_the_clients_and_loses_nothing() {
    let server = Postgres::primary();
    let (driver, disk) = recording_to_a_disk(&server).await;
    let stop = CancellationToken::new();
    let stall = async {
        until(|| driver.progress().ok > 100).await;
        let (driver, disk) = (driver.clone(), disk.clone());
        let resumed_at = tokio::task::spawn_blocking(move || {
            let _stalled = disk.0.lock().unwrap();
            // The recorder writes several times a second, so by then it is waiting.
            std::thread::sleep(STALL);
            let before = driver.progress();
            std::thread::sleep(STALL);
            assert!(driver.progress().ok - before.ok <= 1);
            before.ok
        });
        resumed_at.await.unwrap()
    };
    let then_stop = async {
        let resumed_at = stall.await;
        until(|| driver.progress().ok > resumed_at + 100).await;
        stop.cancel();
    };
    tokio::join!(driver.run(stop.clone()), then_stop).0.unwrap();
    let bytes = disk.0.lock().unwrap().take().unwrap();
    assert_eq!(History::from_reader(&bytes[..]).unwrap().len() as u64, 2 * driver.progress().ok);
}

#[tokio::test]
async fn a_full_disk_ends_the_run() {
    let server = Postgres::primary();
    let (driver, disk) = recording_to_a_disk(&server).await;
    *disk.0.lock().unwrap() = None;
    let error = driver.run(CancellationToken::new()).await.unwrap_err();
    assert!(format!("{error:#}").starts_with("cannot write the history: no storage space"), "{error:#}");
}
