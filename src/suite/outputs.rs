//! What a night leaves behind: the dashboard, the files that CI reads, the webhook and the exit code.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use shakedown_report::suite::{NIGHTS_SHOWN, Summary, write_dashboard};
use shakedown_store::suite::{Night, Outcome, SuiteDir};
use shakedown_store::{StoreError, write_atomically};

use super::webhook;
use crate::console::say;
use crate::exit::{Exit, bad_input};

/// Where a night's results go.
#[derive(clap::Args)]
pub struct Outputs {
    /// Write JUnit XML to this file
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Append a Markdown summary to this file, such as $GITHUB_STEP_SUMMARY
    #[arg(long, value_name = "FILE")]
    markdown: Option<PathBuf>,
    /// Write the JSON summary to this file
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
    /// Print the JSON summary, on one line, instead of text
    #[arg(long)]
    pub json: bool,
    /// Post the JSON summary to this URL
    #[arg(long, value_name = "URL", env = "SHAKEDOWN_WEBHOOK", hide_env_values = true)]
    webhook: Option<String>,
    /// Which nights to post
    #[arg(long, value_name = "WHEN", default_value = "always")]
    webhook_when: When,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum When {
    Always,
    /// Those that are not green
    Red,
    /// Those with a new or a fixed failure
    Changed,
}

impl Outputs {
    /// Whether any flag asks for one night's results.
    pub fn are_requested(&self) -> bool {
        self.json || self.files().next().is_some() || self.webhook().is_some()
    }

    fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.junit, &self.markdown, &self.summary].into_iter().flatten()
    }

    /// CI gives a secret that is not set as an empty variable.
    fn webhook(&self) -> Option<&str> {
        self.webhook.as_deref().map(str::trim).filter(|url| !url.is_empty())
    }

    /// Finds now the mistakes that would otherwise show in the morning.
    pub fn prepare(&self) -> Result<()> {
        for file in self.files() {
            if file.is_dir() {
                return Err(bad_input(format!("{} is a folder, where a file is to be written", file.display())));
            }
            fs::create_dir_all(file.parent().unwrap_or(Path::new("")))
                .map_err(|error| bad_input(format!("cannot make the folder of {}: {error}", file.display())))?;
        }
        self.webhook().map_or(Ok(()), webhook::check_url)
    }

    /// Reports `night`. One output's failure does not stop the others: a full disk is when the webhook matters most.
    pub fn publish(&self, dir: &SuiteDir, night: &Night) -> Result<Exit> {
        let (mut nights, _) = dir.nights(NIGHTS_SHOWN)?;
        nights.retain(|earlier| earlier.label != night.label && earlier.started < night.started);
        let exit = match night.outcome() {
            Outcome::Passed => Exit::Held,
            Outcome::Failed => Exit::Broken,
            Outcome::TesterFailed => Exit::TesterFailed,
            _ => Exit::Unknown,
        };
        let summary = Summary::new(dir, &nights, night);
        let json = serde_json::to_string(&summary)?;
        let written = [
            refresh_dashboard(dir),
            self.junit.as_ref().map_or(Ok(()), |path| replace(path, &summary.junit()?)),
            self.summary.as_ref().map_or(Ok(()), |path| replace(path, &format!("{json}\n"))),
            self.markdown.as_ref().map_or(Ok(()), |path| append(path, &summary.markdown())),
        ];
        let _ = writeln!(std::io::stdout(), "{}", if self.json { json.clone() } else { summary.plain_text() });

        let is_due = match self.webhook_when {
            When::Always => true,
            When::Red => exit != Exit::Held,
            When::Changed => summary.has_news(),
        };
        if let Some(Err(error)) = self.webhook().filter(|_| is_due).map(|url| webhook::post(url, &json)) {
            say(format!("warning: {error:#}"));
        }
        let errors: Vec<_> = written.into_iter().filter_map(Result::err).collect();
        errors.iter().for_each(|error| say(format!("error: {error:#}")));
        Ok(if errors.is_empty() || exit == Exit::Broken { exit } else { Exit::TesterFailed })
    }
}

/// Rewrites the dashboard from the records on disk.
pub fn refresh_dashboard(dir: &SuiteDir) -> Result<()> {
    let _turn = dir.lock()?;
    write_dashboard(dir).map(drop)
}

/// Replaces a plain file atomically. A link or a device, such as /dev/stdout, is written through instead.
fn replace(path: &Path, text: &str) -> Result<()> {
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return Ok(fs::write(path, text).map_err(StoreError::io("write", path))?);
    }
    Ok(write_atomically(path, text.as_bytes())?)
}

fn append(path: &Path, text: &str) -> Result<()> {
    let file = OpenOptions::new().create(true).append(true).open(path);
    Ok(file.and_then(|mut file| file.write_all(text.as_bytes())).map_err(StoreError::io("write", path))?)
}
