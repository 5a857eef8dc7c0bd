//! Pull points, and subscriptions that are delivered to them inside the bus.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use futures_util::future::join_all;
use ring::hmac;
use serde_json::json;

use super::{NOT_CREATED, UNKNOWN};
use crate::protocols::plant::{Plant, Store};
use crate::protocols::wire::*;
use crate::rig::{Binding, Kind, Operation, eventually};

validated_on_every_store!(
    a_pull_point_gives_back_what_it_was_sent_up_to_the_maximum,
    concurrent_callers_get_each_message_exactly_once,
    a_full_pull_point_holds_its_subscription_back_and_nothing_is_lost,
    a_pull_point_is_guarded_by_its_creators_password_in_either_form,
    a_subscription_ends_once_its_pull_point_is_gone,
    a_publication_expires_in_a_pull_point_too,
    no_list_or_status_shows_a_pull_points_id,
);

const REFUSED: &str = "UnableToCreatePullPointFault";

/// Waits until no subscription holds a message. It needs the administrator `root:toor`.
pub(super) async fn until_all_is_pushed(plant: &Plant) {
    eventually("all is pushed", async || {
        let sessions = plant.rest.login("root", "toor").get("/admin/sessions").await.ok().json();
        sessions["sessions"]
            .as_array()
            .unwrap()
            .iter()
            .all(|session| session["listener"].is_null() || session["depth"] == 0)
    })
    .await;
}

fn numbered(numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| notification("", &format!("<m>{number}</m>"))).collect()
}

async fn a_pull_point_gives_back_what_it_was_sent_up_to_the_maximum(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let pull_point = peer.pull_point().await;
    let whole = "<w:NotificationMessage><w:SubscriptionReference><a:Address>urn:s</a:Address><a:ReferenceParameters><p:Id>9</p:Id></a:ReferenceParameters></w:SubscriptionReference>\
        <w:Topic Dialect='urn:vendor'>q:any thing</w:Topic><w:ProducerReference><a:Address>urn:from</a:Address></w:ProducerReference><w:Message><m>0</m></w:Message></w:NotificationMessage>";
    peer.wsn(&pull_point, "Notify", &format!("{whole}{}", numbered(1..5))).await.expect(202);
    let get = async |most: &str| {
        peer.wsn(&pull_point, "GetMessages", &format!("<w:MaximumNumber>{most}</w:MaximumNumber>")).await
    };
    assert_fault(&get("-1").await, "UnableToGetMessagesFault");
    assert_eq!(get("0").await.ok().element("m"), None);
    let first = get("2").await.text;
    assert_eq!(
        [texts_of(&first, "m"), texts_of(&first, "Address")].concat(),
        ["0", "1", "urn:s", "urn:from"]
    );
    assert_eq!([texts_of(&first, "Id"), texts_of(&first, "Topic")].concat(), ["9", "q:any thing"]);
    assert!(first.contains(r#"Dialect="urn:vendor""#) && first.contains(r#"xmlns:q="http://q/""#));
    assert_eq!(texts_of(&get(&"9".repeat(30)).await.text, "m"), ["2", "3", "4"]);
    peer.wsn(&pull_point, "Notify", &whole.replace("urn:from", &"x".repeat(20_000))).await.expect(400);
    peer.assert_empty(&pull_point).await;
    peer.wsn(&pull_point, "DestroyPullPoint", "").await.ok();
    for operation in ["GetMessages", "DestroyPullPoint"] {
        assert_fault(&peer.wsn(&pull_point, operation, "").await, UNKNOWN);
    }
}

async fn concurrent_callers_get_each_message_exactly_once(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let pull_point = peer.collect("/c", "").await;
    let posting = peer.wsn(&producer("/c"), "Notify", &numbered(0..60)).await;
    posting.expect(202);
    let mut all = Vec::new();
    for share in join_all((0..4).map(|_| peer.pull(&pull_point, 15))).await {
        let share: Vec<usize> = share.iter().map(|text| text.parse().unwrap()).collect();
        assert!(share.is_sorted());
        all.extend(share);
    }
    all.sort_unstable();
    assert_eq!(all, (0..60).collect::<Vec<_>>());
    peer.assert_empty(&pull_point).await;
}

async fn a_full_pull_point_holds_its_subscription_back_and_nothing_is_lost(store: Store) {
    let plant = Plant::start(store, "admin = 'root:toor'\nlimits.queue_messages = 2").await;
    let (peer, pull_point) = (&plant.peer, plant.peer.collect("/c", "").await);
    peer.wsn(&producer("/c"), "Notify", &numbered(0..2)).await.expect(202);
    until_all_is_pushed(&plant).await;
    peer.wsn(&producer("/c"), "Notify", &numbered(2..4)).await.expect(202);
    for address in [&producer("/c"), &pull_point] {
        peer.wsn(address, "Notify", &numbered(4..5)).await.expect(503);
    }
    assert_eq!(peer.pull(&pull_point, 4).await, ["0", "1", "2", "3"]);
    peer.assert_empty(&pull_point).await;
}

async fn a_pull_point_is_guarded_by_its_creators_password_in_either_form(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    rest.create("/s", "Publication", &[("erp", "one"), ("mes", "two")]).await;
    let owners = [peer.login("erp", "one"), peer.digest("erp", "one", 0)];
    for creator in &owners {
        let pull_point = creator.collect("/s", "").await;
        for stranger in [peer.clone(), peer.digest("mes", "two", 0)] {
            for (operation, children) in
                [("GetMessages", ""), ("DestroyPullPoint", ""), ("Notify", &numbered(0..1))]
            {
                assert_fault(&stranger.wsn(&pull_point, operation, children).await, UNKNOWN);
            }
            for address in [pull_point.clone(), pull_point.replace("127.0.0.1", "localhost")] {
                assert_fault(&stranger.try_subscribe("/c", &address, "").await, NOT_CREATED);
            }
        }
        for owner in &owners {
            owner.notify(&producer("/s"), "", "<m>1</m>").await;
            assert_eq!(owner.pull(&pull_point, 1).await, ["1"]);
        }
    }
    // None of these could be checked later, and none may give a pull point without a guard.
    for unproved in [peer.digest("erp", "guess", 0), peer.digest("erp", "one", 86_400)] {
        assert_fault(&unproved.wsn("/wsn/pull-points", "CreatePullPoint", "").await, REFUSED);
    }
}

#[tokio::test]
async fn where_strangers_cannot_create_channels_only_a_subscriber_gets_a_pull_point() {
    let config = "channel_creation = false\n[[channel]]\nuri = '/s'\ntype = 'Publication'\ntokens = [{ username = 'erp', password = 'one' }]";
    let (server, _) = crate::rig::start(config).await;
    let peer = Peer::new(server.url());
    for stranger in [peer.clone(), peer.login("erp", "guess")] {
        assert_fault(&stranger.wsn("/wsn/pull-points", "CreatePullPoint", "").await, REFUSED);
    }
    peer.digest("erp", "one", 0).collect("/s", "").await;
}

#[tokio::test]
async fn a_pull_point_made_with_a_jwt_belongs_to_its_subject() {
    const SECRET: &str = "thirty-two bytes of shared secret";
    let config =
        format!("[jwt]\nissuer = 'idp'\naudience = 'bus'\nalgorithms = ['HS256']\nsecret = '{SECRET}'");
    let Plant { peer, .. } = &Plant::start(Store::Memory, &config).await;
    let bearing = |subject: &str, lifetime: i64| {
        let claims = json!({ "iss": "idp", "aud": "bus", "sub": subject, "exp": jiff::Timestamp::now().as_second() + lifetime });
        let signed = [json!({ "alg": "HS256" }), claims]
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let signature = BASE64_URL_SAFE_NO_PAD
            .encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes()), signed.as_bytes()));
        let mut peer = peer.clone();
        peer.http = peer.http.header("authorization", format!("Bearer {signed}.{signature}"));
        peer
    };
    let pull_point = bearing("erp", 600).pull_point().await;
    bearing("erp", 6_000).assert_empty(&pull_point).await;
    for stranger in [peer.clone(), bearing("mes", 600)] {
        assert_fault(&stranger.wsn(&pull_point, "GetMessages", "").await, UNKNOWN);
    }
    let expired = bearing("erp", -6_000).wsn(&pull_point, "GetMessages", "").await.expect(401);
    assert_fault(&expired, "UnableToGetMessagesFault");
}

#[tokio::test]
async fn a_reply_has_as_many_as_were_asked_for_up_to_half_the_bytes_in_flight() {
    let Plant { rest, peer, .. } = &Plant::start(Store::Memory, "[http]\nin_flight_bytes = 25_000_000").await;
    let pull_point = peer.pull_point().await;
    let path = &pull_point[pull_point.find("/wsn/").unwrap()..];
    // Sent past the peer, which would keep these for validation.
    let call = async |operation: &str, children: &str| {
        let body = crate::rig::envelope(
            Binding::Soap11,
            "",
            &format!("<w:{operation} xmlns:w='{WSNT}'>{children}</w:{operation}>"),
        );
        rest.send("POST", path, body).await.ok().text.matches("</m>").count()
    };
    for _ in 0..24 {
        call("Notify", &notification("", &format!("<m>{}</m>", "x".repeat(1_000_000)))).await;
    }
    assert_eq!(call("GetMessages", "<w:MaximumNumber>10</w:MaximumNumber>").await, 10);
    assert_eq!([call("GetMessages", "").await, call("GetMessages", "").await], [12, 2]);
}

async fn a_subscription_ends_once_its_pull_point_is_gone(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let pull_point = peer.pull_point().await;
    let subscription = peer.subscribe("/c", &pull_point, "").await;
    peer.wsn(&pull_point, "DestroyPullPoint", "").await.ok();
    assert_fault(&peer.try_subscribe("/c", &pull_point, "").await, NOT_CREATED);
    peer.notify(&producer("/c"), "", "<m/>").await;
    eventually("it ends", async || {
        peer.wsn(&subscription, "GetResourceProperty", "w:Filter").await.element(UNKNOWN).is_some()
    })
    .await;
}

async fn a_publication_expires_in_a_pull_point_too(store: Store) {
    let plant = Plant::start(store, "admin = 'root:toor'").await;
    let (pull_point, poster) =
        (plant.peer.collect("/c", "").await, plant.rest.open(Kind::Publication, "/c").await);
    for (text, expiry) in [("short", "PT1H"), ("long", "PT3H")] {
        plant
            .rest
            .id(
                Binding::Rest,
                Operation::post(Kind::Publication, &poster, "", text).and("expiry", "Expiry", expiry),
            )
            .await;
    }
    until_all_is_pushed(&plant).await;
    plant.advance(2 * 3_600);
    assert_eq!(plant.peer.pull(&pull_point, 1).await, ["long"]);
}

async fn no_list_or_status_shows_a_pull_points_id(store: Store) {
    let plant = Plant::start(store, "admin = 'root:toor'\ncallbacks.deny = ['0.0.0.0/0', '::/0']").await;
    let (peer, operator) = (&plant.peer, plant.rest.login("root", "toor"));
    let pull_point = peer.pull_point().await;
    // Under another name it is still ours: no call is allowed here, and the message comes.
    peer.subscribe("/c", &pull_point.replace("127.0.0.1", "localhost"), "").await;
    peer.notify(&producer("/c"), "", "<m>1</m>").await;
    until_all_is_pushed(&plant).await;
    let mut shown = Vec::new();
    for path in ["/channels", "/admin/status", "/admin/sessions", "/metrics"] {
        shown.push(operator.get(path).await.ok().text);
    }
    for revision in Revision::ALL {
        shown.push(peer.login("root", "toor").isbm(revision, "GetChannels", &[]).await.ok().text);
    }
    for text in shown {
        assert!(!text.contains(&pull_point[pull_point.len() - 12..]) && !text.contains("private:"), "{text}");
    }
    assert_eq!(peer.pull(&pull_point, 1).await, ["1"]);
}
