//! Filtering, through the broker and without HTTP.

use std::time::Duration;

use isbm_broker::{Broker, Caller, Post, ReadOptions, SessionKind, SessionSpec, Settings};
use isbm_client::{Channel, ChannelType, ChannelUri, Content, Filter, Topic};

use crate::{Outcome, mean_seconds};

/// The time includes the post, and each session's remove.
pub async fn post(document: String, expression: &str, namespace: &str, sessions: usize) -> Outcome<f64> {
    let (broker, caller) = (Broker::in_memory(Settings::default()), Caller::default());
    let (uri, topics, content) = (ChannelUri::new("/bench")?, vec![Topic::new("t")?], Content::xml(document));
    broker.create_channel(&caller, Channel::new(uri.clone(), ChannelType::Publication), &[]).await?;
    let poster =
        broker.open_session(&caller, &uri, SessionSpec::new(SessionKind::Publication)).await?.to_string();
    let mut readers = Vec::new();
    for number in 0..sessions {
        let mut spec = SessionSpec::new(SessionKind::Subscription).topics(topics.clone());
        // No two are alike, so that nothing but the parsing can be shared.
        spec.filters =
            vec![Filter::xpath(format!("({expression}) and {number} >= 0")).namespace("b", namespace)];
        readers.push(broker.open_session(&caller, &uri, spec).await?.to_string());
    }
    mean_seconds(Duration::from_secs(1), async || {
        broker.post_publication(&caller, &poster, Post::new(content.clone(), topics.clone())).await?;
        for reader in &readers {
            let head =
                broker.read(&caller, reader, SessionKind::Subscription, ReadOptions::default()).await?;
            head.ok_or("the filter did not match")?;
            broker.remove(&caller, reader, SessionKind::Subscription, None, None).await?;
        }
        Ok(())
    })
    .await
}
