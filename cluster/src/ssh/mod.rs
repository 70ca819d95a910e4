//! Runs commands on one host over SSH, through a pool of sessions that reconnects by itself.

mod host_key;
mod key_file;
mod login;
mod refused;
mod resident;
mod route;
mod turns;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use ssh2::{Channel, Session};

use refused::Refused;
pub(crate) use resident::ResidentShells;
pub(crate) use route::Forward;

use crate::host::Host;

const ATTEMPTS: u32 = 4;
const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// Opening a channel takes one round trip, so a session that needs longer is dead.
const OPEN_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_OUTPUT_BYTES: u64 = 128 << 20;

/// What a command reads on its standard input.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    Bytes(&'a [u8]),
    File(&'a Path),
}

impl Input<'_> {
    /// Whether it is held back after `preamble` until the command has printed one byte, which is no part of its
    /// output. Some releases of sudo-rs swallow what arrives together with the password.
    pub fn awaits_signal(self, preamble: &str) -> bool {
        !preamble.is_empty() && !matches!(self, Self::Bytes([]))
    }
}

pub(crate) struct Invocation<'a> {
    pub command: &'a str,
    /// Sent before the input: sudo's password. See [`Input::awaits_signal`].
    pub preamble: &'a str,
    pub input: Input<'a>,
    /// How long the command may stay silent.
    pub timeout: Duration,
}

pub(crate) struct Output {
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// libssh2 serves one call at a time per session, so concurrent commands take a session each.
pub(crate) struct Ssh {
    pub host: Host,
    idle: Mutex<Vec<Session>>,
}

impl Ssh {
    pub fn new(host: Host) -> Self {
        Self { host, idle: Mutex::default() }
    }

    /// A command whose connection drops is run again, so it must be safe to repeat.
    pub fn exec(&self, invocation: &Invocation) -> Result<Output> {
        let mut attempt = 1;
        loop {
            let began = Instant::now();
            let error = match self.exec_once(invocation) {
                Ok(output) => return Ok(output),
                Err(error) => error,
            };
            if error.is::<Refused>() || attempt == ATTEMPTS || began.elapsed() >= invocation.timeout {
                return Err(error);
            }
            tracing::debug!("{}: reconnecting after: {error:#}", self.host.name);
            // What ended one session has most likely ended them all.
            self.disconnect();
            std::thread::sleep(RETRY_PAUSE * (attempt - 1));
            attempt += 1;
        }
    }

    /// Drops the idle sessions without waiting for the other side.
    pub fn disconnect(&self) {
        let sessions = std::mem::take(&mut *self.idle());
        sessions.iter().for_each(|session| session.set_timeout(1));
    }

    fn exec_once(&self, invocation: &Invocation) -> Result<Output> {
        let session = self.take_session()?;
        session.set_timeout(OPEN_TIMEOUT.as_millis() as u32);
        let mut channel = session.channel_session().context("the SSH connection was lost")?;
        session.set_timeout(invocation.timeout.as_millis() as u32);
        let began = Instant::now();
        match converse(&mut channel, invocation) {
            Ok(output) => {
                drop(channel);
                self.idle().push(session);
                Ok(output)
            }
            Err(error) => {
                session.set_timeout(1);
                if began.elapsed() >= invocation.timeout {
                    bail!("no answer within {} s", invocation.timeout.as_secs());
                }
                Err(error.context("the SSH connection was lost"))
            }
        }
    }

    fn take_session(&self) -> Result<Session> {
        let pooled = self.idle().pop();
        pooled.map_or_else(|| route::open_session(&self.host), Ok)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Session>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn converse(channel: &mut Channel, invocation: &Invocation) -> Result<Output> {
    channel.exec(invocation.command)?;
    let sent = send(channel, invocation);
    let mut stdout = Vec::new();
    let mut stderr = Vec::new();
    Read::take(&mut *channel, MAX_OUTPUT_BYTES).read_to_end(&mut stdout)?;
    channel.stderr().take(MAX_OUTPUT_BYTES).read_to_end(&mut stderr)?;
    channel.wait_close()?;
    // A command killed by a signal has no status, which libssh2 reports as 0.
    let status = if channel.exit_signal()?.exit_signal.is_some() { 128 } else { channel.exit_status()? };
    // A command that fails early stops reading, and its own complaint says more than ours.
    if status == 0 && !matches!(invocation.input, Input::Bytes([])) {
        sent?;
    }
    Ok(Output { status, stdout, stderr: String::from_utf8_lossy(&stderr).into_owned() })
}

fn send(channel: &mut Channel, invocation: &Invocation) -> io::Result<()> {
    channel.write_all(invocation.preamble.as_bytes())?;
    if invocation.input.awaits_signal(invocation.preamble) {
        channel.read_exact(&mut [0])?;
    }
    match invocation.input {
        Input::Bytes(bytes) => channel.write_all(bytes)?,
        Input::File(path) => drop(io::copy(&mut io::BufReader::with_capacity(1 << 20, File::open(path)?), channel)?),
    }
    Ok(channel.send_eof()?)
}
