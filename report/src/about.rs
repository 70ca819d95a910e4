//! What a page says about the run itself: the command that repeats it, its settings, versions and files.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;
use shakedown_store::{RunDir, TestInfo};

use crate::format::{command, link};
use crate::run::logs::files_under;

const MAX_FILES: usize = 200;

#[derive(Serialize)]
pub(crate) struct About<'a> {
    started: String,
    command: Option<String>,
    settings: &'a BTreeMap<String, String>,
    versions: &'a BTreeMap<String, String>,
    files: Vec<FileLink>,
}

#[derive(Serialize)]
struct FileLink {
    name: String,
    link: String,
    bytes: u64,
}

impl<'a> About<'a> {
    /// `folder` is where the page will be.
    pub fn of(run: &RunDir, test: &'a TestInfo, folder: &Path) -> Self {
        let files = files_under(run.path()).into_iter().filter(|path| *path != run.report_path());
        let mut files: Vec<_> = files.collect();
        files.sort_by_key(|path| path.components().count());
        let files = files.into_iter().take(MAX_FILES).map(|path| FileLink {
            name: path.strip_prefix(run.path()).unwrap_or(&path).display().to_string(),
            link: link(folder, &path),
            bytes: path.metadata().map_or(0, |metadata| metadata.len()),
        });
        Self {
            started: test.started.format("%F %T UTC").to_string(),
            command: (!test.command.is_empty()).then(|| command(test.command.iter().map(String::as_str))),
            settings: &test.settings,
            versions: &test.versions,
            files: files.collect(),
        }
    }
}
