//! Shells that stay on a host and run one short script after another.
//!
//! Starting a shell and loading our functions costs more than most scripts do, and a lab's nodes share the processor
//! with the database. Whatever such a shell cannot do is left to [`Ssh::exec`].

use std::io::{Read, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use ssh2::{Channel, Session};

use super::{Input, MAX_OUTPUT_BYTES, OPEN_TIMEOUT, Output, Ssh};
use crate::shell::quote;

const SERVE: &str = include_str!("../../node/resident.sh");
/// The shell reads a request one byte at a time.
const MAX_INPUT_BYTES: usize = 4096;
const STATUS_DIGITS: usize = 3;

/// The shells of one host. They need no sudo, and do not check that the host is still ours.
pub(crate) struct ResidentShells {
    /// Loads our functions.
    prelude: String,
    pool: Mutex<Pool>,
}

#[derive(Default)]
struct Pool {
    idle: Vec<ResidentShell>,
    /// Counts the changes to what the prelude loads.
    edition: u64,
}

struct ResidentShell {
    session: Session,
    channel: Channel,
    /// Random, so that no script prints it.
    end_mark: String,
    edition: u64,
}

impl ResidentShells {
    pub fn new(prelude: String) -> Self {
        Self { prelude, pool: Mutex::default() }
    }

    /// Makes later scripts run in shells that have loaded the functions afresh.
    pub fn reload(&self) {
        self.pool().edition += 1;
    }

    /// `None` if the script needs a shell of its own: its input is no short text, or the resident one has gone.
    pub fn run(&self, ssh: &Ssh, script: &str, input: Input, timeout: Duration) -> Result<Option<Output>> {
        let Some(request) = request_of(script, input) else { return Ok(None) };
        let Ok(mut shell) = self.take_shell(ssh) else { return Ok(None) };
        shell.session.set_timeout(timeout.as_millis() as u32);
        let began = Instant::now();
        let outcome = converse(&mut shell.channel, &request, &shell.end_mark);
        // Whether it is idle or broken, it is dropped without waiting for the other side.
        shell.session.set_timeout(1);
        let Ok(output) = outcome else {
            ensure!(began.elapsed() < timeout, "no answer within {} s", timeout.as_secs());
            return Ok(None);
        };
        self.pool().idle.push(shell);
        Ok(Some(output))
    }

    fn take_shell(&self, ssh: &Ssh) -> Result<ResidentShell> {
        let mut pool = self.pool();
        let edition = pool.edition;
        let idle = pool.idle.pop();
        drop(pool);
        let session = match idle {
            Some(shell) if shell.edition == edition => return Ok(shell),
            Some(outdated) => outdated.dismiss()?,
            None => ssh.take_session()?,
        };
        session.set_timeout(OPEN_TIMEOUT.as_millis() as u32);
        let mut channel = session.channel_session()?;
        let end_mark = format!("{:032x}", rand::random::<u128>());
        let script = format!("{}\nEND_MARK={end_mark}\n{SERVE}", self.prelude);
        channel.exec(&format!("bash --norc -c {}", quote(script)))?;
        Ok(ResidentShell { session, channel, end_mark, edition })
    }

    fn pool(&self) -> MutexGuard<'_, Pool> {
        self.pool.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ResidentShell {
    /// Ends the shell, and gives its session.
    fn dismiss(mut self) -> Result<Session> {
        self.session.set_timeout(OPEN_TIMEOUT.as_millis() as u32);
        self.channel.send_eof()?;
        self.channel.wait_eof()?;
        self.channel.wait_close()?;
        Ok(self.session)
    }
}

fn request_of(script: &str, input: Input) -> Option<String> {
    let Input::Bytes(bytes) = input else { return None };
    let text = str::from_utf8(bytes).ok().filter(|text| text.len() <= MAX_INPUT_BYTES)?;
    (!script.contains('\0') && !text.contains('\0')).then(|| format!("{script}\0{text}\0"))
}

fn converse(channel: &mut Channel, request: &str, end_mark: &str) -> Result<Output> {
    channel.write_all(request.as_bytes())?;
    let (stdout, status) = read_past(channel, end_mark, STATUS_DIGITS)?;
    let (stderr, _) = read_past(&mut channel.stderr(), end_mark, 0)?;
    let status = str::from_utf8(&status)?.parse()?;
    Ok(Output { status, stdout, stderr: String::from_utf8_lossy(&stderr).into_owned() })
}

/// Gives what comes before `mark`, and the `trailing` bytes after it.
fn read_past(stream: &mut impl Read, mark: &str, trailing: usize) -> Result<(Vec<u8>, Vec<u8>)> {
    let ending = mark.len() + trailing;
    let mut received = Vec::new();
    let mut piece = [0; 1 << 15];
    while received.len() as u64 <= MAX_OUTPUT_BYTES {
        let searched = received.len().saturating_sub(ending);
        let length = stream.read(&mut piece)?;
        ensure!(length > 0, "the shell has ended");
        received.extend_from_slice(&piece[..length]);
        if let Some(offset) = received[searched..].windows(ending).position(|bytes| bytes.starts_with(mark.as_bytes()))
        {
            let end = received.split_off(searched + offset);
            return Ok((received, end[mark.len()..ending].into()));
        }
    }
    bail!("the output is too long")
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn each_script_runs_as_if_it_had_the_shell_to_itself() {
        let mut bash = Command::new("bash");
        bash.args(["-c", &format!("set -euo pipefail; END_MARK=mark\n{SERVE}")]);
        let mut bash = bash.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        for (script, input, expected) in [
            ("cat; left=over", "é 'a'\n\n$(b)\\", ("é 'a'\n\n$(b)\\", "000", "")),
            ("cat; printf 'a\\0%s' \"${left:-}\"", "", ("a\0", "000", "")),
            ("echo why >&2; false; echo on", "", ("", "001", "why\n")),
            ("exit 213", "unread", ("", "213", "")),
            ("exec echo last", "", ("last\n", "000", "")),
        ] {
            let request = request_of(script, Input::Bytes(input.as_bytes())).unwrap();
            bash.stdin.as_mut().unwrap().write_all(request.as_bytes()).unwrap();
            let (stdout, status) = read_past(bash.stdout.as_mut().unwrap(), "mark", STATUS_DIGITS).unwrap();
            let (stderr, _) = read_past(bash.stderr.as_mut().unwrap(), "mark", 0).unwrap();
            let [stdout, status, stderr] = [stdout, status, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
            assert_eq!((&*stdout, &*status, &*stderr), expected, "{script}");
        }
        assert!(bash.wait().unwrap().success());
    }

    #[test]
    fn a_mark_is_found_across_reads_and_its_absence_is_an_error() {
        let mut pieces = b"one ma".chain(&b"rk0"[..]).chain(&b"07"[..]);
        assert_eq!(read_past(&mut pieces, "mark", 3).unwrap(), (b"one ".into(), b"007".into()));
        assert!(read_past(&mut &b"one mark0"[..], "mark", 3).is_err());
    }

    #[test]
    fn input_that_is_no_short_text_needs_a_shell_of_its_own() {
        for input in [&b"a\0b"[..], b"\xff", &[b'a'; MAX_INPUT_BYTES + 1]] {
            assert!(request_of("cat", Input::Bytes(input)).is_none());
        }
    }
}
