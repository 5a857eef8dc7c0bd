//! The loops in which `subscribe` and `respond` take messages, until it is time to stop.
//!
//! A message is acknowledged only after it has been dealt with, so a crash can repeat messages and never loses one.
//! Neither loop asks for more messages than `--count` leaves.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use futures_util::future::{OptionFuture, join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use isbm_client::{Delivery, Receive};

use super::connection;
use super::failure::{Failure, Result};
use super::print::note;
use crate::batch_size::BatchSize;
use crate::stop::Stop;

/// How long a message waits for another worker after its own has been killed.
const LEASE: Duration = Duration::from_secs(15);

/// How long the last call before an exit may take after Ctrl-C or SIGTERM.
const LAST_CALL: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct StopConditions {
    /// Stop after this many messages
    #[arg(long, env = "ISBM_COUNT", value_name = "N")]
    count: Option<u64>,
    /// Stop when no message has come for this long; it is a failure if --count is not reached
    #[arg(long, env = "ISBM_WAIT", value_name = "TIME", value_parser = connection::duration)]
    wait: Option<Duration>,
}

impl StopConditions {
    /// How many of `wanted` more messages may be taken, after `taken`.
    fn allow(&self, taken: u64, wanted: usize) -> usize {
        let left = self.count.map_or(u64::MAX, |count| count.saturating_sub(taken));
        wanted.min(left.try_into().unwrap_or(usize::MAX))
    }

    fn wait(&self) -> Duration {
        self.wait.unwrap_or(Duration::MAX)
    }

    /// The result when `--wait` has run out.
    fn ran_out(&self, taken: u64) -> Result<()> {
        self.count.map_or(Ok(()), |count| {
            Err(Failure::new(format!("{taken} of {count} messages came; check the topics, or raise --wait")))
        })
    }

    /// Handles messages one after another, from batches of at most `most`. `handle` adds its message to the list once
    /// it may be acknowledged, and the call that fetches the next batch does that.
    pub async fn in_order<T: AsRef<Delivery> + 'static>(
        &self,
        receive: impl Fn() -> Receive<T>,
        most: usize,
        stop: &mut Stop,
        handle: impl AsyncFn(T, &mut Vec<T>) -> Result<()>,
    ) -> Result<()> {
        let mut handled = Vec::new();
        let work = async {
            let (mut size, mut taken) = (BatchSize::default(), 0);
            while let max @ 1.. = self.allow(taken, size.get().min(most)) {
                let asked_at = Instant::now();
                let batch = receive().ack(&handled).max(max).wait(self.wait()).await;
                // A call that failed has been retried already, so its acknowledgements are not tried again.
                handled.clear();
                let batch = batch?;
                if batch.is_empty() {
                    return self.ran_out(taken);
                }
                let length = batch.len();
                for message in batch {
                    handle(message, &mut handled).await?;
                }
                taken += length as u64;
                size.adapt(length, asked_at.elapsed());
            }
            Ok(())
        };
        let result = tokio::select! {
            result = work => Some(result),
            () = stop.asked() => None,
        };
        if handled.is_empty() {
            return result.unwrap_or(Ok(()));
        }
        let acknowledge = receive().ack(&handled).max(0);
        let patience = if result.is_none() { LAST_CALL } else { Duration::MAX };
        let acknowledged = tokio::select! {
            acknowledged = tokio::time::timeout(patience, acknowledge) => acknowledged.ok(),
            () = stop.asked() => None,
        };
        match (result, acknowledged) {
            (Some(Ok(())), Some(Err(error))) => Err(error.into()),
            (result, Some(Ok(_))) => result.unwrap_or(Ok(())),
            (result, _) => {
                note("warning: the last messages may not have been acknowledged, and can come again");
                result.unwrap_or(Ok(()))
            }
        }
    }

    /// Handles up to `workers` messages at once, each under a lease, with `handle` as for [`Self::in_order`]. After
    /// a failure no more are taken, and those under way are finished.
    pub async fn concurrently<T: AsRef<Delivery> + 'static>(
        &self,
        receive: impl Fn() -> Receive<T>,
        workers: usize,
        stop: &mut Stop,
        handle: impl AsyncFn(T, &mut Vec<T>) -> Result<()>,
    ) -> Result<()> {
        let work_on = async |message: T| {
            let (id, mut handled) = (message.as_ref().id.clone(), Vec::new());
            let result = handle(message, &mut handled).await;
            if let Some(message) = handled.pop() {
                message.as_ref().ack().await?;
            }
            result.map(|()| id)
        };
        let (mut running, mut fetching, mut unfinished) = (FuturesUnordered::new(), None, HashMap::new());
        // `ending` is set once no more messages are to be taken.
        let (mut taken, mut ending) = (0, None);
        loop {
            let room = self.allow(taken, workers - running.len());
            if fetching.is_none() && ending.is_none() && room > 0 {
                fetching = Some(receive().max(room).lease(LEASE).wait(self.wait()).into_future());
            }
            if fetching.is_none() && running.is_empty() {
                break;
            }
            tokio::select! {
                Some(batch) = OptionFuture::from(fetching.as_mut()) => {
                    fetching = None;
                    match batch {
                        Ok(batch) if batch.is_empty() => ending = Some(self.ran_out(taken)),
                        Ok(batch) => {
                            taken += batch.len() as u64;
                            for message in batch {
                                unfinished.insert(message.as_ref().id.clone(), message.as_ref().clone());
                                running.push(work_on(message));
                            }
                        }
                        Err(error) => ending = Some(Err(error.into())),
                    }
                }
                Some(result) = running.next() => match result {
                    Ok(id) => _ = unfinished.remove(&id),
                    // Only the first failure is reported.
                    Err(failure) if !matches!(ending, Some(Err(_))) => (fetching, ending) = (None, Some(Err(failure))),
                    Err(_) => {}
                },
                () = stop.asked() => break,
            }
        }
        drop((running, fetching));
        // This only spares the next run the wait for the leases to run out, so a failure does not matter.
        _ = tokio::time::timeout(LAST_CALL, join_all(unfinished.values().map(Delivery::release))).await;
        ending.unwrap_or(Ok(()))
    }
}
