//! Reads a file or a pipe as one message for each line, for `publish --lines`.
//!
//! UTF-8 is read a line at a time, and so is a legacy code page that `--encoding` names. Such input can be of any
//! size, or never end. Any other encoding can only be told from the whole text. So at the first line that is not
//! UTF-8, the rest is read to its end and decoded at once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read};

use encoding_rs::{Encoding, UTF_8};
use isbm_client::Content;

use super::failure::{Failure, Result};
use super::payload::{Source, typed_text};
use super::print::note;
use super::text::{self, Decoded};

/// The media type of each line, by the file's extension.
const EXTENSIONS: [(&str, &str); 5] = [
    ("jsonl", "application/json"),
    ("ndjson", "application/json"),
    ("json", "application/json"),
    ("xml", "application/xml"),
    ("csv", "text/csv"),
];

/// One message.
pub struct Line {
    /// Where it was in the input, counted from 1.
    pub number: u64,
    pub content: Content,
}

/// The lines that are not blank. Stop at the first error.
pub struct Lines {
    input: Box<dyn BufRead + Send>,
    name: String,
    media_type: Option<String>,
    encoding: Option<&'static Encoding>,
    /// The number of the last line that was read.
    number: u64,
    /// Whether a line has held UTF-8 beyond ASCII, which shows that the input is UTF-8.
    is_utf8: bool,
    /// Whether `input` holds text that has been decoded already.
    is_decoded: bool,
    /// Whether to say which encoding was guessed.
    notes_guess: bool,
}

impl Lines {
    pub fn open(source: &Source) -> Result<Self> {
        let name = source.name();
        let input: Box<dyn Read + Send> = match source.file() {
            Some(path) => Box::new(File::open(path).map_err(|error| unreadable(&name, &error))?),
            None => {
                if io::stdin().is_terminal() {
                    note("type a message on each line, and end with Ctrl-D");
                }
                Box::new(io::stdin())
            }
        };
        let extension = source.file().and_then(|path| path.extension()).unwrap_or_default();
        let by_extension = EXTENSIONS.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known));
        let charset = source.reading.media_type.as_deref().filter(|_| source.reading.encoding.is_none());
        let charset = charset.map_or(Ok(None), text::stated_encoding).map_err(Failure::usage)?;
        Ok(Self {
            input: Box::new(BufReader::with_capacity(64 << 10, input)),
            name,
            media_type: source
                .reading
                .media_type
                .clone()
                .or(by_extension.map(|(_, named)| (*named).to_owned())),
            encoding: source.reading.encoding.or(charset.filter(|encoding| encoding.is_ascii_compatible())),
            number: 0,
            is_utf8: false,
            is_decoded: false,
            notes_guess: true,
        })
    }

    /// Checks every line of a regular file and counts its messages, so that a bad line is found before anything is
    /// posted. `None` for a pipe, which can be read only once.
    pub fn check(source: &Source) -> Result<Option<u64>> {
        if !source.file().is_some_and(|path| path.is_file()) {
            return Ok(None);
        }
        let mut lines = Self { notes_guess: false, ..Self::open(source)? };
        lines.try_fold(0, |count, line| line.map(|_| count + 1)).map(Some)
    }

    /// The next line with its line end, or `None` at the end of the input.
    fn read_line(&mut self) -> Result<Option<String>> {
        let mut bytes = Vec::new();
        if self.input.read_until(b'\n', &mut bytes).map_err(|error| unreadable(&self.name, &error))? == 0 {
            return Ok(None);
        }
        let is_first = self.number == 0 && !self.is_decoded;
        if is_first && Encoding::for_bom(&bytes).is_some() {
            self.encoding = None;
        }
        let encoding = self.encoding.filter(|_| !self.is_decoded).unwrap_or(UTF_8);
        // UTF-16 has a zero byte in each line end, and input without any LF may have lines that end in CR.
        let needs_whole = !self.is_decoded
            && (!encoding.is_ascii_compatible()
                || bytes.contains(&0)
                || (is_first && !bytes.ends_with(b"\n")));
        let line =
            encoding.decode_without_bom_handling_and_without_replacement(&bytes).filter(|_| !needs_whole);
        let Some(line) = line else {
            self.decode_rest(bytes)?;
            return self.read_line();
        };
        self.is_utf8 |= encoding == UTF_8 && !line.is_ascii();
        self.number += 1;
        Ok(Some(line.into_owned()))
    }

    /// Replaces the input with the decoded text of `line` and all that follows it.
    fn decode_rest(&mut self, line: Vec<u8>) -> Result<()> {
        let (name, number) = (&self.name, self.number + 1);
        if let Some(encoding) = self.encoding.or(self.is_utf8.then_some(UTF_8)).filter(|_| number > 1) {
            if line.contains(&0) {
                return Err(Failure::new(format!("{name}: line {number} holds a zero byte; remove it")));
            }
            let encoding = encoding.name();
            return Err(Failure::new(format!(
                "{name}: line {number} is not {encoding} text, as those before it are; mend it"
            )));
        }
        // An empty line stands for each one that has been read, so that errors give the right line number.
        let mut bytes = vec![b'\n'; self.number as usize];
        bytes.extend(line);
        self.input.read_to_end(&mut bytes).map_err(|error| unreadable(name, &error))?;
        let text = match text::decode(&bytes, self.encoding) {
            Ok(Decoded::Text(text)) => text,
            Ok(Decoded::Guessed(text, encoding)) => {
                if self.notes_guess {
                    note(format_args!(
                        "{name} is not UTF-8, and was read as {}; --encoding names another",
                        encoding.name()
                    ));
                }
                text
            }
            Ok(Decoded::Binary) => {
                return Err(Failure::new(format!(
                    "{name}: line {number} is not text; leave --lines out to post it whole"
                )));
            }
            Err(why) => return Err(Failure::new(format!("{name}: {why}"))),
        };
        let text = if text.contains('\n') { text } else { text.replace('\r', "\n") };
        (self.input, self.number, self.is_decoded) = (Box::new(io::Cursor::new(text)), 0, true);
        Ok(())
    }

    fn next_message(&mut self) -> Result<Option<Line>> {
        while let Some(line) = self.read_line()? {
            // Files that were joined with `cat` can have a BOM on any line, and DOS ends a file with Ctrl-Z.
            let text = line.strip_suffix('\x1a').unwrap_or(&line);
            let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\n', '\r']);
            if !text.trim().is_empty() {
                let (name, number) = (&self.name, self.number);
                let content = typed_text(text.to_owned(), self.media_type.as_deref());
                let content = content.map_err(|why| Failure::new(format!("{name}: line {number}: {why}")))?;
                return Ok(Some(Line { number, content }));
            }
        }
        Ok(None)
    }
}

impl Iterator for Lines {
    type Item = Result<Line>;

    fn next(&mut self) -> Option<Result<Line>> {
        self.next_message().transpose()
    }
}

fn unreadable(name: &str, error: &io::Error) -> Failure {
    Failure::new(format!("cannot read {name}: {error}; give a file, or pipe the lines in"))
}
