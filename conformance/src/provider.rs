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
    /// Makes the calls that are not about tokens.
    pub default_client: Client,
    pub default_builder: ClientBuilder,
    /// Sends no password.
    pub anonymous: Client,
    /// Holds the token of locked channels.
    pub owner: Login,
    /// Holds a token that scenarios add and remove.
    pub guest: Login,
    /// Has the guest's name and another password. Only a made-up account is ever given a wrong password,
    /// and only this one, so that a run neither locks a real account nor looks like guessing.
    pub wrong_password: Client,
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
        let random_login =
            |role| Login::new(&builder, &format!("check-{role}-{run}"), &uuid::Uuid::new_v4().to_string());
        let owner = user
            .map_or_else(|| random_login("owner"), |(name, password)| Login::new(&builder, name, password))?;
        let (guest, wrong_password) = (random_login("guest")?, random_login("guest")?.client);

        let default_builder = if user.is_some() { owner.builder.clone() } else { builder.clone() };
        let default_client = default_builder.clone().connect().await?;
        let discovery = match default_client.revision() {
            Revision::V1_0 => None,
            _ => Some(default_client.supported_operations().await),
        };
        let (anonymous, prefix) = (builder.build()?, format!("{}/{run}", prefix.trim_end_matches('/')));
        let callbacks = None;
        let mut this = Self {
            default_client,
            default_builder,
            anonymous,
            owner,
            guest,
            wrong_password,
            discovery,
            callbacks,
            prefix,
            patience,
        };
        if !this.has_open_channels() {
            (this.default_client, this.default_builder) =
                (this.owner.client.clone(), this.owner.builder.clone());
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
        self.default_client.binding() == Binding::Rest
    }

    pub fn is_v2(&self) -> bool {
        self.default_client.revision() != Revision::V1_0
    }
}
