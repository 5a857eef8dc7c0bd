//! The faults that every session operation has, each tried on every one of them.

use isbm_client::{Client, FaultKind};

use super::Rules;
use super::responses::post_and_read_request;
use crate::assertions::{CheckResult, ensure, skip_unless};
use crate::context::ScenarioContext;
use crate::operation::{Action, ChannelKind, OPERATIONS, Operation, SessionKind};
use crate::session::{NewMessage, Session, SessionOptions, unknown_message};
use crate::statement::Feature;

pub(super) fn add(rules: &mut Rules) {
    for operation in OPERATIONS {
        if operation.action == Action::Open { opening(rules, operation) } else { using(rules, operation) }
    }
    parameters(rules);
}

fn opening(rules: &mut Rules, open: Operation) {
    let (slug, flow) = (open.slug(), open.kind.flow());
    let attempt = move |context: ScenarioContext, client: Client, uri: String, fault, status| async move {
        context.expect_fault(
            open,
            Session::open(&client, open.kind, &uri, SessionOptions::default(), context.patience).await,
            fault,
            status,
        )
    };

    let text = format!("{open} on a channel that does not exist is a ChannelFault");
    rules.add(open.section, format!("{slug}-unknown-channel"), text, move |context| {
        attempt(context.clone(), context.default_client.clone(), context.uri(), FaultKind::Channel, 404)
    });

    let text = format!("{open} on a {} channel is an OperationFault", flow.other());
    rules.add(open.section, format!("{slug}-wrong-type"), text, move |context| async move {
        let channel = context.channel(flow.other()).await?;
        attempt(context, channel.client, channel.uri, FaultKind::Operation, 422).await
    });

    let text = format!("{open} without one of the channel's tokens is a ChannelFault");
    rules
        .add(open.section, format!("{slug}-wrong-token"), text, move |context| async move {
            let uri = context.locked_channel(flow, &[]).await?.uri;
            attempt(context.clone(), context.guest.client.clone(), uri, FaultKind::Channel, 404).await
        })
        .evidence_for(Feature::Password);
}

/// Over REST, an empty queue and a missing session are the same 404, which only its free text tells apart.
pub(super) async fn expect_read_refusal(
    context: &ScenarioContext,
    session: &Session,
    status: u16,
) -> CheckResult {
    match session.try_read().await {
        Ok(None) if context.is_rest() && status == 404 => Ok(()),
        result => {
            context.expect_fault(session.kind.operation(Action::Read), result, FaultKind::Session, status)
        }
    }
}

async fn expect_refusal(
    context: &ScenarioContext,
    session: &Session,
    operation: Operation,
    status: u16,
) -> CheckResult {
    let result = match operation.action {
        Action::Read => return expect_read_refusal(context, session, status).await,
        Action::Post => session.try_post(NewMessage::labelled("refused")).await.map(drop),
        Action::Expire => session.try_expire(&session.request).await,
        Action::Remove => session.try_remove().await,
        Action::Open | Action::Close => session.try_close().await,
    };
    context.expect_fault(operation, result, FaultKind::Session, status)
}

fn using(rules: &mut Rules, operation: Operation) {
    let Operation { kind, action, section, .. } = operation;
    let (slug, flow) = (operation.slug(), kind.flow());

    let text = format!("{operation} on a closed session is a SessionFault");
    rules.add(section, format!("{slug}-closed"), text, move |context| async move {
        let session = context.channel(flow).await?.open(kind, SessionOptions::default()).await?;
        session.close().await?;
        expect_refusal(&context, &session, operation, 404).await
    });

    let text = format!("{operation} on a session of a {} channel is a SessionFault", flow.other());
    rules.add(section, format!("{slug}-wrong-kind"), text, move |context| async move {
        skip_unless(
            action != Action::Close || !context.is_rest(),
            "REST closes every kind of session with one call",
        )?;
        let other = context.channel(flow.other()).await?.reader(SessionOptions::default()).await?;
        expect_refusal(&context, &other.with_kind(kind), operation, 422).await
    });

    let text =
        format!("{operation} without one of the channel's tokens is a SessionFault, and changes nothing");
    rules
        .add(section, format!("{slug}-wrong-token"), text, move |context| async move {
            let (poster, reader) =
                context.locked_channel(flow, &[]).await?.pair(SessionOptions::default()).await?;
            let is_about_responses = matches!(
                (kind, action),
                (SessionKind::Responder, Action::Post)
                    | (SessionKind::Requester, Action::Read | Action::Remove)
            );
            let (poster, reader) = if is_about_responses {
                post_and_read_request((poster, reader))
                    .await
                    .map(|(requester, responder)| (responder, requester))?
            } else {
                (poster, reader)
            };
            let id = poster.post("before").await?;
            // A read proves that there is something to leak or lose, but would shield the message from expiry.
            if matches!(action, Action::Read | Action::Remove) {
                reader.expect_first("before").await?;
            }
            let session = if kind == poster.kind { &poster } else { &reader };
            let session = if action == Action::Expire { session.with_request(&id) } else { session.clone() };
            expect_refusal(&context, &session.with_client(&context.guest.client), operation, 404).await?;
            poster.post("after").await?;
            reader.expect_and_remove(&["before", "after"]).await
        })
        .evidence_for(Feature::Password);
}

fn parameters(rules: &mut Rules) {
    for kind in [SessionKind::Subscription, SessionKind::Responder] {
        let open = kind.operation(Action::Open);
        let text = format!("{open} without a topic is a ParameterFault");
        rules
            .add("4.3.1", format!("{}-no-topic", open.slug()), text, move |context| async move {
                context.needs_v2()?;
                let opened =
                    context.channel(kind.flow()).await?.try_open(kind, SessionOptions::on(&[])).await;
                context.expect_fault(open, opened, FaultKind::Parameter, 400)
            })
            .of(kind);
    }

    let text = "PostPublication without a topic is a ParameterFault";
    rules
        .add("4.3.1", "post-publication-no-topic", text, |context| async move {
            context.needs_v2()?;
            let poster = context.channel(ChannelKind::Publication).await?.poster().await?;
            context.expect_fault(
                "PostPublication",
                poster.try_post(NewMessage::labelled("lost").on(&[])).await,
                FaultKind::Parameter,
                400,
            )
        })
        .of(SessionKind::Publisher);

    for kind in [SessionKind::Subscription, SessionKind::Responder, SessionKind::Requester] {
        let open = kind.operation(Action::Open);
        let text = format!("{open} with a malformed listener URL is a ParameterFault");
        rules
            .add("4.3.2", format!("{}-malformed-listener", open.slug()), text, move |context| async move {
                context.needs_v2()?;
                let options = SessionOptions::default().with_listener("::not a URL::");
                context.expect_fault(
                    open,
                    context.channel(kind.flow()).await?.try_open(kind, options).await,
                    FaultKind::Parameter,
                    400,
                )
            })
            .of(kind);
    }

    rules.add(
        "4.3",
        "fault-explanation",
        "A fault comes with an explanation, where its binding puts one",
        |context| async move {
            let poster = context.channel(ChannelKind::Publication).await?.poster().await?;
            poster.close().await?;
            let faults = [
                (
                    "GetChannel",
                    FaultKind::Channel,
                    context.default_client.channel(context.uri()).await.map(drop),
                ),
                ("ExpirePublication", FaultKind::Session, poster.try_expire(&unknown_message()).await),
            ];
            faults.into_iter().try_for_each(|(operation, fault, result)| {
                let error = result.clone().err();
                context.expect_fault(operation, result, fault, 404)?;
                // The client keeps a body only when it is in no form that the standard has.
                let is_explained = error
                    .is_some_and(|error| !error.reason().trim().is_empty() && error.reply_body().is_none());
                ensure(
                    is_explained,
                    format_args!("{operation}: the {fault} has no text in its standard place"),
                )
            })
        },
    );
}
