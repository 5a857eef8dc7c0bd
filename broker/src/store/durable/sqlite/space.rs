//! Giving unused space back, and staying usable on a full disk.
//!
//! Even a remove must be written to the log, and the log can start over only once the file has taken its
//! pages. On a full disk that could never happen. So the lock file holds some space in reserve, which is given
//! up when a write fails, or when the disk is full at the start. Until the disk has room again, posts may use only
//! pages that removes have freed.

use std::{
    fs::File,
    io::ErrorKind,
    path::PathBuf,
    time::{Duration, Instant},
};

use fs4::FileExt;

use super::Connection;
use crate::{StoreProblem, store::durable::sql::Failure};

const PAGE: u64 = 4_096;

/// The log is folded into the file when it has this many pages.
pub(super) const LOG_PAGES: u64 = 2_048;

/// The log's file is kept at up to this size, which also holds the batch that fills it.
pub(super) const LOG_BYTES: u64 = LOG_PAGES * PAGE + (3 << 20);

/// Enough for the file to take a whole log.
const RESERVE: u64 = LOG_BYTES + (1 << 20);

/// Free pages that posts leave to the other steps while the disk is full.
const SPARE_PAGES: u64 = 32;

/// A disk with less room than this, beside the reserve, counts as full.
const MARGIN: u64 = 1 << 20;

/// A quota does not show in the disk's free space. So a failed write counts for this long, unless a post succeeds.
const FAILURE_COUNTS_FOR: Duration = Duration::from_secs(60);

/// A backlog is being drained if this many more pages are free than a moment ago.
const DRAINING_PAGES: i64 = 256;

pub(super) struct Space {
    store: PathBuf,
    /// The lock file, where this process has it.
    reserve: Option<File>,
    reserve_bytes: u64,
    /// Whether the reserve is given up.
    is_full: bool,
    failed_at: Option<Instant>,
    /// How many pages were free when `shrink` last returned.
    free_pages: i64,
}

impl Space {
    /// Call it before the store is opened, which needs some room too.
    pub fn new(store: PathBuf, reserve: Option<File>) -> Self {
        let held = reserve.as_ref().and_then(|file| file.metadata().ok()).map_or(0, |file| file.len());
        let is_full = reserve.as_ref().is_some_and(|file| {
            let grown = file.allocate(held + MARGIN).map_err(|error| error.kind());
            let is_full = matches!(grown, Err(ErrorKind::StorageFull | ErrorKind::QuotaExceeded));
            let _ = file.set_len(if is_full { 0 } else { held });
            is_full
        });
        if is_full {
            tracing::warn!("{}", StoreProblem::DiskFull);
        }
        Self { store, reserve, reserve_bytes: held, is_full, failed_at: None, free_pages: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// Whether the operator should be told that the disk is full.
    pub fn is_short(&self) -> bool {
        self.is_full || self.failed_at.is_some_and(|then| then.elapsed() < FAILURE_COUNTS_FOR)
    }

    fn available(&self) -> u64 {
        fs4::available_space(&self.store).unwrap_or(u64::MAX)
    }

    /// Whether the disk could hold the reserve and some posts, if this many pages were given back.
    fn has_room_with(&self, pages: u64) -> bool {
        self.available().saturating_add(pages * PAGE) > self.reserve_bytes + MARGIN
    }

    /// Takes up to a third of the disk's room, unless it is full.
    pub fn take_reserve(&mut self) {
        let Some(file) = self.reserve.as_ref().filter(|_| !self.is_full) else { return };
        let held = file.metadata().map_or(0, |file| file.len());
        self.reserve_bytes = RESERVE.min(self.available().saturating_add(held) / 3).max(self.reserve_bytes);
        // Not every file system can, and the store works without.
        let _ = file.allocate(self.reserve_bytes);
    }

    /// After a write has failed for lack of space.
    pub fn ran_out(&mut self, connection: &Connection) {
        let _ = self.reserve.as_ref().map(|file| file.set_len(0));
        let _ = connection.run("PRAGMA wal_checkpoint(PASSIVE)");
        (self.is_full, self.failed_at) = (true, Some(Instant::now()));
    }

    /// After a transaction has added messages or sessions.
    pub fn took_data(&mut self) {
        self.failed_at = None;
    }

    /// How many bytes of messages the next transaction may add, where that is limited.
    pub fn allowance(&mut self, connection: &Connection) -> Option<u64> {
        if self.is_full && self.has_room_with(0) {
            self.is_full = false;
            self.take_reserve();
        }
        let free = || connection.number("PRAGMA freelist_count").map_or(0, i64::cast_unsigned);
        // Pages are seldom filled to the brim.
        self.is_full.then(|| free().saturating_sub(SPARE_PAGES) * PAGE / 2)
    }

    /// Shortens the file for a few milliseconds if much of it is free, and says whether more is to be done.
    ///
    /// Shortening moves the newest messages into free pages. While a backlog is being drained they are about to be
    /// deleted anyway, so it waits until the free pages have stopped growing.
    pub fn shrink(&mut self, connection: &Connection) -> Result<bool, Failure> {
        let is_draining = connection.number("PRAGMA freelist_count")? > self.free_pages + DRAINING_PAGES;
        let more = !is_draining && self.shorten(connection)?;
        self.free_pages = connection.number("PRAGMA freelist_count")?;
        Ok(more)
    }

    fn shorten(&self, connection: &Connection) -> Result<bool, Failure> {
        let is_loose = || {
            let free = connection.number("PRAGMA freelist_count")?;
            // On a full disk free pages are all the room that posts have, unless giving them back ends that.
            let can_spare = !self.is_full || self.has_room_with(free.cast_unsigned() / 2);
            Ok::<_, Failure>(can_spare && free > 256 && free > connection.number("PRAGMA page_count")? / 4)
        };
        if !is_loose()? || connection.number("PRAGMA auto_vacuum")? == 0 {
            return Ok(false);
        }
        let started = Instant::now();
        connection.run("BEGIN IMMEDIATE")?;
        while started.elapsed() < Duration::from_millis(3) && is_loose()? {
            connection.run("PRAGMA incremental_vacuum(16)")?;
        }
        connection.run("COMMIT")?;
        // The file itself gets shorter only now. Cutting much off at once would hold up every channel.
        connection.run("PRAGMA wal_checkpoint(PASSIVE)")?;
        is_loose()
    }
}

/// Closing the store deletes its log. On a full disk that room is kept for the next start, before others take it.
impl Drop for Space {
    fn drop(&mut self) {
        if let Some(file) = self.reserve.as_ref().filter(|_| self.is_full) {
            let _ = file.allocate(self.reserve_bytes.max(MARGIN).min(self.available()));
        }
    }
}
