//! Lets other threads read from a source that must stay on its own, such as a lock of standard input.

use std::io::{self, Cursor, Read};
use std::panic::resume_unwind;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use super::stream::CHUNK_BYTES;

/// The bytes of the source, and its error if it had one.
pub(super) struct Relayed {
    blocks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
}

/// Runs `consume` on another thread, while this one reads `source` for it.
pub(super) fn relay<T: Send>(mut source: impl Read, consume: impl FnOnce(Relayed) -> T + Send) -> T {
    let (sender, blocks) = mpsc::sync_channel(1);
    thread::scope(move |scope| {
        let consumer = scope.spawn(|| consume(Relayed { blocks, current: Cursor::default() }));
        loop {
            let mut block = Vec::with_capacity(CHUNK_BYTES);
            let outcome = source.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut block);
            let is_wanted = sender.send(Ok(block)).is_ok();
            match outcome {
                Ok(CHUNK_BYTES) if is_wanted => continue,
                Ok(_) => {}
                Err(error) => drop(sender.send(Err(error))),
            }
            break;
        }
        drop(sender);
        consumer.join().unwrap_or_else(|panic| resume_unwind(panic))
    })
}

impl Read for Relayed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Ok(block) = self.blocks.recv() else { return Ok(0) };
            self.current = Cursor::new(block?);
        }
        self.current.read(buffer)
    }
}

#[test]
fn every_byte_arrives_before_the_error_that_followed_it() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("broken"))
        }
    }
    for len in [0, 5, CHUNK_BYTES, 2 * CHUNK_BYTES + 1] {
        let mut arrived = Vec::new();
        let outcome = relay(io::repeat(7).take(len as u64).chain(Broken), |mut it| it.read_to_end(&mut arrived));
        assert_eq!((arrived.len(), outcome.unwrap_err().to_string().as_str()), (len, "broken"));
    }
}
