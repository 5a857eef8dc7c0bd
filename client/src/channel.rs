//! Creating a channel.

use futures_util::future::BoxFuture;

use crate::retry::RetrySafety;
use crate::{Channel, ChannelType, ChannelUri, Client, FaultKind, Result, Token};

/// A channel that is about to be created, from [`Client::create_channel`]. Set its options, and then await
/// it.
///
/// ```
/// use isbm_client::ChannelType;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// client
///     .create_channel("/Plant/Orders", ChannelType::Publication)
///     .description("Production orders")
///     .if_missing()
///     .await?;
/// assert_eq!(client.channels().await?.len(), 1);
/// # Ok(()) }
/// ```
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
    ///
    /// ```
    /// use isbm_client::ChannelType;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// client.create_channel("/Plant/Orders", ChannelType::Publication).description("From the ERP").await?;
    ///
    /// let channel = client.channel("/Plant/Orders").await?;
    /// assert_eq!(channel.description.as_deref(), Some("From the ERP"));
    /// # Ok(()) }
    /// ```
    pub fn description(self, description: impl Into<String>) -> Self {
        Self { description: Some(description.into()), ..self }
    }

    /// Lets only callers that present this token use the channel. A token is a credential, such as a
    /// password.
    ///
    /// Call it again to add more. A caller needs only one of them.
    ///
    /// ```
    /// use isbm_client::{ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # let url = server.url();
    /// let token = Token::password("mes", "s3cret");
    /// client.create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    /// assert!(client.publisher("/Plant/Orders").await.is_err());
    ///
    /// let mes = Client::builder(url).password("mes", "s3cret").connect().await?;
    /// assert!(mes.publisher("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn token(mut self, token: Token) -> Self {
        self.tokens.push(token);
        self
    }

    /// Succeeds too if the client can already see a channel with this URI and type. That channel's
    /// description and tokens stay as they are.
    ///
    /// ```
    /// use isbm_client::ChannelType;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// let create = || client.create_channel("/Plant/Orders", ChannelType::Publication);
    /// create().await?;
    /// assert!(create().await.is_err());
    /// assert!(create().if_missing().await.is_ok());
    /// # Ok(()) }
    /// ```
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
