//! A client's settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use isbm_api::wire::http::{Credentials, Endpoint, Limits, Tls};
use isbm_api::wire::reqwest::{self, Url};

use crate::binding::{self, Endpoints};
use crate::client::ClientInner;
use crate::error::setup_error;
use crate::{Binding, Client, Error, Result, Revision, Service};

/// Settings for a [`Client`]. Start with [`Client::builder`], and end with [`connect`](Self::connect) or
/// [`build`](Self::build).
///
/// ```
/// # use std::time::Duration;
/// use isbm_client::{Binding, Client};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let url = server.url();
/// let client = Client::builder(url)
///     .binding(Binding::Soap12)
///     .password("mes", "s3cret")
///     .timeout(Duration::from_secs(20))
///     .connect()
///     .await?;
/// assert_eq!(client.binding(), Binding::Soap12);
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct ClientBuilder {
    url: String,
    service_urls: Vec<(Service, String)>,
    binding: Option<Binding>,
    revision: Revision,
    credentials: Option<Credentials>,
    digest: bool,
    #[cfg(feature = "signatures")]
    signer: Option<Result<isbm_wire::soap::Signer>>,
    tls: Option<Result<Tls>>,
    http: Option<reqwest::Client>,
    limits: Limits,
    timeout: Duration,
    retry_for: Duration,
    poll_interval: Option<Duration>,
    extensions: bool,
    #[cfg(feature = "listener")]
    listener: Option<crate::Listener>,
}

impl ClientBuilder {
    pub(crate) fn new(url: String) -> Self {
        Self {
            url,
            service_urls: Vec::new(),
            binding: None,
            revision: Revision::default(),
            credentials: None,
            digest: false,
            #[cfg(feature = "signatures")]
            signer: None,
            tls: None,
            http: None,
            // Above a provider's own limits, since crossing bindings adds escapes and an envelope.
            limits: Limits::default().with_body_bytes(256 << 20).with_depth(1024),
            timeout: Duration::from_secs(30),
            retry_for: Duration::from_secs(30),
            poll_interval: None,
            extensions: true,
            #[cfg(feature = "listener")]
            listener: None,
        }
    }

    /// The protocol to use: REST, SOAP 1.1 or SOAP 1.2.
    ///
    /// The default is REST. It is SOAP 1.1 for ws-ISBM 1.0, and when the Cargo feature `rest` is off.
    ///
    /// ```
    /// use isbm_client::{Binding, Client};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::builder(url).binding(Binding::Soap11).connect().await?;
    /// assert_eq!(client.binding(), Binding::Soap11);
    /// # Ok(()) }
    /// ```
    pub fn binding(self, binding: Binding) -> Self {
        Self { binding: Some(binding), ..self }
    }

    /// The version of the ISBM standard to use. The default, 2.1, works with 2.0 providers too.
    ///
    /// ```
    /// use isbm_client::{Binding, Client, Revision};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::builder(url).revision(Revision::V1_0).connect().await?;
    /// assert_eq!(client.binding(), Binding::Soap11); // ws-ISBM 1.0 has no REST.
    /// # Ok(()) }
    /// ```
    pub fn revision(self, revision: Revision) -> Self {
        Self { revision, ..self }
    }

    /// Sends a user name and password with every call, for channels that have them as a token.
    ///
    /// They travel as HTTP Basic over REST, and as a WS-Security `UsernameToken` over SOAP.
    ///
    /// ```
    /// use isbm_client::{ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let token = Token::password("mes", "s3cret");
    /// server.client().create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    ///
    /// let client = Client::builder(url).password("mes", "s3cret").connect().await?;
    /// assert!(client.channel("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn password(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        Self { credentials: Some(Credentials::password(username, password)), digest: false, ..self }
    }

    /// Like [`password`](Self::password), but sends a WS-Security digest (a hash) in place of the password.
    /// It needs a SOAP binding.
    ///
    /// ```
    /// use isbm_client::{Binding, ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let token = Token::password("mes", "s3cret");
    /// server.client().create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    ///
    /// let builder = Client::builder(url).binding(Binding::Soap12);
    /// let client = builder.password_digest("mes", "s3cret").connect().await?;
    /// assert!(client.channel("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn password_digest(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        Self { digest: true, ..self.password(username, password) }
    }

    /// Sends a secret or a JSON Web Token (JWT) with every call, as `Authorization: Bearer`. It works on
    /// every binding.
    ///
    /// ```
    /// use isbm_client::{ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let token = Token::Bearer("s3cret".to_owned());
    /// server.client().create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    ///
    /// let client = Client::builder(url).bearer("s3cret").connect().await?;
    /// assert!(client.channel("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn bearer(self, token: impl Into<String>) -> Self {
        Self { credentials: Some(Credentials::bearer(token)), digest: false, ..self }
    }

    /// Signs each request with this certificate's key, for channels that have the certificate as a token. It
    /// needs a SOAP binding and the Cargo feature `signatures`.
    ///
    /// Unlike a [TLS client certificate](Self::client_certificate), a signature still reaches the provider
    /// through a proxy that terminates TLS.
    ///
    /// `certificate` and `key` are each a file's contents, PEM or DER, and may be the same. With the feature
    /// `pkcs12`, a `password` opens an encrypted key or a PKCS#12 file.
    ///
    /// ```
    /// use isbm_client::{Binding, ChannelType, Client, Token};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let temporary = tempfile::tempdir()?;
    /// # let folder = temporary.path();
    /// # let mes = rcgen::generate_simple_self_signed(["mes.plant.example".to_owned()])?;
    /// # std::fs::write(folder.join("mes.pem"), mes.cert.pem())?;
    /// # std::fs::write(folder.join("mes.key"), mes.signing_key.serialize_pem())?;
    /// # std::fs::write(folder.join("isbm.toml"), "signature_ca = 'mes.pem'")?;
    /// # let config = isbm_server::Config::from_file(folder.join("isbm.toml"))?;
    /// # let server = isbm_server::Server::start_with(config).await?;
    /// # let url = server.url();
    /// let certificate = std::fs::read_to_string(folder.join("mes.pem"))?;
    /// let key = std::fs::read(folder.join("mes.key"))?;
    /// let token = Token::certificate_pem(&certificate)?;
    /// server.client().create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    ///
    /// let builder = Client::builder(url).binding(Binding::Soap12);
    /// let client = builder.sign_with(certificate, key, None).connect().await?;
    /// assert!(client.channel("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "signatures")]
    pub fn sign_with(
        self,
        certificate: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        password: Option<&str>,
    ) -> Self {
        let signer = isbm_wire::soap::Signer::new(certificate.as_ref(), key.as_ref(), password);
        Self { signer: Some(signer.map_err(setup_error)), ..self }
    }

    /// Trusts these certificate authorities for HTTPS, in place of the system's. The argument is a file's
    /// contents, PEM or DER.
    ///
    /// Call it again to add more. A server's own self-signed certificate can be given here too.
    ///
    /// ```
    /// use isbm_client::{Client, ErrorKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let temporary = tempfile::tempdir()?;
    /// # let folder = temporary.path();
    /// # let bus = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()])?;
    /// # std::fs::write(folder.join("bus.pem"), bus.cert.pem())?;
    /// # std::fs::write(folder.join("bus.key"), bus.signing_key.serialize_pem())?;
    /// # let config = isbm_server::Config::new().tls_cert(folder.join("bus.pem"));
    /// # let config = config.tls_key(folder.join("bus.key"));
    /// # let server = isbm_server::Server::start_with(config).await?;
    /// # let url = server.url();
    /// // This provider's certificate is self-signed, so the system does not trust it.
    /// assert_eq!(Client::connect(url).await.unwrap_err().kind(), ErrorKind::Tls);
    ///
    /// let certificate = std::fs::read(folder.join("bus.pem"))?;
    /// assert!(Client::builder(url).ca_certificate(certificate).connect().await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn ca_certificate(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls(|tls| tls.with_ca(pem.as_ref()).map_err(setup_error))
    }

    /// Presents this certificate in the TLS handshake. That also gives access to channels that have the
    /// certificate as a token.
    ///
    /// Both arguments are a file's contents, PEM or DER, and may be the same.
    ///
    /// ```
    /// use isbm_client::Client;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let temporary = tempfile::tempdir()?;
    /// # let folder = temporary.path();
    /// # let bus = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()])?;
    /// # std::fs::write(folder.join("bus.pem"), bus.cert.pem())?;
    /// # std::fs::write(folder.join("bus.key"), bus.signing_key.serialize_pem())?;
    /// # let mes = rcgen::generate_simple_self_signed(["mes.plant.example".to_owned()])?;
    /// # std::fs::write(folder.join("mes.pem"), mes.cert.pem())?;
    /// # std::fs::write(folder.join("mes.key"), mes.signing_key.serialize_pem())?;
    /// # let config = isbm_server::Config::new().tls_cert(folder.join("bus.pem"));
    /// # let config = config.tls_key(folder.join("bus.key"));
    /// # let server = isbm_server::Server::start_with(config.tls_client_ca(folder.join("mes.pem"))).await?;
    /// # let url = server.url();
    /// let read = |name| std::fs::read(folder.join(name));
    /// let builder = Client::builder(url).ca_certificate(read("bus.pem")?);
    ///
    /// // This provider lets in only callers that have a certificate.
    /// assert!(builder.clone().connect().await.is_err());
    /// assert!(builder.client_certificate(read("mes.pem")?, read("mes.key")?).connect().await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn client_certificate(self, chain_pem: impl AsRef<[u8]>, key_pem: impl AsRef<[u8]>) -> Self {
        self.with_tls(|tls| tls.with_identity(chain_pem.as_ref(), key_pem.as_ref()).map_err(setup_error))
    }

    /// Like [`client_certificate`](Self::client_certificate), for an encrypted key or a PKCS#12 file (`.pfx`). Give
    /// a PKCS#12 file as both `chain` and `key`. Building the client fails without the Cargo feature `pkcs12`.
    ///
    /// ```no_run
    /// use isbm_client::Client;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pfx = std::fs::read("mes.pfx")?;
    /// let client = Client::builder("https://bus.plant.example")
    ///     .encrypted_client_certificate(&pfx, &pfx, &std::env::var("PFX_PASSWORD")?)
    ///     .connect()
    ///     .await?;
    /// # Ok(()) }
    /// ```
    pub fn encrypted_client_certificate(
        self,
        chain: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        password: &str,
    ) -> Self {
        self.with_tls(|tls| {
            tls.with_encrypted_identity(chain.as_ref(), key.as_ref(), password).map_err(setup_error)
        })
    }

    fn with_tls(mut self, change: impl FnOnce(Tls) -> Result<Tls>) -> Self {
        self.tls = Some(self.tls.unwrap_or_else(|| Ok(Tls::new())).and_then(change));
        self
    }

    /// Calls one of the provider's [services](Service) at a URL of its own.
    ///
    /// Over SOAP, give the service's whole address, which is otherwise `/<Name>Service` or `/<Name>Service12`
    /// under the client's URL. Over REST, give the base of its paths.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::{Binding, Client, Service};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// # let other = isbm_server::Server::start().await?;
    /// # other.client().create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let other_url = other.url();
    /// let client = Client::builder(url)
    ///     .binding(Binding::Soap11)
    ///     .service_url(Service::ChannelManagement, format!("{other_url}/ChannelManagementService"))
    ///     .connect()
    ///     .await?;
    /// assert_eq!(client.channels().await?[0].uri, "/Plant/Orders");
    /// # Ok(()) }
    /// ```
    pub fn service_url(mut self, service: Service, url: impl Into<String>) -> Self {
        self.service_urls.push((service, url.into()));
        self
    }

    /// Makes every call through this reqwest client, with its own TLS, proxy and header settings.
    ///
    /// Turn its redirects off: following one can turn a post into a `GET`. This crate's reqwest has no
    /// default TLS provider, so turn on reqwest's `rustls` feature or install one.
    ///
    /// ```
    /// # use isbm_client::{ChannelType, Token};
    /// use isbm_client::Client;
    /// use isbm_client::reqwest::{self, header, redirect};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// # let token = Token::Bearer("s3cret".to_owned());
    /// # server.client().create_channel("/Plant/Orders", ChannelType::Publication).token(token).await?;
    /// # #[allow(deprecated, reason = "it is the TLS provider that this crate uses too")]
    /// # let _ = rustls::crypto::ring::default_provider().install_default();
    /// let headers = header::HeaderMap::from_iter([(header::AUTHORIZATION, "Bearer s3cret".parse()?)]);
    /// let http = reqwest::Client::builder().redirect(redirect::Policy::none()).default_headers(headers);
    ///
    /// let client = Client::builder(url).http_client(http.build()?).connect().await?;
    /// assert!(client.channel("/Plant/Orders").await.is_ok());
    /// # Ok(()) }
    /// ```
    pub fn http_client(self, http: reqwest::Client) -> Self {
        Self { http: Some(http), ..self }
    }

    /// How long one attempt at a call waits for its reply. The default is 30 s.
    ///
    /// ```
    /// # use std::time::Duration;
    /// use isbm_client::{Client, ErrorKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let url = format!("http://{}", socket.local_addr()?);
    /// // Something listens at this URL, but never answers.
    /// let builder = Client::builder(url).timeout(Duration::from_millis(50)).retry_for(Duration::ZERO);
    /// assert_eq!(builder.connect().await.unwrap_err().kind(), ErrorKind::Transport);
    /// # Ok(()) }
    /// ```
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// For how long the client tries a call again while the provider is unreachable or busy. Only calls that
    /// are safe to repeat are tried again.
    ///
    /// The default is 30 s. With zero, every call is made exactly once.
    ///
    /// ```
    /// # use std::time::Duration;
    /// use isbm_client::Client;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let url = format!("http://{}", socket.local_addr()?);
    /// # let (sender, calls) = tokio::sync::mpsc::unbounded_channel();
    /// # let busy = move || async move {
    /// #     sender.send(()).unwrap();
    /// #     axum::http::StatusCode::SERVICE_UNAVAILABLE
    /// # };
    /// # tokio::spawn(axum::serve(socket, axum::Router::new().fallback(busy)).into_future());
    /// // The provider at this URL is busy, and `calls` records each request that it gets.
    /// let client = Client::builder(url).retry_for(Duration::ZERO).build()?;
    /// assert_eq!(client.channels().await.unwrap_err().status(), Some(503));
    /// assert_eq!(calls.len(), 1);
    /// # Ok(()) }
    /// ```
    pub fn retry_for(self, retry_for: Duration) -> Self {
        Self { retry_for, ..self }
    }

    /// The longest pause between a stream's polls of an empty queue.
    ///
    /// Pauses start at 5 ms and double, up to 1 s by default. With a listener every pause is the longest,
    /// which is then 10 s by default. The client does not poll a provider that can hold a read open until a
    /// message comes.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// use isbm_client::{Binding, Client};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let url = server.url();
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let builder = Client::builder(url).binding(Binding::Soap12);
    /// let client = builder.poll_interval(Duration::from_millis(100)).connect().await?;
    /// let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    ///
    /// let post = publisher.publish(["Released"], "order 7").into_future();
    /// let (order, posted) = tokio::join!(orders.next(), post);
    /// assert_eq!(order.unwrap()?.id, posted?);
    /// # Ok(()) }
    /// ```
    pub fn poll_interval(self, longest: Duration) -> Self {
        Self { poll_interval: Some(longest), ..self }
    }

    /// The largest reply that the client reads, in bytes. A larger one is an error. The default is 256 MiB.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::{Client, ErrorKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let url = server.url();
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let client = Client::builder(url).max_reply_bytes(50_000).connect().await?;
    /// let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    ///
    /// publisher.publish(["Released"], "x".repeat(100_000)).await?;
    /// assert_eq!(orders.read().await.unwrap_err().kind(), ErrorKind::Unreadable);
    /// # Ok(()) }
    /// ```
    pub fn max_reply_bytes(self, bytes: usize) -> Self {
        Self { limits: self.limits.with_body_bytes(bytes), ..self }
    }

    /// The deepest XML or JSON nesting that the client reads in a reply. Deeper nesting is an error. The
    /// default is 1,024.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::{Client, Content, ErrorKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let url = server.url();
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// let client = Client::builder(url).max_reply_depth(10).connect().await?;
    /// let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    ///
    /// let nested = format!(r#"{{"lots": {}{}}}"#, "[".repeat(20), "]".repeat(20));
    /// publisher.publish(["Released"], Content::json_text(nested)?).await?;
    /// assert_eq!(orders.read().await.unwrap_err().kind(), ErrorKind::Unreadable);
    /// # Ok(()) }
    /// ```
    pub fn max_reply_depth(self, depth: usize) -> Self {
        Self { limits: self.limits.with_depth(depth), ..self }
    }

    /// Whether to use additions to the standard, where a provider says that it has them. They are the headers
    /// `If-Match`, `Prefer: wait` and `Idempotency-Key`, and the routes for batches.
    ///
    /// It is on by default. Turn it off to send only what the standard defines.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// use isbm_client::Client;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let url = server.url();
    /// let client = Client::builder(url).extensions(false).connect().await?;
    /// let publisher = client.publisher("/Plant/Orders").await?;
    /// assert!(!publisher.supports_batches().await?);
    /// # Ok(()) }
    /// ```
    pub fn extensions(self, extensions: bool) -> Self {
        Self { extensions, ..self }
    }

    /// Asks the provider to call this listener when a message arrives, for every session that the client
    /// opens. Those calls wake the client's streams, so they seldom need to poll.
    ///
    /// ```
    /// # use isbm_client::{ChannelType, Listener};
    /// use futures_util::StreamExt;
    /// use isbm_client::{Callback, Client};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let url = server.url();
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// # let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    /// # let listener = Listener::new(format!("http://{}", socket.local_addr()?));
    /// # tokio::spawn(axum::serve(socket, listener.router()).into_future());
    /// let client = Client::builder(url).listener(&listener).connect().await?;
    /// let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    ///
    /// let mut callbacks = listener.callbacks();
    /// publisher.publish(["Released"], "order 7").await?;
    /// let callback = callbacks.next().await.unwrap();
    /// assert!(matches!(callback, Callback::NewMessage { session, .. } if session == *orders.id()));
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "listener")]
    pub fn listener(self, listener: &crate::Listener) -> Self {
        Self { listener: Some(listener.clone()), ..self }
    }

    /// Builds the client, and checks with one or two calls that a provider answers at the URL.
    ///
    /// ```
    /// use isbm_client::{Client, ErrorKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// assert!(Client::builder(url).connect().await.is_ok());
    ///
    /// let error = Client::builder(format!("{url}/wrong/path")).connect().await.unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::NoService);
    /// # Ok(()) }
    /// ```
    pub async fn connect(self) -> Result<Client> {
        let client = self.build()?;
        client.0.provider.probe().await?;
        Ok(client)
    }

    /// Builds the client without calling the provider, which need not be up yet.
    ///
    /// ```
    /// use isbm_client::{Client, ErrorKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let url = server.url();
    /// let client = Client::builder(url).build()?;
    /// assert!(client.channels().await?.is_empty()); // This is the first call to the provider.
    ///
    /// assert_eq!(Client::builder("not a URL").build().unwrap_err().kind(), ErrorKind::Invalid);
    /// # Ok(()) }
    /// ```
    pub fn build(self) -> Result<Client> {
        let has_rest = cfg!(feature = "rest") && self.revision != Revision::V1_0;
        let binding = self.binding.unwrap_or(if has_rest { Binding::Rest } else { Binding::Soap11 });
        if self.digest && binding == Binding::Rest {
            return Err(Error::invalid(
                "REST has no password digest; use a SOAP binding, or a plain password",
            ));
        }
        #[cfg(feature = "signatures")]
        if self.signer.is_some() && binding == Binding::Rest {
            return Err(Error::invalid(
                "REST has no signatures; use a SOAP binding, or show the certificate in TLS",
            ));
        }
        let provider = binding::provider(binding, self.revision, self.endpoints()?, self.extensions)?;
        let mut shared = ClientInner {
            provider,
            binding,
            revision: self.revision,
            retry_for: self.retry_for,
            poll_interval: Duration::from_secs(1),
            listener_url: None,
            expiration_listener_url: None,
            wakers: Arc::default(),
            queues: Default::default(),
            unconfirmed: crate::session::UnconfirmedRemoves::new(self.timeout),
        };
        #[cfg(feature = "listener")]
        if let Some(listener) = &self.listener {
            listener.attach(&mut shared);
        }
        shared.poll_interval = self.poll_interval.unwrap_or(shared.poll_interval);
        Ok(Client(Arc::new(shared)))
    }

    /// A service's endpoint for a generated client, and whether it was given a URL of its own.
    #[doc(hidden)]
    pub fn endpoint(&self, service: Service) -> Result<(Endpoint, bool)> {
        let endpoints = self.endpoints()?;
        Ok(endpoints.of(service).map_or((endpoints.base.clone(), false), |own| (own.clone(), true)))
    }

    fn endpoints(&self) -> Result<Endpoints> {
        let http = match (&self.http, self.tls.clone()) {
            (Some(_), Some(_)) => {
                return Err(Error::invalid("with http_client, set the certificates on that reqwest client"));
            }
            (Some(http), None) => http.clone(),
            (None, tls) => {
                // Connecting times out before the call does. The error then shows that nothing was sent, so even a
                // post can be retried.
                let connect_timeout = (self.timeout / 2).min(Duration::from_secs(10));
                let builder = tls.transpose()?.unwrap_or_default().client_builder().map_err(setup_error)?;
                let builder = builder.user_agent(concat!("isbm-client/", env!("CARGO_PKG_VERSION")));
                let built = builder.connect_timeout(connect_timeout).build();
                built.map_err(|error| Error::invalid(format!("cannot set up HTTP: {error}")))?
            }
        };
        let at = |url: &str, inherited: Option<&Credentials>| -> Result<Endpoint> {
            let (url, in_url) = take_credentials(url);
            let endpoint = Endpoint::with_client(http.clone(), &url).map_err(setup_error)?;
            let endpoint =
                endpoint.with_credentials(self.credentials.clone().or(in_url).or(inherited.cloned()));
            #[cfg(feature = "signatures")]
            let endpoint = self.signer.clone().transpose()?.into_iter().fold(endpoint, Endpoint::with_signer);
            Ok(endpoint.with_digest(self.digest).with_limits(self.limits).with_timeout(self.timeout))
        };
        let base = at(&self.url, None)?;
        let own = self.service_urls.iter().map(|(service, url)| Ok((*service, at(url, base.credentials())?)));
        Ok(Endpoints { service_urls: own.collect::<Result<_>>()?, base, timeout: self.timeout })
    }
}

/// Splits `http://user:password@host` into the URL and the credentials.
fn take_credentials(text: &str) -> (String, Option<Credentials>) {
    let Some(mut url) = Url::parse(text).ok().filter(|url| !url.username().is_empty()) else {
        return (text.to_owned(), None);
    };
    let decode = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy();
    let credentials =
        Credentials::password(decode(url.username()), decode(url.password().unwrap_or_default()));
    // These fail only for a URL without a host, which the endpoint refuses next.
    _ = (url.set_password(None), url.set_username(""));
    (url.into(), Some(credentials))
}

impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder").field("binding", &self.binding).finish_non_exhaustive()
    }
}
