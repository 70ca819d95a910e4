//! One run's folder: where each file is, and reading and writing them.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::files::{self, read_json, write_atomically, write_json};
use crate::{FORMAT, Result, Results, StoreError, TestInfo};

pub(crate) const TEST: &str = "test.json";
const RESULTS: &str = "results.json";
const HISTORY: &str = "history.jsonl";
const COMPRESSED_HISTORY: &str = "history.jsonl.zst";
const LOCK: &str = ".lock";
const ZSTD_LEVEL: i32 = 3;

/// How far a run has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunState {
    /// No results yet, and its tester is alive.
    Running,
    /// No results, and its tester is gone.
    Crashed,
    /// It has results.
    Finished,
}

/// A run folder. The handle that created it, with its clones, marks the run as going on until dropped.
#[derive(Clone, Debug)]
pub struct RunDir {
    path: PathBuf,
    lock: Option<Arc<File>>,
}

impl RunDir {
    /// Opens an existing run folder, refusing a format newer than [`FORMAT`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if !files::has_known_format(&path.join(TEST))? {
            return Err(StoreError::NotARun(path.into()));
        }
        // `latest` may move on while the handle is in use.
        let path =
            if path.is_symlink() { path.canonicalize().map_err(StoreError::io("open", path))? } else { path.into() };
        Ok(Self { path, lock: None })
    }

    /// Takes over an empty folder. The lock comes first, so nobody sees a new run as crashed.
    pub(crate) fn start(path: PathBuf, test: &TestInfo) -> Result<Self> {
        let lock = files::lock(&path.join(LOCK))?;
        let run = Self { path, lock: Some(Arc::new(lock)) };
        run.write_test(test)?;
        Ok(run)
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// `history.jsonl`, or `history.jsonl.zst` once that has replaced it.
    pub fn history_path(&self) -> PathBuf {
        let (plain, compressed) = (self.path.join(HISTORY), self.path.join(COMPRESSED_HISTORY));
        if !plain.exists() && compressed.exists() { compressed } else { plain }
    }

    /// The tester's own log.
    pub fn log_path(&self) -> PathBuf {
        self.path.join("shakedown.log")
    }

    /// Where a node's logs go. Whoever writes there creates it.
    pub fn node_dir(&self, name: &str) -> PathBuf {
        // A node's name is the user's text, and must stay one component of the path.
        let name = name.replace('/', "_");
        self.path.join("nodes").join(if name.is_empty() || name.starts_with('.') { format!("_{name}") } else { name })
    }

    /// `results.json`.
    pub fn results_path(&self) -> PathBuf {
        self.path.join(RESULTS)
    }

    /// `witness.edn`: a small history that fails as the run did.
    pub fn witness_path(&self) -> PathBuf {
        self.path.join("witness.edn")
    }

    /// `report.html`.
    pub fn report_path(&self) -> PathBuf {
        self.path.join("report.html")
    }

    /// Reads `test.json`.
    pub fn test(&self) -> Result<TestInfo> {
        read_json(&self.path.join(TEST))?.ok_or_else(|| StoreError::NotARun(self.path.clone()))
    }

    /// Reads `results.json`, which a run that is going on or crashed does not have.
    pub fn results(&self) -> Result<Option<Results>> {
        read_json(&self.results_path())
    }

    /// Replaces `test.json`, stamping it with this build's [`FORMAT`].
    pub fn write_test(&self, test: &TestInfo) -> Result<()> {
        write_json(&self.path.join(TEST), &TestInfo { format: FORMAT, ..test.clone() })
    }

    /// Replaces `results.json`.
    pub fn write_results(&self, results: &Results) -> Result<()> {
        write_json(&self.results_path(), results)
    }

    /// Replaces the file `name` in the folder, atomically.
    pub fn write_file(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
        write_atomically(&self.path.join(name), bytes.as_ref())
    }

    /// Whether the tester that created the folder is still at work, perhaps on the report.
    pub fn is_in_use(&self) -> bool {
        self.lock.is_some() || files::is_locked(&self.path.join(LOCK))
    }

    /// Running, crashed or finished.
    pub fn state(&self) -> RunState {
        // In this order, a run that ends between the two looks is not taken for a crash.
        let in_use = self.is_in_use();
        match (self.results_path().exists(), in_use) {
            (true, _) => RunState::Finished,
            (false, true) => RunState::Running,
            (false, false) => RunState::Crashed,
        }
    }

    /// The bytes in the folder's files.
    pub fn size(&self) -> u64 {
        files::size_of(&self.path)
    }

    /// Replaces `history.jsonl` with `history.jsonl.zst`, and says whether there was one to replace.
    ///
    /// The original goes only once the copy is on disk. Another process's live run is refused.
    pub fn compress_history(&self) -> Result<bool> {
        if self.lock.is_none() && self.is_in_use() {
            return Err(StoreError::Running(self.path.clone()));
        }
        let plain = self.path.join(HISTORY);
        let mut source = match File::open(&plain) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
            source => source.map_err(StoreError::io("read", &plain))?,
        };
        files::replace_with(&self.path.join(COMPRESSED_HISTORY), |file| {
            let mut encoder = zstd::Encoder::new(file, ZSTD_LEVEL)?;
            encoder.include_checksum(true)?;
            io::copy(&mut source, &mut encoder)?;
            encoder.finish().map(drop)
        })?;
        match fs::remove_file(&plain) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(StoreError::io("remove", &plain)(error)),
            _ => Ok(true),
        }
    }
}
