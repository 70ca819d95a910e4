//! Streams text through the parser and into the builder on several threads, holding only a few chunks at a time.
//!
//! A chunk is cut where an operation seems to end, and parsed on that guess. If the chunk before it turns out to end
//! inside an operation, the guess was wrong, and the two are parsed again as one.

use std::io::{self, Read};
use std::mem::replace;
use std::num::NonZero;
use std::panic::resume_unwind;
use std::sync::{Mutex, mpsc};
use std::thread;

use super::batch::Batch;
use super::build::HistoryBuilder;
use super::parse::parse;
use crate::error::ReadError;
use crate::history::History;
use crate::limits::MAX_OPERATION_BYTES;
use crate::syntax::notation::Notation;
use crate::text::ByteStream;

/// Small enough to stay in the processor's cache, and large enough that most lists extend one of the same chunk.
pub(super) const CHUNK_BYTES: usize = 1 << 20;
/// Only one thread at a time can build, so more than this would wait.
const MAX_THREADS: usize = 4;

#[derive(Default)]
struct Chunk {
    bytes: Vec<u8>,
    batch: Batch,
}

/// Reads a whole history from plain UTF-8.
pub(super) fn read(input: ByteStream, chunk_bytes: usize) -> Result<History, ReadError> {
    let mut cutter = ChunkCutter { input, chunk_bytes, rest: Vec::new(), at_end: false, is_cut_short: false };
    let mut first = Vec::new();
    let notation = loop {
        let mut more = Vec::new();
        cutter.fill(&mut more)?;
        first.append(&mut more);
        match Notation::detect(&first) {
            Some(notation) => break notation,
            None if cutter.at_end || first.len() > MAX_OPERATION_BYTES => break Notation::Edn,
            None => {}
        }
    };
    let mut joiner = ChunkJoiner::new(notation);
    joiner.add_text(&first)?;
    if !cutter.at_end {
        read_in_parallel(&mut cutter, &mut joiner, notation)?;
    }
    let mut history = joiner.finish()?;
    if cutter.is_cut_short {
        history.warnings.push("the compressed data ends early; the verdict is on what could be read".into());
    }
    Ok(history)
}

/// Each thread reads a chunk, parses it and builds it in, so that the chunk never leaves the cache of one core.
///
/// The joiner is passed from each chunk to the next, which keeps them in order. A thread that fails passes nothing on, and
/// that ends the others.
fn read_in_parallel(cutter: &mut ChunkCutter, joiner: &mut ChunkJoiner, notation: Notation) -> Result<(), ReadError> {
    let (to_first, first_turn) = mpsc::channel();
    to_first.send(joiner).expect("its receiver is at hand");
    let queue = Mutex::new((cutter, first_turn));
    let work = || {
        let mut chunk = Chunk::default();
        loop {
            let (to_next, next_turn) = mpsc::channel();
            let (turn, filled) = match queue.lock().as_deref_mut() {
                Ok((cutter, last)) if !cutter.at_end => (replace(last, next_turn), cutter.fill(&mut chunk.bytes)),
                _ => return Ok(()),
            };
            parse(notation, &chunk.bytes, &mut chunk.batch);
            let Ok(joiner) = turn.recv() else { return Ok(()) };
            filled?;
            joiner.add_parsed(&mut chunk)?;
            to_next.send(joiner).expect("the queue or the next chunk's thread has the receiver");
        }
    };
    let thread_count = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
    thread::scope(|scope| {
        let threads: Vec<_> = (0..thread_count).map(|_| scope.spawn(work)).collect();
        threads.into_iter().try_for_each(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

/// Cuts a stream into chunks.
struct ChunkCutter<'a> {
    input: ByteStream<'a>,
    chunk_bytes: usize,
    /// What followed the last cut.
    rest: Vec<u8>,
    at_end: bool,
    is_cut_short: bool,
}

impl ChunkCutter<'_> {
    fn fill(&mut self, chunk: &mut Vec<u8>) -> io::Result<()> {
        chunk.clear();
        chunk.append(&mut self.rest);
        chunk.reserve(self.chunk_bytes);
        match self.input.by_ref().take(self.chunk_bytes as u64).read_to_end(chunk) {
            Ok(count) => self.at_end = count < self.chunk_bytes,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.at_end = true;
                self.is_cut_short = true;
            }
            Err(error) => return Err(error),
        }
        let starts_op = |text: &[u8]| matches!(text.iter().find(|byte| !b", \t\r\n".contains(byte)), Some(b'{' | b'#'));
        if !self.at_end
            && let Some(brace) = memchr::memrchr_iter(b'}', chunk).find(|&brace| starts_op(&chunk[brace + 1..]))
        {
            self.rest.extend_from_slice(&chunk[brace + 1..]);
            chunk.truncate(brace + 1);
        }
        Ok(())
    }
}

/// Takes chunks in order, and deals with whatever straddles them.
pub(super) struct ChunkJoiner {
    builder: HistoryBuilder,
    notation: Notation,
    /// Text that is not yet in the builder, from the start of an unfinished operation on.
    carry: Chunk,
    /// The carry is parsed again only once it has doubled, or a long operation would take quadratic time.
    retry_at: usize,
    /// The line on which the carry starts.
    line: u64,
    /// The bracket that will close the vector of operations, while in one.
    awaited_bracket: Option<u8>,
}

impl ChunkJoiner {
    pub fn new(notation: Notation) -> Self {
        Self {
            builder: HistoryBuilder::new(notation),
            notation,
            carry: Chunk::default(),
            retry_at: 0,
            line: 1,
            awaited_bracket: None,
        }
    }

    pub fn add_text(&mut self, text: &[u8]) -> Result<(), ReadError> {
        self.carry.bytes.extend_from_slice(text);
        if self.carry.bytes.len() >= self.retry_at { self.parse_carry() } else { Ok(()) }
    }

    fn add_parsed(&mut self, chunk: &mut Chunk) -> Result<(), ReadError> {
        if self.carry.bytes.is_empty() { self.build(chunk) } else { self.add_text(&chunk.bytes) }
    }

    fn parse_carry(&mut self) -> Result<(), ReadError> {
        let mut chunk = std::mem::take(&mut self.carry);
        parse(self.notation, &chunk.bytes, &mut chunk.batch);
        self.build(&mut chunk)
    }

    fn build(&mut self, Chunk { bytes, batch }: &mut Chunk) -> Result<(), ReadError> {
        self.builder.add(batch, bytes, self.line)?;
        for &(bracket, lines) in &batch.brackets {
            self.awaited_bracket = match (self.awaited_bracket, bracket) {
                (None, b'[') => Some(b']'),
                (None, b'(') => Some(b')'),
                (Some(awaited), _) if awaited == bracket => None,
                _ => {
                    let cause = format!("expected an operation, but found `{}`", bracket as char);
                    return Err(ReadError::at(self.line + u64::from(lines), cause));
                }
            };
        }
        if let Some((cause, lines)) = batch.fault.take() {
            return Err(ReadError::at(self.line + u64::from(lines), cause));
        }
        self.line += u64::from(batch.lines);
        self.carry.bytes.extend_from_slice(&bytes[batch.consumed..]);
        if self.carry.bytes.len() > MAX_OPERATION_BYTES {
            let cause = format!("the operation is longer than the limit of {} MiB", MAX_OPERATION_BYTES >> 20);
            return Err(ReadError::at(self.line, cause));
        }
        self.retry_at = (self.carry.bytes.len() * 2).min(MAX_OPERATION_BYTES + 1);
        Ok(())
    }

    pub fn finish(mut self) -> Result<History, ReadError> {
        self.parse_carry()?;
        let line = self.line;
        let tail = &self.carry.bytes;
        let mut history = self.builder.history;
        if tail.iter().any(|byte| matches!(byte, b'\n' | b'\r')) {
            return Err(ReadError::at(
                line,
                "the operation that starts here has a bracket or a string that never closes",
            ));
        } else if !matches!(tail[..], [] | [b';', ..]) {
            history.warnings.push(format!("line {line} is cut off; the verdict is on the operations before it"));
        } else if self.awaited_bracket.is_some() {
            history.warnings.push("the closing bracket is missing, so the history may be cut off".into());
        }
        Ok(history)
    }
}
