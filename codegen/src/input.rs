//! Reading descriptions as people save them, and remembering which files were read.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use isbm_formats::text;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

/// The namespace of WSDL 1.1, by which a description is known whatever its file is called.
pub(crate) const WSDL: &str = "http://schemas.xmlsoap.org/wsdl/";

/// The door through which every file is read, so that a build script can watch them all.
#[derive(Debug, Default)]
pub(crate) struct Inputs {
    pub(crate) read: BTreeSet<PathBuf>,
}

impl Inputs {
    /// The file's text, with no BOM and with `\n` line ends, whatever its encoding.
    pub(crate) fn text(&mut self, path: &Path) -> Result<String> {
        let bytes = std::fs::read(path).map_err(|e| Error::in_file(path, format!("cannot read it: {e}")))?;
        self.read.insert(path.to_owned());
        decode(&bytes).map_err(|message| Error::in_file(path, message))
    }

    pub(crate) fn toml<T: DeserializeOwned>(&mut self, path: &Path) -> Result<T> {
        let text = self.text(path)?;
        toml::from_str(&text).map_err(|e| match e.span() {
            Some(span) => Error::at(path, line_at(&text, span.start), e.message()),
            None => Error::in_file(path, e.message()),
        })
    }
}

/// The entries of a folder, in a fixed order.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = std::fs::read_dir(if folder.as_os_str().is_empty() { Path::new(".") } else { folder });
    let listed = listed.map_err(|e| Error::in_file(folder, format!("cannot list it: {e}")))?;
    let mut paths: Vec<_> = listed.flatten().map(|entry| folder.join(entry.file_name())).collect();
    paths.sort();
    Ok(paths)
}

/// The line, counted from 1, that holds this byte.
pub(crate) fn line_at(text: &str, offset: usize) -> u32 {
    text.bytes().take(offset).filter(|&b| b == b'\n').count() as u32 + 1
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, bytes) = match text::sniff(bytes) {
        Some(sniffed) => sniffed,
        // Editors re-save a file without changing its declaration, and legacy text that happens to
        // be valid UTF-8 is too rare to matter.
        // ISO-2022's escapes are valid UTF-8 too, hence the second test.
        None if str::from_utf8(bytes).is_ok() && !bytes.contains(&0x1b) => (UTF_8, bytes),
        None => (declared(bytes)?.map_or_else(|| guessed(bytes), Ok)?, bytes),
    };
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or_else(|| format!("it is not valid {}; save it as UTF-8", encoding.name()))?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The encoding of text that is not UTF-8 and declares nothing else.
fn guessed(bytes: &[u8]) -> Result<&'static Encoding, String> {
    let accents: usize =
        bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    let strays: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    if accents > 2 * strays {
        let before = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        return Err(format!(
            "it is UTF-8 but for a byte in line {}; mend that line",
            line_at(before, before.len())
        ));
    }
    // A few accents among ASCII fit many code pages. Whole words beyond ASCII are good evidence.
    if !bytes.windows(4).any(|run| !run.iter().any(u8::is_ascii)) {
        return Ok(WINDOWS_1252);
    }
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    Ok(detector.guess(None, chardetng::Utf8Detection::Deny))
}

/// The legacy encoding that an XML declaration names.
fn declared(bytes: &[u8]) -> Result<Option<&'static Encoding>, String> {
    let Some(label) = text::declared_encoding(bytes) else { return Ok(None) };
    let encoding = text::encoding_named(label)
        .ok_or_else(|| format!("its encoding `{label}` is unknown; save it as UTF-8"))?;
    Ok(Some(encoding).filter(|e| ![UTF_8, UTF_16LE, UTF_16BE].contains(e)))
}
