//! A journal's folder: a `.jsonl` file for each day, and the journal's name.
//!
//! Lines are only ever added, and are synced before their messages are acknowledged. A crash can therefore leave two
//! things behind. One is half a line at the end of a file, which is cut off, since its message will come again. The
//! other is lines whose messages were not yet acknowledged. Those are recognised by their ids when they come again.

use std::collections::HashSet;
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::entry::Entry;
use crate::client::failure::{Failure, Result};
use crate::private_files;

const NAME_FILE: &str = "journal.id";

pub struct Folder {
    path: PathBuf,
    /// The bus finds the journal's sessions by this.
    pub name: String,
    /// Its lock keeps a second journal out of the folder.
    _name_file: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let failed =
            |error: io::Error| Failure::new(format!("cannot keep a journal in {}: {error}", path.display()));
        private_files::create_folder(path).map_err(failed)?;
        let mut file = private_files::open(&path.join(NAME_FILE)).map_err(failed)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Failure::new(format!(
                "another journal is writing to {}; stop it, or name another --folder",
                path.display()
            )),
            TryLockError::Error(error) => failed(error),
        })?;
        let mut name = String::new();
        file.read_to_string(&mut name).map_err(failed)?;
        if name.trim().is_empty() {
            let random = ring::rand::generate(&ring::rand::SystemRandom::new())
                .map_err(|_| Failure::new("the system has no random numbers"))?;
            name = format!("{:032x}", u128::from_be_bytes(random.expose()));
            writeln!(file, "{name}").map_err(failed)?;
        }
        file.sync_all().and_then(|()| private_files::sync_names(path)).map_err(failed)?;
        Ok(Self { path: path.to_owned(), name: name.trim().to_owned(), _name_file: file })
    }

    /// Returns once the entries are on disk, and says whether any was new. With `may_repeat`, those that are in their
    /// day's file already are left out, which takes reading that file.
    pub fn append(&mut self, entries: &[Entry], may_repeat: bool) -> Result<bool> {
        let mut any_is_new = false;
        for of_one_day in entries.chunk_by(|a, b| a.day() == b.day()) {
            let path = self.path.join(format!("{}.jsonl", of_one_day[0].day()));
            any_is_new |= self.append_to(&path, of_one_day, may_repeat).map_err(|error| {
                Failure::new(format!(
                    "cannot write {}: {error}; the bus keeps the messages until the journal runs again",
                    path.display()
                ))
            })?;
        }
        Ok(any_is_new)
    }

    /// The file is opened each time, so that an old one can be moved away or compressed while the journal runs.
    fn append_to(&self, path: &Path, entries: &[Entry], may_repeat: bool) -> io::Result<bool> {
        let mut file = private_files::open(path)?;
        let length = cut_half_line(&mut file)?;
        let mut wanted: HashSet<_> = entries.iter().map(|entry| entry.message_id.as_bytes()).collect();
        if may_repeat {
            file.rewind()?;
            for line in BufReader::new(&file).split(b'\n') {
                wanted.remove(Entry::id_in(&line?).unwrap_or_default());
            }
        }
        let mut text = Vec::new();
        for entry in entries.iter().filter(|entry| wanted.contains(entry.message_id.as_bytes())) {
            serde_json::to_writer(&mut text, entry)?;
            text.push(b'\n');
        }
        file.seek(SeekFrom::Start(length))?;
        file.write_all(&text)?;
        // After a failed sync the lines could be read back though they are not on disk, so they must not stay.
        file.sync_data().inspect_err(|_| drop(file.set_len(length)))?;
        if length == 0 {
            private_files::sync_names(&self.path)?;
        }
        Ok(!text.is_empty())
    }
}

/// Cuts the file back to the end of its last whole line, and gives its length.
fn cut_half_line(file: &mut File) -> io::Result<u64> {
    let whole = file.metadata()?.len();
    let (mut end, mut block) = (whole, [0; 4096]);
    while end > 0 {
        let start = end.saturating_sub(block.len() as u64);
        let block = &mut block[..(end - start) as usize];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(block)?;
        let line_end = block.iter().rposition(|byte| *byte == b'\n');
        end = start + line_end.map_or(0, |index| index as u64 + 1);
        if line_end.is_some() {
            break;
        }
    }
    if end < whole {
        file.set_len(end)?;
    }
    Ok(end)
}
