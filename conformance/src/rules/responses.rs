//! How responses find their way back.

use super::Rules;
use crate::operation::{Flow, Kind};
use crate::session::{Opening, Session, unknown_message};
use crate::verdict::{Verdict, only_if, same};

/// Posts a request and has it read. Gives both sessions, each set to that request.
///
/// The request is left in the queue, since the standard does not say that a removed one can be answered.
pub(super) async fn asked((requester, responder): (Session, Session)) -> Verdict<(Session, Session)> {
    let request = requester.post("request").await?;
    responder.sees("request").await?;
    Ok((requester.about(&request), responder.about(&request)))
}

pub(super) fn add(rules: &mut Rules) {
    let text = "A response is read with the id that its post returned and its content";
    rules
        .add("5.7.4", "response-delivery", text, |t| async move {
            let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
            let posted = responder.post("response").await?;
            same("MessageID", requester.sees("response").await?.id, posted)
        })
        .of(Kind::Responder);

    let text = "Reading gives no message, and no error, while a request has no response";
    rules.add("5.7.4", "response-read-empty", text, |t| async move {
        asked(t.pair(Flow::Request).await?).await?.0.sees_nothing().await
    });

    rules.add("5.7.4", "response-read-keeps", "Reading a response does not remove it", |t| async move {
        let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
        responder.post("response").await?;
        let id = requester.sees("response").await?.id;
        same("MessageID", requester.sees("response").await?.id, id)
    });

    let text = "The responses to a request are read and removed one by one, in the order of their posts";
    rules.add("5.7.5", "response-order", text, |t| async move {
        let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
        let labels = ["first", "second", "third"];
        for label in labels {
            responder.post(label).await?;
        }
        requester.takes(&labels).await?;
        requester.sees_nothing().await
    });

    rules.add("5.7.4", "response-per-request", "Each request has responses of its own", |t| async move {
        let (requester, responder) = t.pair(Flow::Request).await?;
        let (one, two) = (requester.post("one").await?, requester.post("two").await?);
        responder.sees("one").await?;
        responder.about(&one).post("to one").await?;
        responder.takes(&["one"]).await?;
        responder.sees("two").await?;
        responder.about(&two).post("to two").await?;
        requester.about(&two).takes(&["to two"]).await?;
        requester.about(&one).takes(&["to one"]).await
    });

    let text = "A response goes only to the session that posted its request";
    rules.add("5.7.4", "response-other-session", text, |t| async move {
        let channel = t.channel(Flow::Request).await?;
        let bystander = channel.poster().await?;
        let (requester, responder) = asked(channel.pair(Opening::default()).await?).await?;
        responder.post("response").await?;
        requester.sees("response").await?;
        bystander.about(&requester.request).sees_nothing().await
    });

    let text = "Reading the responses of an unknown request gives no message";
    rules.add("5.7.4", "response-read-unknown-request", text, |t| async move {
        let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
        responder.post("response").await?;
        requester.sees("response").await?;
        requester.about(&unknown_message()).sees_nothing().await
    });

    let text = "Removing a response of an unknown request succeeds, and removes nothing";
    rules.add("5.7.5", "response-remove-unknown-request", text, |t| async move {
        let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
        responder.post("response").await?;
        requester.sees("response").await?;
        requester.about(&unknown_message()).remove().await?;
        requester.takes(&["response"]).await
    });

    let text = "A response to an unknown request is accepted, and goes nowhere";
    rules.add("5.6.4", "response-to-unknown-request", text, |t| async move {
        let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
        let nobody = unknown_message();
        responder.about(&nobody).post("stray").await?;
        responder.post("wanted").await?;
        requester.takes(&["wanted"]).await?;
        requester.about(&nobody).sees_nothing().await
    });

    let text = "With dead lettering declared, a response to an expired request is delivered";
    rules
        .add("5.8.1", "dead-lettering", text, |t| async move {
            only_if(t.needs_discovery()?.dead_lettering, "discovery says that dead lettering is off")?;
            let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
            requester.expire(&requester.request).await?;
            responder.post("late").await?;
            requester.takes(&["late"]).await
        })
        .of(Kind::Responder);
}
