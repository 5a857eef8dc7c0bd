//! Security tokens on channels.

use isbm_client::{Client, FaultKind};

use super::Rules;
use crate::operation::Flow::{self, Publication};
use crate::session::{Draft, Opening};
use crate::statement::Feature;
use crate::trial::Trial;
use crate::verdict::{During, Verdict, only_if, same};

async fn is_let_in(client: &Client, uri: &str) -> Verdict {
    client.channel(uri).await.during("GetChannel with an assigned token").map(drop)
}

async fn is_kept_out(t: &Trial, client: &Client, uri: &str) -> Verdict {
    t.faults("GetChannel without an assigned token", client.channel(uri).await, FaultKind::Channel, 404)
}

async fn is_listed(client: &Client, uri: &str) -> Verdict<bool> {
    Ok(client.channels().await.during("GetChannels")?.iter().any(|channel| channel.uri == *uri))
}

pub(super) fn add(rules: &mut Rules) {
    let first = rules.0.len();
    checking(rules);
    adding(rules);
    removing(rules);
    for rule in &mut rules.0[first..] {
        rule.shows(Feature::Password);
    }
}

fn checking(rules: &mut Rules) {
    rules.add(
        "5.2.1",
        "create-channel-tokens",
        "Each token that a channel is created with unlocks it",
        |t| async move {
            let uri = t.locked_channel(Publication, &[&t.guest.token]).await?.uri;
            is_let_in(&t.owner.client, &uri).await?;
            is_let_in(&t.guest.client, &uri).await
        },
    );

    let text = "A token that is given twice to a new channel is assigned once";
    rules.add("5.2.1", "create-channel-duplicate-token", text, |t| async move {
        let uri = t.locked_channel(Publication, &[&t.guest.token, &t.guest.token]).await?.uri;
        t.owner.client.remove_tokens(&uri, [t.guest.token.clone()]).await.during("RemoveSecurityTokens")?;
        is_kept_out(&t, &t.guest.client, &uri).await
    });

    let text = "Asking for a locked channel without credentials is a ChannelFault";
    rules.add("5.2.5", "get-channel-no-token", text, |t| async move {
        is_kept_out(&t, &t.anonymous, &t.locked_channel(Publication, &[]).await?.uri).await
    });

    let text = "Asking for a locked channel with another channel's token is a ChannelFault";
    rules.add("5.2.5", "get-channel-wrong-token", text, |t| async move {
        t.locked_channel(Publication, &[&t.guest.token]).await?;
        is_kept_out(&t, &t.guest.client, &t.locked_channel(Publication, &[]).await?.uri).await
    });

    rules.add(
        "4.2",
        "wrong-password",
        "The right user name with a wrong password unlocks nothing",
        |t| async move {
            is_kept_out(&t, &t.impostor, &t.locked_channel(Publication, &[&t.guest.token]).await?.uri).await
        },
    );

    let text = "Deleting a locked channel without its token is a ChannelFault, and deletes nothing";
    rules.add("5.2.4", "delete-channel-wrong-token", text, |t| async move {
        let uri = t.locked_channel(Publication, &[]).await?.uri;
        t.faults("DeleteChannel", t.guest.client.delete_channel(&uri).await, FaultKind::Channel, 404)?;
        is_let_in(&t.owner.client, &uri).await
    });

    rules.add(
        "5.2.6",
        "get-channels-locked",
        "A locked channel is listed only to those who hold its token",
        |t| async move {
            let uri = t.locked_channel(Publication, &[]).await?.uri;
            same("Listed with its token", is_listed(&t.owner.client, &uri).await?, true)?;
            same("Listed with another token", is_listed(&t.guest.client, &uri).await?, false)?;
            same("Listed without a token", is_listed(&t.anonymous, &uri).await?, false)
        },
    );

    rules.add(
        "5.2.6",
        "get-channels-open",
        "An open channel is listed whatever token the caller sends",
        |t| async move {
            let uri = t.open_channel(Publication).await?.uri;
            t.locked_channel(Publication, &[]).await?;
            same("Listed with a token", is_listed(&t.owner.client, &uri).await?, true)?;
            same("Listed without a token", is_listed(&t.anonymous, &uri).await?, true)
        },
    );
}

fn adding(rules: &mut Rules) {
    rules.add(
        "5.2.2",
        "add-tokens",
        "An added token unlocks the channel, and so do the earlier ones",
        |t| async move {
            let uri = t.locked_channel(Publication, &[]).await?.uri;
            t.owner.client.add_tokens(&uri, [t.guest.token.clone()]).await.during("AddSecurityTokens")?;
            is_let_in(&t.owner.client, &uri).await?;
            is_let_in(&t.guest.client, &uri).await
        },
    );

    rules.add(
        "5.2.2",
        "add-tokens-again",
        "Adding a token that is assigned already changes nothing",
        |t| async move {
            let uri = t.locked_channel(Publication, &[&t.guest.token]).await?.uri;
            t.owner.client.add_tokens(&uri, [t.guest.token.clone()]).await.during("AddSecurityTokens")?;
            t.owner
                .client
                .remove_tokens(&uri, [t.guest.token.clone()])
                .await
                .during("RemoveSecurityTokens")?;
            is_kept_out(&t, &t.guest.client, &uri).await
        },
    );

    let text = "Adding a token to a channel that does not exist is a ChannelFault";
    rules.add("5.2.2", "add-tokens-unknown-channel", text, |t| async move {
        let added = t.owner.client.add_tokens(t.uri(), [t.guest.token.clone()]).await;
        t.faults("AddSecurityTokens", added, FaultKind::Channel, 404)
    });

    let text = "Adding a token without holding one of the channel's is a ChannelFault, and adds nothing";
    rules.add("5.2.2", "add-tokens-wrong-token", text, |t| async move {
        let uri = t.locked_channel(Publication, &[]).await?.uri;
        let added = t.guest.client.add_tokens(&uri, [t.guest.token.clone()]).await;
        t.faults("AddSecurityTokens", added, FaultKind::Channel, 404)?;
        is_kept_out(&t, &t.guest.client, &uri).await
    });

    let text = "Adding a token to an open channel is an OperationFault, and leaves it open";
    rules.add("5.2.2", "add-tokens-open-channel", text, |t| async move {
        t.needs_v2()?;
        let may_secure = t.supported().is_some_and(|supported| supported.open_channel_securing);
        only_if(!may_secure, "discovery says that open channels can be secured")?;
        let uri = t.open_channel(Publication).await?.uri;
        let added = t.usual.add_tokens(&uri, [t.guest.token.clone()]).await;
        t.faults("AddSecurityTokens", added, FaultKind::Operation, 409)?;
        t.usual.channel(&uri).await.during("GetChannel").map(drop)
    });
}

fn removing(rules: &mut Rules) {
    rules.add(
        "5.2.3",
        "remove-tokens",
        "A removed token no longer unlocks the channel, and the others do",
        |t| async move {
            let uri = t.locked_channel(Publication, &[&t.guest.token]).await?.uri;
            t.owner
                .client
                .remove_tokens(&uri, [t.guest.token.clone()])
                .await
                .during("RemoveSecurityTokens")?;
            is_let_in(&t.owner.client, &uri).await?;
            is_kept_out(&t, &t.guest.client, &uri).await
        },
    );

    let text = "Removing tokens of which one is not assigned is a SecurityTokenFault, and removes none";
    rules.add("5.2.3", "remove-tokens-unassigned", text, |t| async move {
        let uri = t.locked_channel(Publication, &[&t.guest.token]).await?.uri;
        let tokens = [t.guest.token.clone(), isbm_client::Token::password("check-nobody", "never assigned")];
        let removed = t.owner.client.remove_tokens(&uri, tokens).await;
        t.faults("RemoveSecurityTokens", removed, FaultKind::SecurityToken, 409)?;
        is_let_in(&t.guest.client, &uri).await
    });

    let text = "Removing a token from a channel that does not exist is a ChannelFault";
    rules.add("5.2.3", "remove-tokens-unknown-channel", text, |t| async move {
        let removed = t.owner.client.remove_tokens(t.uri(), [t.guest.token.clone()]).await;
        t.faults("RemoveSecurityTokens", removed, FaultKind::Channel, 404)
    });

    let text = "Removing a token without holding one of the channel's is a ChannelFault, and removes nothing";
    rules.add("5.2.3", "remove-tokens-wrong-token", text, |t| async move {
        let uri = t.locked_channel(Publication, &[&t.guest.token]).await?.uri;
        let removed = t.impostor.remove_tokens(&uri, [t.guest.token.clone()]).await;
        t.faults("RemoveSecurityTokens", removed, FaultKind::Channel, 404)?;
        is_let_in(&t.guest.client, &uri).await
    });

    for flow in Flow::BOTH {
        let text = format!("Removing a token locks out the {flow} sessions that were opened with it");
        rules.add("4.2", format!("{flow}-token-revoked"), text, move |t| async move {
            let mut channel = t.locked_channel(flow, &[&t.guest.token]).await?;
            channel.client = t.guest.client.clone();
            let (poster, reader) = channel.pair(Opening::default()).await?;
            poster.post("before").await?;
            reader.sees("before").await?;
            let removed = t.owner.client.remove_tokens(&channel.uri, [t.guest.token.clone()]).await;
            removed.during("RemoveSecurityTokens")?;
            t.faults("Posting", poster.try_post(Draft::labelled("after")).await, FaultKind::Session, 404)?;
            super::faults::read_is_refused(&t, &reader, 404).await
        });
    }
}
