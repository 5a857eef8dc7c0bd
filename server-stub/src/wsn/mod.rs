//! WS-BaseNotification 1.3, mapped onto the bus.
//!
//! - A publication channel is a NotificationProducer, to which clients subscribe. It is also a
//!   NotificationConsumer: a Notify sent to it publishes.
//! - A subscription is a session whose messages the broker pushes to the subscriber's consumer.
//! - A pull point is a session on no channel, which holds messages until they are fetched.
//!
//! The address of a subscription or a pull point ends in its session's id.

mod faults;
mod filters;
mod inbound;
mod lifetime;
mod producer;
mod properties;
mod protocol_data;
mod pull_points;
mod push;
mod subscriptions;
mod termination;
mod topics;
mod via;

use std::sync::Arc;

use axum::Router;
use isbm_api::wsn::soap::{self as api, types};
use isbm_model::ChannelUri;
use isbm_wire::http::Context;
use isbm_wire::rest::encode_segment;
use isbm_wire::soap::{Call, Routes};

use crate::app::App;
pub(crate) use protocol_data::SUBSCRIPTION as PROTOCOL;
pub(crate) use push::call_back;

const CHANNELS: &str = "/wsn/channels";
const SUBSCRIPTIONS: &str = "/wsn/subscriptions";
const PULL_POINTS: &str = "/wsn/pull-points";

struct Producer(Arc<App>);
struct Subscriptions(Arc<App>);
struct PullPoints(Arc<App>);

/// Each path has routes of its own, since the same operation means something else at each.
pub(crate) fn router(app: &Arc<App>, routes: impl Fn() -> Routes) -> Router {
    let producer = Arc::new(Producer(app.clone()));
    let subscriptions = Arc::new(Subscriptions(app.clone()));
    let pull_points = Arc::new(PullPoints(app.clone()));
    let paths = [
        (
            format!("{CHANNELS}/{{resource}}"),
            vec![
                api::notification_producer::service(producer.clone()),
                api::notification_consumer::service(producer.clone()),
                api::get_resource_property::service(producer),
            ],
        ),
        (
            format!("{SUBSCRIPTIONS}/{{resource}}"),
            vec![
                api::pausable_subscription_manager::service(subscriptions.clone()),
                api::immediate_resource_termination::service(subscriptions.clone()),
                api::scheduled_resource_termination::service(subscriptions.clone()),
                api::get_resource_property::service(subscriptions),
            ],
        ),
        (PULL_POINTS.to_owned(), vec![api::create_pull_point::service(pull_points.clone())]),
        (
            format!("{PULL_POINTS}/{{resource}}"),
            vec![
                api::pull_point::service(pull_points.clone()),
                api::immediate_resource_termination::service(pull_points),
            ],
        ),
    ];
    paths.into_iter().fold(Router::new(), |router, (path, services)| {
        router.merge(
            services
                .into_iter()
                .fold(routes(), |routes, service| routes.service_at(&path, service))
                .into_router(),
        )
    })
}

/// The channel URI or the id that the request's path ends in.
fn resource(context: &Context) -> &str {
    Call::of(context).and_then(|call| call.path_parameter("resource")).unwrap_or_default()
}

/// The channel that the request's path names. An invalid URI is reported as a missing channel.
fn channel_uri(context: &Context) -> Result<ChannelUri, isbm_broker::Error> {
    ChannelUri::new(resource(context)).map_err(|_| isbm_broker::Error::NoChannel)
}

fn address(root: &str, collection: &str, resource: &str) -> String {
    format!("{root}{collection}/{}", encode_segment(resource))
}

fn reference(root: &str, collection: &str, resource: &str) -> types::EndpointReferenceType {
    types::EndpointReferenceType::new(types::AttributedUriType::new(address(root, collection, resource)))
}
