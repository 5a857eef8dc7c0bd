//! The cap on the bytes of requests, and of replies, that are in memory at once.
//!
//! A small body needs no room: the number of connections bounds those. A larger one waits its turn for all the
//! room that it may need, so that no two hold half of it each. Medium and large bodies wait in separate
//! lines, so a flood of large ones delays nobody else.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use hyper::body::{Frame, SizeHint};
use isbm_wire::http::Refusal;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, Sleep};

use super::Peer;
use crate::config::Http;

const SMALL: usize = 32 << 10;
/// Room is counted in these, to fit a semaphore.
const UNIT: usize = 1 << 10;
/// Deflate cannot shrink anything further than this.
const MOST_INFLATION: usize = 1032;
/// While others wait, a sender keeps its room for this long, plus the time its bytes take at the slowest rate.
const GRACE: Duration = Duration::from_secs(3);
const SLOWEST_BYTES_A_SECOND: f64 = 256.0 * 1024.0;

pub(crate) struct InFlight {
    requests: Arc<Pool>,
    replies: Pool,
    body_bytes: usize,
}

struct Pool {
    medium: Line,
    large: Line,
    /// The largest medium body.
    medium_bytes: usize,
    patience: Duration,
}

struct Line {
    room: Arc<Semaphore>,
    units: u32,
    waiting: AtomicUsize,
}

pub(super) struct Room {
    _permit: OwnedSemaphorePermit,
}

/// The room of one request, which its body takes and its handler's end gives back.
pub(super) type Held = Arc<Mutex<Option<Room>>>;

impl InFlight {
    pub fn new(limits: &Http) -> Self {
        Self {
            requests: Arc::new(Pool::new(limits)),
            replies: Pool::new(limits),
            body_bytes: limits.body_bytes.get(),
        }
    }

    /// Makes the request's body take room as it is read, unless it is small.
    pub(super) fn meter(&self, request: &mut Request) -> Option<Held> {
        let compressed = request.headers().contains_key(header::CONTENT_ENCODING);
        let inflation = if compressed { MOST_INFLATION } else { 1 };
        let declared =
            request.body().size_hint().exact().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
        if declared.is_some_and(|length| length.saturating_mul(inflation) <= SMALL) {
            return None;
        }
        let held = Held::default();
        *request.body_mut() = Body::new(Metered {
            body: std::mem::take(request.body_mut()),
            pool: self.requests.clone(),
            held: held.clone(),
            declared,
            inflation,
            body_bytes: self.body_bytes,
            received: 0,
            allowed: SMALL,
            entering: None,
            entered: None,
        });
        Some(held)
    }

    /// Waits for what [`room_for_reply`](Self::room_for_reply) takes.
    pub async fn make_room_for_reply(&self, peer: Option<&Peer>, bytes: usize) -> Result<(), Refusal> {
        match self.room_for_reply(peer, bytes) {
            Some(waiting) => waiting.await,
            None => Ok(()),
        }
    }

    /// Takes room for a reply of about `bytes`, and holds it until the reply is written. Where there is none
    /// now, it gives the wait for some.
    pub fn room_for_reply(
        &self,
        peer: Option<&Peer>,
        bytes: usize,
    ) -> Option<impl Future<Output = Result<(), Refusal>>> {
        let peer = peer.filter(|peer| bytes > SMALL && peer.reply_room.lock().is_none())?;
        let line = self.replies.line(bytes);
        if let Ok(permit) = line.room.clone().try_acquire_many_owned(line.units_for(bytes)) {
            *peer.reply_room.lock() = Some(Room { _permit: permit });
            return None;
        }
        Some(Box::pin(async move {
            let room = self.replies.enter(bytes).await?;
            *peer.reply_room.lock() = Some(room);
            Ok(())
        }))
    }
}

impl Line {
    /// A body that is larger than the whole line has it to itself.
    fn units_for(&self, bytes: usize) -> u32 {
        u32::try_from(bytes.div_ceil(UNIT)).unwrap_or(u32::MAX).min(self.units)
    }
}

impl Pool {
    fn new(limits: &Http) -> Self {
        let total = limits.in_flight_bytes.get();
        let line = |bytes: usize| {
            let units = u32::try_from(bytes / UNIT).unwrap_or(u32::MAX).clamp(1, 1 << 28);
            Line { room: Arc::new(Semaphore::new(units as usize)), units, waiting: AtomicUsize::new(0) }
        };
        Self {
            medium: line(total / 4),
            large: line(total - total / 4),
            medium_bytes: total / 64,
            patience: limits.body_timeout / 3,
        }
    }

    fn line(&self, bytes: usize) -> &Line {
        if bytes <= self.medium_bytes { &self.medium } else { &self.large }
    }

    async fn enter(&self, bytes: usize) -> Result<Room, Refusal> {
        struct Waiting<'a>(&'a AtomicUsize);
        impl Drop for Waiting<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        let line = self.line(bytes);
        line.waiting.fetch_add(1, Relaxed);
        let _waiting = Waiting(&line.waiting);
        let units = line.units_for(bytes);
        match tokio::time::timeout(self.patience, line.room.clone().acquire_many_owned(units)).await {
            Ok(Ok(permit)) => Ok(Room { _permit: permit }),
            _ => Err(Refusal::unavailable(
                "The server is at its limit (in_flight_bytes) of large bodies. Try again shortly.",
            )
            .with_retry_after(Duration::from_secs(1))),
        }
    }
}

impl Room {
    /// hyper drops a body before it has written the last piece, so the pieces themselves hold the room.
    pub(super) fn held_by(self, body: Body) -> Body {
        Body::new(Holding { body, room: Arc::new(self) })
    }
}

struct Holding {
    body: Body,
    room: Arc<Room>,
}

struct Piece {
    bytes: Bytes,
    _room: Arc<Room>,
}

impl AsRef<[u8]> for Piece {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl HttpBody for Holding {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(task);
        polled.map_ok(|frame| {
            frame.map_data(|bytes| Bytes::from_owner(Piece { bytes, _room: self.room.clone() }))
        })
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

type Entering = Pin<Box<dyn Future<Output = Result<Room, Refusal>> + Send>>;

struct Metered {
    body: Body,
    pool: Arc<Pool>,
    held: Held,
    declared: Option<usize>,
    inflation: usize,
    body_bytes: usize,
    received: usize,
    /// What its present room covers.
    allowed: usize,
    /// The wait for more room, and the piece that needs it.
    entering: Option<(Entering, Frame<Bytes>)>,
    /// When it got room, and the timer that checks its pace.
    entered: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl Metered {
    fn in_memory(&self, bytes: usize) -> usize {
        bytes.saturating_mul(self.inflation).min(self.body_bytes)
    }

    fn poll_too_slow(&mut self, task: &mut Context<'_>) -> Poll<Refusal> {
        let Some((entered, timer)) = &mut self.entered else { return Poll::Pending };
        loop {
            ready!(timer.as_mut().poll(task));
            let earned = GRACE + Duration::from_secs_f64(self.received as f64 / SLOWEST_BYTES_A_SECOND);
            if entered.elapsed() > earned && self.pool.line(self.allowed).waiting.load(Relaxed) > 0 {
                let reason = "The body arrives too slowly to keep its share of the limit (in_flight_bytes) while others wait.";
                return Poll::Ready(Refusal::new(StatusCode::REQUEST_TIMEOUT, reason));
            }
            timer.as_mut().reset(Instant::now() + GRACE / 6);
        }
    }
}

impl HttpBody for Metered {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let this = self.get_mut();
        loop {
            if let Some((entering, _)) = &mut this.entering {
                let room = ready!(entering.as_mut().poll(task));
                let frame = this.entering.take().map(|(_, frame)| Ok(frame));
                *this.held.lock() = Some(room.map_err(axum::Error::new)?);
                this.entered = Some((Instant::now(), Box::pin(tokio::time::sleep(GRACE))));
                return Poll::Ready(frame);
            }
            let frame = match Pin::new(&mut this.body).poll_frame(task) {
                Poll::Pending => {
                    return this.poll_too_slow(task).map(|refusal| Some(Err(axum::Error::new(refusal))));
                }
                Poll::Ready(Some(Ok(frame))) => frame,
                end => return end,
            };
            this.received += frame.data_ref().map_or(0, Bytes::len);
            let needed = this.in_memory(this.received);
            if needed <= this.allowed {
                return Poll::Ready(Some(Ok(frame)));
            }
            // A body of unknown length starts as a medium one.
            this.allowed = match this.declared {
                Some(length) => this.in_memory(length),
                None if needed <= this.pool.medium_bytes => this.pool.medium_bytes,
                None => this.body_bytes,
            };
            let (pool, bytes) = (this.pool.clone(), this.allowed);
            this.entering = Some((Box::pin(async move { pool.enter(bytes).await }), frame));
        }
    }

    fn is_end_stream(&self) -> bool {
        self.entering.is_none() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
