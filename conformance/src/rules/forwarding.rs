//! What ISBM 2.1 adds for forwarded messages. Each rule has the section of the 2.0 operation that it extends.
//!
//! Discovery does not name a revision. A provider is taken to have 2.1 when it gives back a publication's
//! OriginalMessageID.

use isbm_client::Callback;

use super::Rules;
use super::responses::asked;
use crate::operation::{Action, Flow};
use crate::session::{Draft, Opening, Session};
use crate::trial::Trial;
use crate::verdict::{Stop, Verdict, only_if, same};

const ORIGINAL: &str = "6f1c0d52-7a3e-4b7d-9c55-0e8a1b2c3d4e";

fn forwarded() -> Draft {
    Draft { original_id: Some(ORIGINAL), ..Draft::labelled("forwarded") }
}

async fn needs_2_1(t: &Trial) -> Verdict {
    t.needs_v2()?;
    let (poster, reader) = t.pair(Flow::Publication).await?;
    let has_it = poster.try_post(forwarded()).await.is_ok()
        && reader.sees("forwarded").await?.original_message_id.is_some();
    only_if(has_it, "the provider has ISBM 2.0, without what 2.1 adds")
}

async fn keeps_original_id(poster: &Session, reader: &Session) -> Verdict {
    poster.send(forwarded()).await?;
    poster.post("plain").await?;
    same(
        "OriginalMessageID",
        reader.sees("forwarded").await?.original_message_id.as_deref(),
        Some(ORIGINAL),
    )?;
    reader.remove().await?;
    same("OriginalMessageID of the next message", reader.sees("plain").await?.original_message_id, None)
}

pub(super) fn add(rules: &mut Rules) {
    for flow in Flow::BOTH {
        let text = format!("In 2.1, a {flow} is read with the OriginalMessageID that it was posted with");
        rules.add(
            flow.reader().operation(Action::Read).section,
            format!("{flow}-original-id"),
            text,
            move |t| async move {
                needs_2_1(&t).await?;
                let (poster, reader) = t.pair(flow).await?;
                keeps_original_id(&poster, &reader).await
            },
        );

        let expire = flow.poster().operation(Action::Expire);
        let text =
            format!("In 2.1, {expire} is told to the expiration listener of a session that read the {flow}");
        rules.add(expire.section, format!("{flow}-expiration-listener"), text, move |t| async move {
            let callbacks = t.needs_listener()?;
            needs_2_1(&t).await?;
            let opening = Opening { expiration_url: Some(callbacks.url.clone()), ..Opening::default() };
            let (poster, reader) = t.channel(flow).await?.pair(opening).await?;
            let id = poster.send(forwarded()).await?;
            reader.sees("forwarded").await?;
            poster.expire(&id).await?;
            let is_it = |call: &Callback| {
                matches!(call, Callback::Expired { session, message, .. } if *session == reader.id && *message == id)
            };
            let Some(Callback::Expired { original_message_id, .. }) = callbacks.find(t.patience, is_it).await else {
                return Err(Stop::Failed(format!("no MessageExpired reached {} within {:?}", callbacks.url, t.patience)));
            };
            same("OriginalMessageID", original_message_id.as_deref(), Some(ORIGINAL))
        });
    }

    let text = "In 2.1, a response is read with the OriginalMessageID that it was posted with";
    rules.add("5.7.4", "response-original-id", text, |t| async move {
        needs_2_1(&t).await?;
        let (requester, responder) = asked(t.pair(Flow::Request).await?).await?;
        keeps_original_id(&responder, &requester).await
    });
}
