//! File operations that a crash, a full disk or a second writer cannot leave half done.

use std::fs::{self, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{FORMAT, Result, StoreError};

/// Starts the name of whatever is being written or deleted. Listings skip such names, and pruning sweeps them up.
pub(crate) const SCRATCH_PREFIX: &str = ".tmp-";

/// Replaces `path` with `bytes`. Readers see the old content or the new, never a part.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    replace_with(path, |file| file.write_all(bytes))
}

/// Replaces `path`, atomically, with what `fill` writes.
pub(crate) fn replace_with(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let write = || {
        // The umask narrows the mode, as it does for any other new file.
        let mode = Permissions::from_mode(0o666);
        let mut scratch = tempfile::Builder::new().prefix(SCRATCH_PREFIX).permissions(mode).tempfile_in(folder)?;
        fill(scratch.as_file_mut())?;
        scratch.as_file().sync_all()?;
        scratch.persist(path)?;
        // Some network file systems cannot sync a folder; the file itself is safe by now.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    };
    write().map_err(StoreError::io("write", path))
}

/// Replaces `path`, atomically, with `value` as indented JSON.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let mut bytes = serde_json::to_vec_pretty(value).map_err(|error| StoreError::io("encode", path)(error.into()))?;
    bytes.push(b'\n');
    write_atomically(path, &bytes)
}

/// Reads a JSON file, or gives `None` if there is no such file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let damaged = |cause: String| StoreError::Damaged { path: path.into(), cause };
    match fs::read(path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map(Some).map_err(|error| damaged(error.to_string())),
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
        Err(error) => Err(StoreError::io("read", path)(error)),
    }
}

/// Whether the JSON file `path` exists, refusing a newer format. That may have changed every other field.
pub(crate) fn has_known_format(path: &Path) -> Result<bool> {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }
    match read_json(path)? {
        Some(Version { format }) if format > u64::from(FORMAT) => {
            Err(StoreError::NewerFormat { path: path.into(), found: format })
        }
        version => Ok(version.is_some()),
    }
}

/// Waits for the lock on `path`. The kernel frees it when the file is closed or its process dies.
pub(crate) fn lock(path: &Path) -> Result<File> {
    let file = OpenOptions::new().create(true).append(true).open(path).map_err(StoreError::io("create", path))?;
    file.lock().map_err(StoreError::io("lock", path))?;
    Ok(file)
}

/// Whether anybody holds [`lock`] on `path`.
pub(crate) fn is_locked(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// The real folders in `dir`, sorted, without links and hidden names. One that has just been removed has none.
pub(crate) fn subfolders(dir: &Path) -> Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(dir) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(StoreError::io("list", dir))?,
    };
    let mut folders: Vec<_> = entries
        .flatten()
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .collect();
    folders.sort();
    Ok(folders)
}

/// The bytes in the files under `path`. Links are not followed.
pub(crate) fn size_of(path: &Path) -> u64 {
    match fs::symlink_metadata(path) {
        Ok(metadata) if metadata.is_dir() => {
            fs::read_dir(path).into_iter().flatten().flatten().map(|entry| size_of(&entry.path())).sum()
        }
        Ok(metadata) => metadata.len(),
        Err(_) => 0,
    }
}
