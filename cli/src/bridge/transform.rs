//! Changing a message's content on its way: by a command that runs once for each message, or by an HTTP service.
//!
//! A transform that says no to a message, or takes too long over it, has *refused* that message. One that cannot be
//! run at all says nothing about any message, so the route waits for it as it would for a bus.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use isbm_client::Content;
use isbm_client::reqwest::header::CONTENT_TYPE;
use isbm_client::reqwest::{self, Url};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};

use crate::client::payload::Reading;
use crate::client::print::one_line;
use crate::client::text::{with_utf8_charset, with_utf8_declaration};

const MAX_OUTPUT_BYTES: usize = 256 << 20;
/// How much of a failing transform's own words are kept.
const MAX_REASON_BYTES: usize = 1_000;

#[derive(Clone)]
pub struct Transform {
    pub worker: Worker,
    pub timeout: Duration,
    /// The type of the output. Without it, a service's `Content-Type` holds, and a command's output is looked at.
    pub media_type: Option<String>,
}

#[derive(Clone)]
pub enum Worker {
    Command { program: String, arguments: Vec<String>, folder: PathBuf },
    Service { url: Url, http: reqwest::Client },
}

pub enum TransformError {
    Refused(String),
    Unavailable(String),
}

use TransformError::{Refused, Unavailable};

impl Transform {
    pub async fn apply(&self, content: &Content) -> Result<Content, TransformError> {
        // Text is in UTF-8 by now, whatever it was posted in, and must not say otherwise.
        let text = content.as_str().filter(|_| !content.is_binary());
        let xml = text.filter(|_| content.is_xml()).map(with_utf8_declaration);
        let input = xml.as_deref().map_or(content.as_bytes(), str::as_bytes);
        let work = async {
            match &self.worker {
                Worker::Command { program, arguments, folder } => {
                    Ok((run(program, arguments, folder, input).await?, None))
                }
                Worker::Service { url, http } => {
                    let media_type = content.media_type().unwrap_or("application/octet-stream");
                    let media_type: Cow<str> =
                        if text.is_some() { with_utf8_charset(media_type).into() } else { media_type.into() };
                    call(http, url, &media_type, input).await
                }
            }
        };
        let too_slow = |_| Refused(format!("it took more than {:?}, which is its `timeout`", self.timeout));
        let (output, labelled) = tokio::time::timeout(self.timeout, work).await.map_err(too_slow)??;
        if output.is_empty() || output.len() > MAX_OUTPUT_BYTES {
            return Err(Refused(format!(
                "its output is {}",
                if output.is_empty() { "empty" } else { "over 256 MiB" }
            )));
        }
        let reading = Reading::as_type(self.media_type.clone().or(labelled));
        reading.content_or_reason(output, "its output", None).map_err(Refused)
    }
}

async fn run(
    program: &str,
    arguments: &[String],
    folder: &Path,
    input: &[u8],
) -> Result<Vec<u8>, TransformError> {
    // Systems differ on which folder a relative path starts from, so it is spelt out.
    let path = if program.contains(std::path::is_separator) { folder.join(program) } else { program.into() };
    let mut command = tokio::process::Command::new(path);
    command.args(arguments).current_dir(folder).kill_on_drop(true);
    let cannot_run =
        |error: std::io::Error| Unavailable(format!("cannot run the transform {program}: {error}"));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(cannot_run)?;
    let (stdin, stdout, stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    let write = async move {
        // A command need not read all of its input.
        if let Some(mut stdin) = stdin {
            _ = stdin.write_all(input).await;
        }
    };
    let ((), output, said) =
        tokio::join!(write, read_start(stdout, MAX_OUTPUT_BYTES + 1), read_start(stderr, MAX_REASON_BYTES));
    match child.wait().await.map_err(cannot_run)? {
        status if status.success() => output.map_err(cannot_run),
        status if was_told_to_stop(status) => {
            Err(Unavailable(format!("the transform {program} was stopped ({status})")))
        }
        status => {
            Err(Refused(format!("{program} ended with {status}: {}", quoted(&said.unwrap_or_default()))))
        }
    }
}

/// Keeps the first `limit` bytes. The rest is read too, so that the writer is never held up.
async fn read_start(pipe: Option<impl AsyncRead + Unpin>, limit: usize) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Some(mut pipe) = pipe {
        (&mut pipe).take(limit as u64).read_to_end(&mut bytes).await?;
        tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await?;
    }
    Ok(bytes)
}

/// Ctrl-C and a service manager signal the bridge's children along with the bridge.
fn was_told_to_stop(_status: ExitStatus) -> bool {
    #[cfg(unix)]
    return matches!(
        std::os::unix::process::ExitStatusExt::signal(&_status),
        Some(libc::SIGINT | libc::SIGTERM)
    );
    #[cfg(not(unix))]
    false
}

/// Gives the reply's body and its media type.
async fn call(
    http: &reqwest::Client,
    url: &Url,
    media_type: &str,
    input: &[u8],
) -> Result<(Vec<u8>, Option<String>), TransformError> {
    // The rest of the URL may hold a secret.
    let origin = url.origin().ascii_serialization();
    let failed = |error: reqwest::Error| match error.is_connect() {
        true => Unavailable(format!("cannot connect to the transform at {origin}")),
        false => Refused(format!("the call to {origin} failed: {}", error.without_url())),
    };
    let request = http.post(url.clone()).header(CONTENT_TYPE, media_type).body(input.to_vec());
    let (mut reply, mut body) = (request.send().await.map_err(failed)?, Vec::new());
    while body.len() <= MAX_OUTPUT_BYTES
        && let Some(chunk) = reply.chunk().await.map_err(failed)?
    {
        body.extend(chunk);
    }
    let labelled = reply.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).map(str::to_owned);
    match reply.status().as_u16() {
        200..300 => Ok((body, labelled)),
        status @ (300..=399 | 401 | 403..=405 | 429 | 502..=504) => {
            Err(Unavailable(format!("the transform at {origin} answers {status}")))
        }
        status => Err(Refused(format!("{origin} answered {status}: {}", quoted(&body)))),
    }
}

fn quoted(said: &[u8]) -> String {
    one_line(String::from_utf8_lossy(&said[..said.len().min(MAX_REASON_BYTES)]).trim())
}
