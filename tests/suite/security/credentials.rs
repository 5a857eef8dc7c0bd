//! Every operation, on every binding, against every way of lacking the right to it.

use crate::rig::Binding::Rest;
use crate::rig::Kind::{ConsumerRequest, ProviderRequest, Publication, Subscription};
use crate::rig::{Authority, Binding, Caller, Kind, Operation, start};

const ROLES: [&str; 6] = ["administer", "manage-channels", "publish", "subscribe", "request", "respond"];

/// Two channels, and a session of each kind with a message waiting for each reader.
struct Scene {
    channels: [&'static str; 2],
    sessions: [String; 4],
    publication: String,
    request: String,
}

fn role(kind: Kind) -> &'static str {
    ROLES[2 + [Publication, Subscription, ConsumerRequest, ProviderRequest]
        .iter()
        .position(|other| *other == kind)
        .unwrap()]
}

impl Scene {
    async fn set(owner: &Caller, logins: &[(&str, &str)]) -> Self {
        let channels = ["/plant/p", "/plant/r"];
        owner.create(channels[0], "Publication", logins).await;
        owner.create(channels[1], "Request", logins).await;
        let mut sessions = Kind::ALL.map(|_| String::new());
        for (index, kind) in Kind::ALL.into_iter().enumerate() {
            sessions[index] = owner.open(kind, channels[index / 2]).await;
        }
        let publication = owner.publish(&sessions[0], "secret").await;
        let request = owner.id(Rest, Operation::post(ConsumerRequest, &sessions[3], "", "secret")).await;
        owner.id(Rest, Operation::post(ProviderRequest, &sessions[2], &request, "secret")).await;
        Self { channels, sessions, publication, request }
    }

    fn absent(&self) -> Self {
        let sessions = Kind::ALL.map(|_| "00000000-0000-4000-8000-000000000000".to_owned());
        Self {
            channels: ["/plant/x", "/plant/y"],
            sessions,
            publication: self.publication.clone(),
            request: self.request.clone(),
        }
    }

    /// The 23 operations on a channel or a session, each with the role that it needs, in an order in which
    /// all can succeed.
    fn operations(&self) -> Vec<(Option<&'static str>, Operation)> {
        let (uri, manage) = (self.channels[0], Some("manage-channels"));
        let mut all = vec![
            (None, Operation::get_channel(uri)),
            (manage, Operation::add_tokens(uri, &[("new", "pw")])),
            (manage, Operation::remove_tokens(uri, &[("new", "pw")])),
        ];
        for (index, (kind, session)) in Kind::ALL.into_iter().zip(&self.sessions).enumerate() {
            let mut own = vec![Operation::open(kind, self.channels[index / 2])];
            if kind != Subscription {
                own.push(Operation::post(kind, session, &self.request, "intruding"));
            }
            if kind != Publication {
                own.extend([
                    Operation::read(kind, session, &self.request),
                    Operation::remove(kind, session, &self.request),
                ]);
            }
            if matches!(kind, Publication | ConsumerRequest) {
                own.push(Operation::expire(
                    kind,
                    session,
                    if kind == Publication { &self.publication } else { &self.request },
                ));
            }
            all.extend(own.into_iter().map(|operation| (Some(role(kind)), operation)));
        }
        all.extend(
            Kind::ALL
                .into_iter()
                .zip(&self.sessions)
                .map(|(kind, session)| (Some(role(kind)), Operation::close(kind, session))),
        );
        all.push((manage, Operation::delete_channel(uri)));
        assert_eq!(all.len(), 23);
        all
    }

    /// Each operation that `wanted` picks must get the very reply that it gets where nothing exists.
    async fn assert_hidden_from(&self, caller: &Caller, who: &str, wanted: impl Fn(Option<&str>) -> bool) {
        let mut pairs: Vec<_> = self
            .operations()
            .into_iter()
            .zip(self.absent().operations())
            .map(|((role, real), (_, absent))| (role, real, absent))
            .collect();
        // A check of the type that came first would give the channel or the session away.
        let absent = self.absent();
        pairs.push((
            Some("request"),
            Operation::open(ConsumerRequest, self.channels[0]),
            Operation::open(ConsumerRequest, absent.channels[0]),
        ));
        pairs.push((
            Some("publish"),
            Operation::read(Subscription, &self.sessions[0], ""),
            Operation::read(Subscription, &absent.sessions[0], ""),
        ));
        for (_, real, absent) in pairs.iter().filter(|(role, ..)| wanted(*role)) {
            for binding in Binding::ALL {
                let mut replies = [caller.call(binding, real).await, caller.call(binding, absent).await];
                replies.iter_mut().for_each(|reply| drop(reply.headers.remove("date")));
                let [real_reply, absent_reply] =
                    replies.map(|reply| (reply.status, reply.headers, reply.text));
                assert!(
                    real_reply.0 >= 400 && real_reply == absent_reply,
                    "{who}, {} on {binding:?}: {real_reply:?}",
                    real.name
                );
            }
        }
    }

    /// Shows that nothing was changed, and that the table's operations do work for their owner.
    async fn assert_intact(&self, owner: &Caller) {
        for (kind, session) in Kind::ALL.into_iter().zip(&self.sessions).skip(1) {
            let read = Operation::read(kind, session, &self.request);
            assert_eq!(owner.call(Rest, &read).await.json()["messageContent"]["content"], "secret");
            owner.call(Rest, &Operation::remove(kind, session, &self.request)).await.ok();
            owner.call(Rest, &read).await.expect(404);
        }
        for (_, operation) in self.operations() {
            owner.call(Binding::Soap11, &operation).await.ok();
        }
    }
}

#[tokio::test]
async fn without_the_channels_token_nothing_gets_through_or_shows_that_it_exists() {
    let (_server, stranger) = start("admin = 'root:pw'").await;
    let (owner, revoked) = (stranger.login("owner", "pw"), stranger.login("former", "pw"));
    let scene = Scene::set(&revoked, &[("owner", "pw"), ("former", "pw")]).await;
    for uri in scene.channels {
        owner.call(Rest, &Operation::remove_tokens(uri, &[("former", "pw")])).await.ok();
    }
    stranger.create("/other", "Publication", &[("neighbour", "pw")]).await;

    let bearer = stranger.header("authorization", "Bearer pw");
    let callers = [
        ("none", &stranger),
        ("wrong", &stranger.login("owner", "Pw")),
        ("revoked", &revoked),
        ("other channel", &stranger.login("neighbour", "pw")),
        ("bearer", &bearer),
    ];
    for (who, caller) in callers {
        scene.assert_hidden_from(caller, who, |_| true).await;
        for binding in Binding::ALL {
            assert!(
                !caller.call(binding, &Operation::get_channels()).await.ok().text.contains("/plant"),
                "{who}"
            );
            assert!(
                caller.call(binding, &Operation::security_details()).await.reason().contains("administrator"),
                "{who}"
            );
        }
    }
    scene.assert_hidden_from(&stranger.login("root", "pw"), "the administrator", |_| true).await;
    scene.assert_intact(&owner).await;
}

#[tokio::test]
async fn a_false_ticket_or_another_certificates_signature_does_not_show_what_exists() {
    let authority = Authority::new();
    // One entry: HTTP@R, of the name type 1, made at the time 0, with version 1 of an AES-128 key.
    let entry = [&b"\0\x01\0\x01R\0\x04HTTP\0\0\0\x01\0\0\0\0\x01\0\x11\0\x10"[..], &[7; 16]].concat();
    std::fs::write(authority.path("keytab"), [&[5, 2, 0, 0, 0, entry.len() as u8], &entry[..]].concat())
        .unwrap();
    let server = authority.serve("signature_ca = 'ca.pem'\nkerberos.keytab = 'keytab'").await.unwrap();
    let stranger = Caller::new(server.url());
    let owner = stranger.login("owner", "pw");
    let scene = Scene::set(&owner, &[("owner", "pw")]).await;
    let profile = "http://docs.oasis-open.org/wss/oasis-wss-kerberos-token-profile-1.1";
    let ticket = format!(
        "<wsse:BinarySecurityToken ValueType='{profile}#Kerberosv5_AP_REQ'>bgA=</wsse:BinarySecurityToken>"
    );
    let callers = [
        ("none", stranger.clone()),
        ("Negotiate", stranger.header("authorization", "Negotiate YAA=")),
        ("ticket", stranger.security(&ticket)),
    ];
    for (who, caller) in &callers {
        scene.assert_hidden_from(caller, who, |_| true).await;
    }
    let signing = isbm_client::Client::builder(server.url()).binding(isbm_client::Binding::Soap11);
    let signing =
        signing.sign_with(authority.read("bus.pem"), authority.read("bus.key"), None).build().unwrap();
    let refusal = async |uri: &str| signing.channel(uri).await.unwrap_err().to_string().replace(uri, "URI");
    assert_eq!(refusal("/plant/p").await, refusal("/plant/x").await);
    scene.assert_intact(&owner).await;
}

#[tokio::test]
async fn a_challenge_does_not_show_what_exists() {
    let (_server, stranger) = start("challenge = true").await;
    let owner = stranger.login("owner", "pw");
    let scene = Scene::set(&owner, &[("owner", "pw")]).await;
    scene.assert_hidden_from(&stranger, "none", |_| true).await;
    for (_, operation) in scene.operations() {
        for binding in Binding::ALL {
            stranger.call(binding, &operation).await.expect(401);
        }
    }
    scene.assert_intact(&owner).await;
}

#[tokio::test]
async fn the_token_is_not_enough_without_the_role() {
    let identity = |name: &str, prefix: &str| {
        let granted = ROLES
            .iter()
            .filter(|role| **role != name)
            .map(|role| format!("roles.{role} = ['{}']\n", if *role == "administer" { "" } else { prefix }));
        format!(
            "[[identity]]\nname = '{name}'\nusername = '{name}'\npassword = 'pw'\n{}",
            granted.collect::<String>()
        )
    };
    let config = ROLES.iter().chain(&["owner"]).map(|name| identity(name, "/plant/")).collect::<String>()
        + &identity("elsewhere", "/office/").replace("roles.administer = ['']", "");
    let (_server, stranger) = start(&config).await;
    let logins: Vec<_> =
        ROLES.iter().chain(&["owner", "elsewhere", "unlisted"]).map(|name| (*name, "pw")).collect();
    let owner = stranger.login("owner", "pw");
    let scene = Scene::set(&owner, &logins).await;

    for lacking in ROLES {
        scene
            .assert_hidden_from(&stranger.login(lacking, "pw"), lacking, |needed| needed == Some(lacking))
            .await;
    }
    for who in ["elsewhere", "unlisted"] {
        scene.assert_hidden_from(&stranger.login(who, "pw"), who, |_| true).await;
    }
    scene.assert_hidden_from(&stranger, "none", |_| true).await;
    for binding in Binding::ALL {
        let call =
            async |who: &str, operation: Operation| stranger.login(who, "pw").call(binding, &operation).await;
        for who in ["manage-channels", "elsewhere", "unlisted"] {
            let create = |uri| call(who, Operation::create_channel(uri, "Publication", &[("a", "b")]));
            assert_eq!(create("/plant/p").await.reason(), create("/plant/x").await.reason());
        }
        assert!(!call("elsewhere", Operation::get_channels()).await.ok().text.contains("/plant"));
        assert!(call("unlisted", Operation::get_channels()).await.expect(403).reason().contains("listed"));
        assert!(call("administer", Operation::security_details()).await.reason().contains("administrator"));
        call("owner", Operation::security_details()).await.ok();
    }
    scene.assert_intact(&owner).await;
}
