//! Creating a channel.

use futures_util::future::BoxFuture;

use crate::retry::RetrySafety;
use crate::{Channel, ChannelType, ChannelUri, Client, FaultKind, Result, Token};

/// A channel that is about to be created. Await it.
#[derive(Debug)]
#[must_use = "nothing is created until this is awaited"]
pub struct CreateChannel {
    client: Client,
    uri: String,
    channel_type: ChannelType,
    description: Option<String>,
    tokens: Vec<Token>,
    if_missing: bool,
}

impl CreateChannel {
    pub(crate) fn new(client: Client, uri: &str, channel_type: ChannelType) -> Self {
        Self {
            client,
            uri: uri.to_owned(),
            channel_type,
            description: None,
            tokens: Vec::new(),
            if_missing: false,
        }
    }

    /// Says what the channel is for.
    pub fn description(self, description: impl Into<String>) -> Self {
        Self { description: Some(description.into()), ..self }
    }

    /// Locks the channel with this token. Repeat it to add more; a caller must prove one of them.
    pub fn token(mut self, token: Token) -> Self {
        self.tokens.push(token);
        self
    }

    /// Succeeds too if the client can already see a channel with this URI and type. That channel's
    /// description and tokens stay as they are.
    pub fn if_missing(self) -> Self {
        Self { if_missing: true, ..self }
    }
}

impl IntoFuture for CreateChannel {
    type Output = Result<()>;
    type IntoFuture = BoxFuture<'static, Result<()>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let Self { client, uri, channel_type, description, tokens, if_missing } = self;
            let mut channel = Channel::new(ChannelUri::new(&uri)?, channel_type);
            channel.description = description;
            let retrier =
                client.retrier(if if_missing { RetrySafety::Idempotent } else { RetrySafety::Unsafe });
            match retrier.run(|| client.provider().create_channel(&channel, &tokens)).await {
                Err(error) if if_missing && error.fault() == Some(FaultKind::Channel) => {
                    let exists =
                        client.channel(&uri).await.is_ok_and(|found| found.channel_type == channel_type);
                    if exists { Ok(()) } else { Err(error) }
                }
                result => result,
            }
        })
    }
}
