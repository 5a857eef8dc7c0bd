//! Who gets a publication or a request, and how it is read and removed.

use isbm_client::{Message, Topic};

use super::Rules;
use crate::assertions::{ensure, ensure_eq};
use crate::operation::{Action, ChannelKind};
use crate::session::{NewMessage, SessionOptions, TOPIC};

pub(super) fn add(rules: &mut Rules) {
    for flow in ChannelKind::BOTH {
        delivery(rules, flow);
        removal(rules, flow);
    }

    let text = "A publication is read once, with the topics that its post and the session share";
    rules.add("5.5.2", "publication-shared-topics", text, |context| async move {
        let channel = context.channel(ChannelKind::Publication).await?;
        let (poster, reader) = channel.pair(SessionOptions::on(&["A", "B", "C"])).await?;
        poster.send(NewMessage::labelled("several").on(&["B", "C", "D"])).await?;
        poster.send(NewMessage::labelled("next").on(&["A"])).await?;
        ensure_eq("Topics", sorted(&reader.expect_first("several").await?.topics), vec!["B", "C"])?;
        reader.expect_and_remove(&["several", "next"]).await
    });

    let text = "Every subscription gets a publication, and removes only its own copy";
    rules.add("5.5.3", "publication-to-every-subscriber", text, |context| async move {
        let channel = context.channel(ChannelKind::Publication).await?;
        let (poster, first) = channel.pair(SessionOptions::default()).await?;
        let second = channel.reader(SessionOptions::default()).await?;
        poster.post("shared").await?;
        first.expect_and_remove(&["shared"]).await?;
        second.expect_and_remove(&["shared"]).await
    });

    rules.add(
        "5.5.4",
        "close-one-subscription",
        "Closing a subscription leaves the others their messages",
        |context| async move {
            let channel = context.channel(ChannelKind::Publication).await?;
            let (poster, staying) = channel.pair(SessionOptions::default()).await?;
            let leaving = channel.reader(SessionOptions::default()).await?;
            poster.post("before").await?;
            leaving.close().await?;
            poster.post("after").await?;
            staying.expect_and_remove(&["before", "after"]).await
        },
    );
}

/// The standard gives topics no order.
pub(super) fn sorted(topics: &[Topic]) -> Vec<&str> {
    let mut names: Vec<_> = topics.iter().map(Topic::as_str).collect();
    names.sort_unstable();
    names
}

fn delivery(rules: &mut Rules, flow: ChannelKind) {
    let post = flow.poster().operation(Action::Post).section;
    let [open, read] = [Action::Open, Action::Read].map(|action| flow.reader().operation(action).section);

    let text = format!("A {flow} is read with the id that its post returned, its content and its topic");
    rules.add(read, format!("{flow}-delivery"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        let posted = poster.post("only").await?;
        let Message { id, topics, .. } = reader.expect_first("only").await?;
        ensure_eq("MessageID", id, posted)?;
        ensure_eq("Topics", sorted(&topics), vec![TOPIC])
    });

    let text = format!("Two {flow}s with the same content are two messages, with ids of their own");
    rules.add(post, format!("{flow}-ids"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        ensure(poster.post("twin").await? != poster.post("twin").await?, "both posts returned one id")?;
        reader.expect_and_remove(&["twin", "twin"]).await
    });

    let text = format!("A {flow} can be posted when no session has its topic");
    rules.add(post, format!("{flow}-without-readers"), text, move |context| async move {
        context.channel(flow).await?.poster().await?.post("unheard").await.map(drop)
    });

    let text = format!("A session reads {flow}s in the order in which they were posted");
    rules.add(read, format!("{flow}-order"), text, move |context| async move {
        let (poster, reader) = context.channel(flow).await?.pair(SessionOptions::on(&["A", "B"])).await?;
        let labels = ["first", "second", "third", "fourth", "fifth", "sixth"];
        for (label, topic) in labels.into_iter().zip(["B", "A", "A", "B", "A", "B"]) {
            poster.send(NewMessage::labelled(label).on(&[topic])).await?;
        }
        reader.expect_and_remove(&labels).await
    });

    let text = format!("A session gets no {flow} on a topic that it did not ask for");
    rules.add(open, format!("{flow}-other-topic"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        poster.send(NewMessage::labelled("on another topic").on(&["Other"])).await?;
        poster.post("wanted").await?;
        reader.expect_and_remove(&["wanted"]).await?;
        reader.expect_empty().await
    });

    let text = format!("A session gets no {flow} from another channel");
    rules.add(open, format!("{flow}-other-channel"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        context.channel(flow).await?.poster().await?.post("on another channel").await?;
        poster.post("wanted").await?;
        reader.expect_and_remove(&["wanted"]).await?;
        reader.expect_empty().await
    });

    let text = format!("Reading gives no message, and no error, while no {flow} is queued");
    rules.add(read, format!("{flow}-read-empty"), text, move |context| async move {
        context.channel(flow).await?.reader(SessionOptions::default()).await?.expect_empty().await
    });

    let text = format!("Reading a {flow} does not remove it");
    rules.add(read, format!("{flow}-read-keeps"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        poster.post("first").await?;
        poster.post("second").await?;
        let id = reader.expect_first("first").await?.id;
        ensure_eq("MessageID", reader.expect_first("first").await?.id, id)
    });
}

fn removal(rules: &mut Rules, flow: ChannelKind) {
    let remove = flow.reader().operation(Action::Remove).section;

    let text = format!("Removing takes the first {flow} from the queue, and no other");
    rules.add(remove, format!("{flow}-remove"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        poster.post("first").await?;
        poster.post("second").await?;
        reader.expect_and_remove(&["first", "second"]).await?;
        reader.expect_empty().await
    });

    let text = format!("Removing from an empty queue succeeds, and costs no later {flow}");
    rules.add(remove, format!("{flow}-remove-empty"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        reader.remove().await?;
        poster.post("later").await?;
        reader.expect_and_remove(&["later"]).await
    });
}
