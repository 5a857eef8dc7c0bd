//! `isbm publish --lines`: posts a message for each line, in batches.
//!
//! A thread reads the lines, and each call posts those that it has read meanwhile. So a file goes in full batches,
//! and a line from a slow pipe goes at once.

use std::io::IsTerminal;
use std::time::Instant;

use indicatif::ProgressBar;
use isbm_client::{Content, MessageId};
use serde_json::json;
use tokio::sync::mpsc;

use super::{Args, SavedPublisher};
use crate::batch_size::{BatchSize, MAX_BATCH};
use crate::client::failure::{Failure, Result};
use crate::client::lines::{Line, Lines};
use crate::client::print;
use crate::client::progress::posting_bar;
use crate::stop::Stop;

pub async fn run(args: &Args) -> Result<()> {
    let total = Lines::check(&args.source)?;
    let lines = Lines::open(&args.source)?;
    let mut publisher = SavedPublisher::connect(args).await?;
    let mut progress = ProgressReport::new(total, args.connection.json);
    let result = post_all(&mut publisher, read_ahead(lines), &mut progress).await;
    progress.bar.finish_and_clear();
    match (result, progress.last_line) {
        (Ok(()), None) => {
            Err(Failure::new(format!("{} has no lines; check what wrote it", args.source.name())))
        }
        (Ok(()), Some(_)) if !progress.prints_ids => {
            print::line(format_args!("posted {} messages", progress.bar.position()))
        }
        (Err(Failure::Failed(why) | Failure::Usage(why)), Some(line)) => {
            Err(Failure::new(format!("{why} (everything up to line {line} was posted)")))
        }
        (result, _) => result,
    }
}

/// The thread is not joined, since a read from a pipe cannot be interrupted. It ends with the process.
fn read_ahead(lines: Lines) -> mpsc::Receiver<Result<Line>> {
    let (sender, receiver) = mpsc::channel(MAX_BATCH);
    std::thread::spawn(move || {
        for line in lines {
            let is_last = line.is_err();
            if sender.blocking_send(line).is_err() || is_last {
                break;
            }
        }
    });
    receiver
}

async fn post_all(
    publisher: &mut SavedPublisher<'_>,
    mut lines: mpsc::Receiver<Result<Line>>,
    progress: &mut ProgressReport,
) -> Result<()> {
    let (mut stop, mut size) = (Stop::new(), BatchSize::default());
    let stopped = || Failure::new("stopped before the end of the input");
    loop {
        let mut read = Vec::new();
        tokio::select! {
            biased;
            () = stop.asked() => return Err(stopped()),
            count = lines.recv_many(&mut read, size.get()) => if count == 0 { return Ok(()) },
        }
        // Only the last one can be an error.
        let mut ending = read.pop_if(|line| line.is_err()).and_then(Result::err);
        let (numbers, contents): (Vec<u64>, Vec<Content>) =
            read.into_iter().flatten().map(|line| (line.number, line.content)).unzip();
        let started = Instant::now();
        let mut posting = std::pin::pin!(publisher.post(&contents));
        // The first signal lets the call end, so that we can say exactly what was posted.
        let result = loop {
            tokio::select! {
                result = &mut posting => break result?,
                () = stop.asked() => if ending.replace(stopped()).is_some() {
                    return Err(Failure::new("stopped during a call, which may have posted more lines"));
                },
            }
        };
        let ids = result.as_ref().map_or_else(|error| error.posted(), Vec::as_slice);
        progress.report(&numbers, ids)?;
        if let Some(number) = numbers.get(ids.len())
            && let Err(error) = result
        {
            let (Failure::Failed(why) | Failure::Usage(why)) = error.into() else { return Err(stopped()) };
            return Err(Failure::new(format!("line {number}: {why}")));
        }
        if let Some(failure) = ending {
            return Err(failure);
        }
        size.adapt(contents.len(), started.elapsed());
    }
}

/// Tells the user what has been posted.
struct ProgressReport {
    bar: ProgressBar,
    as_json: bool,
    /// False on a terminal, where thousands of ids would only push the bar away.
    prints_ids: bool,
    last_line: Option<u64>,
}

impl ProgressReport {
    fn new(total: Option<u64>, as_json: bool) -> Self {
        let bar = posting_bar(total);
        Self { bar, as_json, prints_ids: as_json || !std::io::stdout().is_terminal(), last_line: None }
    }

    /// Takes the line numbers of a batch, and the ids of as many of them as were posted.
    fn report(&mut self, numbers: &[u64], ids: &[MessageId]) -> Result<()> {
        let Some(last) = numbers[..ids.len()].last() else { return Ok(()) };
        self.last_line = Some(*last);
        self.bar.inc(ids.len() as u64);
        if !self.prints_ids {
            return Ok(());
        }
        let show = |(line, id): (&u64, &MessageId)| match self.as_json {
            true => json!({"line": line, "messageId": id}).to_string(),
            false => id.to_string(),
        };
        let text = numbers.iter().zip(ids).map(show).collect::<Vec<_>>().join("\n");
        match self.bar.suspend(|| print::line(text)) {
            // That nobody reads the ids is no reason to leave the other lines unposted.
            Err(Failure::OutputClosed) => Ok(()),
            result => result,
        }
    }
}
