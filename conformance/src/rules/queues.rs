//! Who gets a publication or a request, and how it is read and removed.

use isbm_client::{Message, Topic};

use super::Rules;
use crate::operation::{Action, Flow};
use crate::session::{Draft, Opening, TOPIC};
use crate::verdict::{ensure, same};

pub(super) fn add(rules: &mut Rules) {
    for flow in Flow::BOTH {
        delivery(rules, flow);
        removal(rules, flow);
    }

    let text = "A publication is read once, with the topics that its post and the session share";
    rules.add("5.5.2", "publication-shared-topics", text, |t| async move {
        let channel = t.channel(Flow::Publication).await?;
        let (poster, reader) = channel.pair(Opening::on(&["A", "B", "C"])).await?;
        poster.send(Draft::labelled("several").on(&["B", "C", "D"])).await?;
        poster.send(Draft::labelled("next").on(&["A"])).await?;
        same("Topics", sorted(&reader.sees("several").await?.topics), vec!["B", "C"])?;
        reader.takes(&["several", "next"]).await
    });

    let text = "Every subscription gets a publication, and removes only its own copy";
    rules.add("5.5.3", "publication-to-every-subscriber", text, |t| async move {
        let channel = t.channel(Flow::Publication).await?;
        let (poster, first) = channel.pair(Opening::default()).await?;
        let second = channel.reader(Opening::default()).await?;
        poster.post("shared").await?;
        first.takes(&["shared"]).await?;
        second.takes(&["shared"]).await
    });

    rules.add(
        "5.5.4",
        "close-one-subscription",
        "Closing a subscription leaves the others their messages",
        |t| async move {
            let channel = t.channel(Flow::Publication).await?;
            let (poster, staying) = channel.pair(Opening::default()).await?;
            let leaving = channel.reader(Opening::default()).await?;
            poster.post("before").await?;
            leaving.close().await?;
            poster.post("after").await?;
            staying.takes(&["before", "after"]).await
        },
    );
}

/// The standard gives topics no order.
pub(super) fn sorted(topics: &[Topic]) -> Vec<&str> {
    let mut names: Vec<_> = topics.iter().map(Topic::as_str).collect();
    names.sort_unstable();
    names
}

fn delivery(rules: &mut Rules, flow: Flow) {
    let post = flow.poster().operation(Action::Post).section;
    let [open, read] = [Action::Open, Action::Read].map(|action| flow.reader().operation(action).section);

    let text = format!("A {flow} is read with the id that its post returned, its content and its topic");
    rules.add(read, format!("{flow}-delivery"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        let posted = poster.post("only").await?;
        let Message { id, topics, .. } = reader.sees("only").await?;
        same("MessageID", id, posted)?;
        same("Topics", sorted(&topics), vec![TOPIC])
    });

    let text = format!("Two {flow}s with the same content are two messages, with ids of their own");
    rules.add(post, format!("{flow}-ids"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        ensure(poster.post("twin").await? != poster.post("twin").await?, "both posts returned one id")?;
        reader.takes(&["twin", "twin"]).await
    });

    let text = format!("A {flow} can be posted when no session has its topic");
    rules.add(post, format!("{flow}-without-readers"), text, move |t| async move {
        t.channel(flow).await?.poster().await?.post("unheard").await.map(drop)
    });

    let text = format!("A session reads {flow}s in the order in which they were posted");
    rules.add(read, format!("{flow}-order"), text, move |t| async move {
        let (poster, reader) = t.channel(flow).await?.pair(Opening::on(&["A", "B"])).await?;
        let labels = ["first", "second", "third", "fourth", "fifth", "sixth"];
        for (label, topic) in labels.into_iter().zip(["B", "A", "A", "B", "A", "B"]) {
            poster.send(Draft::labelled(label).on(&[topic])).await?;
        }
        reader.takes(&labels).await
    });

    let text = format!("A session gets no {flow} on a topic that it did not ask for");
    rules.add(open, format!("{flow}-other-topic"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        poster.send(Draft::labelled("on another topic").on(&["Other"])).await?;
        poster.post("wanted").await?;
        reader.takes(&["wanted"]).await?;
        reader.sees_nothing().await
    });

    let text = format!("A session gets no {flow} from another channel");
    rules.add(open, format!("{flow}-other-channel"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        t.channel(flow).await?.poster().await?.post("on another channel").await?;
        poster.post("wanted").await?;
        reader.takes(&["wanted"]).await?;
        reader.sees_nothing().await
    });

    let text = format!("Reading gives no message, and no error, while no {flow} is queued");
    rules.add(read, format!("{flow}-read-empty"), text, move |t| async move {
        t.channel(flow).await?.reader(Opening::default()).await?.sees_nothing().await
    });

    let text = format!("Reading a {flow} does not remove it");
    rules.add(read, format!("{flow}-read-keeps"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        poster.post("first").await?;
        poster.post("second").await?;
        let id = reader.sees("first").await?.id;
        same("MessageID", reader.sees("first").await?.id, id)
    });
}

fn removal(rules: &mut Rules, flow: Flow) {
    let remove = flow.reader().operation(Action::Remove).section;

    let text = format!("Removing takes the first {flow} from the queue, and no other");
    rules.add(remove, format!("{flow}-remove"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        poster.post("first").await?;
        poster.post("second").await?;
        reader.takes(&["first", "second"]).await?;
        reader.sees_nothing().await
    });

    let text = format!("Removing from an empty queue succeeds, and costs no later {flow}");
    rules.add(remove, format!("{flow}-remove-empty"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        reader.remove().await?;
        poster.post("later").await?;
        reader.takes(&["later"]).await
    });
}
