//! Limits the memory that request and reply bodies take at one time (`http.in_flight_bytes`).
//!
//! Requests and replies each have a pool of that size. That of the replies is the broker's [`BytePool`], since the store
//! has to ask it before it loads a message. A request takes a permit from the [`RequestPool`] before its body is read,
//! and returns it when its handler ends. There are three sizes of body:
//!
//! - A small body, up to 32 KiB, needs no permit. The limit on connections already bounds those.
//! - With the default of 128 MiB, 32 MiB is kept for medium bodies of up to 2 MiB.
//! - Large bodies share the other 96 MiB, so a flood of them cannot hold up medium ones.
//!
//! A body asks for all the bytes that it may need at once. If two bodies each held half of what they needed,
//! both could wait for ever.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use hyper::body::{Frame, SizeHint};
use isbm_broker::{BytePermit, BytePool, Reservation};
use isbm_wire::http::Refusal;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, Sleep};

use crate::config::Http;

const SMALL_BODY_BYTES: usize = 32 << 10;
/// Permits are counted in units of this size, since a semaphore takes a 32-bit count.
const BYTES_PER_UNIT: usize = 1 << 10;
/// Deflate cannot shrink anything further than this.
const MAX_INFLATION: usize = 1032;
/// While others are waiting, a sender may keep its permit for this long, plus the time that its bytes so far
/// would take at [`MIN_BYTES_PER_SECOND`].
const GRACE_PERIOD: Duration = Duration::from_secs(3);
const MIN_BYTES_PER_SECOND: f64 = 256.0 * 1024.0;

pub(crate) struct InFlight {
    requests: Arc<RequestPool>,
    replies: BytePool,
    body_bytes: usize,
}

/// The bytes available to all requests.
struct RequestPool {
    medium: SizeClass,
    large: SizeClass,
    /// The largest medium body.
    medium_bytes: usize,
    max_wait: Duration,
}

/// The part of a pool that is kept for medium bodies, or for large ones.
struct SizeClass {
    semaphore: Arc<Semaphore>,
    units: u32,
    waiting: AtomicUsize,
}

/// Where a request's permit is kept. The body puts it here while it is read, and it is dropped when the
/// handler ends.
pub(super) type RequestPermit = Arc<Mutex<Option<OwnedSemaphorePermit>>>;

impl InFlight {
    pub fn new(limits: &Http) -> Self {
        Self {
            requests: Arc::new(RequestPool::new(limits)),
            replies: BytePool::new(limits.in_flight_bytes.get(), limits.body_timeout / 3),
            body_bytes: limits.body_bytes.get(),
        }
    }

    /// Wraps the request's body so that it takes a permit as it is read. A small body is left as it is.
    pub(super) fn meter(&self, request: &mut Request) -> Option<RequestPermit> {
        let compressed = request.headers().contains_key(header::CONTENT_ENCODING);
        let inflation = if compressed { MAX_INFLATION } else { 1 };
        let declared =
            request.body().size_hint().exact().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
        if declared.is_some_and(|length| length.saturating_mul(inflation) <= SMALL_BODY_BYTES) {
            return None;
        }
        let request_permit = RequestPermit::default();
        *request.body_mut() = Body::new(MeteredBody {
            body: std::mem::take(request.body_mut()),
            pool: self.requests.clone(),
            request_permit: request_permit.clone(),
            declared,
            inflation,
            body_bytes: self.body_bytes,
            received: 0,
            permitted: SMALL_BODY_BYTES,
            acquiring: None,
            acquired: None,
        });
        Some(request_permit)
    }

    /// What a new connection's replies take their bytes from.
    pub(super) fn reservation(&self) -> Reservation {
        self.replies.reservation()
    }
}

impl SizeClass {
    /// A body that is larger than the whole class takes all of it, and so runs alone.
    fn units_for(&self, bytes: usize) -> u32 {
        u32::try_from(bytes.div_ceil(BYTES_PER_UNIT)).unwrap_or(u32::MAX).min(self.units)
    }
}

impl RequestPool {
    fn new(limits: &Http) -> Self {
        let total = limits.in_flight_bytes.get();
        let class = |bytes: usize| {
            let units = u32::try_from(bytes / BYTES_PER_UNIT).unwrap_or(u32::MAX).clamp(1, 1 << 28);
            SizeClass {
                semaphore: Arc::new(Semaphore::new(units as usize)),
                units,
                waiting: AtomicUsize::new(0),
            }
        };
        Self {
            medium: class(total / 4),
            large: class(total - total / 4),
            medium_bytes: total / 64,
            max_wait: limits.body_timeout / 3,
        }
    }

    fn class(&self, bytes: usize) -> &SizeClass {
        if bytes <= self.medium_bytes { &self.medium } else { &self.large }
    }

    async fn acquire(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        struct WaitingGuard<'a>(&'a AtomicUsize);
        impl Drop for WaitingGuard<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        let class = self.class(bytes);
        class.waiting.fetch_add(1, Relaxed);
        let _waiting = WaitingGuard(&class.waiting);
        let units = class.units_for(bytes);
        match tokio::time::timeout(self.max_wait, class.semaphore.clone().acquire_many_owned(units)).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(Refusal::unavailable(
                "The server is at its limit (in_flight_bytes) of large bodies. Try again shortly.",
            )
            .with_retry_after(Duration::from_secs(1))),
        }
    }
}

/// Keeps the permit until `body` is written. hyper drops a body before it has written the last chunk, so each chunk holds
/// the permit too.
pub(super) fn hold_until_written(permit: BytePermit, body: Body) -> Body {
    Body::new(BodyWithPermit { body, permit: Arc::new(permit) })
}

struct BodyWithPermit {
    body: Body,
    permit: Arc<BytePermit>,
}

struct ChunkWithPermit {
    bytes: Bytes,
    _permit: Arc<BytePermit>,
}

impl AsRef<[u8]> for ChunkWithPermit {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl HttpBody for BodyWithPermit {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(task);
        polled.map_ok(|frame| {
            frame.map_data(|bytes| Bytes::from_owner(ChunkWithPermit { bytes, _permit: self.permit.clone() }))
        })
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

type AcquireFuture = Pin<Box<dyn Future<Output = Result<OwnedSemaphorePermit, Refusal>> + Send>>;

/// A request body that waits for a permit before it hands on more bytes than it has a permit for.
struct MeteredBody {
    body: Body,
    pool: Arc<RequestPool>,
    request_permit: RequestPermit,
    declared: Option<usize>,
    inflation: usize,
    body_bytes: usize,
    received: usize,
    /// The number of bytes that its present permit covers.
    permitted: usize,
    /// The wait for a larger permit, and the chunk that is held back until then.
    acquiring: Option<(AcquireFuture, Frame<Bytes>)>,
    /// When it got its permit, and the timer that checks whether the sender is too slow.
    acquired: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl MeteredBody {
    fn in_memory(&self, bytes: usize) -> usize {
        bytes.saturating_mul(self.inflation).min(self.body_bytes)
    }

    fn poll_too_slow(&mut self, task: &mut Context<'_>) -> Poll<Refusal> {
        let Some((acquired, timer)) = &mut self.acquired else { return Poll::Pending };
        loop {
            ready!(timer.as_mut().poll(task));
            let time_allowed =
                GRACE_PERIOD + Duration::from_secs_f64(self.received as f64 / MIN_BYTES_PER_SECOND);
            if acquired.elapsed() > time_allowed && self.pool.class(self.permitted).waiting.load(Relaxed) > 0
            {
                let reason = "The body arrives too slowly to keep its share of the limit (in_flight_bytes) while others wait.";
                return Poll::Ready(Refusal::new(StatusCode::REQUEST_TIMEOUT, reason));
            }
            timer.as_mut().reset(Instant::now() + GRACE_PERIOD / 6);
        }
    }
}

impl HttpBody for MeteredBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let this = self.get_mut();
        loop {
            if let Some((acquiring, _)) = &mut this.acquiring {
                let permit = ready!(acquiring.as_mut().poll(task));
                let frame = this.acquiring.take().map(|(_, frame)| Ok(frame));
                *this.request_permit.lock() = Some(permit.map_err(axum::Error::new)?);
                this.acquired = Some((Instant::now(), Box::pin(tokio::time::sleep(GRACE_PERIOD))));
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
            if needed <= this.permitted {
                return Poll::Ready(Some(Ok(frame)));
            }
            // A body of unknown length starts as a medium one.
            this.permitted = match this.declared {
                Some(length) => this.in_memory(length),
                None if needed <= this.pool.medium_bytes => this.pool.medium_bytes,
                None => this.body_bytes,
            };
            let (pool, bytes) = (this.pool.clone(), this.permitted);
            this.acquiring = Some((Box::pin(async move { pool.acquire(bytes).await }), frame));
        }
    }

    fn is_end_stream(&self) -> bool {
        self.acquiring.is_none() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
