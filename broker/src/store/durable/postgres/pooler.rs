//! Telling a direct connection from one through a pooler such as PgBouncer.
//!
//! A pooler may give each transaction another backend, so nothing can be left on the connection: no prepared
//! statement, and no setting. That makes PostgreSQL plan every statement anew, which takes longer than running it.
//!
//! At the start of a connection the server sends a process id, for cancelling queries. PostgreSQL sends its backend's
//! real id, and a pooler makes one up. The driver keeps that id to itself, and shows it only in a cancel request. So we
//! have it write such a request into a buffer. Nothing is sent.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    io,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::{
    Client, SimpleQueryMessage,
    tls::{ChannelBinding, TlsConnect, TlsStream},
};

/// Whether the connection is certain to have one backend to itself.
pub(super) async fn is_direct(client: &Client) -> Result<bool, tokio_postgres::Error> {
    let reply = client.simple_query("SELECT pg_backend_pid()").await?;
    let backend = reply.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.get(0)?.parse::<i32>().ok(),
        _ => None,
    });
    Ok(backend.is_some() && backend == announced_process_id(client).await)
}

async fn announced_process_id(client: &Client) -> Option<i32> {
    let mut written = Vec::new();
    client.cancel_token().cancel_query_raw(Buffer(&mut written), SkipTls).await.ok()?;
    // A cancel request ends with the process id and a secret, each of four bytes.
    Some(i32::from_be_bytes(*written.last_chunk::<8>()?.first_chunk()?))
}

/// Stands in for a socket. It keeps what is written, and answers a request for TLS with the byte that means yes.
struct Buffer<'a>(&'a mut Vec<u8>);

impl AsyncRead for Buffer<'_> {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        into.put_slice(&b"S"[..into.remaining().min(1)]);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Buffer<'_> {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.0.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl TlsStream for Buffer<'_> {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}

struct SkipTls;

impl<'a> TlsConnect<Buffer<'a>> for SkipTls {
    type Stream = Buffer<'a>;
    type Error = Infallible;
    type Future = Ready<Result<Buffer<'a>, Infallible>>;

    fn connect(self, stream: Buffer<'a>) -> Self::Future {
        ready(Ok(stream))
    }
}
