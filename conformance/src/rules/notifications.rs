//! NotifyListener.

use std::time::Duration;

use isbm_client::{Callback, MessageId, Topic};

use super::Rules;
use super::filters::{NORTH_XML, xml, xpath};
use super::queues::sorted;
use super::responses::asked;
use crate::operation::{Flow, Kind};
use crate::session::{Draft, Opening, Session};
use crate::statement::Feature;
use crate::trial::Trial;
use crate::verdict::{Stop, Verdict, ensure, same};

/// How long a call that should not come is waited for, after a later one has come.
const GRACE: Duration = Duration::from_millis(300);

/// The topics and the request id that the session was told this message with.
async fn told(
    t: &Trial,
    of: &Session,
    id: &MessageId,
    within: Duration,
) -> Verdict<Option<(Vec<Topic>, Option<MessageId>)>> {
    let is_it = |call: &Callback| matches!(call, Callback::NewMessage { session, message, .. } if *session == of.id && message == id);
    Ok(match t.needs_listener()?.find(within, is_it).await {
        Some(Callback::NewMessage { topics, request, .. }) => Some((topics, request)),
        _ => None,
    })
}

async fn is_told(t: &Trial, session: &Session, id: &MessageId) -> Verdict<(Vec<Topic>, Option<MessageId>)> {
    let (url, patience) = (&t.needs_listener()?.url, t.patience);
    let silence = || {
        format!("no NotifyListener with the session's and the message's id reached {url} within {patience:?}")
    };
    told(t, session, id, patience).await?.ok_or_else(|| Stop::Failed(silence()))
}

/// Posts a message that the session does not get and then one that it does.
async fn is_told_only_of(t: &Trial, opening: Opening, withheld: Draft, wanted: Draft) -> Verdict {
    let opening = opening.calling(&t.needs_listener()?.url);
    let (poster, reader) = t.channel(Flow::Publication).await?.pair(opening).await?;
    let withheld = poster.send(withheld).await?;
    is_told(t, &reader, &poster.send(wanted).await?).await?;
    ensure(
        told(t, &reader, &withheld, GRACE).await?.is_none(),
        "the listener was told of the other message too",
    )
}

pub(super) fn add(rules: &mut Rules) {
    for flow in Flow::BOTH {
        let text =
            format!("A listener is told of a {flow} that can then be read, and gets no request id with it");
        rules.add("5.3.1", format!("notify-{flow}"), text, move |t| async move {
            let opening = Opening::default().calling(&t.needs_listener()?.url);
            let (poster, reader) = t.channel(flow).await?.pair(opening).await?;
            let id = poster.post("announced").await?;
            same("RequestMessageID", is_told(&t, &reader, &id).await?.1, None)?;
            same("The message that is read next", reader.read().await?.map(|message| message.id), Some(id))
        });
    }

    let text = "A listener is told of a response with its request's id, and without topics";
    rules.add("5.3.1", "notify-response", text, |t| async move {
        let opening = Opening::default().calling(&t.needs_listener()?.url);
        let channel = t.channel(Flow::Request).await?;
        let pair = (channel.open(Kind::Requester, opening).await?, channel.reader(Opening::default()).await?);
        let (requester, responder) = asked(pair).await?;
        let (topics, request) = is_told(&t, &requester, &responder.post("response").await?).await?;
        same("RequestMessageID", request.as_ref(), Some(&requester.request))?;
        same("Topics", sorted(&topics), vec![])
    });

    rules.add(
        "5.3.1",
        "notify-each-session",
        "Each session's listener is told of each message",
        |t| async move {
            let opening = Opening::default().calling(&t.needs_listener()?.url);
            let channel = t.channel(Flow::Publication).await?;
            let (poster, first) = channel.pair(opening.clone()).await?;
            let second = channel.reader(opening).await?;
            for label in ["one", "two"] {
                let id = poster.post(label).await?;
                for reader in [&first, &second] {
                    is_told(&t, reader, &id).await?;
                    reader.takes(&[label]).await?;
                }
            }
            Ok(())
        },
    );

    rules.add(
        "5.3.1",
        "notify-other-topic",
        "A listener is not told of a message on another topic",
        |t| async move {
            is_told_only_of(
                &t,
                Opening::default(),
                Draft::labelled("other").on(&["Other"]),
                Draft::labelled("wanted"),
            )
            .await
        },
    );

    rules
        .add(
            "4.4",
            "notify-filtered",
            "A listener is not told of a message that a filter holds back",
            |t| async move {
                let opening = Opening::filtered([xpath(&t, NORTH_XML)?]);
                is_told_only_of(
                    &t,
                    opening,
                    Draft::of(xml("south", "South")),
                    Draft::of(xml("north", "North")),
                )
                .await
            },
        )
        .shows(Feature::XPath)
        .shows(super::service("5.3"));

    let text = "A message can be read although the session's listener refuses the call";
    rules.add("4.3.2", "listener-refuses", text, |t| async move {
        let url = &t.needs_listener()?.url;
        let (path, query) = url.split_at(url.find('?').unwrap_or(url.len()));
        let opening = Opening::default().calling(format!("{path}-absent{query}"));
        let (poster, reader) = t.channel(Flow::Publication).await?.pair(opening).await?;
        poster.post("unannounced").await?;
        reader.takes(&["unannounced"]).await
    });
}
