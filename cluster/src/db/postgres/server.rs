//! The PostgreSQL server, whatever manages it: its parameters, its files, its client and its log.

use anyhow::Result;
use serde_json::{Value, json};

use crate::crashes::LogSign;
use crate::errors::{CannotAsk, is_unanswered};
use crate::node::Node;
use crate::shell::Call;
use crate::storage::DataFolder;

pub(super) const PORT: u16 = 5432;
pub(super) const USER: &str = "postgres";
/// Illegal instruction, abort, bus error, arithmetic error and segmentation fault.
const SIGNALS_OF_BUGS: [&str; 5] = ["4", "6", "7", "8", "11"];
/// What the postmaster calls a backend that has died. From 18 on it names the kind.
const BACKENDS: [&str; 4] = ["server process", "client backend", "walsender", "autovacuum worker"];

/// The parameters that differ from the usual ones.
pub(super) fn default_parameters() -> Value {
    json!({
        // Contended transactions would otherwise idle for a second at every deadlock.
        "deadlock_timeout": "20ms",
        // pg_rewind's list of files looks costly enough to compile, which takes longer than the rewind.
        "jit": "off",
        "max_connections": 300,
        "shared_buffers": "64MB",
        // A file in the data folder goes with it, where a killed server's POSIX segments would stay behind.
        "dynamic_shared_memory_type": "mmap",
        "wal_keep_size": "512MB",
        "wal_log_hints": "on",
        "wal_retrieve_retry_interval": "500ms",
        // TCP's back-off would keep a standby away long after a partition has healed.
        "wal_receiver_timeout": "10s",
        "wal_sender_timeout": "10s",
        "hot_standby_feedback": "on",
        "password_encryption": "scram-sha-256",
        // Clients record their own errors, thousands a second.
        "log_min_messages": "log",
        "log_line_prefix": "%m [%p] ",
        "log_timezone": "UTC",
        "unix_socket_directories": "",
    })
}

/// Gives `node` our scripts and the password.
pub(super) fn prepare(node: &Node, password: &str) -> Result<()> {
    node.add_script("postgres", include_str!("../../../node/db/postgres.sh"))?;
    node.write_run_file("psql", include_bytes!("../../../node/db/psql.sh"))?;
    node.write_db_file("pgpass", &format!("*:*:*:{USER}:{password}\n"))
}

/// A manager may remove or rename the data directory, so that lies one level inside [`data_folder`].
pub(super) fn data_directory(node: &Node) -> String {
    format!("{}/postgres/data", node.db_dir())
}

/// The files of a server that runs under `daemon`.
pub(super) fn data_folder(node: &Node, daemon: &str) -> DataFolder {
    let folder = DataFolder::new(node, daemon, "postgres").with_wal("data/pg_wal");
    // Tables and indexes that users made are numbered from 16384, and have checksums.
    folder.with_corruptible("data/base/*/1[6-9][0-9][0-9][0-9]")
}

pub(super) fn psql(node: &Node) -> Call {
    with_login(Call::new(&format!("{}/psql", node.run_dir())), node)
}

fn with_login(call: Call, node: &Node) -> Call {
    call.arg(node.peer_address).arg(PORT).arg(USER)
}

/// Whether the server on `node` takes writes. One that does not answer does not.
pub(super) fn is_writable(node: &Node) -> Result<bool> {
    match node.call(&with_login(Call::new("postgres_role"), node)) {
        Ok(role) => Ok(role.trim() == "primary"),
        Err(error) if is_unanswered(&error) => Err(error),
        // The function itself never fails, so it was not reached. sudo may have refused.
        Err(error) => Err(CannotAsk(format!("{error:#}")).into()),
    }
}

pub(super) fn read_log_line(line: &str) -> Option<LogSign> {
    if line.contains("PANIC: ") || line.contains("TRAP: ") {
        return Some(LogSign::FatalError);
    }
    if let Some((_, after)) = line.split_once(") was terminated by signal ") {
        let signal = after.split(':').next().unwrap_or_default();
        return Some(if SIGNALS_OF_BUGS.contains(&signal) { LogSign::FatalError } else { LogSign::Death });
    }
    let (_, message) = line.split_once("LOG:  ")?;
    let is_backend = message.split_once(" (PID ").is_some_and(|(kind, _)| BACKENDS.contains(&kind));
    if is_backend && message.contains(") exited with exit code ") {
        return Some(LogSign::Death);
    }
    if message.starts_with("starting PostgreSQL ") {
        return Some(LogSign::Started);
    }
    // The postmaster's last words, however it was asked to stop.
    message.starts_with("database system is shut down").then_some(LogSign::Ended)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crashes_are_told_from_routine_lines() {
        for (message, sign) in [
            ("PANIC:  could not fdatasync file", Some(LogSign::FatalError)),
            ("LOG:  server process (PID 9) was terminated by signal 11: Segmentation fault", Some(LogSign::FatalError)),
            ("LOG:  checkpointer process (PID 9) was terminated by signal 9: Killed", Some(LogSign::Death)),
            ("LOG:  server process (PID 9) exited with exit code 2", Some(LogSign::Death)),
            ("LOG:  client backend (PID 9) exited with exit code 2", Some(LogSign::Death)),
            ("LOG:  background worker \"logical replication launcher\" (PID 9) exited with exit code 1", None),
            ("LOG:  startup process (PID 9) exited with exit code 1", None),
            ("LOG:  archive command was terminated by signal 3: Quit", None),
            ("FATAL:  terminating connection due to administrator command", None),
            ("LOG:  database system was shut down at 2025-01-01", None),
        ] {
            assert_eq!(read_log_line(&format!("2025-01-01 00:00:00.000 UTC [7] {message}")), sign, "{message}");
        }
    }
}
