//! The faults that every session operation has, each tried on every one of them.

use isbm_client::{Client, FaultKind};

use super::Rules;
use super::responses::asked;
use crate::operation::{Action, Flow, Kind, OPERATIONS, Operation};
use crate::session::{Draft, Opening, Session, unknown_message};
use crate::statement::Feature;
use crate::trial::Trial;
use crate::verdict::{Verdict, ensure, only_if};

pub(super) fn add(rules: &mut Rules) {
    for operation in OPERATIONS {
        if operation.action == Action::Open { opening(rules, operation) } else { using(rules, operation) }
    }
    parameters(rules);
}

fn opening(rules: &mut Rules, open: Operation) {
    let (slug, flow) = (open.slug(), open.kind.flow());
    let attempt = move |t: Trial, client: Client, uri: String, fault, status| async move {
        t.faults(
            open,
            Session::open(&client, open.kind, &uri, Opening::default(), t.patience).await,
            fault,
            status,
        )
    };

    let text = format!("{open} on a channel that does not exist is a ChannelFault");
    rules.add(open.section, format!("{slug}-unknown-channel"), text, move |t| {
        attempt(t.clone(), t.usual.clone(), t.uri(), FaultKind::Channel, 404)
    });

    let text = format!("{open} on a {} channel is an OperationFault", flow.other());
    rules.add(open.section, format!("{slug}-wrong-type"), text, move |t| async move {
        let channel = t.channel(flow.other()).await?;
        attempt(t, channel.client, channel.uri, FaultKind::Operation, 422).await
    });

    let text = format!("{open} without one of the channel's tokens is a ChannelFault");
    rules
        .add(open.section, format!("{slug}-wrong-token"), text, move |t| async move {
            let uri = t.locked_channel(flow, &[]).await?.uri;
            attempt(t.clone(), t.guest.client.clone(), uri, FaultKind::Channel, 404).await
        })
        .shows(Feature::Password);
}

/// Over REST, an empty queue and a missing session are the same 404, which only its free text tells apart.
pub(super) async fn read_is_refused(t: &Trial, session: &Session, status: u16) -> Verdict {
    match session.try_read().await {
        Ok(None) if t.is_rest() && status == 404 => Ok(()),
        result => t.faults(session.kind.operation(Action::Read), result, FaultKind::Session, status),
    }
}

async fn is_refused(t: &Trial, session: &Session, operation: Operation, status: u16) -> Verdict {
    let result = match operation.action {
        Action::Read => return read_is_refused(t, session, status).await,
        Action::Post => session.try_post(Draft::labelled("refused")).await.map(drop),
        Action::Expire => session.try_expire(&session.request).await,
        Action::Remove => session.try_remove().await,
        Action::Open | Action::Close => session.try_close().await,
    };
    t.faults(operation, result, FaultKind::Session, status)
}

fn using(rules: &mut Rules, operation: Operation) {
    let Operation { kind, action, section, .. } = operation;
    let (slug, flow) = (operation.slug(), kind.flow());

    let text = format!("{operation} on a closed session is a SessionFault");
    rules.add(section, format!("{slug}-closed"), text, move |t| async move {
        let session = t.channel(flow).await?.open(kind, Opening::default()).await?;
        session.close().await?;
        is_refused(&t, &session, operation, 404).await
    });

    let text = format!("{operation} on a session of a {} channel is a SessionFault", flow.other());
    rules.add(section, format!("{slug}-wrong-kind"), text, move |t| async move {
        only_if(action != Action::Close || !t.is_rest(), "REST closes every kind of session with one call")?;
        let other = t.channel(flow.other()).await?.reader(Opening::default()).await?;
        is_refused(&t, &other.mistaken_for(kind), operation, 422).await
    });

    let text =
        format!("{operation} without one of the channel's tokens is a SessionFault, and changes nothing");
    rules
        .add(section, format!("{slug}-wrong-token"), text, move |t| async move {
            let (poster, reader) = t.locked_channel(flow, &[]).await?.pair(Opening::default()).await?;
            let is_about_responses = matches!(
                (kind, action),
                (Kind::Responder, Action::Post) | (Kind::Requester, Action::Read | Action::Remove)
            );
            let (poster, reader) = if is_about_responses {
                asked((poster, reader)).await.map(|(requester, responder)| (responder, requester))?
            } else {
                (poster, reader)
            };
            let id = poster.post("before").await?;
            // A read proves that there is something to leak or lose, but would shield the message from expiry.
            if matches!(action, Action::Read | Action::Remove) {
                reader.sees("before").await?;
            }
            let session = if kind == poster.kind { &poster } else { &reader };
            let session = if action == Action::Expire { session.about(&id) } else { session.clone() };
            is_refused(&t, &session.through(&t.guest.client), operation, 404).await?;
            poster.post("after").await?;
            reader.takes(&["before", "after"]).await
        })
        .shows(Feature::Password);
}

fn parameters(rules: &mut Rules) {
    for kind in [Kind::Subscription, Kind::Responder] {
        let open = kind.operation(Action::Open);
        let text = format!("{open} without a topic is a ParameterFault");
        rules
            .add("4.3.1", format!("{}-no-topic", open.slug()), text, move |t| async move {
                t.needs_v2()?;
                let opened = t.channel(kind.flow()).await?.try_open(kind, Opening::on(&[])).await;
                t.faults(open, opened, FaultKind::Parameter, 400)
            })
            .of(kind);
    }

    let text = "PostPublication without a topic is a ParameterFault";
    rules
        .add("4.3.1", "post-publication-no-topic", text, |t| async move {
            t.needs_v2()?;
            let poster = t.channel(Flow::Publication).await?.poster().await?;
            t.faults(
                "PostPublication",
                poster.try_post(Draft::labelled("lost").on(&[])).await,
                FaultKind::Parameter,
                400,
            )
        })
        .of(Kind::Publisher);

    for kind in [Kind::Subscription, Kind::Responder, Kind::Requester] {
        let open = kind.operation(Action::Open);
        let text = format!("{open} with a malformed listener URL is a ParameterFault");
        rules
            .add("4.3.2", format!("{}-malformed-listener", open.slug()), text, move |t| async move {
                t.needs_v2()?;
                let opening = Opening::default().calling("::not a URL::");
                t.faults(
                    open,
                    t.channel(kind.flow()).await?.try_open(kind, opening).await,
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
        |t| async move {
            let poster = t.channel(Flow::Publication).await?.poster().await?;
            poster.close().await?;
            let faults = [
                ("GetChannel", FaultKind::Channel, t.usual.channel(t.uri()).await.map(drop)),
                ("ExpirePublication", FaultKind::Session, poster.try_expire(&unknown_message()).await),
            ];
            faults.into_iter().try_for_each(|(operation, fault, result)| {
                let error = result.clone().err();
                t.faults(operation, result, fault, 404)?;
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
