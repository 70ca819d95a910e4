//! `shakedown prune`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use shakedown_report::{bytes, counted, write_index};
use shakedown_store::suite::SuiteDir;
use shakedown_store::{Retention, Store};

use crate::exit::{Exit, store_error};
use crate::suite::outputs::refresh_dashboard;

#[derive(clap::Args)]
pub struct Args {
    /// The store to prune
    #[arg(long, value_name = "DIR", default_value = Store::DEFAULT_PATH)]
    store: PathBuf,
    /// Remove passing runs older than this, such as 30d
    #[arg(long, value_name = "AGE", value_parser = parse_age)]
    older_than: Option<Duration>,
    /// Remove passing runs, oldest first, until the store is no larger than this, such as 20GB
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_size: Option<u64>,
    /// Also remove runs that did not pass, once they are older than this [default: keep them]
    #[arg(long, value_name = "AGE", value_parser = parse_age)]
    failures_older_than: Option<Duration>,
    /// List what would be removed, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: &Args) -> Result<Exit> {
    let store = Store::open_existing(&args.store).map_err(store_error)?;
    let Args { older_than: max_age, max_size, failures_older_than: max_failure_age, dry_run, .. } = *args;
    let pruned = store.prune(&Retention { max_age, max_bytes: max_size, max_failure_age, dry_run })?;

    for folder in &pruned.removed {
        let _ = writeln!(std::io::stdout(), "{}", folder.display());
    }
    let (removed, failures) =
        (counted(pruned.removed.len() as u64, "run"), counted(pruned.failures_kept as u64, "failure"));
    let (before, after) = (bytes(pruned.bytes_before), bytes(pruned.bytes_after));
    if dry_run {
        eprintln!("Would remove {removed} and keep {failures}: {before} would become {after}, before compression.");
    } else {
        let compressed = counted(pruned.compressed as u64, "run");
        eprintln!("Removed {removed}, compressed {compressed} and kept {failures}: {before} became {after}.");
    }
    if max_size.is_some_and(|limit| pruned.bytes_after > limit) {
        eprintln!("warning: what must be kept is larger than --max-size; --failures-older-than lets old failures go");
    }
    // Their links to what has gone would lead nowhere.
    if !dry_run && !pruned.removed.is_empty() {
        let dashboards = SuiteDir::list(&store)?.iter().try_for_each(refresh_dashboard);
        if let Err(error) = write_index(&store).and(dashboards) {
            eprintln!("warning: the store's pages are out of date: {error:#}");
        }
    }
    Ok(Exit::Held)
}

/// Unlike other lengths of time it needs a unit: whoever writes 30 means days, and would lose all but 30 seconds.
pub fn parse_age(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text.trim())
        .map_err(|_| format!("`{text}` is not an age with its unit, such as 12h or 30d"))
}

/// A size with its unit: `500MB`, `1.5 GiB`, `20G`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let error = || format!("`{text}` is not a size with its unit, such as 500MB or 20GiB");
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).ok_or_else(error)?);
    let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0).ok_or_else(error)?;
    let unit = unit.trim().to_ascii_lowercase();
    let prefix = unit.strip_suffix('b').unwrap_or(&unit);
    let (prefix, base) = prefix.strip_suffix('i').map_or((prefix, 1000_f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix).ok_or_else(error)?;
    Ok((number * base.powi(power as i32)) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_ages_need_their_units() {
        let sizes = ["7B", "500MB", "1.5 GiB", " 20g "].map(|text| parse_size(text).unwrap());
        assert_eq!(sizes, [7, 500_000_000, 3 << 29, 20_000_000_000]);
        for text in ["20", "", "GB", "-1GB", "1,5GB", "5 parsecs", "1e3MB"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert_eq!(parse_age("30d"), Ok(Duration::from_secs(30 * 86_400)));
        assert!(parse_age("30").is_err());
    }
}
