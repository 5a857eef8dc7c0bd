//! `isbm journal`: keeps every message of some channels in files. `isbm replay` posts them again.
//!
//! The journal has a lasting session on each channel, which queues messages while the journal is not running. It takes
//! a batch, writes and syncs it, and only then acknowledges it with the call that takes the next.

mod entry;
mod folder;
pub mod replay;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use futures_util::future::try_join_all;
use isbm_api::admin::rest::administration::{AdministrationClient, EndSessionRequest};
use isbm_api::admin_extensions::rest::admin_extensions::*;
use isbm_api::admin_extensions::rest::types::{JournalName, JournalOptions, JournalSession};
use isbm_client::{ChannelUri, Service};
use isbm_wire::http::{CallError, Endpoint, Reply};
use parking_lot::Mutex;

use self::entry::Entry;
use self::folder::Folder;
use crate::client::connection::Connection;
use crate::client::failure::{Failure, Result};
use crate::client::print::note;
use crate::status::answer;
use crate::stop::Stop;

const MAX_WAIT: Duration = Duration::from_secs(20);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A message that the bus has taken must never be too large for its journal, however much escaping swells it.
const MAX_REPLY_BYTES: usize = 2_000_000_000;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The channels
    #[arg(required = true, value_name = "URI")]
    uris: Vec<ChannelUri>,
    /// Where the files go, one for each day
    #[arg(long, env = "ISBM_FOLDER", value_name = "DIR")]
    folder: PathBuf,
    /// Keep what is waiting, then close these channels' sessions for good, and exit
    #[arg(long)]
    close: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> ExitCode {
    let running = async {
        let mut stop = Stop::new();
        let (endpoint, _) = args.connection.builder()?.endpoint(Service::ConfigurationDiscovery)?;
        let limits = endpoint.limits().with_body_bytes(MAX_REPLY_BYTES);
        let journal = Journal {
            endpoint: endpoint.with_limits(limits),
            folder: Mutex::new(Folder::open(&args.folder)?),
            args: &args,
        };
        let channels = BTreeSet::from_iter(&args.uris).into_iter().map(|uri| journal.follow(uri.as_str()));
        tokio::select! {
            ended = try_join_all(channels) => ended.map(drop),
            () = stop.asked() => {
                note("stopped; the sessions stay open, and keep queueing");
                Ok(())
            }
        }
    };
    running.await.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

struct Journal<'a> {
    endpoint: Endpoint,
    folder: Mutex<Folder>,
    args: &'a Args,
}

impl Journal<'_> {
    /// Runs until the files cannot be written. With `--close`, it runs until the queue is empty.
    async fn follow(&self, channel: &str) -> Result<()> {
        let api = AdminExtensionsClient::new(self.endpoint.clone());
        let open =
            OpenJournalRequest::new(JournalName::new(channel.to_owned(), self.folder.lock().name.clone()));
        // At the start, a missing channel or a wrong password is most likely a slip, and ends the command.
        let mut session = answer(api.open_journal(&open).await).map_err(|failure| about(channel, failure))?;
        loop {
            note(match session.is_new {
                true => format!("{channel}: journaling from now on, as the new session {}", session.handle),
                false => format!("{channel}: journaling from where the session {} left off", session.handle),
            });
            if self.copy(&api, channel, &session).await? == Ending::QueueIsEmpty {
                let end = EndSessionRequest { handle: session.handle };
                answer(AdministrationClient::new(self.endpoint.clone()).end_session(&end).await)?;
                note(format_args!("{channel}: the session is closed"));
                return Ok(());
            }
            note(format_args!(
                "{channel}: the bus no longer has the session, so some messages may be missing"
            ));
            session =
                self.until_answered(channel, || api.open_journal(&open), |_| false).await?.unwrap_or(session);
        }
    }

    async fn copy(
        &self,
        api: &AdminExtensionsClient,
        channel: &str,
        session: &JournalSession,
    ) -> Result<Ending> {
        let wait =
            if self.args.close { Duration::ZERO } else { MAX_WAIT.min(self.args.connection.timeout / 2) };
        let mut request = ReceiveJournalRequest::new(session.session_id.clone(), JournalOptions::default());
        request.body.wait = Some(wait.as_secs_f64());
        // The oldest messages may have been written before a crash. Once one is new, so are all after it.
        let mut may_repeat = !session.is_new;
        loop {
            let batch =
                self.until_answered(channel, || api.receive_journal(&request), |status| status == 404);
            let Some(batch) = batch.await? else { return Ok(Ending::SessionIsGone) };
            if batch.messages.is_empty() && self.args.close {
                return Ok(Ending::QueueIsEmpty);
            }
            let is_publication = session.channel_type == "Publication";
            let entries: Vec<_> = batch
                .messages
                .into_iter()
                .map(|message| Entry::new(channel, is_publication, message))
                .collect();
            let any_is_new = tokio::task::block_in_place(|| self.folder.lock().append(&entries, may_repeat))?;
            may_repeat &= !any_is_new && !entries.is_empty();
            request.body.ack = entries.into_iter().map(|entry| entry.message_id).collect();
        }
    }

    /// Repeats a call until it succeeds, or has a status that `is_final`, which gives `None`.
    async fn until_answered<T, F: Display, R: Future<Output = Result<Reply<T>, CallError<F>>>>(
        &self,
        channel: &str,
        call: impl Fn() -> R,
        is_final: impl Fn(u16) -> bool,
    ) -> Result<Option<T>> {
        let mut last_said = None;
        loop {
            let cause = match call().await {
                Err(error) if error.status().is_some_and(|status| is_final(status.into())) => {
                    return Ok(None);
                }
                Err(error) if !self.args.close => error.to_string(),
                outcome => {
                    last_said.inspect(|_| note(format_args!("{channel}: the bus answers again")));
                    return answer(outcome).map(Some).map_err(|failure| about(channel, failure));
                }
            };
            if last_said.as_ref() != Some(&cause) {
                note(format_args!("{channel}: {cause}; trying again"));
            }
            last_said = Some(cause);
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}

#[derive(PartialEq)]
enum Ending {
    QueueIsEmpty,
    SessionIsGone,
}

fn about(channel: &str, failure: Failure) -> Failure {
    match failure {
        Failure::Failed(why) => Failure::new(format!("{channel}: {why}")),
        other => other,
    }
}
