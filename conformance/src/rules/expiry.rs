//! Messages that expire: by time, when their poster says so, and when their session closes.

use std::time::Duration;

use isbm_client::Expiry;
use tokio::time::{Instant, sleep};

use super::Rules;
use crate::operation::{Action, Flow};
use crate::session::{Draft, Opening, unknown_message};
use crate::verdict::Stop;

const LIFE: Duration = Duration::from_secs(1);
/// For a provider that keeps time in whole seconds.
const SLACK: Duration = Duration::from_millis(1200);

pub(super) fn add(rules: &mut Rules) {
    for flow in Flow::BOTH {
        by_time(rules, flow);
        by_poster(rules, flow);
        by_closing(rules, flow);
    }

    rules.add(
        "5.4.3",
        "publication-expire-all-topics",
        "An expired publication is gone from all its topics",
        |t| async move {
            let channel = t.channel(Flow::Publication).await?;
            let (poster, on_a) = channel.pair(Opening::on(&["A"])).await?;
            let on_b = channel.reader(Opening::on(&["B"])).await?;
            poster.expire(&poster.send(Draft::labelled("expired").on(&["A", "B"])).await?).await?;
            poster.send(Draft::labelled("live").on(&["A", "B"])).await?;
            on_a.takes(&["live"]).await?;
            on_b.takes(&["live"]).await
        },
    );

    let text = "An expired publication stays only for the sessions that have read it";
    rules
        .add("4.5", "publication-expiry-per-session", text, |t| async move {
            let channel = t.channel(Flow::Publication).await?;
            let (poster, early) = channel.pair(Opening::default()).await?;
            let late = channel.reader(Opening::default()).await?;
            let id = poster.post("expired").await?;
            early.sees("expired").await?;
            poster.expire(&id).await?;
            poster.post("live").await?;
            late.takes(&["live"]).await?;
            early.takes(&["expired", "live"]).await
        })
        .of(Flow::Publication.reader());
}

fn by_time(rules: &mut Rules, flow: Flow) {
    let text = format!("A {flow} whose time has run out unread is not delivered");
    rules
        .add("4.5", format!("{flow}-times-out"), text, move |t| async move {
            let (poster, reader) = t.pair(flow).await?;
            poster.send(Draft::labelled("expired").expiring(LIFE)).await?;
            sleep(LIFE + SLACK).await;
            poster.post("live").await?;
            reader.takes(&["live"]).await
        })
        .of(flow.reader());

    let text = format!("A {flow} that was read stays first when its time runs out, until it is removed");
    rules
        .add("4.5", format!("{flow}-read-then-times-out"), text, move |t| async move {
            for life in [LIFE * 2, LIFE * 8, LIFE * 30] {
                let ((poster, reader), started) = (t.pair(flow).await?, Instant::now());
                poster.send(Draft::labelled("read").expiring(life)).await?;
                let posted = Instant::now();
                poster.post("next").await?;
                match reader.sees("read").await {
                    // It may rightly have expired before the read arrived.
                    Err(_) if started.elapsed() + SLACK > life => continue,
                    result => drop(result?),
                }
                tokio::time::sleep_until(posted + life + SLACK).await;
                return reader.takes(&["read", "next"]).await;
            }
            Err(Stop::Failed(format!("no {flow} with an expiry could be read in its time")))
        })
        .of(flow.reader());

    let text = format!("A {flow} is delivered while its time has not run out");
    rules
        .add("4.5", format!("{flow}-within-expiry"), text, move |t| async move {
            let (poster, reader) = t.pair(flow).await?;
            poster.send(Draft::labelled("live").expiring(Duration::from_secs(3600))).await?;
            poster.post("next").await?;
            reader.takes(&["live"]).await
        })
        .of(flow.poster());

    let text = format!("A {flow} with a negative expiry is treated as one without");
    rules
        .add("4.5", format!("{flow}-negative-expiry"), text, move |t| async move {
            t.needs_v2()?;
            let (poster, reader) = t.pair(flow).await?;
            let negative: Expiry = "-PT1H".parse().expect("it is an xs:duration");
            poster.send(Draft::labelled("negative").expiring(negative)).await?;
            poster.post("next").await?;
            reader.takes(&["negative"]).await
        })
        .of(flow.poster());
}

fn by_poster(rules: &mut Rules, flow: Flow) {
    let section = flow.poster().operation(Action::Expire).section;

    let text = format!("A {flow} that its poster has expired unread is not delivered, and the others are");
    rules.add(section, format!("{flow}-expire"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        poster.post("before").await?;
        let id = poster.post("expired").await?;
        poster.post("after").await?;
        poster.expire(&id).await?;
        reader.takes(&["before", "after"]).await
    });

    let text = format!("A {flow} that was read stays first when its poster expires it, until it is removed");
    rules
        .add("4.5", format!("{flow}-read-then-expire"), text, move |t| async move {
            let (poster, reader) = t.pair(flow).await?;
            let id = poster.post("read").await?;
            poster.post("next").await?;
            reader.sees("read").await?;
            poster.expire(&id).await?;
            reader.takes(&["read", "next"]).await
        })
        .of(flow.reader());

    let text = format!("Expiring an unknown or already expired {flow} succeeds, and changes nothing");
    rules.add(section, format!("{flow}-expire-unknown"), text, move |t| async move {
        let (poster, reader) = t.pair(flow).await?;
        let id = poster.post("expired").await?;
        poster.post("live").await?;
        for id in [&id, &id, &unknown_message()] {
            poster.expire(id).await?;
        }
        reader.takes(&["live"]).await
    });

    let text = format!("A session cannot expire a {flow} that another one posted");
    rules.add(section, format!("{flow}-expire-foreign"), text, move |t| async move {
        let channel = t.channel(flow).await?;
        let (poster, reader) = channel.pair(Opening::default()).await?;
        let id = poster.post("kept").await?;
        channel.poster().await?.expire(&id).await?;
        poster.post("next").await?;
        reader.takes(&["kept"]).await
    });
}

fn by_closing(rules: &mut Rules, flow: Flow) {
    let section = flow.poster().operation(Action::Close).section;

    let text = format!("Closing a session expires the {flow}s that it posted, and no others");
    rules.add(section, format!("{flow}-close-expires"), text, move |t| async move {
        let channel = t.channel(flow).await?;
        let (staying, reader) = channel.pair(Opening::default()).await?;
        let leaving = channel.poster().await?;
        leaving.post("of the closed session").await?;
        staying.post("of the open session").await?;
        leaving.close().await?;
        reader.takes(&["of the open session"]).await
    });

    let text = format!("A {flow} that was read stays when the session that posted it is closed");
    rules
        .add("4.5", format!("{flow}-read-then-close"), text, move |t| async move {
            let (poster, reader) = t.pair(flow).await?;
            poster.post("read").await?;
            reader.sees("read").await?;
            poster.close().await?;
            reader.takes(&["read"]).await
        })
        .of(flow.reader());
}
