//! The threads that check documents against one XML Schema.
//!
//! The library's compiled schema cannot leave its thread, so each *worker* is a thread with a copy of its own. There
//! is one at first, and another is started whenever all are busy. They end when the schema is dropped.
//!
//! A copy also remembers each name that it has seen in a document. A worker therefore compiles the schema afresh
//! once strange names have made its copy grow, and after a panic.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};

use bytes::Bytes;
use parking_lot::{Condvar, Mutex};
use xsd_schema::validation::{SchemaValidator, ValidationFlags};

use crate::xml_files::SchemaFiles;
use crate::{Checkpoint, Rejection, xml};

const MAX_WORKERS: usize = 8;
const MAX_GROWTH_BYTES: usize = 1 << 20;
/// Compiling recurses as deeply as the schema's types are nested.
const STACK_BYTES: usize = 16 << 20;

struct Job {
    text: Bytes,
    max_depth: usize,
    go_on: Checkpoint,
    verdict: Sender<Result<(), Rejection>>,
}

pub(crate) struct Workers {
    files: SchemaFiles,
    pool: Mutex<Pool>,
    has_room: Condvar,
}

struct Pool {
    idle: Vec<Sender<Job>>,
    busy: usize,
}

impl Workers {
    pub fn start(path: &Path) -> Result<Self, String> {
        let files = SchemaFiles::new(path);
        let pool = Pool { idle: vec![start_worker(&files)?], busy: 0 };
        Ok(Self { files, pool: Mutex::new(pool), has_room: Condvar::new() })
    }

    pub fn check(&self, text: Bytes, max_depth: usize, go_on: Checkpoint) -> Result<(), Rejection> {
        let idle = {
            let mut pool = self.pool.lock();
            self.has_room.wait_while(&mut pool, |pool| pool.busy >= MAX_WORKERS);
            pool.busy += 1;
            pool.idle.pop()
        };
        let (verdict, answer) = channel();
        let done = idle.or_else(|| start_worker(&self.files).ok()).and_then(|worker| {
            worker.send(Job { text, max_depth, go_on, verdict }).ok()?;
            Some((worker, answer.recv().ok()?))
        });
        let (worker, verdict) = done.unzip();
        let mut pool = self.pool.lock();
        pool.busy -= 1;
        pool.idle.extend(worker);
        self.has_room.notify_one();
        // Without a worker nothing is known about the document, and the caller may try again.
        verdict.unwrap_or(Err(Rejection::Stopped))
    }
}

/// Returns once the worker has compiled the schema.
fn start_worker(files: &SchemaFiles) -> Result<Sender<Job>, String> {
    let ((worker, jobs), (compiled, outcome), files) = (channel(), channel(), files.clone());
    let work = move || loop {
        match serve(&files, &jobs, &compiled) {
            Ok(NextStep::CompileAgain) => {}
            Ok(NextStep::End) => return,
            Err(cause) => return drop(compiled.send(Err(cause))),
        }
    };
    let thread = std::thread::Builder::new().name("xml-schema".into()).stack_size(STACK_BYTES);
    thread.spawn(work).map_err(|error| format!("cannot start a thread for it: {error}"))?;
    outcome.recv().map_err(|_| "the validator failed on it")?.map(|()| worker)
}

enum NextStep {
    CompileAgain,
    End,
}

/// Compiles one copy of the schema, and does jobs for as long as that copy is fit for use.
fn serve(
    files: &SchemaFiles,
    jobs: &Receiver<Job>,
    compiled: &Sender<Result<(), String>>,
) -> Result<NextStep, String> {
    let schema = files.compile()?;
    let validator = SchemaValidator::new(&schema, ValidationFlags::empty());
    if let Some((_, cause)) = validator.content_model_failures().first() {
        return Err(format!("one of its types is too large to check: {cause}"));
    }
    // Only the first time is anyone listening.
    let _ = compiled.send(Ok(()));
    let limit = schema.name_table.heap_bytes() * 2 + MAX_GROWTH_BYTES;
    for Job { text, max_depth, go_on, verdict } in jobs {
        let outcome =
            catch_unwind(AssertUnwindSafe(|| xml::check(&validator, &schema, &text, max_depth, go_on)));
        let is_spent = outcome.is_err() || schema.name_table.heap_bytes() > limit;
        let _ = verdict.send(outcome.unwrap_or_else(|_| Err(Rejection::after_panic())));
        if is_spent {
            return Ok(NextStep::CompileAgain);
        }
    }
    Ok(NextStep::End)
}
