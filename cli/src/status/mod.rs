//! `isbm status`: what the status page shows and does, through the same API.

mod set_aside;
mod tables;

use std::fmt::Display;
use std::io::IsTerminal;
use std::process::ExitCode;

use clap::ValueEnum;
use isbm_api::admin::rest::administration::*;
use isbm_api::admin::rest::types::{self, SessionKind, SessionOrder};
use isbm_api::admin_extensions::rest::admin_extensions::AdminExtensionsClient;
use isbm_client::Service;
use isbm_wire::http::{CallError, Reply};
use serde_json::{Value, json};

use crate::client::connection::{Connection, user_and_password};
use crate::client::failure::{Failure, Result, suggests_fix};
use crate::client::print;
use set_aside::Queues;

/// Sessions in the overview.
const OVERVIEW_SESSIONS: u32 = 20;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every channel with its backlog, secured ones too
    Channels {
        /// Only those whose URI holds this text
        #[arg(long, env = "ISBM_SEARCH", value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        part: Paging,
    },
    /// List sessions, those that need attention first
    Sessions {
        /// Only those that are stuck
        #[arg(long, env = "ISBM_STUCK", value_parser = clap::builder::BoolishValueParser::new())]
        stuck: bool,
        /// Only those of this channel and of the channels below it
        #[arg(long, env = "ISBM_UNDER", value_name = "URI")]
        under: Option<String>,
        /// Only those whose handle starts with this text, or whose channel or topic holds it
        #[arg(long, env = "ISBM_SEARCH", value_name = "TEXT")]
        search: Option<String>,
        /// What comes first
        #[arg(long, env = "ISBM_ORDER", default_value = "attention")]
        order: Order,
        #[command(flatten)]
        part: Paging,
    },
    /// Show one session in full
    Session(Handle),
    /// Show the head of a session's queue without marking it read, or a set-aside message
    Peek {
        #[command(flatten)]
        session: Handle,
        /// A message from `isbm status list-set-aside`
        message_id: Option<String>,
    },
    #[command(flatten)]
    OnSetAside(set_aside::Action),
    /// Drop every message in a session's queue
    Purge {
        #[command(flatten)]
        session: Handle,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Close a session as its owner would
    Close {
        #[command(flatten)]
        session: Handle,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Create a channel, even where applications may not
    CreateChannel {
        /// Its name, such as /Plant/Orders
        uri: String,
        /// What it carries
        #[arg(long = "type", env = "ISBM_TYPE", value_name = "TYPE", ignore_case = true)]
        kind: Kind,
        /// What it is for
        #[arg(long, env = "ISBM_DESCRIPTION", value_name = "TEXT")]
        description: Option<String>,
        /// Credentials that unlock it; without any, anyone can use it
        #[arg(long, env = "ISBM_TOKEN", value_name = "USER:PASSWORD", hide_env_values = true)]
        token: Vec<String>,
    },
    /// Delete a channel with its sessions and messages, even one whose tokens are lost
    DeleteChannel {
        /// The channel
        uri: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(clap::Args)]
struct Paging {
    /// List no more than this many
    #[arg(long, env = "ISBM_LIMIT", value_name = "N")]
    limit: Option<u32>,
}

#[derive(clap::Args)]
struct Handle {
    /// The session's handle, from `isbm status sessions`
    handle: String,
}

#[derive(clap::Args)]
struct Confirmation {
    /// Do not ask first
    #[arg(long, short, env = "ISBM_YES", value_parser = clap::builder::BoolishValueParser::new())]
    yes: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Publication,
    Request,
}

#[derive(Clone, Copy, ValueEnum)]
enum Order {
    /// The worst state
    Attention,
    /// The deepest queue
    Depth,
    /// The oldest message
    Age,
    /// The longest unused
    Idle,
    /// The channel's URI
    Channel,
}

struct AdminClient {
    api: AdministrationClient,
    extensions: AdminExtensionsClient,
    json: bool,
}

pub async fn run(args: Args) -> ExitCode {
    let running = async {
        let (endpoint, _) = args.connection.builder()?.endpoint(Service::ConfigurationDiscovery)?;
        let admin = AdminClient {
            api: AdministrationClient::new(endpoint.clone()),
            extensions: AdminExtensionsClient::new(endpoint),
            json: args.connection.json,
        };
        match args.action {
            Some(action) => admin.run(action).await,
            None => admin.overview().await,
        }
    };
    running.await.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

impl AdminClient {
    async fn run(&self, action: Action) -> Result<()> {
        match action {
            Action::Channels { search, part } => {
                let channels = self.channels(search, part.limit).await?;
                self.show(&channels, tables::channels)
            }
            Action::Sessions { stuck, under, search, order, part } => {
                let (stuck, order) = (stuck.then_some(true), Some(order.into()));
                let limit = part.limit.or(Some(u32::MAX));
                let request =
                    ListSessionsRequest { stuck, under, search, order, limit, channel: None, offset: None };
                let (list, queues) =
                    (answer(self.api.list_sessions(&request).await)?, self.queues(None).await?);
                let sessions = list.sessions.iter().map(|session| with_counts(session, &queues));
                let value = json!({ "total": list.total, "sessions": Value::from_iter(sessions) });
                self.show(&value, |_| tables::sessions(&list, &queues))
            }
            Action::Session(Handle { handle }) => {
                let (session, queues) = (self.session(&handle).await?, self.queues(Some(&handle)).await?);
                self.show(&with_counts(&session, &queues), |_| tables::session(&session, queues.get(&handle)))
            }
            Action::OnSetAside(action) => self.run_on_set_aside(action).await,
            Action::Peek { session, message_id: Some(id) } => self.peek_set_aside(session.handle, id).await,
            Action::Peek { session: Handle { handle }, message_id: None } => {
                self.show(&answer(self.api.peek_queue(&PeekQueueRequest { handle }).await)?, tables::queue)
            }
            Action::Purge { session, confirmation } => self.purge(session.handle, confirmation).await,
            Action::Close { session, confirmation } => self.close(session.handle, confirmation).await,
            Action::CreateChannel { uri, kind, description, token } => {
                let login = |pair: &String| {
                    let (username, password) = user_and_password("--token", pair)?;
                    Ok(types::Login { username: username.to_owned(), password: password.to_owned() })
                };
                let security_tokens = token.iter().map(login).collect::<Result<_>>()?;
                let body = types::NewChannel {
                    uri: uri.clone(),
                    channel_type: kind.into(),
                    description,
                    security_tokens,
                };
                answer(self.api.add_channel(&AddChannelRequest { body }).await)?;
                print::result(self.json, json!({ "created": uri }), format_args!("created {uri}"))
            }
            Action::DeleteChannel { uri, confirmation } => {
                confirmation.ask(format_args!("Delete {uri}, with its sessions and their messages?"))?;
                answer(self.api.drop_channel(&DropChannelRequest { channel_uri: uri.clone() }).await)?;
                print::result(self.json, json!({ "deleted": uri }), format_args!("deleted {uri}"))
            }
        }
    }

    async fn overview(&self) -> Result<()> {
        let status = answer(self.api.get_status(&GetStatusRequest {}).await)?;
        let limit = Some(if self.json { u32::MAX } else { OVERVIEW_SESSIONS });
        let worst = ListSessionsRequest {
            limit,
            channel: None,
            under: None,
            search: None,
            stuck: None,
            order: None,
            offset: None,
        };
        let sessions = answer(self.api.list_sessions(&worst).await)?;
        let channels = self.channels(None, limit).await?;
        let (totals, queues) = (self.totals().await?, self.queues(None).await?);
        if self.json {
            let sessions =
                Value::from_iter(sessions.sessions.iter().map(|session| with_counts(session, &queues)));
            return print::line(
                json!({ "status": status, "totals": totals, "channels": channels.channels, "sessions": sessions }),
            );
        }
        print::line(
            [
                tables::status(&status, totals.as_ref()),
                tables::channels(&channels),
                tables::sessions(&sessions, &queues),
            ]
            .join("\n\n"),
        )
    }

    async fn channels(&self, search: Option<String>, limit: Option<u32>) -> Result<types::ChannelList> {
        let request = ListChannelsRequest { search, limit: limit.or(Some(u32::MAX)), offset: None };
        answer(self.api.list_channels(&request).await)
    }

    async fn session(&self, handle: &str) -> Result<types::Session> {
        answer(self.api.get_session(&GetSessionRequest { handle: handle.to_owned() }).await)
    }

    async fn purge(&self, handle: String, confirmation: Confirmation) -> Result<()> {
        let session = self.session(&handle).await?;
        confirmation.ask(format_args!("Drop all that waits for {}?", tables::introduce(&session)))?;
        let purge = answer(self.api.purge_queue(&PurgeQueueRequest { handle }).await)?;
        self.show(&purge, |purge| format!("messages dropped: {}", purge.dropped))
    }

    async fn close(&self, handle: String, confirmation: Confirmation) -> Result<()> {
        let session = self.session(&handle).await?;
        let posts = matches!(session.kind, SessionKind::Publication | SessionKind::ConsumerRequest);
        let mut loss = if posts { "All that it posted expires." } else { "Its queue is dropped." }.to_owned();
        if let Some(count @ 1..) =
            self.queues(Some(&handle)).await?.get(&handle).map(|counts| counts.set_aside)
        {
            loss += &format!(" Its set-aside messages ({count}) are discarded.");
        }
        confirmation.ask(format_args!("Close {}? {loss}", tables::introduce(&session)))?;
        answer(self.api.end_session(&EndSessionRequest { handle: handle.clone() }).await)?;
        print::result(self.json, json!({ "closed": handle }), format_args!("closed {handle}"))
    }

    fn show<T: serde::Serialize>(&self, value: &T, in_words: impl Fn(&T) -> String) -> Result<()> {
        if self.json { print::line(json!(value)) } else { print::line(in_words(value)) }
    }
}

impl Confirmation {
    fn ask(&self, question: impl Display) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        if !std::io::stdin().is_terminal() {
            return Err(Failure::usage(
                "this cannot be undone, and there is no terminal to ask at; add --yes",
            ));
        }
        eprint!("{} [y/N] ", print::one_line(question));
        match std::io::stdin().lines().next() {
            Some(Ok(reply)) if ["y", "yes"].contains(&reply.trim().to_lowercase().as_str()) => Ok(()),
            _ => Err(Failure::new("nothing was changed")),
        }
    }
}

/// A session as JSON, with its leased, set-aside and dropped messages.
fn with_counts(session: &types::Session, queues: &Queues) -> Value {
    let (mut value, [leased, set_aside, dropped]) =
        (json!(session), tables::counts(queues.get(&session.handle)));
    (value["leased"], value["setAside"], value["dropped"]) =
        (leased.into(), set_aside.into(), dropped.into());
    value
}

/// The value of a reply from the admin API, or a failure with its fix.
pub fn answer<T, F: Display>(result: Result<Reply<T>, CallError<F>>) -> Result<T> {
    const NOT_OURS: &str = "check --url: only a bus run by `isbm serve` has this API";
    result.map(|reply| reply.value).map_err(|error| {
        let said = match &error {
            CallError::Undeclared(fault) => fault.message.as_deref(),
            _ => None,
        };
        let fix = match (&error, error.status().map(u16::from)) {
            (CallError::Invalid(_), _) => return Failure::usage(error),
            (CallError::Transport(cause), _) if suggests_fix(&cause.describe_with_proxy()) => {
                return Failure::new(cause.describe_with_proxy());
            }
            (CallError::Transport(cause), _) if cause.is_tls() => "check --ca and --cert",
            (CallError::Transport(_), _) => "check --url, or start a bus with `isbm serve`",
            (_, Some(401)) => "give the administrator's credentials with --user, --bearer or --cert",
            (_, Some(404))
                if said.is_some_and(|said| said.contains("handle") || said.contains("such channel")) =>
            {
                "`isbm status sessions` and `isbm status channels` list what there is"
            }
            (_, Some(404)) if said.is_some_and(|said| said.contains("set aside")) => {
                "`isbm status list-set-aside HANDLE` lists what there is"
            }
            (CallError::Unreadable(_), _) | (_, Some(404)) => NOT_OURS,
            _ => return Failure::new(said.map_or_else(|| error.to_string(), str::to_owned)),
        };
        Failure::new(format!("{}; {fix}", said.unwrap_or(&error.to_string()).trim_end_matches('.')))
    })
}

impl From<Order> for SessionOrder {
    fn from(order: Order) -> Self {
        match order {
            Order::Attention => Self::Attention,
            Order::Depth => Self::Depth,
            Order::Age => Self::Age,
            Order::Idle => Self::Idle,
            Order::Channel => Self::Channel,
        }
    }
}

impl From<Kind> for types::ChannelType {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Publication => Self::Publication,
            Kind::Request => Self::Request,
        }
    }
}
