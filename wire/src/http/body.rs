//! Reads a request's body within its limits.

use std::error::Error;
use std::io::Read;
use std::pin::pin;
use std::task::Poll;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use http::{HeaderMap, StatusCode, header};
use http_body_util::BodyExt;

use super::{Limits, Refusal};

/// A compressed body that grows past this is inflated on a blocking thread.
const INLINE_INFLATE: usize = 256 << 10;

#[derive(Clone, Copy)]
enum Coding {
    Gzip,
    Deflate,
}

/// Reads and decompresses a body. One that arrives in a single piece is not copied, so the result may
/// share the connection's buffer: copy what is kept for long.
///
/// A layer that wraps the body can end the call by giving a [`Refusal`] as the stream's error.
pub async fn read_body(headers: &HeaderMap, body: Body, limits: &Limits) -> Result<Bytes, Refusal> {
    let limit = limits.body_bytes;
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large(limit));
    }
    let mut collecting = pin!(collect(body, limit));
    // Most bodies are already here, and need no timer.
    let bytes = match std::future::poll_fn(|task| Poll::Ready(collecting.as_mut().poll(task))).await {
        Poll::Ready(result) => result?,
        Poll::Pending => tokio::time::timeout(limits.body_timeout, collecting).await.map_err(|_| {
            let message = format!("the body did not arrive within the limit of {:?}", limits.body_timeout);
            Refusal::new(StatusCode::REQUEST_TIMEOUT, message)
        })??,
    };
    if bytes.is_empty() {
        return Ok(bytes);
    }
    let Some(coding) = coding(headers)? else { return Ok(bytes) };
    if bytes.len() <= INLINE_INFLATE
        && let Some(small) = inflate(coding, &bytes, limit.min(INLINE_INFLATE))?
    {
        return Ok(small);
    }
    tokio::task::spawn_blocking(move || inflate(coding, &bytes, limit))
        .await
        .map_err(|_| Refusal::unavailable("the server is shutting down"))??
        .ok_or_else(|| too_large(limit))
}

async fn collect(mut body: Body, limit: usize) -> Result<Bytes, Refusal> {
    let mut first = Bytes::new();
    let mut joined = Vec::new();
    while !body.is_end_stream()
        && let Some(frame) = body.frame().await
    {
        let Ok(piece) = frame.map_err(broken)?.into_data() else { continue };
        let total = first.len() + joined.len() + piece.len();
        if total > limit {
            return Err(too_large(limit));
        }
        if total == piece.len() {
            first = piece;
            continue;
        }
        if total > joined.capacity() {
            // Reserve in proportion to what has arrived, so that a large Content-Length alone takes no
            // memory. Once a 64th of the body is here, reserve all of it, because an allocator may keep each
            // outgrown buffer.
            let promised = body.size_hint().exact().and_then(|rest| usize::try_from(rest).ok());
            let capacity = match promised.map(|rest| total.saturating_add(rest)) {
                Some(whole) if whole / 64 <= total => whole,
                _ => total.saturating_mul(2),
            };
            joined.reserve_exact(capacity.min(limit) - joined.len());
        }
        joined.extend_from_slice(&std::mem::take(&mut first));
        joined.extend_from_slice(&piece);
    }
    Ok(if joined.is_empty() { first } else { joined.into() })
}

fn coding(headers: &HeaderMap) -> Result<Option<Coding>, Refusal> {
    let Some(name) = headers.get(header::CONTENT_ENCODING) else { return Ok(None) };
    match name.as_bytes().trim_ascii().to_ascii_lowercase().as_slice() {
        // Some clients name their charset here.
        b"" | b"identity" | b"utf-8" => Ok(None),
        b"gzip" | b"x-gzip" => Ok(Some(Coding::Gzip)),
        b"deflate" => Ok(Some(Coding::Deflate)),
        _ => Err(Refusal::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "Content-Encoding: only gzip, deflate and identity are read",
        )),
    }
}

/// Gives `None` when the result is longer than `limit`.
fn inflate(coding: Coding, bytes: &[u8], limit: usize) -> Result<Option<Bytes>, Refusal> {
    let decoder = || -> Box<dyn Read> {
        match coding {
            Coding::Gzip => Box::new(MultiGzDecoder::new(bytes)),
            Coding::Deflate => Box::new(ZlibDecoder::new(bytes)),
        }
    };
    let unfit =
        |error| Refusal::bad_request(format!("the body does not match its Content-Encoding: {error}"));
    // Measured first, so that a bomb takes no memory, and any other body only its own size.
    let mut measured = decoder().take((limit as u64).saturating_add(1));
    let length = std::io::copy(&mut measured, &mut std::io::sink()).map_err(unfit)?;
    let Some(length) = usize::try_from(length).ok().filter(|length| *length <= limit) else {
        return Ok(None);
    };
    let mut plain = vec![0; length];
    decoder().read_exact(&mut plain).map_err(unfit)?;
    Ok(Some(plain.into()))
}

fn too_large(limit: usize) -> Refusal {
    Refusal::too_large(format!("the request body is larger than the limit of {limit} bytes"))
}

fn broken(error: axum::Error) -> Refusal {
    let mut causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    let refusal = causes.find_map(|cause| cause.downcast_ref::<Refusal>()).cloned();
    refusal.unwrap_or_else(|| Refusal::bad_request(format!("the body could not be read: {error}")))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    async fn read(encoding: &'static str, body: Vec<u8>, limit: usize) -> Result<usize, u16> {
        let headers = HeaderMap::from_iter([(header::CONTENT_ENCODING, encoding.parse().unwrap())]);
        let limits = Limits::default().with_body_bytes(limit);
        let result = read_body(&headers, body.into(), &limits).await;
        result.map(|bytes| bytes.len()).map_err(|refusal| refusal.status().as_u16())
    }

    fn gzip(length: usize) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&vec![b' '; length]).unwrap();
        encoder.finish().unwrap()
    }

    #[tokio::test]
    async fn the_limit_counts_bytes_after_decompression() {
        for limit in [1000, INLINE_INFLATE + 1000] {
            assert_eq!(read("identity", vec![0; limit], limit).await, Ok(limit));
            assert_eq!(read("identity", vec![0; limit + 1], limit).await, Err(413));
            assert_eq!(read("GZIP", gzip(limit), limit).await, Ok(limit));
            assert_eq!(read("gzip", gzip(limit + 1), limit).await, Err(413));
        }
    }

    #[tokio::test]
    async fn a_cut_or_unknown_encoding_is_refused() {
        let mut cut = gzip(100);
        cut.pop();
        assert_eq!(read("gzip", cut, 1000).await, Err(400));
        assert_eq!(read("br", vec![1], 1000).await, Err(415));
    }
}
