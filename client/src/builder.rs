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

/// Settings for a [`Client`]. Start with [`Client::builder`].
///
/// ```no_run
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// use isbm_client::{Binding, Client};
///
/// let client = Client::builder("https://bus.plant.example")
///     .binding(Binding::Soap12)
///     .password("mes", "s3cret")
///     .ca_certificate(std::fs::read("plant-ca.pem")?)
///     .connect()
///     .await?;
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

    /// The binding to speak. The default is REST, or SOAP 1.1 where the revision or the build has no REST.
    pub fn binding(self, binding: Binding) -> Self {
        Self { binding: Some(binding), ..self }
    }

    /// The revision of the standard to speak. The default, 2.1, works with 2.0 providers too.
    pub fn revision(self, revision: Revision) -> Self {
        Self { revision, ..self }
    }

    /// Proves a channel's password token: by HTTP Basic over REST, and by a `UsernameToken` over SOAP.
    pub fn password(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        Self { credentials: Some(Credentials::password(username, password)), digest: false, ..self }
    }

    /// Like [`password`](Self::password), but sends a WS-Security digest in place of the password. Only SOAP
    /// has that.
    pub fn password_digest(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        Self { digest: true, ..self.password(username, password) }
    }

    /// Sends an opaque token or a JWT as `Authorization: Bearer`, on any binding.
    pub fn bearer(self, token: impl Into<String>) -> Self {
        Self { credentials: Some(Credentials::bearer(token)), digest: false, ..self }
    }

    /// Signs each request with this certificate, which proves a channel's X.509 token even through a proxy that ends
    /// TLS. Only SOAP has that, and it needs the Cargo feature `signatures`.
    ///
    /// `certificate` and `key` are a file's contents, PEM or DER, and may be the same. With the feature `pkcs12`, a
    /// `password` opens an encrypted key or a PKCS#12 file.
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

    /// Trusts the certificates in this file's contents, PEM or DER, in place of the system's. Repeat it to add more.
    /// A server's own self-signed certificate can be given here too.
    pub fn ca_certificate(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls(|tls| tls.with_ca(pem.as_ref()).map_err(setup_error))
    }

    /// Shows this certificate in the TLS handshake, which also proves a channel's X.509 token. Both
    /// arguments are a file's contents, PEM or DER, and may be the same.
    pub fn client_certificate(self, chain_pem: impl AsRef<[u8]>, key_pem: impl AsRef<[u8]>) -> Self {
        self.with_tls(|tls| tls.with_identity(chain_pem.as_ref(), key_pem.as_ref()).map_err(setup_error))
    }

    /// Like [`client_certificate`](Self::client_certificate), for an encrypted key or a PKCS#12 file (`.pfx`). Give
    /// a PKCS#12 file as both `chain` and `key`. Building the client fails without the Cargo feature `pkcs12`.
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

    /// Puts one service at a URL of its own. Over SOAP that is its whole address, which is otherwise
    /// `/<Name>Service` or `/<Name>Service12` under the client's URL. Over REST it is the base of its paths.
    pub fn service_url(mut self, service: Service, url: impl Into<String>) -> Self {
        self.service_urls.push((service, url.into()));
        self
    }

    /// Makes every call through this reqwest client, with its own TLS, proxy and header settings.
    ///
    /// Turn its redirects off: following one can turn a post into a `GET`. This crate's reqwest has no
    /// default TLS provider, so turn on reqwest's `rustls` feature or install one.
    pub fn http_client(self, http: reqwest::Client) -> Self {
        Self { http: Some(http), ..self }
    }

    /// How long one attempt waits for its reply. The default is 30 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// For how long a call that is safe to repeat is tried again, when the provider is away or busy. The
    /// default is 30 s. With zero, every call is made exactly once.
    pub fn retry_for(self, retry_for: Duration) -> Self {
        Self { retry_for, ..self }
    }

    /// The longest pause between a stream's polls of an empty queue. Pauses start at 5 ms and double, to
    /// 1 s by default. With a listener every pause is this long, 10 s by default.
    /// A provider that can hold a read open is not polled.
    pub fn poll_interval(self, longest: Duration) -> Self {
        Self { poll_interval: Some(longest), ..self }
    }

    /// The largest reply that is read, in bytes. The default is 256 MiB.
    pub fn max_reply_bytes(self, bytes: usize) -> Self {
        Self { limits: self.limits.with_body_bytes(bytes), ..self }
    }

    /// The deepest XML or JSON nesting that is read in a reply. The default is 1,024.
    pub fn max_reply_depth(self, depth: usize) -> Self {
        Self { limits: self.limits.with_depth(depth), ..self }
    }

    /// Whether to use `If-Match`, `Prefer: wait`, `Idempotency-Key` and the routes for batches where a provider
    /// lists them. It is on by default. Turn it off to send only what the standard defines.
    pub fn extensions(self, extensions: bool) -> Self {
        Self { extensions, ..self }
    }

    /// Has the provider call this listener for every session that the client opens, and lets those calls
    /// wake the client's streams.
    #[cfg(feature = "listener")]
    pub fn listener(self, listener: &crate::Listener) -> Self {
        Self { listener: Some(listener.clone()), ..self }
    }

    /// Builds the client, and checks with one or two calls that a provider answers at the URL.
    pub async fn connect(self) -> Result<Client> {
        let client = self.build()?;
        client.0.provider.probe().await?;
        Ok(client)
    }

    /// Builds the client without calling the provider, which need not be up yet.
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
