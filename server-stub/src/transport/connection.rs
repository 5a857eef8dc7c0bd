//! Serves one connection, from its TLS handshake to its close.
//!
//! One task waits for the first of three things: hyper finishes with the connection, the watchdog finds it
//! overdue, or the server begins to shut down.
//!
//! Some callers close their side as soon as the request is sent, and then wait for the reply. That looks the
//! same as hanging up, so a call is answered either way. The exception is a long poll, which ends there:
//! otherwise it would hold its connection for a minute, and could lease messages to nobody.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use axum::body::Body;
use axum::http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use isbm_broker::Reservation;
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, BufReader};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use super::Pipeline;
use super::in_flight::hold_until_written;
use super::watchdog::{ConnectionState, MonitoredStream, Phase};
use crate::config::Http;

/// The most that a connection buffers, which also bounds a request's headers.
const BUFFER_BYTES: usize = 64 << 10;
const LINGER: Duration = Duration::from_secs(2);

/// The other end of a connection. Each request carries it as an `Arc<Peer>` in its extensions.
pub(crate) struct Peer {
    pub address: SocketAddr,
    pub over_tls: bool,
    /// The certificate that the handshake verified.
    pub certificate: Option<CertificateDer<'static>>,
    /// The share of `in_flight_bytes` that a handler takes for a large reply. It is held until the reply has been written.
    pub reservation: Reservation,
    is_long_polling: AtomicBool,
}

impl Peer {
    /// Makes the present call end if the caller closes its side. Call it once the request has been read.
    pub fn begin_long_poll(&self) {
        self.is_long_polling.store(true, Relaxed);
    }
}

/// What all connections of one server share.
pub(super) struct Shared {
    pub pipeline: Pipeline,
    pub limits: Http,
    pub connection_slots: Arc<Semaphore>,
    pub stopping: watch::Receiver<bool>,
}

pub(super) async fn serve(
    shared: Arc<Shared>,
    socket: TcpStream,
    address: SocketAddr,
    tls: Option<Arc<ServerConfig>>,
) {
    // Failing to set it only costs latency.
    let _ = socket.set_nodelay(true);
    let peer = Peer {
        address,
        over_tls: tls.is_some(),
        certificate: None,
        reservation: shared.pipeline.app.in_flight.reservation(),
        is_long_polling: false.into(),
    };
    let Some(tls) = tls else { return serve_http(&shared, socket, peer).await };
    // Boxed to keep this future small for connections without TLS.
    Box::pin(async {
        let mut stopping = shared.stopping.clone();
        let handshake = tokio::select! {
            handshake = tokio::time::timeout(shared.limits.header_timeout, TlsAcceptor::from(tls).accept(socket).into_fallible()) => handshake,
            _ = stopping.wait_for(|stopping| *stopping) => return,
        };
        match handshake {
            Ok(Ok(stream)) => {
                let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first).cloned();
                serve_http(&shared, stream, Peer { certificate, ..peer }).await;
            }
            Ok(Err((error, mut socket))) if error.kind() == std::io::ErrorKind::InvalidData => {
                tracing::warn!(target: isbm_broker::AUDIT, event = "handshake_refused", peer = %address, cause = %error);
                linger(&mut socket).await;
            }
            _ => {}
        }
    })
    .await;
}

async fn serve_http(shared: &Shared, stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer) {
    // The one byte lets a long poll look for the end of the stream, and lose nothing. Longer reads bypass it.
    let mut stream = Mutex::new(BufReader::with_capacity(1, stream));
    let shared_stream = &stream;
    let (peer, state, refused) = (&Arc::new(peer), &ConnectionState::default(), &AtomicBool::new(false));
    let service = hyper::service::service_fn(|request: Request<Incoming>| {
        state.enter(Phase::Handling);
        peer.is_long_polling.store(false, Relaxed);
        let mut request = request.map(Body::new);
        request.extensions_mut().insert(peer.clone());
        let replying = shared.pipeline.call(request);
        async move {
            let mut replying = pin!(replying);
            let reply_unless_hung_up = poll_fn(|task| match replying.as_mut().poll(task) {
                Poll::Pending if peer.is_long_polling.load(Relaxed) => {
                    match Pin::new(&mut *shared_stream.lock()).poll_fill_buf(task) {
                        Poll::Ready(Ok([]) | Err(_)) => Poll::Ready(Err(io::ErrorKind::ConnectionAborted)),
                        _ => Poll::Pending,
                    }
                }
                reply => reply.map(Ok),
            });
            let mut reply = reply_unless_hung_up.await?;
            state.enter(Phase::Idle);
            refused.store(!reply.status().is_success(), Relaxed);
            if let Some(permit) = peer.reservation.take() {
                reply = reply.map(|body| hold_until_written(permit, body));
            }
            Ok::<_, io::Error>(reply)
        }
    });
    {
        let io = TokioIo::new(MonitoredStream { stream: shared_stream, state });
        let mut http = pin!(
            http1::Builder::new()
                .half_close(true)
                .header_read_timeout(None)
                .max_buf_size(BUFFER_BYTES)
                .serve_connection(io, service)
        );
        let mut overdue = pin!(state.overdue(&shared.limits, &shared.connection_slots));
        let mut stopping = shared.stopping.clone();
        let stop = pin!(stopping.wait_for(|stopping| *stopping));
        let stopped = tokio::select! {
            biased;
            _ = http.as_mut() => false,
            () = overdue.as_mut() => return,
            _ = stop => true,
        };
        if stopped {
            // A request whose headers are still arriving has not started, so shutdown does not wait for it.
            if state.is(Phase::Head) {
                return;
            }
            http.as_mut().graceful_shutdown();
            tokio::select! {
                _ = http => return,
                () = overdue => return,
            }
        }
    }
    if refused.load(Relaxed) {
        linger(stream.get_mut()).await;
    }
}

/// Reads and discards what the caller still sends, for a short time. Closing a socket with unread bytes
/// resets it, and the caller would never see why it was refused.
async fn linger(stream: &mut (impl AsyncRead + Unpin)) {
    let _ = tokio::time::timeout(LINGER, tokio::io::copy(stream, &mut tokio::io::sink())).await;
}
