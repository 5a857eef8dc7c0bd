//! Sessions that outlive a command, saved in the user's state folder.
//!
//! Each has a file of its own, named by a hash of its provider, role, channel and name. It holds one JSON
//! object, `{"session": ID, …}`, whose unknown properties are ignored. Locking the file keeps two
//! commands from opening a session each.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;

use isbm_client::SessionId;
use isbm_client::reqwest::Url;
use serde::{Deserialize, Serialize};

use super::connection::Connection;
use super::failure::{Failure, Result};
use super::print::note;
use crate::private_files;

#[derive(clap::Args)]
pub struct StateDir {
    /// Where sessions are saved [default: isbm in the user's state folder]
    #[arg(long, env = "ISBM_STATE_DIR", value_name = "FOLDER")]
    state_dir: Option<PathBuf>,
}

/// What a reading session was opened with, so that it can be opened again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Selection {
    pub topics: Vec<String>,
    pub xpath: Vec<String>,
    pub jsonpath: Vec<String>,
    pub namespaces: Vec<(String, String)>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedSession {
    pub session: SessionId,
    #[serde(flatten)]
    pub selection: Selection,
}

/// One session's file. Its lock ends when this is dropped.
pub struct SessionFile {
    file: File,
    path: PathBuf,
}

fn default_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let windows = || variable("LOCALAPPDATA").filter(|_| cfg!(windows));
    let base = variable("XDG_STATE_HOME")
        .or_else(windows)
        .or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    Some(base?.join("isbm"))
}

impl StateDir {
    pub fn session_file(
        &self,
        connection: &Connection,
        role: &str,
        channel: &str,
        name: &str,
    ) -> Result<SessionFile> {
        let folder = self.state_dir.clone().or_else(default_folder);
        let folder = folder.ok_or_else(|| {
            Failure::new("there is no home folder to save the session in; give --state-dir")
        })?;
        // Without credentials, which can change while the session stays.
        let provider = Url::parse(&connection.base_url())
            .map(|url| format!("{}{}", url.origin().ascii_serialization(), url.path().trim_end_matches('/')));
        let key = [&provider.unwrap_or_default(), role, channel, name].join("\0");
        let hash = ring::digest::digest(&ring::digest::SHA256, key.as_bytes());
        let hex: String = hash.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        let path = folder.join(format!("{role}-{hex}.json"));

        let opened = private_files::create_folder(&folder).and_then(|()| private_files::open(&path));
        match opened {
            Ok(file) => Ok(SessionFile { file, path }),
            Err(error) => Err(unusable(&path, &error)),
        }
    }
}

fn unusable(path: &std::path::Path, error: &io::Error) -> Failure {
    Failure::new(format!(
        "cannot keep the session in {}: {error}; give another folder with --state-dir",
        path.display()
    ))
}

impl SessionFile {
    /// Waits for any other command that holds the file.
    pub fn lock(&self) -> Result<()> {
        self.file.lock().map_err(|error| unusable(&self.path, &error))
    }

    /// Gives false if another command holds the file.
    pub fn try_lock(&self) -> Result<bool> {
        match self.file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(unusable(&self.path, &error)),
        }
    }

    pub fn load(&mut self) -> Result<Option<SavedSession>> {
        let mut bytes = Vec::new();
        self.file
            .rewind()
            .and_then(|()| self.file.read_to_end(&mut bytes))
            .map_err(|e| unusable(&self.path, &e))?;
        let text = isbm_wire::http::decode_text(&bytes, None).unwrap_or_default();
        let saved = serde_json::from_str(&text).ok();
        if saved.is_none() && !bytes.is_empty() {
            note(format_args!(
                "{} is damaged, so the session that it held cannot be resumed",
                self.path.display()
            ));
        }
        Ok(saved)
    }

    /// `None` forgets the session.
    pub fn save(&mut self, saved: Option<&SavedSession>) -> Result<()> {
        let mut write = || {
            let text = saved.map(serde_json::to_string).transpose()?.unwrap_or_default();
            self.file.rewind()?;
            self.file.write_all(text.as_bytes())?;
            self.file.set_len(text.len() as u64)?;
            self.file.sync_all()
        };
        write().map_err(|error: io::Error| unusable(&self.path, &error))
    }
}

/// Whether a post failed because the bus no longer has its session, and posted nothing. It can then be repeated on a new one.
pub fn is_session_lost(error: &isbm_client::Error) -> bool {
    error.fault() == Some(isbm_client::FaultKind::Session)
        && !error.outcome_unknown()
        && error.posted().is_empty()
}
