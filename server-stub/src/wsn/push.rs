//! Delivering one message to a subscription's consumer. The broker removes it once this has succeeded.

use std::marker::PhantomData;

use isbm_api::wsn::soap::notification_consumer::{NotificationConsumerClient, NotifyFault};
use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{AUDIT, Callback, CallbackKind, Caller, Error, Id, SessionKind};
use isbm_model::convert::xml::write_payload;
use isbm_model::{ChannelUri, Content};
use isbm_wire::http::{CallError, Reply};
use isbm_wire::soap::{Client, Contract, Message, Operation, Parts, Signature};
use isbm_wire::xml::{self, Fragment, Name, Reader, Slot, Writer};

use super::protocol_data::{self, MessageMetadata, ProtocolData, from_xml};
use super::{CHANNELS, SUBSCRIPTIONS, filters, properties, reference, topics, via};
use crate::app::App;
use crate::callbacks::accepted;
use crate::soap_operations::named_version;

pub(crate) async fn call_back(app: &App, callback: Callback) -> Result<(), String> {
    const UNREADABLE: &str = "the subscription's stored settings cannot be read";
    let (Some(stored), CallbackKind::Push(delivery)) =
        (protocol_data::Subscription::decode(&callback.protocol_data), callback.kind)
    else {
        return Err(UNREADABLE.to_owned());
    };
    if !producer_matches(app, &callback.channel, &stored).await.map_err(|error| error.to_string())? {
        return Ok(());
    }
    let subscription = reference(&stored.root, SUBSCRIPTIONS, &callback.session.to_string());
    let producer = reference(&stored.root, CHANNELS, callback.channel.as_str());
    let topic = delivery.message.topics.iter().find_map(|topic| topics::write(topic, stored.dialect));

    if let Some(pull_point) = &stored.pull_point {
        let metadata = MessageMetadata::new(Some(&subscription), topic.as_ref(), Some(&producer))
            .map_err(|error| error.to_string())?;
        let forwarded =
            match app.broker.forward(callback.session, *delivery, pull_point, metadata.encode()).await {
                Err(Error::NoSession) => end_without_consumer(app, callback.session).await,
                forwarded => forwarded,
            };
        return forwarded.map_err(|error| error.to_string());
    }

    let via = via::outgoing_header(callback.channel_id, delivery.protocol_data.as_deref())?;
    let client = Client::new(
        app.callbacks.endpoint(&callback.url)?.with_header(via::HEADER, via),
        named_version(&stored.soap),
    );
    let consumer = from_xml(elements::CONSUMER_REFERENCE, &stored.consumer).ok_or(UNREADABLE)?;
    let parameters = consumer.reference_parameters.into_iter().flat_map(|parameters| parameters.any);
    let client = parameters.fold(client, Client::with_reference_parameter);
    let payload = write_payload(&delivery.message.content).map_err(|fault| fault.to_string())?;
    if stored.raw {
        return accepted_without_fault(client.call(&RAW_CONSUMER, &RAW_NOTIFY, &Raw(payload)).await);
    }
    let holder = types::NotificationMessageHolderType {
        subscription_reference: Some(subscription),
        topic,
        producer_reference: Some(producer),
        message: types::Message { any: payload },
    };
    accepted_without_fault(
        NotificationConsumerClient::new(client).notify(&types::Notify::new(vec![holder])).await,
    )
}

/// Some SOAP stacks send a fault with status 200. That must count as a failure here, because the message is
/// removed once it is pushed, and the consumer would never get it again.
fn accepted_without_fault(result: Result<Reply<()>, CallError<NotifyFault>>) -> Result<(), String> {
    let has_fault = matches!(result, Err(CallError::Fault(_) | CallError::Undeclared(_)));
    accepted(result)?;
    if has_fault { Err("the consumer answered with a SOAP fault".to_owned()) } else { Ok(()) }
}

/// The properties can change, so they are tested as each message is delivered.
async fn producer_matches(
    app: &App,
    uri: &ChannelUri,
    stored: &protocol_data::Subscription,
) -> Result<bool, Error> {
    if stored.producer_filters.is_empty() {
        return Ok(true);
    }
    let filters = stored.producer_filters.iter().map(|(expression, namespaces)| {
        filters::xpath(expression, namespaces.iter().map(|(prefix, name)| (&**prefix, &**name)))
    });
    let document = properties::document(&app.broker.topics_in_use(&Caller::administrator(), uri).await?)?;
    app.broker.passes_filters(&filters.collect::<Vec<_>>(), Content::xml(document.into_string())).await
}

/// Ends a subscription whose pull point was destroyed. Its queue would otherwise fill up and block every post
/// on the channel.
async fn end_without_consumer(app: &App, subscription: Id) -> Result<(), Error> {
    app.broker
        .close_session(&Caller::administrator(), &subscription.to_string(), &[SessionKind::Subscription])
        .await?;
    tracing::info!(target: AUDIT, event = "session_closed", session = ?subscription, reason = "its pull point is gone");
    Ok(())
}

/// With `UseRaw` the body is the payload itself, which no WSDL can describe, so no client is generated for it.
struct Raw(Fragment);

impl Parts for Raw {
    const FIRST: Option<&'static Slot> = None;
    const HEADERS: &'static [Name] = &[];

    fn read(reader: &mut Reader<'_>, _: &[Fragment]) -> Result<Self, xml::Error> {
        xml::Content::read(reader).map(Self)
    }

    fn write_body(&self, writer: &mut Writer) {
        writer.inline(&self.0);
    }
}

const NOTIFY_ACTION: &str = "http://docs.oasis-open.org/wsn/bw-2/NotificationConsumer/Notify";

static RAW_CONSUMER: Contract =
    Contract { name: "NotificationConsumer", revision: "", ports: &[], addressing: true, bad_request: None };

static RAW_NOTIFY: Operation<Raw, (), NotifyFault> = Operation {
    signature: Signature {
        name: "Notify",
        soap_actions: [NOTIFY_ACTION; 2],
        input_action: NOTIFY_ACTION,
        output_action: None,
        fault_action: "",
        faults: &[],
    },
    input: Message::parts(),
    output: Message::parts(),
    fault: PhantomData,
};
