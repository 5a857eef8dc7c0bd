//! GetResourceProperty, on a producer and on a subscription.

use std::collections::BTreeMap;

use isbm_api::wsn::soap::get_resource_property::*;
use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Error, Level};
use isbm_model::Topic;
use isbm_wire::http::Context;
use isbm_wire::soap::Fault;
use isbm_wire::xml::{self, Attribute, Fragment, QName};
use isbm_wire::xsd::AnyType;

use super::faults::{FaultBuilder, malformed};
use super::termination::{date_time, termination_time};
use super::topics::{self, Dialect};
use super::{Producer, Subscriptions, channel_uri, resource, subscriptions};
use crate::app::App;

/// The producer's resource properties. They list the topics in use, although any other can be used too.
pub(super) fn document(in_use: &[Topic]) -> Result<Fragment, Error> {
    let paths: Vec<_> = in_use.iter().filter_map(topics::legal_path).collect();
    // The schema of a TopicSet allows no root without a namespace, or in its own.
    let own = elements::TOPIC_SET.name();
    let rooted = paths
        .iter()
        .map(|path| path.levels())
        .filter(|levels| !["", own.namespace()].contains(&levels[0].namespace));
    let properties = types::NotificationProducerRp {
        topic_expression: in_use.iter().filter_map(|topic| topics::write(topic, None)).collect(),
        fixed_topic_set: Some(false),
        topic_expression_dialect: Dialect::ALL.map(Dialect::uri).into(),
        topic_set: Some(types::TopicSet { any: trees(rooted, "").map_err(malformed)?, ..Default::default() }),
    };
    elements::NOTIFICATION_PRODUCER_RP.encode(&properties).map_err(malformed)
}

/// Builds the topic trees: one element for each distinct first level of these paths, with the deeper levels
/// inside it.
fn trees<'a>(
    paths: impl Iterator<Item = &'a [Level<'a>]>,
    parent: &str,
) -> Result<Vec<Fragment>, xml::Error> {
    let mut branches: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (first, below) in paths.filter_map(<[_]>::split_first) {
        branches.entry((first.namespace, first.name)).or_default().push(below);
    }
    let tree = |((namespace, name), below): ((&str, &str), Vec<&'a [Level<'a>]>)| {
        let mut content = AnyType::default();
        if below.iter().any(|rest| rest.is_empty()) {
            content
                .attributes
                .push(Attribute::new(QName::new(elements::TOPIC_SET.name().namespace(), "topic"), "true"));
        }
        content.children = trees(below.into_iter(), namespace)?;
        // WS-Topics leaves a child unqualified where it is in its parent's namespace.
        Fragment::new(&QName::new(if namespace == parent { "" } else { namespace }, name), &content)
    };
    branches.into_iter().map(tree).collect()
}

/// Picks the resource's `values` that have this name. A `known` property may have no value, and any other
/// name is a fault.
fn select(
    app: &App,
    name: &QName,
    known: &[QName],
    values: Result<Vec<Fragment>, Error>,
) -> Result<types::GetResourcePropertyResponse, Fault> {
    let mut any =
        values.map_err(|error| FaultBuilder(app).of(error, elements::RESOURCE_UNAVAILABLE_FAULT))?;
    if !known.contains(name) {
        let names: Vec<_> = known.iter().map(QName::to_string).collect();
        let reason = format!("There is no such property. Ask for one of {}.", names.join(", "));
        return Err(FaultBuilder(app).plain(elements::INVALID_RESOURCE_PROPERTY_Q_NAME_FAULT, reason));
    }
    any.retain(|value| value.name() == name);
    Ok(types::GetResourcePropertyResponse { any })
}

impl GetResourcePropertyService for Producer {
    async fn get_resource_property(
        &self,
        context: &mut Context,
        name: QName,
    ) -> Result<types::GetResourcePropertyResponse, GetResourcePropertyFault> {
        let (app, context) = (&*self.0, &*context);
        let values = app.audited_call(context, async |authenticated| {
            let in_use = app.broker.topics_in_use(&authenticated.caller, &channel_uri(context)?).await?;
            Ok(document(&in_use)?.content().map_err(malformed)?.children)
        });
        let known = [
            elements::TOPIC_EXPRESSION.name(),
            elements::FIXED_TOPIC_SET.name(),
            elements::TOPIC_EXPRESSION_DIALECT.name(),
            elements::TOPIC_SET.name(),
        ];
        Ok(select(app, &name, &known, values.await)?)
    }
}

impl GetResourcePropertyService for Subscriptions {
    async fn get_resource_property(
        &self,
        context: &mut Context,
        name: QName,
    ) -> Result<types::GetResourcePropertyResponse, GetResourcePropertyFault> {
        let (app, id) = (&*self.0, resource(context));
        let values = app.call(context, async |caller| {
            let (session, stored) = subscriptions::find(app, caller, id).await?;
            let (now, end) =
                (date_time(app.broker.settings().clock.now()), termination_time(session.schedule.ends_at));
            let times = [
                elements::CREATION_TIME.encode(&date_time(session.opened_at)),
                elements::RL_CURRENT_TIME.encode(&now),
                elements::RL_TERMINATION_TIME.encode(&end),
            ];
            let requested_properties = [Some(stored.consumer), stored.filter, stored.policy]
                .into_iter()
                .flatten()
                .map(|xml| Fragment::parse(&xml));
            requested_properties.chain(times).collect::<Result<_, _>>().map_err(malformed)
        });
        let known = [
            elements::CONSUMER_REFERENCE.name(),
            elements::FILTER.name(),
            elements::SUBSCRIPTION_POLICY.name(),
            elements::CREATION_TIME.name(),
            elements::RL_CURRENT_TIME.name(),
            elements::RL_TERMINATION_TIME.name(),
        ];
        Ok(select(app, &name, &known, values.await)?)
    }
}
