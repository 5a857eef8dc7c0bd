//! Creating, describing and deleting channels.

use isbm_client::FaultKind;

use super::Rules;
use crate::operation::Flow;
use crate::session::Opening;
use crate::verdict::{During, ensure, same};

pub(super) fn add(rules: &mut Rules) {
    for flow in Flow::BOTH {
        let text = format!("A new {flow} channel is described with its URI, type and description");
        rules.add("5.2.1", format!("create-{flow}-channel"), text, move |t| async move {
            let (uri, description) = (t.uri(), "Pumps & valves <east>");
            t.try_create(&uri, flow, Some(description)).await.during("CreateChannel")?;
            let found = t.usual.channel(&uri).await.during("GetChannel")?;
            same("ChannelURI", found.uri.as_str(), &uri)?;
            same("ChannelType", found.channel_type, flow.channel_type())?;
            same("ChannelDescription", found.description.as_deref(), Some(description))
        });
    }

    let text = "Creating a channel whose URI is taken is a ChannelFault, and leaves the first as it was";
    rules.add("5.2.1", "create-channel-twice", text, |t| async move {
        let uri = t.channel(Flow::Publication).await?.uri;
        t.faults("CreateChannel", t.try_create(&uri, Flow::Request, None).await, FaultKind::Channel, 409)?;
        let found = t.usual.channel(&uri).await.during("GetChannel")?;
        same("ChannelType", found.channel_type, Flow::Publication.channel_type())
    });

    let text = "A channel URI with reserved characters names one channel, also when encoded in a path";
    rules
        .add("4.1.2", "channel-uri-encoding", text, |t| async move {
            let uri = t.uri_ending("/a:b@c;d=e,f");
            t.try_create(&uri, Flow::Publication, None).await.during("CreateChannel")?;
            same("ChannelURI", t.usual.channel(&uri).await.during("GetChannel")?.uri.as_str(), &uri)
        })
        .shows(super::service("5.2"));

    rules.add(
        "5.2.4",
        "delete-channel",
        "A deleted channel can no longer be found or listed",
        |t| async move {
            let uri = t.channel(Flow::Publication).await?.uri;
            t.usual.delete_channel(&uri).await.during("DeleteChannel")?;
            t.faults("GetChannel", t.usual.channel(&uri).await, FaultKind::Channel, 404)?;
            let listed = t.usual.channels().await.during("GetChannels")?;
            ensure(listed.iter().all(|channel| channel.uri != *uri), "GetChannels still lists it")
        },
    );

    for flow in Flow::BOTH {
        let text = format!("Deleting a {flow} channel ends its sessions, even if its URI is used again");
        rules.add("5.2.4", format!("delete-{flow}-channel-sessions"), text, move |t| async move {
            let channel = t.channel(flow).await?;
            let (poster, reader) = channel.pair(Opening::default()).await?;
            poster.post("old").await?;
            t.usual.delete_channel(&channel.uri).await.during("DeleteChannel")?;
            t.try_create(&channel.uri, flow, None).await.during("CreateChannel")?;
            t.faults("Closing the posting session", poster.try_close().await, FaultKind::Session, 404)?;
            t.faults("Closing the reading session", reader.try_close().await, FaultKind::Session, 404)?;
            let (poster, reader) = channel.pair(Opening::default()).await?;
            poster.post("new").await?;
            reader.takes(&["new"]).await
        });
    }

    rules.add(
        "5.2.4",
        "delete-channel-unknown",
        "Deleting a channel that does not exist is a ChannelFault",
        |t| async move {
            t.faults("DeleteChannel", t.usual.delete_channel(t.uri()).await, FaultKind::Channel, 404)
        },
    );

    rules.add(
        "5.2.5",
        "get-channel-unknown",
        "Asking for a channel that does not exist is a ChannelFault",
        |t| async move { t.faults("GetChannel", t.usual.channel(t.uri()).await, FaultKind::Channel, 404) },
    );

    rules.add(
        "5.2.6",
        "get-channels",
        "The list of channels has each one once, with its type",
        |t| async move {
            let created = [
                (t.channel(Flow::Publication).await?, Flow::Publication),
                (t.channel(Flow::Request).await?, Flow::Request),
            ];
            let listed = t.usual.channels().await.during("GetChannels")?;
            created.iter().try_for_each(|(channel, flow)| {
                let entries = listed.iter().filter(|entry| entry.uri == *channel.uri);
                same(
                    "GetChannels",
                    entries.map(|entry| entry.channel_type).collect(),
                    vec![flow.channel_type()],
                )
            })
        },
    );
}
