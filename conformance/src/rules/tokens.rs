//! Security tokens on channels.

use isbm_client::{Client, FaultKind};

use super::Rules;
use crate::assertions::{CheckResult, OperationContext, ensure_eq, skip_unless};
use crate::context::ScenarioContext;
use crate::operation::ChannelKind::{self, Publication};
use crate::session::{NewMessage, SessionOptions};
use crate::statement::Feature;

async fn expect_access(client: &Client, uri: &str) -> CheckResult {
    client.channel(uri).await.during("GetChannel with an assigned token").map(drop)
}

async fn expect_no_access(context: &ScenarioContext, client: &Client, uri: &str) -> CheckResult {
    context.expect_fault(
        "GetChannel without an assigned token",
        client.channel(uri).await,
        FaultKind::Channel,
        404,
    )
}

async fn is_listed(client: &Client, uri: &str) -> CheckResult<bool> {
    Ok(client.channels().await.during("GetChannels")?.iter().any(|channel| channel.uri == *uri))
}

pub(super) fn add(rules: &mut Rules) {
    let first = rules.0.len();
    checking(rules);
    adding(rules);
    removing(rules);
    for rule in &mut rules.0[first..] {
        rule.evidence_for(Feature::Password);
    }
}

fn checking(rules: &mut Rules) {
    rules.add(
        "5.2.1",
        "create-channel-tokens",
        "Each token that a channel is created with unlocks it",
        |context| async move {
            let uri = context.locked_channel(Publication, &[&context.guest.token]).await?.uri;
            expect_access(&context.owner.client, &uri).await?;
            expect_access(&context.guest.client, &uri).await
        },
    );

    let text = "A token that is given twice to a new channel is assigned once";
    rules.add("5.2.1", "create-channel-duplicate-token", text, |context| async move {
        let uri =
            context.locked_channel(Publication, &[&context.guest.token, &context.guest.token]).await?.uri;
        context
            .owner
            .client
            .remove_tokens(&uri, [context.guest.token.clone()])
            .await
            .during("RemoveSecurityTokens")?;
        expect_no_access(&context, &context.guest.client, &uri).await
    });

    let text = "Asking for a locked channel without credentials is a ChannelFault";
    rules.add("5.2.5", "get-channel-no-token", text, |context| async move {
        expect_no_access(&context, &context.anonymous, &context.locked_channel(Publication, &[]).await?.uri)
            .await
    });

    let text = "Asking for a locked channel with another channel's token is a ChannelFault";
    rules.add("5.2.5", "get-channel-wrong-token", text, |context| async move {
        context.locked_channel(Publication, &[&context.guest.token]).await?;
        expect_no_access(
            &context,
            &context.guest.client,
            &context.locked_channel(Publication, &[]).await?.uri,
        )
        .await
    });

    rules.add(
        "4.2",
        "wrong-password",
        "The right user name with a wrong password unlocks nothing",
        |context| async move {
            expect_no_access(
                &context,
                &context.wrong_password,
                &context.locked_channel(Publication, &[&context.guest.token]).await?.uri,
            )
            .await
        },
    );

    let text = "Deleting a locked channel without its token is a ChannelFault, and deletes nothing";
    rules.add("5.2.4", "delete-channel-wrong-token", text, |context| async move {
        let uri = context.locked_channel(Publication, &[]).await?.uri;
        context.expect_fault(
            "DeleteChannel",
            context.guest.client.delete_channel(&uri).await,
            FaultKind::Channel,
            404,
        )?;
        expect_access(&context.owner.client, &uri).await
    });

    rules.add(
        "5.2.6",
        "get-channels-locked",
        "A locked channel is listed only to those who hold its token",
        |context| async move {
            let uri = context.locked_channel(Publication, &[]).await?.uri;
            ensure_eq("Listed with its token", is_listed(&context.owner.client, &uri).await?, true)?;
            ensure_eq("Listed with another token", is_listed(&context.guest.client, &uri).await?, false)?;
            ensure_eq("Listed without a token", is_listed(&context.anonymous, &uri).await?, false)
        },
    );

    rules.add(
        "5.2.6",
        "get-channels-open",
        "An open channel is listed whatever token the caller sends",
        |context| async move {
            let uri = context.open_channel(Publication).await?.uri;
            context.locked_channel(Publication, &[]).await?;
            ensure_eq("Listed with a token", is_listed(&context.owner.client, &uri).await?, true)?;
            ensure_eq("Listed without a token", is_listed(&context.anonymous, &uri).await?, true)
        },
    );
}

fn adding(rules: &mut Rules) {
    rules.add(
        "5.2.2",
        "add-tokens",
        "An added token unlocks the channel, and so do the earlier ones",
        |context| async move {
            let uri = context.locked_channel(Publication, &[]).await?.uri;
            context
                .owner
                .client
                .add_tokens(&uri, [context.guest.token.clone()])
                .await
                .during("AddSecurityTokens")?;
            expect_access(&context.owner.client, &uri).await?;
            expect_access(&context.guest.client, &uri).await
        },
    );

    rules.add(
        "5.2.2",
        "add-tokens-again",
        "Adding a token that is assigned already changes nothing",
        |context| async move {
            let uri = context.locked_channel(Publication, &[&context.guest.token]).await?.uri;
            context
                .owner
                .client
                .add_tokens(&uri, [context.guest.token.clone()])
                .await
                .during("AddSecurityTokens")?;
            context
                .owner
                .client
                .remove_tokens(&uri, [context.guest.token.clone()])
                .await
                .during("RemoveSecurityTokens")?;
            expect_no_access(&context, &context.guest.client, &uri).await
        },
    );

    let text = "Adding a token to a channel that does not exist is a ChannelFault";
    rules.add("5.2.2", "add-tokens-unknown-channel", text, |context| async move {
        let added = context.owner.client.add_tokens(context.uri(), [context.guest.token.clone()]).await;
        context.expect_fault("AddSecurityTokens", added, FaultKind::Channel, 404)
    });

    let text = "Adding a token without holding one of the channel's is a ChannelFault, and adds nothing";
    rules.add("5.2.2", "add-tokens-wrong-token", text, |context| async move {
        let uri = context.locked_channel(Publication, &[]).await?.uri;
        let added = context.guest.client.add_tokens(&uri, [context.guest.token.clone()]).await;
        context.expect_fault("AddSecurityTokens", added, FaultKind::Channel, 404)?;
        expect_no_access(&context, &context.guest.client, &uri).await
    });

    let text = "Adding a token to an open channel is an OperationFault, and leaves it open";
    rules.add("5.2.2", "add-tokens-open-channel", text, |context| async move {
        context.needs_v2()?;
        let may_secure = context.supported().is_some_and(|supported| supported.open_channel_securing);
        skip_unless(!may_secure, "discovery says that open channels can be secured")?;
        let uri = context.open_channel(Publication).await?.uri;
        let added = context.default_client.add_tokens(&uri, [context.guest.token.clone()]).await;
        context.expect_fault("AddSecurityTokens", added, FaultKind::Operation, 409)?;
        context.default_client.channel(&uri).await.during("GetChannel").map(drop)
    });
}

fn removing(rules: &mut Rules) {
    rules.add(
        "5.2.3",
        "remove-tokens",
        "A removed token no longer unlocks the channel, and the others do",
        |context| async move {
            let uri = context.locked_channel(Publication, &[&context.guest.token]).await?.uri;
            context
                .owner
                .client
                .remove_tokens(&uri, [context.guest.token.clone()])
                .await
                .during("RemoveSecurityTokens")?;
            expect_access(&context.owner.client, &uri).await?;
            expect_no_access(&context, &context.guest.client, &uri).await
        },
    );

    let text = "Removing tokens of which one is not assigned is a SecurityTokenFault, and removes none";
    rules.add("5.2.3", "remove-tokens-unassigned", text, |context| async move {
        let uri = context.locked_channel(Publication, &[&context.guest.token]).await?.uri;
        let tokens =
            [context.guest.token.clone(), isbm_client::Token::password("check-nobody", "never assigned")];
        let removed = context.owner.client.remove_tokens(&uri, tokens).await;
        context.expect_fault("RemoveSecurityTokens", removed, FaultKind::SecurityToken, 409)?;
        expect_access(&context.guest.client, &uri).await
    });

    let text = "Removing a token from a channel that does not exist is a ChannelFault";
    rules.add("5.2.3", "remove-tokens-unknown-channel", text, |context| async move {
        let removed = context.owner.client.remove_tokens(context.uri(), [context.guest.token.clone()]).await;
        context.expect_fault("RemoveSecurityTokens", removed, FaultKind::Channel, 404)
    });

    let text = "Removing a token without holding one of the channel's is a ChannelFault, and removes nothing";
    rules.add("5.2.3", "remove-tokens-wrong-token", text, |context| async move {
        let uri = context.locked_channel(Publication, &[&context.guest.token]).await?.uri;
        let removed = context.wrong_password.remove_tokens(&uri, [context.guest.token.clone()]).await;
        context.expect_fault("RemoveSecurityTokens", removed, FaultKind::Channel, 404)?;
        expect_access(&context.guest.client, &uri).await
    });

    for flow in ChannelKind::BOTH {
        let text = format!("Removing a token locks out the {flow} sessions that were opened with it");
        rules.add("4.2", format!("{flow}-token-revoked"), text, move |context| async move {
            let mut channel = context.locked_channel(flow, &[&context.guest.token]).await?;
            channel.client = context.guest.client.clone();
            let (poster, reader) = channel.pair(SessionOptions::default()).await?;
            poster.post("before").await?;
            reader.expect_first("before").await?;
            let removed =
                context.owner.client.remove_tokens(&channel.uri, [context.guest.token.clone()]).await;
            removed.during("RemoveSecurityTokens")?;
            context.expect_fault(
                "Posting",
                poster.try_post(NewMessage::labelled("after")).await,
                FaultKind::Session,
                404,
            )?;
            super::faults::expect_read_refusal(&context, &reader, 404).await
        });
    }
}
