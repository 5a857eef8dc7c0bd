//! What a caller is told when its credentials are missing or out of date.

use isbm_client::{Binding as SdkBinding, Client, ErrorKind};
use jiff::Timestamp;
use serde_json::json;

use super::token_forms::{hs256, jwt};
use crate::rig::Binding::Rest;
use crate::rig::{Binding, Kind, Operation, start};

const LOCKED: &str =
    "[[channel]]\nuri = '/locked'\ntype = 'Publication'\ntokens = [{ username = 'erp', password = 'pw' }]\n";
const ERP: &str = "[[identity]]\nname = 'erp'\nusername = 'erp'\npassword = 'pw'\n";
const BASIC: &str = r#"Basic realm="ISBM", charset="UTF-8""#;

#[tokio::test]
async fn by_default_the_fault_says_that_no_credentials_came() {
    let (_server, stranger) = start(LOCKED).await;
    let read = Operation::read(Kind::Subscription, "00000000-0000-4000-8000-000000000000", "");
    for operation in [Operation::get_channel("/locked"), Operation::get_channel("/missing"), read.clone()] {
        for binding in Binding::ALL {
            let reply = stranger.call(binding, &operation).await;
            assert!(
                reply.reason().contains("none came") && reply.header("www-authenticate").is_empty(),
                "{reply:?}"
            );
            assert!(
                !stranger
                    .login("erp", "wrong")
                    .call(binding, &operation)
                    .await
                    .reason()
                    .contains("none came")
            );
        }
    }
    // Clients tell a missing session from an empty queue by these words.
    let reason = stranger.call(Rest, &read).await.expect(404).reason();
    assert!(reason.contains("session") && !reason.contains("message"));
}

#[tokio::test]
async fn only_a_caller_without_credentials_is_challenged() {
    for (config, wrong_password) in [
        (format!("challenge = true\n{LOCKED}"), 404),
        (format!("allow_list = true\n{LOCKED}{ERP}"), 403),
        (format!("{LOCKED}{ERP}roles.publish = ['']"), 403),
    ] {
        let (_server, stranger) = start(&config).await;
        for binding in Binding::ALL {
            for operation in [Operation::get_channel("/locked"), Operation::security_details()] {
                let reply = stranger.call(binding, &operation).await.expect(401);
                assert_eq!(reply.header("www-authenticate"), BASIC, "{config}");
            }
            stranger.call(binding, &Operation::supported_operations()).await.ok();
            stranger.login("erp", "pw").call(binding, &Operation::get_channel("/locked")).await.ok();
        }
        stranger
            .login("erp", "wrong")
            .call(Rest, &Operation::get_channel("/locked"))
            .await
            .expect(wrong_password);
    }
}

#[tokio::test]
async fn with_challenges_an_open_channel_still_needs_no_credentials() {
    let (_server, stranger) = start("challenge = true").await;
    let (publisher, subscriber) = stranger.publisher_and_subscriber().await;
    stranger.take(Rest, &subscriber).await.expect(404);
    stranger.publish(&publisher, "x").await;
    stranger.take(Rest, &subscriber).await.expect(200);
}

#[tokio::test]
async fn a_stale_jwt_is_an_invalid_token_and_not_a_lost_session() {
    const SECRET: &str = "thirty-two bytes of shared secret";
    let config = format!(
        "[jwt]\nissuer = 'idp'\naudience = 'bus'\nalgorithms = ['HS256']\nsecret = '{SECRET}'\n\
         [[channel]]\nuri = '/s'\ntype = 'Publication'\ntokens = [{{ jwt_subject = 'erp' }}]"
    );
    let (server, stranger) = start(&config).await;
    let holder = |token: &str| stranger.header("authorization", format!("Bearer {token}"));
    let now = Timestamp::now().as_second();
    let [fresh, expired, early] = [json!({}), json!({ "exp": now - 100 }), json!({ "nbf": now + 500 })]
        .map(|claims| jwt("HS256", claims, hs256(SECRET)));
    let session = holder(&fresh).open(Kind::Subscription, "/s").await;

    for (token, cause) in [(&expired, "has expired"), (&early, "not valid yet")] {
        for operation in
            [Operation::read(Kind::Subscription, &session, ""), Operation::get_channel("/missing")]
        {
            for binding in Binding::ALL {
                let reply = holder(token).call(binding, &operation).await.expect(401);
                assert!(reply.header("www-authenticate").contains(r#"error="invalid_token""#));
                assert!(reply.reason().contains(cause), "{reply:?}");
            }
        }
    }
    for binding in [SdkBinding::Rest, SdkBinding::Soap12] {
        let client = Client::builder(server.url()).binding(binding).bearer(&expired).connect().await.unwrap();
        let error = client.publisher("/s").await.unwrap_err();
        assert_eq!((error.kind(), error.status()), (ErrorKind::Refused, Some(401)));
        assert!(error.to_string().contains("JWT is refused, since it has expired"), "{error}");
    }

    let forged = jwt("HS256", json!({ "exp": now - 100 }), hs256("another secret"));
    holder(&forged).call(Rest, &Operation::get_channel("/s")).await.expect(404);
    stranger.create("/open", "Publication", &[]).await;
    holder(&expired).call(Rest, &Operation::get_channel("/open")).await.ok();
    holder(&fresh).call(Rest, &Operation::close(Kind::Subscription, &session)).await.ok();
}
