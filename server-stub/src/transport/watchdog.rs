//! Ends connections that have stopped making progress.
//!
//! A timer set for each request would cost more than some requests do. So a connection only notes what it
//! is doing, and one slow tick looks at whether that has changed.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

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
    /// The caller is not taking its reply.
    Stalled,
    Idle,
}

/// The phase in the low two bits, and above them a count of changes. Only the connection's task writes it.
#[derive(Default)]
pub(super) struct Progress(AtomicU64);

impl Progress {
    pub fn enter(&self, phase: Phase) {
        self.0.store((self.0.load(Relaxed) | 3) + 1 + phase as u64, Relaxed);
    }

    pub fn is(&self, phase: Phase) -> bool {
        self.0.load(Relaxed) & 3 == phase as u64
    }

    /// Returns once the connection has been in one phase for too long. While there is no place for new
    /// connections, an idle one gets only as long as a slow one.
    pub async fn overdue(&self, limits: &Http, places: &Semaphore) {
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
                () if self.is(Phase::Idle) && places.available_permits() > 0 => limits.idle_timeout,
                () => limits.header_timeout,
            };
            if since.elapsed() >= allowed {
                return;
            }
        }
    }
}

/// A stream that notes its progress.
pub(super) struct Watched<'a, S> {
    pub stream: &'a mut S,
    pub progress: &'a Progress,
}

impl<S> Watched<'_, S> {
    fn after_write<T>(&self, result: Poll<T>) -> Poll<T> {
        match result {
            Poll::Pending if self.progress.is(Phase::Idle) => self.progress.enter(Phase::Stalled),
            Poll::Ready(_) if self.progress.is(Phase::Stalled) => self.progress.enter(Phase::Idle),
            _ => {}
        }
        result
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut *self.stream).poll_read(task, buffer);
        if result.is_ready() && self.progress.is(Phase::Idle) {
            self.progress.enter(Phase::Head);
        }
        result
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<'_, S> {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut *self.stream).poll_write(task, bytes);
        self.after_write(result)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // The kernel takes one piece by a shorter path than several, which is worth a small copy.
        let (mut joined, length) = ([0; JOINED_BYTES], pieces.iter().map(|piece| piece.len()).sum());
        if let Some(mut rest) = joined.get_mut(..length) {
            pieces.iter().try_for_each(|piece| rest.write_all(piece))?;
            return self.poll_write(task, &joined[..length]);
        }
        let result = Pin::new(&mut *self.stream).poll_write_vectored(task, pieces);
        self.after_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(task)
    }
}
