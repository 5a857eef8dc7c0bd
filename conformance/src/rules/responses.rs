//! How responses find their way back.

use super::Rules;
use crate::assertions::{CheckResult, ensure_eq, skip_unless};
use crate::operation::{ChannelKind, SessionKind};
use crate::session::{Session, SessionOptions, unknown_message};

/// Posts a request and has it read. Gives both sessions, each set to that request.
///
/// The request is left in the queue, since the standard does not say that a removed one can be answered.
pub(super) async fn post_and_read_request(
    (requester, responder): (Session, Session),
) -> CheckResult<(Session, Session)> {
    let request = requester.post("request").await?;
    responder.expect_first("request").await?;
    Ok((requester.with_request(&request), responder.with_request(&request)))
}

pub(super) fn add(rules: &mut Rules) {
    let text = "A response is read with the id that its post returned and its content";
    rules
        .add("5.7.4", "response-delivery", text, |context| async move {
            let (requester, responder) =
                post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
            let posted = responder.post("response").await?;
            ensure_eq("MessageID", requester.expect_first("response").await?.id, posted)
        })
        .of(SessionKind::Responder);

    let text = "Reading gives no message, and no error, while a request has no response";
    rules.add("5.7.4", "response-read-empty", text, |context| async move {
        post_and_read_request(context.pair(ChannelKind::Request).await?).await?.0.expect_empty().await
    });

    rules.add(
        "5.7.4",
        "response-read-keeps",
        "Reading a response does not remove it",
        |context| async move {
            let (requester, responder) =
                post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
            responder.post("response").await?;
            let id = requester.expect_first("response").await?.id;
            ensure_eq("MessageID", requester.expect_first("response").await?.id, id)
        },
    );

    let text = "The responses to a request are read and removed one by one, in the order of their posts";
    rules.add("5.7.5", "response-order", text, |context| async move {
        let (requester, responder) = post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
        let labels = ["first", "second", "third"];
        for label in labels {
            responder.post(label).await?;
        }
        requester.expect_and_remove(&labels).await?;
        requester.expect_empty().await
    });

    rules.add(
        "5.7.4",
        "response-per-request",
        "Each request has responses of its own",
        |context| async move {
            let (requester, responder) = context.pair(ChannelKind::Request).await?;
            let (one, two) = (requester.post("one").await?, requester.post("two").await?);
            responder.expect_first("one").await?;
            responder.with_request(&one).post("to one").await?;
            responder.expect_and_remove(&["one"]).await?;
            responder.expect_first("two").await?;
            responder.with_request(&two).post("to two").await?;
            requester.with_request(&two).expect_and_remove(&["to two"]).await?;
            requester.with_request(&one).expect_and_remove(&["to one"]).await
        },
    );

    let text = "A response goes only to the session that posted its request";
    rules.add("5.7.4", "response-other-session", text, |context| async move {
        let channel = context.channel(ChannelKind::Request).await?;
        let bystander = channel.poster().await?;
        let (requester, responder) =
            post_and_read_request(channel.pair(SessionOptions::default()).await?).await?;
        responder.post("response").await?;
        requester.expect_first("response").await?;
        bystander.with_request(&requester.request).expect_empty().await
    });

    let text = "Reading the responses of an unknown request gives no message";
    rules.add("5.7.4", "response-read-unknown-request", text, |context| async move {
        let (requester, responder) = post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
        responder.post("response").await?;
        requester.expect_first("response").await?;
        requester.with_request(&unknown_message()).expect_empty().await
    });

    let text = "Removing a response of an unknown request succeeds, and removes nothing";
    rules.add("5.7.5", "response-remove-unknown-request", text, |context| async move {
        let (requester, responder) = post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
        responder.post("response").await?;
        requester.expect_first("response").await?;
        requester.with_request(&unknown_message()).remove().await?;
        requester.expect_and_remove(&["response"]).await
    });

    let text = "A response to an unknown request is accepted, and goes nowhere";
    rules.add("5.6.4", "response-to-unknown-request", text, |context| async move {
        let (requester, responder) = post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
        let nobody = unknown_message();
        responder.with_request(&nobody).post("stray").await?;
        responder.post("wanted").await?;
        requester.expect_and_remove(&["wanted"]).await?;
        requester.with_request(&nobody).expect_empty().await
    });

    let text = "With dead lettering declared, a response to an expired request is delivered";
    rules
        .add("5.8.1", "dead-lettering", text, |context| async move {
            skip_unless(
                context.needs_discovery()?.dead_lettering,
                "discovery says that dead lettering is off",
            )?;
            let (requester, responder) =
                post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
            requester.expire(&requester.request).await?;
            responder.post("late").await?;
            requester.expect_and_remove(&["late"]).await
        })
        .of(SessionKind::Responder);
}
