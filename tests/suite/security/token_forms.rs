//! Digests, timestamps, bearer tokens and JWTs.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::{SignedDuration, Timestamp};
use ring::{digest, hmac, rand, signature};
use serde_json::{Value, json};

use crate::rig::Binding::Rest;
use crate::rig::{Authority, Binding, Caller, Operation, start};

fn time(seconds_from_now: i64) -> String {
    (Timestamp::now() + SignedDuration::from_secs(seconds_from_now)).to_string()
}

fn digest_token(username: &str, password: &str, nonce: &str, created: &str) -> String {
    let proof = BASE64_STANDARD.encode(digest::digest(
        &digest::SHA1_FOR_LEGACY_USE_ONLY,
        format!("{nonce}{created}{password}").as_bytes(),
    ));
    let kind =
        "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-username-token-profile-1.0#PasswordDigest";
    format!(
        "<wsse:UsernameToken><wsse:Username>{username}</wsse:Username><wsse:Password Type='{kind}'>{proof}</wsse:Password><wsse:Nonce>{}</wsse:Nonce><wsu:Created>{created}</wsu:Created></wsse:UsernameToken>",
        BASE64_STANDARD.encode(nonce)
    )
}

#[tokio::test]
async fn a_digest_is_good_once_and_only_while_fresh() {
    for binding in Binding::SOAP {
        let (_server, caller) = start("admin = 'root:pw'").await;
        caller.create("/s", "Request", &[("erp", "pw")]).await;
        for (user, operation) in
            [("erp", Operation::get_channel("/s")), ("root", Operation::security_details())]
        {
            let passes =
                async |token: &str| caller.security(token).call(binding, &operation).await.status == 200;
            let first = digest_token(user, "pw", &format!("{user}-1"), &time(0));
            assert!(passes(&first).await && !passes(&first).await);
            for (password, nonce, age, expected) in [
                ("pw", "1", 1, false),
                ("pw", "2", 200, true),
                ("pw", "3", -200, true),
                ("pw", "4", 400, false),
                ("pw", "5", -400, false),
                ("no", "6", 0, false),
            ] {
                assert_eq!(
                    passes(&digest_token(user, password, &format!("{user}-{nonce}"), &time(-age))).await,
                    expected,
                    "{user} {nonce}"
                );
            }
            assert!(
                !passes(&digest_token(user, "pw", "", &time(0))).await
                    && !passes(&digest_token(user, "pw", "7", "")).await
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_nonce_that_one_server_has_seen_is_refused_by_another() {
    let (folder, database) = (tempfile::tempdir().unwrap(), isbm_test_postgres::new_database());
    let config = format!("store = '{database}'\nkey_file = '{}'", folder.path().join("key").display());
    let ((_one, first), (_other, second)) = (start(&config).await, start(&config).await);
    first.create("/s", "Request", &[("erp", "pw")]).await;
    let (token, get) = (digest_token("erp", "pw", "1", &time(0)), Operation::get_channel("/s"));
    second.security(&token).call(Binding::Soap11, &get).await.expect(200);
    first.security(&token).call(Binding::Soap11, &get).await.expect(500);
    first.security(&digest_token("erp", "pw", "2", &time(0))).call(Binding::Soap11, &get).await.expect(200);
}

#[tokio::test]
async fn a_timestamp_is_honoured() {
    let (_server, caller) = start("").await;
    for (created, expires, fault) in [
        (-10, Some(200), None),
        (-900, Some(200), None),
        (-10, None, None),
        (-60, Some(-1), Some("expired")),
        (400, Some(900), Some("future")),
        (-400, None, Some("too old")),
    ] {
        let expires = expires
            .map(|seconds| format!("<wsu:Expires>{}</wsu:Expires>", time(seconds)))
            .unwrap_or_default();
        let stamped = caller.security(&format!(
            "<wsu:Timestamp><wsu:Created>{}</wsu:Created>{expires}</wsu:Timestamp>",
            time(created)
        ));
        for binding in Binding::SOAP {
            let reply = stamped.call(binding, &Operation::get_channels()).await;
            match fault {
                Some(words) => reply.refused_for(words),
                None => drop(reply.ok()),
            }
        }
    }
}

async fn opens(caller: &Caller, bearer: &str) -> bool {
    let mut statuses = Vec::new();
    for binding in Binding::ALL {
        statuses.push(
            caller
                .header("authorization", format!("Bearer {bearer}"))
                .call(binding, &Operation::get_channel("/s"))
                .await
                .status
                == 200,
        );
    }
    assert!(statuses.iter().all(|status| *status == statuses[0]));
    statuses[0]
}

#[tokio::test]
async fn an_opaque_bearer_token_works_on_every_binding() {
    let (_server, caller) = start("").await;
    caller
        .rest(
            "POST",
            "/channels",
            json!({ "uri": "/s", "channelType": "Request", "securityTokens": [{ "token": "k.3.y" }] }),
        )
        .await
        .expect(201);
    assert!(opens(&caller, "k.3.y").await && !opens(&caller, "k.3.Y").await);
}

pub(super) fn jwt(algorithm: &str, changes: Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let mut claims = json!({ "iss": "idp", "aud": ["other", "bus"], "sub": "erp", "exp": Timestamp::now().as_second() + 600 });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let signed = [json!({ "alg": algorithm }), claims]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(sign(signed.as_bytes())))
}

fn es256(key: &rcgen::KeyPair) -> impl Fn(&[u8]) -> Vec<u8> + Copy {
    move |signed| {
        let random = rand::SystemRandom::new();
        let key = signature::EcdsaKeyPair::from_pkcs8(
            &signature::ECDSA_P256_SHA256_FIXED_SIGNING,
            &key.serialize_der(),
            &random,
        )
        .unwrap();
        key.sign(&random, signed).unwrap().as_ref().to_vec()
    }
}

pub(super) fn hs256(secret: &str) -> impl Fn(&[u8]) -> Vec<u8> {
    move |signed| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), signed).as_ref().to_vec()
}

#[tokio::test]
async fn a_jwt_needs_a_configured_key_issuer_audience_and_algorithm() {
    const SECRET: &str = "thirty-two bytes of shared secret";
    let (files, [in_pem, in_set, foreign]) = (
        Authority::new(),
        [(); 3].map(|()| rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()),
    );
    files.write("idp.pem", &in_pem.public_key_pem());
    let [x, y] = [1..33, 33..65].map(|half| BASE64_URL_SAFE_NO_PAD.encode(&in_set.public_key_raw()[half]));
    files
        .write("idp.json", &json!({ "keys": [{ "kty": "EC", "crv": "P-256", "x": x, "y": y }] }).to_string());
    let config = format!(
        "[jwt]\nissuer = 'idp'\naudience = 'bus'\nalgorithms = ['ES256', 'HS256']\nkeys = ['idp.pem', 'idp.json']\nsecret = '{SECRET}'"
    );
    let server = files.serve(&config).await.unwrap();
    let caller = Caller::new(server.url());
    caller
        .rest(
            "POST",
            "/channels",
            json!({ "uri": "/s", "channelType": "Request", "securityTokens": [{ "subject": "erp" }] }),
        )
        .await
        .expect(201);

    let (now, signed) = (Timestamp::now().as_second(), |changes| jwt("ES256", changes, es256(&in_pem)));
    for token in [
        signed(json!({})),
        signed(json!({ "aud": "bus" })),
        jwt("ES256", json!({}), es256(&in_set)),
        jwt("HS256", json!({}), hs256(SECRET)),
    ] {
        assert!(opens(&caller, &token).await, "{token}");
    }
    for token in [
        signed(json!({ "sub": "mes" })),
        signed(json!({ "iss": "other" })),
        signed(json!({ "aud": "other" })),
        signed(json!({ "exp": now - 100 })),
        signed(json!({ "exp": null })),
        signed(json!({ "nbf": now + 500 })),
        jwt("ES256", json!({}), es256(&foreign)),
        jwt("ES384", json!({}), es256(&in_pem)),
        jwt("HS256", json!({}), hs256(&in_pem.public_key_pem())),
        jwt("none", json!({}), |_| Vec::new()),
        "erp".to_owned(),
    ] {
        assert!(!opens(&caller, &token).await, "{token}");
    }
}

#[tokio::test]
async fn an_rsa_key_verifies_from_pem_and_from_a_key_set() {
    // Signed once with openssl, by a key that was then thrown away. It expires in 2200.
    let fixture: Value = serde_json::from_str(include_str!("rs256.json")).unwrap();
    for form in ["pem", "jwks"] {
        let files = Authority::new();
        files.write("key", &fixture[form].as_str().map_or_else(|| fixture[form].to_string(), Into::into));
        let channel = "[[channel]]\nuri = '/s'\ntype = 'Request'\ntokens = [{ jwt_subject = 'erp' }]";
        let server = files
            .serve(&format!(
                "[jwt]\nissuer = 'idp'\naudience = 'bus'\nalgorithms = ['RS256']\nkeys = ['key']\n{channel}"
            ))
            .await
            .unwrap();
        let (caller, token) = (Caller::new(server.url()), fixture["token"].as_str().unwrap());
        assert!(opens(&caller, token).await && !opens(&caller, &token[..token.len() - 4]).await);
    }
}

#[tokio::test]
async fn guessing_is_slowed_and_the_rightful_user_still_gets_in() {
    let (_server, caller) = start("").await;
    caller.create("/s", "Request", &[("erp", "right")]).await;
    let started = std::time::Instant::now();
    for guess in 0..25 {
        caller.login("erp", &guess.to_string()).call(Rest, &Operation::get_channel("/s")).await.expect(404);
    }
    // Only a lower bound, which no load can break.
    assert!(started.elapsed().as_millis() >= 1000);
    caller.login("erp", "right").call(Rest, &Operation::get_channel("/s")).await.expect(200);
}
