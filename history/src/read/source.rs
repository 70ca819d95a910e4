//! Where a history comes from: a file, a folder, a stream of bytes that may be compressed, or operations.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::relay::relay;
use super::stream::{self, CHUNK_BYTES, ChunkJoiner};
use crate::error::ReadError;
use crate::history::History;
use crate::op::Op;
use crate::syntax::notation::Notation;
use crate::text::{ByteStream, peek, utf8};

impl History {
    /// Reads a file, or the history in a run folder or a Jepsen store folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        let file = Self::file_at(path.as_ref())?;
        File::open(&file)
            .map_err(ReadError::from)
            .and_then(|file| Self::from_stream(Box::new(file)))
            .map_err(|error| error.in_source(file.display()))
    }

    /// The file that [`read`](Self::read) would read.
    pub fn file_at(path: &Path) -> Result<PathBuf, ReadError> {
        if path.is_dir() { find_in(path).map_err(|error| error.in_source(path.display())) } else { Ok(path.to_owned()) }
    }

    /// Reads a history from any source of bytes, such as standard input.
    pub fn from_reader(input: impl Read) -> Result<Self, ReadError> {
        relay(input, |relayed| Self::from_stream(Box::new(relayed)))
    }

    fn from_stream(input: ByteStream) -> Result<Self, ReadError> {
        stream::read(utf8(decompress(input)?)?, CHUNK_BYTES)
    }

    /// The history that these operations would give if written one to a line and read back.
    pub fn from_ops(ops: impl IntoIterator<Item = Op>) -> Result<Self, ReadError> {
        let mut joiner = ChunkJoiner::new(Notation::Json);
        let mut text = Vec::new();
        let mut has_indexes = false;
        for (position, mut op) in ops.into_iter().enumerate() {
            // Operations that were made by hand often leave every index at its default.
            has_indexes |= op.index != 0;
            op.index = if has_indexes { op.index } else { position as u64 };
            serde_json::to_writer(&mut text, &op).map_err(io::Error::from)?;
            text.push(b'\n');
            if text.len() >= CHUNK_BYTES {
                joiner.add_text(&text)?;
                text.clear();
            }
        }
        joiner.add_text(&text)?;
        joiner.finish()
    }
}

/// The history file in `folder`, or in the newest run under it.
fn find_in(folder: &Path) -> Result<PathBuf, ReadError> {
    let names = ["jsonl", "edn", "json"].map(|format| ["", ".zst", ".gz"].map(|end| format!("history.{format}{end}")));
    let in_folder = |folder: PathBuf| names.as_flattened().iter().map(|name| folder.join(name)).find(|f| f.is_file());
    [folder.to_owned(), folder.join("latest")].into_iter().find_map(in_folder).ok_or_else(|| {
        ReadError::new("the folder has no history.jsonl, history.edn or history.json, and no `latest` run with one")
    })
}

fn decompress(input: ByteStream<'_>) -> Result<ByteStream<'_>, ReadError> {
    let (head, input) = peek(input, 4)?;
    let unsupported = |kind: &str| Err(ReadError::new(format!("this is {kind}; unpack it, or use gzip or zstd")));
    match head[..] {
        [0x1F, 0x8B, ..] => Ok(Box::new(flate2::read::MultiGzDecoder::new(input))),
        // The second is a skippable frame, which parallel compressors put first.
        [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => Ok(Box::new(zstd::Decoder::new(input)?)),
        [b'P', b'K', 3, 4] => unsupported("a zip archive"),
        [b'B', b'Z', b'h', _] => unsupported("compressed with bzip2"),
        [0xFD, b'7', b'z', b'X'] => unsupported("compressed with xz"),
        [b'J', b'E', b'P', b'S'] => {
            Err(ReadError::new("this is Jepsen's binary format; give the history.edn beside it"))
        }
        _ => Ok(input),
    }
}
