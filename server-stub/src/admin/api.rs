//! The admin API's generated trait, implemented over the broker.

use std::sync::Arc;

use isbm_api::admin::rest::administration::*;
use isbm_api::admin::rest::{documents, types};
use isbm_broker::{AUDIT, Caller, ChannelInfo, Error, Id, SessionKind};
use isbm_model::{Channel, ChannelType, ChannelUri, Token};
use isbm_wire::http::{Context, HeaderValue, Refusal, StatusCode, header};
use isbm_wire::rest::{Verbatim, document_at};
use tracing::field;

use super::snapshot::{self, SessionSums, StatusSnapshot};
use super::{Admin, about, sessions};

pub(super) const DEFAULT_LIMIT: u32 = 100;

impl Admin {
    pub(super) async fn require_administrator(&self, context: &mut Context) -> Result<(), Refusal> {
        if self.app.is_administrator(context).await.map_err(refusal)? {
            return Ok(());
        }
        // A browser answers a Basic challenge with its own login dialog. The status page has a form, so it
        // gets another scheme.
        let challenge = match context.headers().contains_key("x-requested-with") {
            true => r#"Bearer realm="ISBM""#,
            false => r#"Basic realm="ISBM", charset="UTF-8""#,
        };
        context.reply_headers().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        let reason = match about::has_administrator(&self.app) {
            true => "This is for the administrator of the bus, and these credentials are not theirs.",
            false => "This bus has no administrator. Start it with --admin USER:PASSWORD.",
        };
        Err(Refusal::new(StatusCode::UNAUTHORIZED, reason))
    }

    pub(super) async fn authorized_snapshot(
        &self,
        context: &mut Context,
    ) -> Result<Arc<StatusSnapshot>, Refusal> {
        self.require_administrator(context).await?;
        self.snapshots.fresh(&self.app).await.map_err(refusal)
    }

    /// Runs `step` with the operator's rights. The audit log names the real caller.
    pub(super) async fn as_operator<T>(
        &self,
        context: &Context,
        step: impl AsyncFnOnce(&Caller) -> Result<T, Error>,
    ) -> Result<T, Refusal> {
        self.app.audited_call(context, async |_| step(&Caller::administrator()).await).await.map_err(refusal)
    }

    /// The session with this handle, and its channel for the log.
    pub(super) async fn resolve(
        &self,
        context: &mut Context,
        handle: &str,
    ) -> Result<(Id, Option<ChannelUri>), Refusal> {
        let snapshot = self.authorized_snapshot(context).await?;
        let (status, _) = sessions::find(&snapshot, handle).ok_or_else(|| refusal(Error::NoSession))?;
        Ok((status.id(), status.channel.clone()))
    }

    fn counters(&self) -> types::Counters {
        let counts = self.app.broker.counts();
        types::Counters {
            posts: counts.messages_posted,
            removes: counts.messages_removed,
            faults: self.calls.totals().values().flat_map(|totals| totals.faults.values()).sum(),
            callbacks_delivered: counts.callbacks_delivered,
            callbacks_failed: counts.callbacks_failed,
            filter_overruns: counts.filter_overruns,
        }
    }

    pub(super) fn memory(&self) -> Option<types::Memory> {
        let broker = &self.app.broker;
        Some(types::Memory {
            used_bytes: broker.held_bytes()?,
            limit_bytes: broker.settings().limits.memory_bytes,
        })
    }
}

impl AdministrationService for Admin {
    async fn get_admin_document(
        &self,
        context: &mut Context,
        _: GetAdminDocumentRequest,
    ) -> Result<Verbatim, GetAdminDocumentFault> {
        Ok(document_at(documents::ADMIN, &self.app.root_url(context)))
    }

    async fn get_about(
        &self,
        context: &mut Context,
        _: GetAboutRequest,
    ) -> Result<types::About, GetAboutFault> {
        let caller_administers = self.app.is_administrator(context).await.map_err(refusal)?;
        Ok(types::About { caller_administers, ..about::describe(&self.app, context) })
    }

    async fn get_status(
        &self,
        context: &mut Context,
        _: GetStatusRequest,
    ) -> Result<types::Status, GetStatusFault> {
        let snapshot = self.authorized_snapshot(context).await?;
        Ok(types::Status {
            store: self.app.store.clone(),
            uptime_seconds: self.started.elapsed().as_millis() as f64 / 1000.0,
            channels: snapshot.channels.len() as u64,
            load: snapshot.total.load.clone(),
            queue_limit: snapshot::queue_limit(&self.app),
            stuck_after_seconds: snapshot::stuck_after(&self.app).as_secs_f64(),
            memory: self.memory(),
            counters: self.counters(),
        })
    }

    async fn list_channels(
        &self,
        context: &mut Context,
        request: ListChannelsRequest,
    ) -> Result<types::ChannelList, ListChannelsFault> {
        let snapshot = self.authorized_snapshot(context).await?;
        let search = request.search.unwrap_or_default().to_lowercase();
        let matches_search = |info: &ChannelInfo| info.channel.uri.as_str().to_lowercase().contains(&search);
        let found: Vec<_> = snapshot.channels.iter().filter(|(info, _)| matches_search(info)).collect();
        let channels = paginate(&found, request.offset, request.limit).map(describe_channel).collect();
        Ok(types::ChannelList { total: found.len() as u64, channels })
    }

    async fn add_channel(
        &self,
        context: &mut Context,
        request: AddChannelRequest,
    ) -> Result<(), AddChannelFault> {
        self.require_administrator(context).await?;
        let types::NewChannel { uri, channel_type, description, security_tokens } = request.body;
        let channel_type = match channel_type {
            types::ChannelType::Publication => ChannelType::Publication,
            types::ChannelType::Request => ChannelType::Request,
            types::ChannelType::Response => ChannelType::Response,
        };
        let tokens: Vec<_> =
            security_tokens.iter().map(|login| Token::password(&login.username, &login.password)).collect();
        let create = async |operator: &Caller| {
            let mut channel = Channel::new(ChannelUri::new(uri)?, channel_type);
            channel.description = description.filter(|text| !text.is_empty());
            self.app.broker.create_channel(operator, channel, &tokens).await
        };
        Ok(self.as_operator(context, create).await?)
    }

    async fn drop_channel(
        &self,
        context: &mut Context,
        request: DropChannelRequest,
    ) -> Result<(), DropChannelFault> {
        self.require_administrator(context).await?;
        let delete = async |operator: &Caller| {
            self.app.broker.delete_channel(operator, &ChannelUri::new(request.channel_uri)?).await
        };
        Ok(self.as_operator(context, delete).await?)
    }

    async fn list_sessions(
        &self,
        context: &mut Context,
        request: ListSessionsRequest,
    ) -> Result<types::SessionList, ListSessionsFault> {
        let snapshot = self.authorized_snapshot(context).await?;
        let found = sessions::select(&snapshot, &request);
        let sessions = paginate(&found, request.offset, request.limit)
            .map(|entry| sessions::describe(entry, snapshot.now))
            .collect();
        Ok(types::SessionList { total: found.len() as u64, sessions })
    }

    async fn get_session(
        &self,
        context: &mut Context,
        request: GetSessionRequest,
    ) -> Result<types::Session, GetSessionFault> {
        let snapshot = self.authorized_snapshot(context).await?;
        let entry = sessions::find(&snapshot, &request.handle).ok_or_else(|| refusal(Error::NoSession))?;
        Ok(sessions::describe(entry, snapshot.now))
    }

    async fn end_session(
        &self,
        context: &mut Context,
        request: EndSessionRequest,
    ) -> Result<(), EndSessionFault> {
        let (session, channel) = self.resolve(context, &request.handle).await?;
        let close = async |operator: &Caller| {
            self.app.broker.close_session(operator, &session.to_string(), &SessionKind::ALL).await?;
            tracing::warn!(target: AUDIT, event = "session_closed", ?session, channel = channel.as_ref().map(field::debug), reason = "the administrator closed it");
            Ok(())
        };
        Ok(self.as_operator(context, close).await?)
    }

    async fn peek_queue(
        &self,
        context: &mut Context,
        request: PeekQueueRequest,
    ) -> Result<types::Queue, PeekQueueFault> {
        let (session, channel) = self.resolve(context, &request.handle).await?;
        let peek = async |_: &Caller| {
            let head = self.app.broker.peek(session).await?;
            tracing::info!(target: AUDIT, event = "queue_peeked", ?session, channel = channel.as_ref().map(field::debug));
            Ok(head)
        };
        let (head, now) = (self.as_operator(context, peek).await?, self.app.broker.settings().clock.now());
        Ok(types::Queue { head: head.map(|delivery| sessions::describe_head(delivery, now)) })
    }

    async fn purge_queue(
        &self,
        context: &mut Context,
        request: PurgeQueueRequest,
    ) -> Result<types::Purge, PurgeQueueFault> {
        let (session, _) = self.resolve(context, &request.handle).await?;
        let dropped = self.as_operator(context, async |_| self.app.broker.purge(session).await).await?;
        Ok(types::Purge { dropped })
    }
}

/// The broker's wording for a missing channel or session is vague on purpose. The administrator gets a plain
/// one.
pub(super) fn refusal(error: Error) -> Refusal {
    match error {
        Error::NoSession => Refusal::new(StatusCode::NOT_FOUND, "No open session has this handle."),
        Error::NoChannel => Refusal::new(StatusCode::NOT_FOUND, "There is no such channel."),
        other => crate::operations::refusal(&other),
    }
}

pub(super) fn paginate<T: Copy>(
    all: &[T],
    offset: Option<u32>,
    limit: Option<u32>,
) -> impl Iterator<Item = T> {
    all.iter().copied().skip(offset.unwrap_or(0) as usize).take(limit.unwrap_or(DEFAULT_LIMIT) as usize)
}

fn describe_channel((info, sums): &(ChannelInfo, SessionSums)) -> types::Channel {
    types::Channel {
        uri: info.channel.uri.to_string(),
        channel_type: match info.channel.channel_type {
            ChannelType::Publication => types::ChannelType::Publication,
            ChannelType::Request => types::ChannelType::Request,
            _ => types::ChannelType::Response,
        },
        description: info.channel.description.clone(),
        token_count: info.tokens as u64,
        load: sums.load.clone(),
    }
}
