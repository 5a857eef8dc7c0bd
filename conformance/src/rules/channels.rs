//! Creating, describing and deleting channels.

use isbm_client::FaultKind;

use super::Rules;
use crate::assertions::{OperationContext, ensure, ensure_eq};
use crate::operation::ChannelKind;
use crate::session::SessionOptions;

pub(super) fn add(rules: &mut Rules) {
    for flow in ChannelKind::BOTH {
        let text = format!("A new {flow} channel is described with its URI, type and description");
        rules.add("5.2.1", format!("create-{flow}-channel"), text, move |context| async move {
            let (uri, description) = (context.uri(), "Pumps & valves <east>");
            context.try_create(&uri, flow, Some(description)).await.during("CreateChannel")?;
            let found = context.default_client.channel(&uri).await.during("GetChannel")?;
            ensure_eq("ChannelURI", found.uri.as_str(), &uri)?;
            ensure_eq("ChannelType", found.channel_type, flow.channel_type())?;
            ensure_eq("ChannelDescription", found.description.as_deref(), Some(description))
        });
    }

    let text = "Creating a channel whose URI is taken is a ChannelFault, and leaves the first as it was";
    rules.add("5.2.1", "create-channel-twice", text, |context| async move {
        let uri = context.channel(ChannelKind::Publication).await?.uri;
        context.expect_fault(
            "CreateChannel",
            context.try_create(&uri, ChannelKind::Request, None).await,
            FaultKind::Channel,
            409,
        )?;
        let found = context.default_client.channel(&uri).await.during("GetChannel")?;
        ensure_eq("ChannelType", found.channel_type, ChannelKind::Publication.channel_type())
    });

    let text = "A channel URI with reserved characters names one channel, also when encoded in a path";
    rules
        .add("4.1.2", "channel-uri-encoding", text, |context| async move {
            let uri = context.uri_ending("/a:b@c;d=e,f");
            context.try_create(&uri, ChannelKind::Publication, None).await.during("CreateChannel")?;
            ensure_eq(
                "ChannelURI",
                context.default_client.channel(&uri).await.during("GetChannel")?.uri.as_str(),
                &uri,
            )
        })
        .evidence_for(super::service("5.2"));

    rules.add(
        "5.2.4",
        "delete-channel",
        "A deleted channel can no longer be found or listed",
        |context| async move {
            let uri = context.channel(ChannelKind::Publication).await?.uri;
            context.default_client.delete_channel(&uri).await.during("DeleteChannel")?;
            context.expect_fault(
                "GetChannel",
                context.default_client.channel(&uri).await,
                FaultKind::Channel,
                404,
            )?;
            let listed = context.default_client.channels().await.during("GetChannels")?;
            ensure(listed.iter().all(|channel| channel.uri != *uri), "GetChannels still lists it")
        },
    );

    for flow in ChannelKind::BOTH {
        let text = format!("Deleting a {flow} channel ends its sessions, even if its URI is used again");
        rules.add("5.2.4", format!("delete-{flow}-channel-sessions"), text, move |context| async move {
            let channel = context.channel(flow).await?;
            let (poster, reader) = channel.pair(SessionOptions::default()).await?;
            poster.post("old").await?;
            context.default_client.delete_channel(&channel.uri).await.during("DeleteChannel")?;
            context.try_create(&channel.uri, flow, None).await.during("CreateChannel")?;
            context.expect_fault(
                "Closing the posting session",
                poster.try_close().await,
                FaultKind::Session,
                404,
            )?;
            context.expect_fault(
                "Closing the reading session",
                reader.try_close().await,
                FaultKind::Session,
                404,
            )?;
            let (poster, reader) = channel.pair(SessionOptions::default()).await?;
            poster.post("new").await?;
            reader.expect_and_remove(&["new"]).await
        });
    }

    rules.add(
        "5.2.4",
        "delete-channel-unknown",
        "Deleting a channel that does not exist is a ChannelFault",
        |context| async move {
            context.expect_fault(
                "DeleteChannel",
                context.default_client.delete_channel(context.uri()).await,
                FaultKind::Channel,
                404,
            )
        },
    );

    rules.add(
        "5.2.5",
        "get-channel-unknown",
        "Asking for a channel that does not exist is a ChannelFault",
        |context| async move {
            context.expect_fault(
                "GetChannel",
                context.default_client.channel(context.uri()).await,
                FaultKind::Channel,
                404,
            )
        },
    );

    rules.add(
        "5.2.6",
        "get-channels",
        "The list of channels has each one once, with its type",
        |context| async move {
            let created = [
                (context.channel(ChannelKind::Publication).await?, ChannelKind::Publication),
                (context.channel(ChannelKind::Request).await?, ChannelKind::Request),
            ];
            let listed = context.default_client.channels().await.during("GetChannels")?;
            created.iter().try_for_each(|(channel, flow)| {
                let entries = listed.iter().filter(|entry| entry.uri == *channel.uri);
                ensure_eq(
                    "GetChannels",
                    entries.map(|entry| entry.channel_type).collect(),
                    vec![flow.channel_type()],
                )
            })
        },
    );
}
