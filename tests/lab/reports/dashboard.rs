//! The dashboard of a made-up suite with a few nights behind it.

use chrono::{DateTime, TimeDelta};
use shakedown_report::suite::write_dashboard;
use shakedown_store::suite::{Attempt, Outcome, Shard, ShardRecord, SuiteDir};
use shakedown_store::{FORMAT, Store};

use super::{Browser, finish, line_pixels};
use crate::support::scratch;

#[test]
fn the_dashboard_charts_its_trends() {
    let folder = scratch();
    let dir = SuiteDir::new(&Store::open(folder.path()).unwrap(), "nightly").unwrap();
    for day in 1..=3_u32 {
        let (throughput, recovery_ms) = (Some(f64::from(day) * 100.0), Some(u64::from(day) * 1000));
        let attempt =
            Attempt { case: "bank".into(), outcome: Outcome::Passed, throughput, recovery_ms, ..Attempt::default() };
        let (night, started) = (format!("night-{day}"), DateTime::UNIX_EPOCH + TimeDelta::days(day.into()));
        let attempts = vec![attempt];
        dir.create_shard(ShardRecord { format: FORMAT, night, shard: Shard::WHOLE, started, error: None, attempts })
            .unwrap();
    }
    let mut browser = Browser::start();
    browser.open(&write_dashboard(&dir).unwrap());
    for (chart, latest) in [("#throughput", "300"), ("#recovery", "3 s")] {
        browser.wait_for(&format!("{chart} canvas"));
        assert!(line_pixels(&mut browser, chart) > 20, "{chart} is blank");
        assert_eq!(browser.texts(&format!("{chart} .u-value"))[..2], ["night-3", latest]);
    }
    finish(browser);
}
