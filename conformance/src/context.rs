//! What one run of one scenario works with: the provider, its own channels, and steps that most scenarios share.
//!
//! Every channel URI that it hands out is noted, so that the channels can be deleted however the scenario ends.

use std::fmt::Display;
use std::ops::Deref;
use std::sync::Arc;

use isbm_client::{Client, ErrorKind, FaultKind, SupportedOperations, Token};
use parking_lot::Mutex;

use crate::assertions::{
    CheckResult, OperationContext, ScenarioError, ensure, is_access_denied, skip_unless,
};
use crate::callbacks::Callbacks;
use crate::operation::{Action, ChannelKind, SessionKind};
use crate::provider::{Provider, random_word};
use crate::session::{Session, SessionOptions};

#[derive(Clone)]
pub(crate) struct ScenarioContext {
    provider: Arc<Provider>,
    /// Noted before they are created, since a call that fails can still have created one.
    channels: Arc<Mutex<Vec<String>>>,
}

impl Deref for ScenarioContext {
    type Target = Provider;

    fn deref(&self) -> &Provider {
        &self.provider
    }
}

/// A channel that exists, with a client that may use it.
pub(crate) struct Channel {
    pub uri: String,
    pub client: Client,
    flow: ChannelKind,
    context: ScenarioContext,
}

impl ScenarioContext {
    pub fn new(provider: Arc<Provider>) -> Self {
        Self { provider, channels: Arc::default() }
    }

    /// A URI that no channel has. Any channel that gets it is deleted afterwards.
    pub fn uri_ending(&self, end: &str) -> String {
        let uri = format!("{}/{}{end}", self.prefix, random_word());
        self.channels.lock().push(uri.clone());
        uri
    }

    pub fn uri(&self) -> String {
        self.uri_ending("")
    }

    /// The tokens of an ordinary test channel: none, unless the provider requires one on every channel.
    pub fn default_tokens(&self) -> Vec<Token> {
        Vec::from_iter((!self.has_open_channels()).then(|| self.owner.token.clone()))
    }

    pub async fn try_create(
        &self,
        uri: &str,
        flow: ChannelKind,
        description: Option<&str>,
    ) -> isbm_client::Result<()> {
        let create = self.default_client.create_channel(uri, flow.channel_type());
        let create = description.into_iter().fold(create, |create, text| create.description(text));
        self.default_tokens().into_iter().fold(create, |create, token| create.token(token)).await
    }

    pub async fn channel(&self, flow: ChannelKind) -> CheckResult<Channel> {
        let uri = self.uri();
        self.try_create(&uri, flow, None).await.during("CreateChannel")?;
        Ok(Channel { uri, client: self.default_client.clone(), flow, context: self.clone() })
    }

    pub async fn open_channel(&self, flow: ChannelKind) -> CheckResult<Channel> {
        skip_unless(self.has_open_channels(), "discovery says that channels need tokens")?;
        self.channel(flow).await
    }

    /// A channel with the owner's token, and these.
    pub async fn locked_channel(&self, flow: ChannelKind, more: &[&Token]) -> CheckResult<Channel> {
        let (uri, client) = (self.uri(), self.owner.client.clone());
        let create = client.create_channel(&uri, flow.channel_type()).token(self.owner.token.clone());
        more.iter()
            .fold(create, |create, &token| create.token(token.clone()))
            .await
            .during("CreateChannel")?;
        Ok(Channel { uri, client, flow, context: self.clone() })
    }

    /// A poster and a reader on a new channel.
    pub async fn pair(&self, flow: ChannelKind) -> CheckResult<(Session, Session)> {
        self.channel(flow).await?.pair(SessionOptions::default()).await
    }

    /// The call must have ended in this fault, which has this status over REST.
    pub fn expect_fault<T>(
        &self,
        operation: impl Display,
        result: isbm_client::Result<T>,
        fault: FaultKind,
        status: u16,
    ) -> CheckResult {
        let Err(error) = result else {
            return Err(ScenarioError::Failed(format!("{operation}: expected {fault}, but it succeeded")));
        };
        // Over REST a fault has no name, and these two share their status.
        let is_indistinguishable = self.is_rest()
            && status == 400
            && matches!(error.fault(), Some(FaultKind::Parameter | FaultKind::Namespace));
        if error.fault() != Some(fault) && !is_indistinguishable {
            return Err(ScenarioError::unexpected(
                format_args!("{operation}: expected {fault}, got"),
                &error,
            ));
        }
        let found = error.status().unwrap_or_default();
        ensure(
            !self.is_rest() || found == status,
            format_args!("{operation}: expected {fault} as HTTP {status}, got HTTP {found}"),
        )
    }

    pub fn needs_v2(&self) -> CheckResult {
        skip_unless(self.is_v2(), "revision 1.0 does not have this")
    }

    pub fn needs_discovery(&self) -> CheckResult<&SupportedOperations> {
        self.needs_v2()?;
        self.supported()
            .ok_or_else(|| ScenarioError::Skipped("the provider's discovery does not answer".into()))
    }

    pub fn needs_listener(&self) -> CheckResult<&Callbacks> {
        let callbacks = self
            .callbacks
            .as_ref()
            .ok_or_else(|| ScenarioError::Skipped("no address was given to listen on".into()))?;
        callbacks.refusal.get().map_or(Ok(callbacks), |why| Err(ScenarioError::Skipped(why.clone())))
    }

    /// Deletes the channels, and with them their sessions. Gives the URIs of those that may remain.
    pub async fn clean_up(&self) -> Vec<String> {
        let mut remaining = Vec::new();
        let channels = std::mem::take(&mut *self.channels.lock());
        for uri in channels {
            if !self.delete(&uri).await {
                remaining.push(uri);
            }
        }
        remaining
    }

    async fn delete(&self, uri: &str) -> bool {
        let mut is_gone = true;
        // The second round retries a transient failure. A locked channel answers like one that is gone, so
        // every login that a scenario can have left it with is tried.
        for _ in 0..2 {
            is_gone = true;
            for client in [&self.default_client, &self.owner.client, &self.guest.client] {
                match client.delete_channel(uri).await {
                    Ok(()) => return true,
                    Err(error) if error.kind() == ErrorKind::Fault(FaultKind::Channel) => {}
                    Err(error) if is_access_denied(&error) => is_gone &= client.channel(uri).await.is_err(),
                    Err(_) => is_gone = false,
                }
            }
            if is_gone {
                break;
            }
        }
        is_gone
    }
}

impl Channel {
    pub async fn try_open(&self, kind: SessionKind, options: SessionOptions) -> isbm_client::Result<Session> {
        Session::open(&self.client, kind, &self.uri, options, self.context.patience).await
    }

    pub async fn open(&self, kind: SessionKind, options: SessionOptions) -> CheckResult<Session> {
        self.try_open(kind, options).await.during(kind.operation(Action::Open))
    }

    pub async fn poster(&self) -> CheckResult<Session> {
        self.open(self.flow.poster(), SessionOptions::default()).await
    }

    pub async fn reader(&self, options: SessionOptions) -> CheckResult<Session> {
        self.open(self.flow.reader(), options).await
    }

    pub async fn pair(&self, options: SessionOptions) -> CheckResult<(Session, Session)> {
        Ok((self.poster().await?, self.reader(options).await?))
    }
}
