//! What is known of the provider before any scenario runs, and the logins that scenarios use.

use std::time::Duration;

use isbm_client::{Binding, Client, ClientBuilder, Revision, SupportedOperations, Token};

use crate::callbacks::Callbacks;

/// A password token, and a client that proves it.
pub(crate) struct Login {
    pub token: Token,
    pub client: Client,
    pub builder: ClientBuilder,
}

impl Login {
    fn new(builder: &ClientBuilder, username: &str, password: &str) -> isbm_client::Result<Self> {
        let builder = builder.clone().password(username, password);
        Ok(Self { token: Token::password(username, password), client: builder.clone().build()?, builder })
    }
}

pub(crate) struct Provider {
    /// Makes the calls that need no token.
    pub usual: Client,
    pub usual_builder: ClientBuilder,
    /// Sends no password.
    pub anonymous: Client,
    /// Holds the token of locked channels.
    pub owner: Login,
    /// Holds a token that scenarios add and remove.
    pub guest: Login,
    /// Has the guest's name and another password. Only a made-up account is ever given a wrong password,
    /// and only this one, so that a run neither locks a real account nor looks like guessing.
    pub impostor: Client,
    /// `None` for revision 1.0, which has no discovery.
    pub discovery: Option<isbm_client::Result<SupportedOperations>>,
    pub callbacks: Option<Callbacks>,
    /// The start of every channel URI of this run.
    pub prefix: String,
    pub patience: Duration,
}

pub(crate) fn random_word() -> String {
    uuid::Uuid::new_v4().simple().to_string()[..12].to_owned()
}

impl Provider {
    pub async fn connect(
        builder: ClientBuilder,
        user: Option<&(String, String)>,
        prefix: &str,
        patience: Duration,
    ) -> isbm_client::Result<Self> {
        // A retry or an extension could hide what the provider does with one plain call.
        let builder = builder.retry_for(Duration::ZERO).extensions(false);
        let run = random_word();
        let made_up =
            |role| Login::new(&builder, &format!("check-{role}-{run}"), &uuid::Uuid::new_v4().to_string());
        let owner =
            user.map_or_else(|| made_up("owner"), |(name, password)| Login::new(&builder, name, password))?;
        let (guest, impostor) = (made_up("guest")?, made_up("guest")?.client);

        let usual_builder = if user.is_some() { owner.builder.clone() } else { builder.clone() };
        let usual = usual_builder.clone().connect().await?;
        let discovery = match usual.revision() {
            Revision::V1_0 => None,
            _ => Some(usual.supported_operations().await),
        };
        let (anonymous, prefix) = (builder.build()?, format!("{}/{run}", prefix.trim_end_matches('/')));
        let callbacks = None;
        let mut this = Self {
            usual,
            usual_builder,
            anonymous,
            owner,
            guest,
            impostor,
            discovery,
            callbacks,
            prefix,
            patience,
        };
        if !this.has_open_channels() {
            (this.usual, this.usual_builder) = (this.owner.client.clone(), this.owner.builder.clone());
        }
        Ok(this)
    }

    pub fn supported(&self) -> Option<&SupportedOperations> {
        self.discovery.as_ref()?.as_ref().ok()
    }

    /// Whether callers may create channels without tokens.
    pub fn has_open_channels(&self) -> bool {
        self.supported().is_none_or(|supported| supported.channel_creation)
    }

    pub fn has_whitelist(&self) -> bool {
        self.supported().is_some_and(|supported| supported.whitelist_required)
    }

    pub fn is_rest(&self) -> bool {
        self.usual.binding() == Binding::Rest
    }

    pub fn is_v2(&self) -> bool {
        self.usual.revision() != Revision::V1_0
    }
}
