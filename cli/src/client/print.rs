//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_client::{Content, Message};
use serde_json::{Value, json};

use super::failure::{Failure, Result};
use super::text::with_utf8_declaration;

/// Other people's text, without the characters that would drive a terminal or start a line.
pub fn one_line(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

pub fn note(text: impl Display) {
    // There is nowhere left to report this failure.
    _ = writeln!(std::io::stderr(), "{}", one_line(text));
}

/// Returns once the bytes have left this process, so that a message can then be acknowledged.
fn write(parts: &[&[u8]]) -> Result<()> {
    let mut out = std::io::stdout().lock();
    parts.iter().try_for_each(|part| out.write_all(part)).and_then(|()| out.flush()).map_err(|error| {
        match error.kind() {
            ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Failure::new(format!("cannot write the output: {error}")),
        }
    })
}

pub fn line(text: impl Display) -> Result<()> {
    write(&[text.to_string().as_bytes(), b"\n"])
}

/// One result, for programs or for people.
pub fn result(as_json: bool, value: Value, text: impl Display) -> Result<()> {
    if as_json { line(value) } else { line(one_line(text)) }
}

pub fn message(as_json: bool, message: &Message) -> Result<()> {
    if as_json {
        return line(json_line(message));
    }
    let content = &message.content;
    let topics: String = message.topics.iter().map(|topic| format!(" [{topic}]")).collect();
    let media_type = content.media_type().unwrap_or("binary");
    note(format_args!("{}{topics} {media_type}, {} bytes", message.id, content.as_bytes().len()));
    let on_screen = std::io::stdout().is_terminal();
    match content.as_str().filter(|_| !content.is_binary()) {
        Some(text) => {
            let text = &*if content.is_xml() { with_utf8_declaration(text) } else { text.into() };
            let shown = on_screen.then(|| {
                text.replace("\r\n", "\n")
                    .replace(|c: char| c.is_control() && !"\n\t".contains(c), "\u{fffd}")
            });
            let end = if text.ends_with('\n') { "" } else { "\n" };
            write(&[shown.as_deref().unwrap_or(text).as_bytes(), end.as_bytes()])
        }
        None if on_screen => line(BASE64_STANDARD.encode(content.as_bytes())),
        None => write(&[content.as_bytes()]),
    }
}

fn json_line(message: &Message) -> String {
    let content = &message.content;
    let mut head =
        json!({"messageId": message.id, "topics": message.topics, "mediaType": content.media_type()});
    if let Some(original) = &message.original_message_id {
        head["originalMessageId"] = original.as_str().into();
    }
    if content.is_binary() {
        head["contentEncoding"] = "base64".into();
    }
    let head = head.to_string();
    format!("{},\"content\":{}}}", &head[..head.len() - 1], json_content(content))
}

/// An object stays an object, with its key order and its numbers' digits.
fn json_content(content: &Content) -> String {
    let is_object = |text: &str| {
        text.trim_start().starts_with('{') && content.parse_json::<serde::de::IgnoredAny>().is_ok()
    };
    match content.as_str().filter(|_| !content.is_binary()) {
        // JSON holds a line break only as white space.
        Some(text) if content.is_json() && is_object(text) => {
            text.lines().map(str::trim_ascii).collect::<String>().replace('\r', "")
        }
        Some(text) => Value::from(text).to_string(),
        None => Value::from(BASE64_STANDARD.encode(content.as_bytes())).to_string(),
    }
}
