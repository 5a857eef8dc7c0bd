//! Tokens, roles and switches.

use super::*;
use crate::SessionKind::*;

on_every_store!(
    a_removed_token_locks_its_sessions_out_at_once,
    a_stranger_learns_nothing_of_a_secured_channel,
    tokens_are_a_set_and_are_removed_all_or_none,
    a_digest_proves_a_password_once,
    roles_are_granted_on_prefixes,
    switches_close_creation_and_keep_a_token,
);

async fn secured(bus: &Bus, names: &[&str]) -> ChannelUri {
    let tokens: Vec<_> = names.iter().map(|name| token(name)).collect();
    bus.create_channel(&Caller::administrator(), Channel::new(uri("/s"), ChannelType::Publication), &tokens)
        .await
        .unwrap();
    uri("/s")
}

async fn a_removed_token_locks_its_sessions_out_at_once(rig: &Rig) {
    let bus = rig.bus().await;
    let channel = secured(&bus, &["erp", "mes"]).await;
    let session =
        bus.open_session(&user("erp"), &channel, SessionSpec::new(Publication)).await.unwrap().to_string();
    bus.post_publication(&user("erp"), &session, text("1")).await.unwrap();
    bus.remove_tokens(&user("mes"), &channel, &[token("erp")]).await.unwrap();
    assert_eq!(
        bus.read(&user("erp"), &session, Subscription, ReadOptions::default()).await,
        Err(Error::NoSession)
    );
    assert_eq!(bus.post_publication(&user("erp"), &session, text("2")).await, Err(Error::NoSession));
    bus.add_tokens(&user("mes"), &channel, &[token("erp")]).await.unwrap();
    let caller = user("erp");
    assert!(bus.post_publication(&caller, &session, text("3")).await.is_ok() && !caller.was_refused());
}

async fn a_stranger_learns_nothing_of_a_secured_channel(rig: &Rig) {
    let bus = rig.bus().await;
    let channel = secured(&bus, &["erp"]).await;
    let session =
        bus.open_session(&user("erp"), &channel, SessionSpec::new(Publication)).await.unwrap().to_string();
    for stranger in [anyone(), user("mes"), anyone().proving(Token::password("erp", "wrong"))] {
        assert_eq!(
            bus.open_session(&stranger, &channel, SessionSpec::new(ConsumerRequest)).await,
            Err(Error::NoChannel)
        );
        assert_eq!(bus.remove(&stranger, &session, Subscription, None, None).await, Err(Error::NoSession));
        assert_eq!(bus.channels(&stranger).await.unwrap().len(), 2);
        assert!(stranger.was_refused());
    }
    assert_eq!(
        bus.remove(&user("erp"), &session, Subscription, None, None).await,
        Err(Error::WrongSessionKind(Publication))
    );
    assert_eq!(bus.channels(&user("erp")).await.unwrap().len(), 3);
}

async fn tokens_are_a_set_and_are_removed_all_or_none(rig: &Rig) {
    let bus = rig.bus().await;
    let (channel, erp) = (secured(&bus, &["erp", "erp"]).await, user("erp"));
    bus.add_tokens(&erp, &channel, &[token("erp"), token("mes")]).await.unwrap();
    assert_eq!(
        bus.remove_tokens(&erp, &channel, &[token("mes"), token("lims")]).await,
        Err(Error::UnknownToken)
    );
    assert_eq!(bus.channel(&user("mes"), &channel).await.unwrap().tokens, 2);
    bus.remove_tokens(&erp, &channel, &[token("mes"), token("erp"), token("erp")]).await.unwrap();
    assert_eq!(bus.channel(&user("anybody"), &channel).await.unwrap().tokens, 0);
    assert_eq!(bus.add_tokens(&erp, &channel, &[token("erp")]).await, Err(Error::OpenChannel));
}

async fn a_digest_proves_a_password_once(rig: &Rig) {
    let bus = rig.bus().await;
    let channel = secured(&bus, &["erp"]).await;
    let try_digest = async |nonce: &str, created: &str, password: &str| {
        let hash = ring::digest::digest(
            &ring::digest::SHA1_FOR_LEGACY_USE_ONLY,
            format!("{nonce}{created}{password}").as_bytes(),
        );
        let (username, digest) = ("erp".into(), hash.as_ref().into());
        let digest = PasswordDigest {
            username,
            digest,
            nonce: nonce.into(),
            created: created.into(),
            stale_at: START + 1_000,
        };
        bus.channel(&anyone().with_digest(digest), &channel).await.is_ok()
    };
    assert!(!try_digest("n1 ", "noon", "wrong").await);
    assert!(try_digest("n1 ", "noon", "password of erp").await);
    assert!(!try_digest("n1 ", "noon", "password of erp").await);
    assert!(!try_digest("n1 ", "later", "password of erp").await);
    assert!(!try_digest("n1", " noon", "password of erp").await, "the same digest, cut elsewhere");
    assert!(try_digest("n2", "noon", "password of erp").await);
}

async fn roles_are_granted_on_prefixes(rig: &Rig) {
    let bus = rig.bus().await;
    let granted = |role, prefix: &str| anyone().limited_to([Grant { role, prefix: prefix.into() }].into());
    let (reader, poster) = (granted(Role::Subscribe, "/p"), bus.publisher().await);
    assert!(bus.open_session(&reader, &uri("/p"), on_topic(Subscription)).await.is_ok());
    assert_eq!(bus.post_publication(&reader, &poster, text("1")).await, Err(Error::NoSession));
    assert_eq!(
        bus.post_publication(&granted(Role::Publish, "/q"), &poster, text("1")).await,
        Err(Error::NoSession)
    );
    assert_eq!(bus.delete_channel(&reader, &uri("/p")).await, Err(Error::NoChannel));
    assert_eq!(bus.channels(&reader).await.unwrap().len(), 1);
    let new = || Channel::new(uri("/p/new"), ChannelType::Request);
    assert!(matches!(bus.create_channel(&reader, new(), &[]).await, Err(Error::Forbidden(_))));
    assert_eq!(bus.create_channel(&granted(Role::ManageChannels, "/p/"), new(), &[]).await, Ok(()));
}

async fn switches_close_creation_and_keep_a_token(rig: &Rig) {
    let new = || Channel::new(uri("/new"), ChannelType::Request);
    let bus = rig.bus_with(|settings| settings.channel_creation = false).await;
    assert!(matches!(bus.create_channel(&anyone(), new(), &[token("erp")]).await, Err(Error::Forbidden(_))));
    let bus = rig.bus_with(|settings| settings.token_required = true).await;
    assert!(names(bus.create_channel(&anyone(), new(), &[]).await, "SecurityToken"));
    let channel = secured(&bus, &["erp"]).await;
    assert_eq!(bus.remove_tokens(&user("erp"), &channel, &[token("erp")]).await, Err(Error::LastToken));
}
