//! NotifyListener.

use std::time::Duration;

use isbm_client::{Callback, MessageId, Topic};

use super::Rules;
use super::filters::{NORTH_XML, xml, xpath};
use super::queues::sorted;
use super::responses::post_and_read_request;
use crate::assertions::{CheckResult, ScenarioError, ensure, ensure_eq};
use crate::context::ScenarioContext;
use crate::operation::{ChannelKind, SessionKind};
use crate::session::{NewMessage, Session, SessionOptions};
use crate::statement::Feature;

/// How long a call that should not come is waited for, after a later one has come.
const GRACE: Duration = Duration::from_millis(300);

/// The topics and the request id in the callback for this session and message.
async fn find_notification(
    context: &ScenarioContext,
    of: &Session,
    id: &MessageId,
    within: Duration,
) -> CheckResult<Option<(Vec<Topic>, Option<MessageId>)>> {
    let is_it = |call: &Callback| matches!(call, Callback::NewMessage { session, message, .. } if *session == of.id && message == id);
    Ok(match context.needs_listener()?.find(within, is_it).await {
        Some(Callback::NewMessage { topics, request, .. }) => Some((topics, request)),
        _ => None,
    })
}

async fn expect_notification(
    context: &ScenarioContext,
    session: &Session,
    id: &MessageId,
) -> CheckResult<(Vec<Topic>, Option<MessageId>)> {
    let (url, patience) = (&context.needs_listener()?.url, context.patience);
    let silence = || {
        format!("no NotifyListener with the session's and the message's id reached {url} within {patience:?}")
    };
    find_notification(context, session, id, patience).await?.ok_or_else(|| ScenarioError::Failed(silence()))
}

/// Posts a message that the session does not get and then one that it does.
async fn expect_only_notification(
    context: &ScenarioContext,
    options: SessionOptions,
    withheld: NewMessage,
    wanted: NewMessage,
) -> CheckResult {
    let options = options.with_listener(&context.needs_listener()?.url);
    let (poster, reader) = context.channel(ChannelKind::Publication).await?.pair(options).await?;
    let withheld = poster.send(withheld).await?;
    expect_notification(context, &reader, &poster.send(wanted).await?).await?;
    ensure(
        find_notification(context, &reader, &withheld, GRACE).await?.is_none(),
        "the listener was told of the other message too",
    )
}

pub(super) fn add(rules: &mut Rules) {
    for flow in ChannelKind::BOTH {
        let text =
            format!("A listener is told of a {flow} that can then be read, and gets no request id with it");
        rules.add("5.3.1", format!("notify-{flow}"), text, move |context| async move {
            let options = SessionOptions::default().with_listener(&context.needs_listener()?.url);
            let (poster, reader) = context.channel(flow).await?.pair(options).await?;
            let id = poster.post("announced").await?;
            ensure_eq("RequestMessageID", expect_notification(&context, &reader, &id).await?.1, None)?;
            ensure_eq(
                "The message that is read next",
                reader.read().await?.map(|message| message.id),
                Some(id),
            )
        });
    }

    let text = "A listener is told of a response with its request's id, and without topics";
    rules.add("5.3.1", "notify-response", text, |context| async move {
        let options = SessionOptions::default().with_listener(&context.needs_listener()?.url);
        let channel = context.channel(ChannelKind::Request).await?;
        let pair = (
            channel.open(SessionKind::Requester, options).await?,
            channel.reader(SessionOptions::default()).await?,
        );
        let (requester, responder) = post_and_read_request(pair).await?;
        let (topics, request) =
            expect_notification(&context, &requester, &responder.post("response").await?).await?;
        ensure_eq("RequestMessageID", request.as_ref(), Some(&requester.request))?;
        ensure_eq("Topics", sorted(&topics), vec![])
    });

    rules.add(
        "5.3.1",
        "notify-each-session",
        "Each session's listener is told of each message",
        |context| async move {
            let options = SessionOptions::default().with_listener(&context.needs_listener()?.url);
            let channel = context.channel(ChannelKind::Publication).await?;
            let (poster, first) = channel.pair(options.clone()).await?;
            let second = channel.reader(options).await?;
            for label in ["one", "two"] {
                let id = poster.post(label).await?;
                for reader in [&first, &second] {
                    expect_notification(&context, reader, &id).await?;
                    reader.expect_and_remove(&[label]).await?;
                }
            }
            Ok(())
        },
    );

    rules.add(
        "5.3.1",
        "notify-other-topic",
        "A listener is not told of a message on another topic",
        |context| async move {
            expect_only_notification(
                &context,
                SessionOptions::default(),
                NewMessage::labelled("other").on(&["Other"]),
                NewMessage::labelled("wanted"),
            )
            .await
        },
    );

    rules
        .add(
            "4.4",
            "notify-filtered",
            "A listener is not told of a message that a filter holds back",
            |context| async move {
                let options = SessionOptions::filtered([xpath(&context, NORTH_XML)?]);
                expect_only_notification(
                    &context,
                    options,
                    NewMessage::of(xml("south", "South")),
                    NewMessage::of(xml("north", "North")),
                )
                .await
            },
        )
        .evidence_for(Feature::XPath)
        .evidence_for(super::service("5.3"));

    let text = "A message can be read although the session's listener refuses the call";
    rules.add("4.3.2", "listener-refuses", text, |context| async move {
        let url = &context.needs_listener()?.url;
        let (path, query) = url.split_at(url.find('?').unwrap_or(url.len()));
        let options = SessionOptions::default().with_listener(format!("{path}-absent{query}"));
        let (poster, reader) = context.channel(ChannelKind::Publication).await?.pair(options).await?;
        poster.post("unannounced").await?;
        reader.expect_and_remove(&["unannounced"]).await
    });
}
