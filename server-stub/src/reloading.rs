//! A value that is built from files, and rebuilt when they change, so that certificates and keys can be
//! renewed without a restart.
//!
//! A background task reads the files every second and compares their contents with the last ones. It ends
//! when the value is dropped.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;

const CHECK_EVERY: Duration = Duration::from_secs(1);

/// Reads a file. The error names it.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

pub(crate) struct Reloading<T>(Arc<RwLock<Arc<T>>>);

impl<T: Send + Sync + 'static> Reloading<T> {
    /// `build` gets the contents of `paths`, in order. If a later rebuild fails, the last good value stays in
    /// use.
    pub fn new(
        what: &'static str,
        paths: Vec<PathBuf>,
        build: impl Fn(&[Vec<u8>]) -> Result<T, String> + Send + 'static,
    ) -> Result<Self, String> {
        let unchanging = paths.is_empty();
        let paths = Arc::new(paths);
        let read_all = move || paths.iter().map(|path| read(path)).collect::<Result<Vec<_>, _>>();
        let contents = read_all()?;
        let current = Arc::new(RwLock::new(Arc::new(build(&contents)?)));
        if unchanging {
            return Ok(Self(current));
        }
        let watched = Arc::downgrade(&current);
        tokio::spawn(async move {
            let mut seen = Ok(contents);
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                let Some(current) = watched.upgrade() else { return };
                let Ok(contents) = tokio::task::spawn_blocking(read_all.clone()).await else { return };
                if contents == seen {
                    continue;
                }
                match contents.as_deref().map_err(String::clone).and_then(&build) {
                    Ok(value) => {
                        *current.write() = Arc::new(value);
                        tracing::info!("reloaded {what}");
                    }
                    Err(cause) => tracing::warn!(cause, "cannot reload {what}, so the old stays in use"),
                }
                seen = contents;
            }
        });
        Ok(Self(current))
    }

    pub fn get(&self) -> Arc<T> {
        self.0.read().clone()
    }
}
