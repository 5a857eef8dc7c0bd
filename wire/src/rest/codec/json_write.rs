//! Writes compact JSON.

use std::fmt::Display;
use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::json_scan::plain_run;
use super::walk::{Sink, Written};

#[derive(Default)]
pub(super) struct JsonSink {
    out: Vec<u8>,
    needs_comma: bool,
}

fn escaped_length(text: &str) -> usize {
    let is_short = |b: u8| (b == b'"') | (b == b'\\') | (b == b'\n') | (b == b'\r') | (b == b'\t');
    let added = |b: u8| if is_short(b) { 1 } else { 5 * u8::from(b < 0x20) };
    crate::capacity::escaped_length(text, added)
}

impl JsonSink {
    fn start(&mut self, length: usize) {
        if self.out.capacity() - self.out.len() < length + 4 {
            self.out.reserve(crate::capacity::for_value(length));
        }
        if std::mem::replace(&mut self.needs_comma, true) {
            self.out.push(b',');
        }
    }

    fn open(&mut self, bracket: u8) -> Written {
        self.start(1);
        self.out.push(bracket);
        self.needs_comma = false;
        Ok(())
    }

    fn close(&mut self, bracket: u8) -> Written {
        self.out.push(bracket);
        self.needs_comma = true;
        Ok(())
    }
}

impl Sink for JsonSink {
    type Output = Vec<u8>;

    fn null(&mut self) -> Written {
        if self.out.is_empty() { Ok(()) } else { self.json(b"null") }
    }

    fn literal(&mut self, value: &dyn Display) -> Written {
        self.start(24);
        write!(self.out, "{value}").map_err(serde::ser::Error::custom)
    }

    fn string(&mut self, text: &str) -> Written {
        self.start(escaped_length(text));
        self.out.push(b'"');
        let mut rest = text.as_bytes();
        loop {
            let (run, after) = rest.split_at(plain_run(rest));
            self.out.extend_from_slice(run);
            let Some((&byte, after)) = after.split_first() else { break };
            match byte {
                b'"' | b'\\' => self.out.extend([b'\\', byte]),
                b'\n' => self.out.extend(b"\\n"),
                b'\r' => self.out.extend(b"\\r"),
                b'\t' => self.out.extend(b"\\t"),
                _ => write!(self.out, "\\u{byte:04x}").map_err(serde::ser::Error::custom)?,
            }
            rest = after;
        }
        self.out.push(b'"');
        Ok(())
    }

    fn base64(&mut self, bytes: &[u8]) -> Written {
        let length = bytes.len().div_ceil(3) * 4;
        self.start(length);
        self.out.push(b'"');
        let start = self.out.len();
        self.out.resize(start + length, 0);
        BASE64_STANDARD.encode_slice(bytes, &mut self.out[start..]).map_err(serde::ser::Error::custom)?;
        self.out.push(b'"');
        Ok(())
    }

    fn json(&mut self, source: &[u8]) -> Written {
        self.start(source.len());
        self.out.extend_from_slice(source);
        Ok(())
    }

    fn open_object(&mut self, _: &'static str) -> Written {
        self.open(b'{')
    }

    fn key(&mut self, name: &str) -> Written {
        self.string(name)?;
        self.out.push(b':');
        self.needs_comma = false;
        Ok(())
    }

    fn close_object(&mut self) -> Written {
        self.close(b'}')
    }

    fn open_list(&mut self) -> Written {
        self.open(b'[')
    }

    fn close_list(&mut self) -> Written {
        self.close(b']')
    }

    fn finish(self) -> Vec<u8> {
        self.out
    }
}
