//! Messages that expire: by time, when their poster says so, and when their session closes.

use std::time::Duration;

use isbm_client::Expiry;
use tokio::time::{Instant, sleep};

use super::Rules;
use crate::assertions::ScenarioError;
use crate::operation::{Action, ChannelKind};
use crate::session::{NewMessage, SessionOptions, unknown_message};

const SHORT_EXPIRY: Duration = Duration::from_secs(1);
/// For a provider that keeps time in whole seconds.
const EXPIRY_MARGIN: Duration = Duration::from_millis(1200);

pub(super) fn add(rules: &mut Rules) {
    for flow in ChannelKind::BOTH {
        by_time(rules, flow);
        by_poster(rules, flow);
        by_closing(rules, flow);
    }

    rules.add(
        "5.4.3",
        "publication-expire-all-topics",
        "An expired publication is gone from all its topics",
        |context| async move {
            let channel = context.channel(ChannelKind::Publication).await?;
            let (poster, on_a) = channel.pair(SessionOptions::on(&["A"])).await?;
            let on_b = channel.reader(SessionOptions::on(&["B"])).await?;
            poster.expire(&poster.send(NewMessage::labelled("expired").on(&["A", "B"])).await?).await?;
            poster.send(NewMessage::labelled("live").on(&["A", "B"])).await?;
            on_a.expect_and_remove(&["live"]).await?;
            on_b.expect_and_remove(&["live"]).await
        },
    );

    let text = "An expired publication stays only for the sessions that have read it";
    rules
        .add("4.5", "publication-expiry-per-session", text, |context| async move {
            let channel = context.channel(ChannelKind::Publication).await?;
            let (poster, early) = channel.pair(SessionOptions::default()).await?;
            let late = channel.reader(SessionOptions::default()).await?;
            let id = poster.post("expired").await?;
            early.expect_first("expired").await?;
            poster.expire(&id).await?;
            poster.post("live").await?;
            late.expect_and_remove(&["live"]).await?;
            early.expect_and_remove(&["expired", "live"]).await
        })
        .of(ChannelKind::Publication.reader());
}

fn by_time(rules: &mut Rules, flow: ChannelKind) {
    let text = format!("A {flow} whose time has run out unread is not delivered");
    rules
        .add("4.5", format!("{flow}-times-out"), text, move |context| async move {
            let (poster, reader) = context.pair(flow).await?;
            poster.send(NewMessage::labelled("expired").expiring(SHORT_EXPIRY)).await?;
            sleep(SHORT_EXPIRY + EXPIRY_MARGIN).await;
            poster.post("live").await?;
            reader.expect_and_remove(&["live"]).await
        })
        .of(flow.reader());

    let text = format!("A {flow} that was read stays first when its time runs out, until it is removed");
    rules
        .add("4.5", format!("{flow}-read-then-times-out"), text, move |context| async move {
            for life in [SHORT_EXPIRY * 2, SHORT_EXPIRY * 8, SHORT_EXPIRY * 30] {
                let ((poster, reader), started) = (context.pair(flow).await?, Instant::now());
                poster.send(NewMessage::labelled("read").expiring(life)).await?;
                let posted = Instant::now();
                poster.post("next").await?;
                match reader.expect_first("read").await {
                    // It may rightly have expired before the read arrived.
                    Err(_) if started.elapsed() + EXPIRY_MARGIN > life => continue,
                    result => drop(result?),
                }
                tokio::time::sleep_until(posted + life + EXPIRY_MARGIN).await;
                return reader.expect_and_remove(&["read", "next"]).await;
            }
            Err(ScenarioError::Failed(format!("no {flow} with an expiry could be read in its time")))
        })
        .of(flow.reader());

    let text = format!("A {flow} is delivered while its time has not run out");
    rules
        .add("4.5", format!("{flow}-within-expiry"), text, move |context| async move {
            let (poster, reader) = context.pair(flow).await?;
            poster.send(NewMessage::labelled("live").expiring(Duration::from_secs(3600))).await?;
            poster.post("next").await?;
            reader.expect_and_remove(&["live"]).await
        })
        .of(flow.poster());

    let text = format!("A {flow} with a negative expiry is treated as one without");
    rules
        .add("4.5", format!("{flow}-negative-expiry"), text, move |context| async move {
            context.needs_v2()?;
            let (poster, reader) = context.pair(flow).await?;
            let negative: Expiry = "-PT1H".parse().expect("it is an xs:duration");
            poster.send(NewMessage::labelled("negative").expiring(negative)).await?;
            poster.post("next").await?;
            reader.expect_and_remove(&["negative"]).await
        })
        .of(flow.poster());
}

fn by_poster(rules: &mut Rules, flow: ChannelKind) {
    let section = flow.poster().operation(Action::Expire).section;

    let text = format!("A {flow} that its poster has expired unread is not delivered, and the others are");
    rules.add(section, format!("{flow}-expire"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        poster.post("before").await?;
        let id = poster.post("expired").await?;
        poster.post("after").await?;
        poster.expire(&id).await?;
        reader.expect_and_remove(&["before", "after"]).await
    });

    let text = format!("A {flow} that was read stays first when its poster expires it, until it is removed");
    rules
        .add("4.5", format!("{flow}-read-then-expire"), text, move |context| async move {
            let (poster, reader) = context.pair(flow).await?;
            let id = poster.post("read").await?;
            poster.post("next").await?;
            reader.expect_first("read").await?;
            poster.expire(&id).await?;
            reader.expect_and_remove(&["read", "next"]).await
        })
        .of(flow.reader());

    let text = format!("Expiring an unknown or already expired {flow} succeeds, and changes nothing");
    rules.add(section, format!("{flow}-expire-unknown"), text, move |context| async move {
        let (poster, reader) = context.pair(flow).await?;
        let id = poster.post("expired").await?;
        poster.post("live").await?;
        for id in [&id, &id, &unknown_message()] {
            poster.expire(id).await?;
        }
        reader.expect_and_remove(&["live"]).await
    });

    let text = format!("A session cannot expire a {flow} that another one posted");
    rules.add(section, format!("{flow}-expire-foreign"), text, move |context| async move {
        let channel = context.channel(flow).await?;
        let (poster, reader) = channel.pair(SessionOptions::default()).await?;
        let id = poster.post("kept").await?;
        channel.poster().await?.expire(&id).await?;
        poster.post("next").await?;
        reader.expect_and_remove(&["kept"]).await
    });
}

fn by_closing(rules: &mut Rules, flow: ChannelKind) {
    let section = flow.poster().operation(Action::Close).section;

    let text = format!("Closing a session expires the {flow}s that it posted, and no others");
    rules.add(section, format!("{flow}-close-expires"), text, move |context| async move {
        let channel = context.channel(flow).await?;
        let (staying, reader) = channel.pair(SessionOptions::default()).await?;
        let leaving = channel.poster().await?;
        leaving.post("of the closed session").await?;
        staying.post("of the open session").await?;
        leaving.close().await?;
        reader.expect_and_remove(&["of the open session"]).await
    });

    let text = format!("A {flow} that was read stays when the session that posted it is closed");
    rules
        .add("4.5", format!("{flow}-read-then-close"), text, move |context| async move {
            let (poster, reader) = context.pair(flow).await?;
            poster.post("read").await?;
            reader.expect_first("read").await?;
            poster.close().await?;
            reader.expect_and_remove(&["read"]).await
        })
        .of(flow.reader());
}
