//! Writes the log to a pipe, socket or terminal without ever waiting for whoever reads it.
//!
//! A write to a pipe blocks once its reader stops reading, and with it every call that logs. So lines go into a
//! queue, which a thread of its own writes out. While the queue is full, lines are dropped and counted.

use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use isbm_server::{AUDIT, DROPPED_LOG_LINES};
use parking_lot::{Condvar, Mutex};

const QUEUE_BYTES: usize = 1 << 20;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static QUEUE: Mutex<Queue> = Mutex::new(Queue { lines: Vec::new(), dropped: 0, is_writing: false });
static LINES_ADDED: Condvar = Condvar::new();
static LINES_WRITTEN: Condvar = Condvar::new();

struct Queue {
    lines: Vec<u8>,
    /// How many lines have been dropped after these.
    dropped: u64,
    is_writing: bool,
}

/// Each write must be one whole line.
pub(crate) struct QueuedStderr;

impl Write for QueuedStderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut queue = QUEUE.lock();
        if queue.lines.len() < QUEUE_BYTES {
            queue.lines.extend_from_slice(line);
            LINES_ADDED.notify_one();
        } else {
            queue.dropped += 1;
            DROPPED_LOG_LINES.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts the thread that empties the queue.
pub(crate) fn start() -> io::Result<()> {
    std::thread::Builder::new().name("isbm-log".into()).spawn(keep_writing).map(drop)
}

fn keep_writing() {
    loop {
        let mut queue = QUEUE.lock();
        queue.is_writing = false;
        LINES_WRITTEN.notify_all();
        LINES_ADDED.wait_while(&mut queue, |queue| queue.lines.is_empty());
        let Queue { lines, dropped, .. } =
            std::mem::replace(&mut *queue, Queue { lines: Vec::new(), dropped: 0, is_writing: true });
        drop(queue);
        if dropped > 0 {
            tracing::warn!(target: AUDIT, event = "log_lines_dropped", lines = dropped, "the log's reader was too slow");
        }
        let _ = io::stderr().write_all(&lines);
    }
}

/// Waits a short time for the queue to be written, and says whether it was. Call it before the process ends.
pub(crate) fn flush() -> bool {
    let has_more = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
    !LINES_WRITTEN.wait_while_for(&mut QUEUE.lock(), has_more, FLUSH_TIMEOUT).timed_out()
}
