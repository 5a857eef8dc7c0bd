//! A channel as a NotificationProducer.

use isbm_api::wsn::soap::notification_producer::*;
use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Caller, Error, Id, Schedule, SessionKind, SessionSpec};
use isbm_model::convert::xml::{wrap_payload, write_payload};
use isbm_model::{ChannelUri, Fault};
use isbm_wire::http::Context;
use isbm_wire::xml::Fragment;
use percent_encoding::percent_decode_str;

use super::faults::FaultBuilder;
use super::protocol_data::{self, ProtocolData, check_size, to_xml};
use super::termination::{date_time, ends_at, termination_time};
use super::topics::{Expression, ExpressionError};
use super::{CHANNELS, PULL_POINTS, Producer, SUBSCRIPTIONS, channel_uri, filters, pull_points, reference};
use crate::app::App;
use crate::soap_operations::version_name;

/// Stored as the listener when the consumer is one of our own pull points. The real address holds the pull
/// point's id, which is a secret and must not reach a log or the status page.
const OWN_PULL_POINT_URL: &str = "urn:isbm:pull-point";

impl NotificationProducerService for Producer {
    async fn subscribe(
        &self,
        context: &mut Context,
        request: types::Subscribe,
    ) -> Result<types::SubscribeResponse, SubscribeFault> {
        let (app, faults, context) = (&*self.0, FaultBuilder(&self.0), &*context);
        let failed = |error| faults.of(error, elements::SUBSCRIBE_CREATION_FAILED_FAULT);
        let uri = channel_uri(context).map_err(failed)?;
        let selection = filters::read(app, request.filter.as_ref().map_or(&[], |filter| &filter.any))?;
        let policies = request.subscription_policy.as_ref().map_or(&[][..], |policy| &policy.any);
        let unknown: Vec<_> = policies
            .iter()
            .filter(|policy| !elements::USE_RAW.matches(policy))
            .map(|policy| policy.name().clone())
            .collect();
        if !unknown.is_empty() {
            return Err(faults.unknown_policies(unknown).into());
        }
        let now = app.broker.settings().clock.now();
        let ends_at = request.initial_termination_time.as_ref().map_or(Ok(None), |asked| ends_at(asked, now));
        let schedule =
            Schedule { paused: false, ends_at: ends_at.map_err(|_| faults.past_initial_termination())? };

        let root = app.root_url(context);
        let producer_filters = selection
            .on_producer
            .iter()
            .map(|filter| (filter.expression().to_owned(), filter.namespaces().to_vec()));
        let mut stored = protocol_data::Subscription {
            soap: version_name(context).to_owned(),
            root: root.clone(),
            raw: !policies.is_empty(),
            dialect: selection.dialect,
            producer_filters: producer_filters.collect(),
            ..requested_properties(app, &request).map_err(failed)?
        };
        let mut spec = SessionSpec::new(SessionKind::Subscription);
        (spec.interest, spec.filters, spec.push) = (selection.interest, selection.on_content, true);

        let address = request.consumer_reference.address.value.trim();
        let opened = app.audited_call(context, async |authenticated| {
            let caller = &authenticated.caller;
            // Check access to the channel first, so that only its users can learn whether a pull point
            // exists.
            app.broker.channel(caller, &uri).await?;
            stored.pull_point = own_pull_point(app, caller, &root, address).await?;
            spec.listener = match stored.pull_point {
                Some(_) if stored.raw => return Ok(None),
                Some(_) => Some(OWN_PULL_POINT_URL.to_owned()),
                None => external_consumer(app, &root, &uri, address)?,
            };
            spec.protocol_data = stored.encode();
            app.broker.open_scheduled_session(caller, &uri, spec, schedule).await.map(Some)
        });
        let id = opened.await.map_err(failed)?.ok_or_else(|| faults.raw_into_pull_point())?;
        Ok(types::SubscribeResponse {
            current_time: Some(date_time(now)),
            termination_time: Some(termination_time(schedule.ends_at)),
            ..types::SubscribeResponse::new(reference(&root, SUBSCRIPTIONS, &id.to_string()))
        })
    }

    async fn get_current_message(
        &self,
        context: &mut Context,
        request: types::GetCurrentMessage,
    ) -> Result<types::GetCurrentMessageResponse, GetCurrentMessageFault> {
        let (app, faults, context) = (&*self.0, FaultBuilder(&self.0), &*context);
        let limits = &app.broker.settings().limits;
        let topic =
            Expression::read(&request.topic, limits).and_then(|expression| expression.single_topic(limits));
        let topic = topic.map_err(|ExpressionError(element, reason)| faults.plain(element, reason))?;
        let latest = app
            .call(context, async |caller| {
                app.broker
                    .latest(caller, &channel_uri(context)?, &topic, crate::operations::reservation(context))
                    .await
            })
            .await;
        let Some(latest) = latest.map_err(|error| faults.of(error, None))? else {
            return Err(faults
                .plain(
                    elements::NO_CURRENT_MESSAGE_ON_TOPIC_FAULT,
                    "Nothing was published on this topic, or its last publication has expired.",
                )
                .into());
        };
        let content = latest.message.content;
        // This reply's schema takes only an element that has a namespace, and not WS-Notification's.
        let own = elements::GET_CURRENT_MESSAGE.name();
        let fits = |payload: &Fragment| !["", own.namespace()].contains(&payload.name().namespace());
        let payload = write_payload(&content)
            .and_then(|payload| if fits(&payload) { Ok(payload) } else { wrap_payload(&content) });
        let payload = payload.map_err(|cause| faults.of(cause.into(), None))?;
        Ok(types::GetCurrentMessageResponse { any: vec![payload] })
    }
}

/// The parts of the request that GetResourceProperty later returns, checked against the size limits.
fn requested_properties(app: &App, request: &types::Subscribe) -> Result<protocol_data::Subscription, Error> {
    let limits = &app.broker.settings().limits;
    let consumer = to_xml(elements::CONSUMER_REFERENCE, &request.consumer_reference)?;
    let filter = request.filter.as_ref().map(|filter| to_xml(elements::FILTER, filter)).transpose()?;
    let policy = request
        .subscription_policy
        .as_ref()
        .map(|policy| to_xml(elements::SUBSCRIPTION_POLICY, policy))
        .transpose()?;
    check_size("ConsumerReference", &consumer, "text_bytes", limits.text_bytes)?;
    check_size("SubscriptionPolicy", policy.as_deref().unwrap_or_default(), "text_bytes", limits.text_bytes)?;
    let most = limits.filters.saturating_mul(limits.filter_bytes).saturating_add(limits.text_bytes);
    check_size("Filter", filter.as_deref().unwrap_or_default(), "filters × filter_bytes + text_bytes", most)?;
    Ok(protocol_data::Subscription { consumer, filter, policy, ..protocol_data::Subscription::default() })
}

fn refuse(cause: &str) -> Error {
    Fault::parameter(format!("ConsumerReference {cause}")).into()
}

/// The id of our pull point at this address. No other bus has that id, so the host's name does not matter.
async fn own_pull_point(
    app: &App,
    caller: &Caller,
    root: &str,
    address: &str,
) -> Result<Option<String>, Error> {
    let path = address.split(['?', '#']).next().unwrap_or_default();
    let Some((above, id)) = path
        .rsplit_once('/')
        .and_then(|(above, id)| Some((above.strip_suffix(PULL_POINTS)?, Id::parse(id)?.to_string())))
    else {
        return Ok(None);
    };
    let exists = async |caller: &Caller| match pull_points::check(app, caller, &id).await {
        Err(Error::NoSession | Error::WrongSessionKind(_)) => Ok(false),
        checked => checked.map(|()| true),
    };
    if exists(caller).await? {
        return Ok(Some(id));
    }
    if above == root || exists(&Caller::administrator()).await? {
        return Err(refuse("names a pull point that does not exist, or is closed to these credentials"));
    }
    Ok(None)
}

fn external_consumer(
    app: &App,
    root: &str,
    uri: &ChannelUri,
    address: &str,
) -> Result<Option<String>, Error> {
    if is_special_address(address) {
        return Err(refuse(
            "needs an Address that the bus can call; to fetch messages instead, name a pull point",
        ));
    }
    // Only a channel that subscribes to itself can be detected here. The `via` module breaks every other
    // loop.
    let channel = address.strip_prefix(root).and_then(|path| path.strip_prefix(CHANNELS)?.strip_prefix('/'));
    if channel.is_some_and(|channel| percent_decode_str(channel).decode_utf8_lossy() == uri.as_str()) {
        return Err(refuse("is this very channel, which would feed it back into itself"));
    }
    Ok(app.callbacks.accept("ConsumerReference", Some(address.to_owned()))?)
}

/// Whether this is empty, or one of WS-Addressing's `anonymous` and `none`, which look like URLs but cannot
/// be called.
fn is_special_address(address: &str) -> bool {
    let below = address.strip_prefix(elements::ENDPOINT_REFERENCE.name().namespace());
    address.is_empty() || matches!(below, Some("/anonymous" | "/none"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_special_addresses_of_ws_addressing_name_nobody() {
        let special = |name| format!("{}/{name}", elements::ENDPOINT_REFERENCE.name().namespace());
        assert!(is_special_address(&special("anonymous")) && is_special_address(&special("none")));
        assert!(!is_special_address("http://127.0.0.1/anonymous"));
    }
}
