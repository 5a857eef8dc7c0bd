//! `isbm-client`, against our server and against stand-ins for other people's.

mod batches;
mod connections;
mod late_removes;
mod listener;
mod lost_replies;
mod operations;
mod other_providers;
mod proxy;
mod secure;
mod workers;

use isbm_client::{Binding, ChannelType, Client, ClientBuilder, Error, FaultKind, Revision};
use isbm_server::Server;

use crate::rig::PATIENCE;

const CHANNEL: &str = "/Plant/Line 1+2/Orders";

/// One way to reach a provider. Application code must not be able to tell them apart.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Rest,
    /// Without the safe-retry headers, as on other providers.
    PlainRest,
    Soap11,
    /// Without them too.
    Soap12,
    Old,
}

const WAYS: [Way; 5] = [Way::Rest, Way::PlainRest, Way::Soap11, Way::Soap12, Way::Old];
const CURRENT_WAYS: [Way; 4] = [Way::Rest, Way::PlainRest, Way::Soap11, Way::Soap12];

impl Way {
    fn to(self, url: &str) -> ClientBuilder {
        let builder = Client::builder(url).timeout(PATIENCE).retry_for(PATIENCE);
        match self {
            Self::Rest => builder,
            Self::PlainRest => builder.extensions(false),
            Self::Soap11 => builder.binding(Binding::Soap11),
            Self::Soap12 => builder.binding(Binding::Soap12).extensions(false),
            Self::Old => builder.revision(Revision::V1_0),
        }
    }

    /// A server that has [`CHANNEL`], and a client of it.
    async fn start(self, channel_type: ChannelType) -> (Server, Client) {
        let server = Server::start().await.unwrap();
        let client = self.to(server.url()).connect().await.unwrap();
        client.create_channel(CHANNEL, channel_type).await.unwrap();
        (server, client)
    }
}

fn fault<T: std::fmt::Debug>(result: Result<T, Error>) -> FaultKind {
    let error = result.unwrap_err();
    assert!(!error.outcome_unknown(), "{error:?}");
    error.fault().unwrap_or_else(|| panic!("not a fault: {error:?}"))
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it never happened")
}

/// Serves a router on a free port, until the test's runtime ends.
async fn serve(router: impl FnOnce(&str) -> axum::Router) -> String {
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    tokio::spawn(axum::serve(socket, router(&url)).into_future());
    url
}
