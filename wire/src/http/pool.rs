//! The connections under an endpoint, and one exchange over them.

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Uri, header};
use http_body_util::{BodyExt, Full};
use hyper::body::Body;
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tower::timeout::Timeout;
use tower::util::BoxCloneSyncService;
use url::Url;

use super::{Reply, SetupError, Tls};

pub(super) type Cause = Box<dyn Error + Send + Sync>;
type Connector = BoxCloneSyncService<Uri, MaybeHttpsStream<TokioIo<TcpStream>>, Cause>;

const KEEPALIVE: Duration = Duration::from_secs(15);

/// A pool of connections. Clones share it.
#[derive(Clone)]
pub struct Pool {
    reqwest: reqwest::Client,
    /// Absent where the reqwest client is the user's own, and so makes every call.
    direct: Option<Arc<Direct>>,
}

/// The pool that reqwest itself is built on. Its layers above that take a fifth of a call on loopback, and only a
/// call through a proxy needs them.
struct Direct {
    client: Client<Connector, Full<Bytes>>,
    proxies: Matcher,
    user_agent: Option<HeaderValue>,
}

pub(super) struct Request {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Option<Vec<u8>>,
    pub timeout: Option<Duration>,
    /// Reading the reply stops once it is longer than this.
    pub reply_limit: usize,
}

impl From<reqwest::Client> for Pool {
    fn from(reqwest: reqwest::Client) -> Self {
        Self { reqwest, direct: None }
    }
}

impl Pool {
    /// A pool that follows no redirect, and uses the proxies that the environment names.
    pub fn new(
        tls: &Tls,
        connect_timeout: Duration,
        user_agent: Option<HeaderValue>,
    ) -> Result<Self, SetupError> {
        let builder = tls.client_builder()?.connect_timeout(connect_timeout);
        let reqwest = user_agent.iter().fold(builder, reqwest::ClientBuilder::user_agent).build();
        let reqwest = reqwest.map_err(|error| SetupError(format!("cannot set up HTTP: {error}")))?;

        // These are reqwest's defaults, so that a proxy changes nothing else.
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(KEEPALIVE));
        tcp.set_keepalive_interval(Some(KEEPALIVE));
        tcp.set_keepalive_retries(Some(3));
        #[cfg(any(target_os = "android", target_os = "linux"))]
        tcp.set_tcp_user_timeout(Some(2 * KEEPALIVE));
        // Shared among a host's addresses, so that a dead one leaves time for the next.
        tcp.set_connect_timeout(Some(connect_timeout));
        let connector = Timeout::new(HttpsConnector::from((tcp, tls.config()?)), connect_timeout);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .build(Connector::new(connector));
        let direct = Direct { client, proxies: Matcher::from_system(), user_agent };
        Ok(Self { reqwest, direct: Some(Arc::new(direct)) })
    }

    pub(super) async fn exchange(&self, request: Request) -> Result<Reply<Bytes>, Cause> {
        // reqwest words the refusal of a URL that is no URI.
        if let Some(direct) = &self.direct
            && let Ok(uri) = request.url.as_str().parse::<Uri>()
            && direct.proxies.intercept(&uri).is_none()
        {
            return match request.timeout {
                Some(timeout) => tokio::time::timeout(timeout, direct.exchange(uri, request)).await?,
                None => direct.exchange(uri, request).await,
            };
        }
        Box::pin(self.through_reqwest(request)).await.map_err(|error| error.without_url().into())
    }

    async fn through_reqwest(&self, given: Request) -> reqwest::Result<Reply<Bytes>> {
        let mut request = reqwest::Request::new(given.method, given.url);
        *request.headers_mut() = given.headers;
        *request.body_mut() = given.body.map(Into::into);
        *request.timeout_mut() = given.timeout;
        let response: http::Response<reqwest::Body> = self.reqwest.execute(request).await?.into();
        collect(response, given.reply_limit).await
    }
}

impl Direct {
    async fn exchange(&self, uri: Uri, given: Request) -> Result<Reply<Bytes>, Cause> {
        let mut request = http::Request::new(Full::from(given.body.unwrap_or_default()));
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) =
            (given.method, uri, given.headers);
        let headers = request.headers_mut();
        headers.entry(header::ACCEPT).or_insert(const { HeaderValue::from_static("*/*") });
        if let Some(agent) = &self.user_agent {
            headers.entry(header::USER_AGENT).or_insert_with(|| agent.clone());
        }
        Ok(collect(self.client.request(request).await?, given.reply_limit).await?)
    }
}

async fn collect<B: Body<Data = Bytes>>(
    response: http::Response<B>,
    limit: usize,
) -> Result<Reply<Bytes>, B::Error> {
    let (head, body) = response.into_parts();
    let (mut body, mut first, mut joined) = (pin!(body), Bytes::new(), Vec::new());
    while first.len() + joined.len() <= limit
        && let Some(frame) = body.frame().await
    {
        let Ok(piece) = frame?.into_data() else { continue };
        if first.is_empty() && joined.is_empty() {
            first = piece;
            continue;
        }
        joined.extend_from_slice(&std::mem::take(&mut first));
        joined.extend_from_slice(&piece);
    }
    Ok(Reply {
        status: head.status,
        headers: head.headers,
        value: if joined.is_empty() { first } else { joined.into() },
    })
}
