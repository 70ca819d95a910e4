//! Turns text as editors save it (UTF-8 or UTF-16, with or without a byte-order mark) into plain UTF-8.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

const MAX_TEXT_BYTES: u64 = 16 << 20;

/// Reads a settings file of up to 16 MiB. Lines end in `\n`, however they were saved.
pub fn read_text(path: impl AsRef<Path>) -> io::Result<String> {
    let invalid = |message: String| io::Error::new(io::ErrorKind::InvalidData, message);
    let mut bytes = Vec::new();
    utf8(Box::new(File::open(path)?))?.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(invalid(format!("the file is larger than the limit of {} MiB", MAX_TEXT_BYTES >> 20)));
    }
    match String::from_utf8(bytes) {
        Ok(text) => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
        Err(error) => {
            let line = 1 + memchr::memchr_iter(b'\n', &error.as_bytes()[..error.utf8_error().valid_up_to()]).count();
            Err(invalid(format!("line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8")))
        }
    }
}

/// A stream of bytes.
pub(crate) type ByteStream<'a> = Box<dyn Read + Send + 'a>;

/// The first `count` bytes of `input`, and a stream that still has them.
pub(crate) fn peek<'a>(mut input: ByteStream<'a>, count: u64) -> io::Result<(Vec<u8>, ByteStream<'a>)> {
    let mut head = Vec::new();
    input.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// Decodes UTF-16 and drops a byte-order mark. Anything else passes through untouched.
pub(crate) fn utf8(input: ByteStream<'_>) -> io::Result<ByteStream<'_>> {
    let (head, mut input) = peek(input, 4)?;
    let encoding = match head[..] {
        [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF] => {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "the text is UTF-32; save it as UTF-8"));
        }
        // Without a mark, the zero half of a first ASCII character gives UTF-16 away.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => UTF_16LE,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => UTF_16BE,
        [0xEF, 0xBB, 0xBF, ..] => return input.read_exact(&mut [0; 3]).map(|()| input),
        _ => return Ok(input),
    };
    Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(input)))
}
