//! Closes connections that have stopped making progress.
//!
//! Setting a timer for each request would cost more than some requests do. Instead a connection records its
//! [`Phase`] in a [`ConnectionState`]. One timer for the connection ticks slowly, and closes it if it has
//! stayed in one phase for longer than that phase's timeout.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::config::Http;

const JOINED_BYTES: usize = 2 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Waiting for the TLS handshake or the rest of a request's headers.
    Head,
    /// A handler has the request. Reading its body has a timeout of its own.
    Handling,
    /// The caller is not reading its reply.
    Stalled,
    Idle,
}

/// The phase in the low two bits, and above them a count of changes. Only the connection's task writes it.
#[derive(Default)]
pub(super) struct ConnectionState(AtomicU64);

impl ConnectionState {
    pub fn enter(&self, phase: Phase) {
        self.0.store((self.0.load(Relaxed) | 3) + 1 + phase as u64, Relaxed);
    }

    pub fn is(&self, phase: Phase) -> bool {
        self.0.load(Relaxed) & 3 == phase as u64
    }

    /// Returns once the connection has been in one phase for too long. While the server is at its limit of
    /// connections, an idle one gets only the short `header_timeout`, to make way for new ones.
    pub async fn overdue(&self, limits: &Http, connection_slots: &Semaphore) {
        let tick = (limits.header_timeout.min(limits.body_timeout).min(limits.idle_timeout) / 20)
            .max(Duration::from_millis(5));
        let (mut seen, mut since) = (self.0.load(Relaxed), Instant::now());
        loop {
            tokio::time::sleep(tick).await;
            let state = self.0.load(Relaxed);
            if state != seen {
                (seen, since) = (state, Instant::now());
            }
            let allowed = match () {
                () if self.is(Phase::Handling) => continue,
                () if self.is(Phase::Stalled) => limits.body_timeout,
                () if self.is(Phase::Idle) && connection_slots.available_permits() > 0 => limits.idle_timeout,
                () => limits.header_timeout,
            };
            if since.elapsed() >= allowed {
                return;
            }
        }
    }
}

/// A stream that updates a [`ConnectionState`] as it is read and written.
pub(super) struct MonitoredStream<'a, S> {
    pub stream: &'a Mutex<S>,
    pub state: &'a ConnectionState,
}

impl<S> MonitoredStream<'_, S> {
    fn after_write<T>(&self, result: Poll<T>) -> Poll<T> {
        match result {
            Poll::Pending if self.state.is(Phase::Idle) => self.state.enter(Phase::Stalled),
            Poll::Ready(_) if self.state.is(Phase::Stalled) => self.state.enter(Phase::Idle),
            _ => {}
        }
        result
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for MonitoredStream<'_, S> {
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut *self.stream.lock()).poll_read(task, buffer);
        if result.is_ready() && self.state.is(Phase::Idle) {
            self.state.enter(Phase::Head);
        }
        result
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for MonitoredStream<'_, S> {
    fn poll_write(self: Pin<&mut Self>, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut *self.stream.lock()).poll_write(task, bytes);
        self.after_write(result)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // The kernel writes one buffer faster than several, which is worth a small copy.
        let (mut joined, length) = ([0; JOINED_BYTES], pieces.iter().map(|piece| piece.len()).sum());
        if let Some(mut rest) = joined.get_mut(..length) {
            pieces.iter().try_for_each(|piece| rest.write_all(piece))?;
            return self.poll_write(task, &joined[..length]);
        }
        let result = Pin::new(&mut *self.stream.lock()).poll_write_vectored(task, pieces);
        self.after_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.lock().is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_flush(task)
    }

    fn poll_shutdown(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_shutdown(task)
    }
}
