//! Finds the blocks of a PEM file.
//!
//! It is more forgiving than rustls's reader, because PEM files get joined, pasted and saved again. It accepts
//! UTF-16, a mix of encodings (PowerShell's `>>` appends UTF-16 to an ASCII file), indented lines, a block on one
//! line, and a block that starts on the line where the one before it ends.

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};

const BEGIN: &str = "-----BEGIN ";
const DASHES: &str = "-----";

/// One object in a file.
pub(super) struct Block {
    /// PEM's name for its type, such as `CERTIFICATE`.
    pub label: String,
    /// Its DER, or why that cannot be had. A damaged block matters only to a reader that wants its type.
    pub der: Result<Vec<u8>, String>,
}

impl Block {
    pub fn new(label: &str, der: &[u8]) -> Self {
        Self { label: label.to_owned(), der: Ok(der.to_vec()) }
    }
}

pub(super) fn blocks(file: &[u8]) -> Vec<Block> {
    // PEM is ASCII. So dropping every other byte turns any Unicode encoding of it, BOMs included, into ASCII.
    let text: String =
        file.iter().filter(|byte| matches!(byte, 1..=127)).map(|byte| char::from(*byte)).collect();
    // A PEM text that has been through JSON or an environment file has `\n` written out.
    let text = text.replace(r"\r", "\r").replace(r"\n", "\n");
    let (mut rest, mut blocks) = (text.as_str(), Vec::new());
    while let Some((before, after)) = rest.split_once(BEGIN) {
        let label = after.split(['-', '\r', '\n']).next().unwrap_or_default();
        rest = &after[label.len()..];
        // Something else on its line, such as `#`, means that the block has been commented out.
        if !before.rsplit(['\r', '\n']).next().unwrap_or_default().trim().is_empty() {
            rest = rest.find(['\r', '\n']).map_or("", |end| &rest[end..]);
            continue;
        }
        let end =
            rest.strip_prefix(DASHES).and_then(|body| body.split_once(&format!("-----END {label}{DASHES}")));
        let der = match end.filter(|(body, _)| !body.contains(BEGIN)) {
            Some((body, after)) => {
                rest = after;
                decode(body)
            }
            None => Err("has no END line; the file was cut short"),
        };
        let der = der.map_err(|problem| format!("holds a {label:.40} block that {problem}"));
        blocks.push(Block { label: label.to_owned(), der });
    }
    blocks
}

fn decode(body: &str) -> Result<Vec<u8>, &'static str> {
    if body.contains("Proc-Type:") {
        return Err("is encrypted in OpenSSL's old way; convert it with `openssl pkcs8 -topk8 -in FILE`");
    }
    let base64: String = body.split_whitespace().collect();
    BASE64_STANDARD_NO_PAD.decode(base64.trim_end_matches('=')).map_err(|_| "is not valid base64")
}
