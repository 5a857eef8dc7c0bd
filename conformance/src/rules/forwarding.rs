//! What ISBM 2.1 adds for forwarded messages. Each rule has the section of the 2.0 operation that it extends.
//!
//! Discovery does not name a revision. A provider is taken to have 2.1 when it gives back a publication's
//! OriginalMessageID.

use isbm_client::Callback;

use super::Rules;
use super::responses::post_and_read_request;
use crate::assertions::{CheckResult, ScenarioError, ensure_eq, skip_unless};
use crate::context::ScenarioContext;
use crate::operation::{Action, ChannelKind};
use crate::session::{NewMessage, Session, SessionOptions};

const ORIGINAL: &str = "6f1c0d52-7a3e-4b7d-9c55-0e8a1b2c3d4e";

fn forwarded() -> NewMessage {
    NewMessage { original_id: Some(ORIGINAL), ..NewMessage::labelled("forwarded") }
}

async fn needs_2_1(context: &ScenarioContext) -> CheckResult {
    context.needs_v2()?;
    let (poster, reader) = context.pair(ChannelKind::Publication).await?;
    let has_it = poster.try_post(forwarded()).await.is_ok()
        && reader.expect_first("forwarded").await?.original_message_id.is_some();
    skip_unless(has_it, "the provider has ISBM 2.0, without what 2.1 adds")
}

async fn keeps_original_id(poster: &Session, reader: &Session) -> CheckResult {
    poster.send(forwarded()).await?;
    poster.post("plain").await?;
    ensure_eq(
        "OriginalMessageID",
        reader.expect_first("forwarded").await?.original_message_id.as_deref(),
        Some(ORIGINAL),
    )?;
    reader.remove().await?;
    ensure_eq(
        "OriginalMessageID of the next message",
        reader.expect_first("plain").await?.original_message_id,
        None,
    )
}

pub(super) fn add(rules: &mut Rules) {
    for flow in ChannelKind::BOTH {
        let text = format!("In 2.1, a {flow} is read with the OriginalMessageID that it was posted with");
        rules.add(
            flow.reader().operation(Action::Read).section,
            format!("{flow}-original-id"),
            text,
            move |context| async move {
                needs_2_1(&context).await?;
                let (poster, reader) = context.pair(flow).await?;
                keeps_original_id(&poster, &reader).await
            },
        );

        let expire = flow.poster().operation(Action::Expire);
        let text =
            format!("In 2.1, {expire} is told to the expiration listener of a session that read the {flow}");
        rules.add(expire.section, format!("{flow}-expiration-listener"), text, move |context| async move {
            let callbacks = context.needs_listener()?;
            needs_2_1(&context).await?;
            let options = SessionOptions { expiration_url: Some(callbacks.url.clone()), ..SessionOptions::default() };
            let (poster, reader) = context.channel(flow).await?.pair(options).await?;
            let id = poster.send(forwarded()).await?;
            reader.expect_first("forwarded").await?;
            poster.expire(&id).await?;
            let is_it = |call: &Callback| {
                matches!(call, Callback::Expired { session, message, .. } if *session == reader.id && *message == id)
            };
            let Some(Callback::Expired { original_message_id, .. }) = callbacks.find(context.patience, is_it).await else {
                return Err(ScenarioError::Failed(format!("no MessageExpired reached {} within {:?}", callbacks.url, context.patience)));
            };
            ensure_eq("OriginalMessageID", original_message_id.as_deref(), Some(ORIGINAL))
        });
    }

    let text = "In 2.1, a response is read with the OriginalMessageID that it was posted with";
    rules.add("5.7.4", "response-original-id", text, |context| async move {
        needs_2_1(&context).await?;
        let (requester, responder) = post_and_read_request(context.pair(ChannelKind::Request).await?).await?;
        keeps_original_id(&responder, &requester).await
    });
}
