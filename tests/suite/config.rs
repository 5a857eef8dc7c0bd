//! The config file: what it declares, and how it is refused.

use isbm_server::{Config, Server};

use crate::rig::Binding::Rest;
use crate::rig::{Binding, Caller, Kind, Operation, start};

async fn start_from(
    folder: &tempfile::TempDir,
    bytes: impl AsRef<[u8]>,
) -> Result<Server, isbm_server::Error> {
    std::fs::write(folder.path().join("isbm.toml"), bytes).unwrap();
    Server::start_with(Config::from_file(folder.path().join("isbm.toml"))?).await
}

#[tokio::test]
async fn an_error_names_the_file_the_key_and_the_fix_but_no_secret() {
    let folder = tempfile::tempdir().unwrap();
    let channel = "[[channel]]\nuri = 'c'\ntype = 'Request'\n";
    for (text, key, fix) in [
        ("lisen = 'x'", "line 1: `lisen`", "`listen`"),
        ("\n[limits]\nchanels = 1", "line 3: `limits.chanels`", "`channels`"),
        ("[http]\nbody_bytes = '32 MiB'", "`http.body_bytes`", "a whole number"),
        ("limits.topics = '5'", "`limits.topics`", "without quotes"),
        ("[http]\nbody_bytes = 0", "`http.body_bytes`", "nonzero"),
        ("[http]\nheader_timeout = 'soon'", "`http.header_timeout`", "\"30s\""),
        ("default_expiry = 'never'", "`default_expiry`", "\"7d\""),
        ("admin = 987654321", "`admin`", "in quotes"),
        ("admin = '987654321'", "`admin`", "USER:PASSWORD"),
        ("admin = 'a:987654321", "line 1", "'"),
        ("admin = { env = 'ISBM_TEST_UNSET' }", "`admin`", "ISBM_TEST_UNSET"),
        ("admin = { file = 'absent' }", "`admin`", "absent"),
        ("listen = 'everywhere'", "`listen`", "HOST:PORT"),
        ("base_path = '/{x}'", "`base_path`", "/isbm/2.0"),
        ("public_url = 'bus.example'", "`public_url`", "https://"),
        ("store = 'mysql://a:987654321@db'", "`store`", "postgres://"),
        ("tls_cert = 'a.pem'", "`tls_cert`", "a.pem"),
        ("tls_key = 'a.pem'", "`tls_key`", "`tls_cert`"),
        ("security_level = 5", "`security_level`", "1, 2, 3 or 4"),
        ("allow_list = true", "`allow_list`", "[[identity]]"),
        ("callbacks.deny = ['10/8']", "`callbacks.deny", "10.20.0.0/16"),
        (
            "[[identity]]\nname = 'x'\nbearer = 'y'\nroles.write = ['']",
            "`identity[1].roles.write`",
            "`publish`",
        ),
        ("[[identity]]\nname = 'x'", "`identity[1]`", "`certificate_name`"),
        ("[jwt]\nissuer = 'i'\naudience = 'a'\nalgorithms = ['none']", "`jwt.algorithms`", "RS256"),
        ("[[channel]]\nuri = \"\\Plant\"", "line 2", "single quotes"),
        (r#"store = "C:\temp\bus.db""#, "line 1: `store`", "use single quotes"),
        (r#"store = "C:\Users\op\bus.db""#, "line 1", "use single quotes"),
        (r#"admin = { file = "secrets\new.txt" }"#, "`admin.file`", "use single quotes"),
        (
            "[[identity]]\nname = 'x'\nusername = \"PLANT\\tom\"",
            "`identity[1].username`",
            "use single quotes",
        ),
        ("[[channel]]\nuri = 'c'\ntype = 'Queue'", "`channel[1].type`", "Publication or Request"),
        (
            &format!("{channel}tokens = [{{ username = 'a', pasword = '987654321' }}]"),
            "`channel[1].tokens[1].pasword`",
            "`password`",
        ),
        (&format!("{channel}tokens = [{{ username = 'a' }}]"), "`channel[1].tokens[1]`", "together"),
        (&format!("{channel}tokens = ['a:987654321']"), "`channel[1].tokens[1]`", "username"),
        (&format!("token_required = true\n{channel}"), "`channel[1]`", "`tokens`"),
        (&channel.repeat(2), "`channel[2]`", "twice"),
    ] {
        let error = start_from(&folder, text).await.unwrap_err();
        let said = error.to_string();
        assert!(
            error.is_configuration() && ["isbm.toml", key, fix].iter().all(|part| said.contains(part)),
            "{text}\n{said}"
        );
        assert!(!said.contains("987654321"), "{said}");
    }
}

#[tokio::test]
async fn channels_are_declared_with_secrets_from_files_and_variables_in_any_unicode_file() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("erp.txt"), "\u{FEFF}pässword \r\n").unwrap();
    let text = "[[channel]]\r\nuri = '\\Werk\\Öl'\r\ntype = 'publication'\r\ndescription = 'Lots'\r\n\
        tokens = [{ username = 'erp', password = { file = 'erp.txt' } }, { bearer = { env = 'CARGO_PKG_NAME' } }]\r\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for bytes in
        [text.into(), format!("\u{FEFF}{text}").into_bytes(), utf16(&format!("\u{FEFF}{text}")), utf16(text)]
    {
        let server = start_from(&folder, bytes).await.unwrap();
        let (caller, get) = (Caller::new(server.url()), Operation::get_channel(r"\Werk\Öl"));
        assert_eq!(caller.login("erp", "pässword ").call(Rest, &get).await.json()["description"], "Lots");
        caller.header("authorization", "Bearer isbm-tests").call(Rest, &get).await.expect(200);
        caller.call(Rest, &get).await.expect(404);
    }
    let said = start_from(&folder, b"\nadmin = 'a:p\xe4ss'").await.unwrap_err().to_string();
    assert!(said.contains("line 2") && said.contains("save the file as UTF-8"), "{said}");
}

#[tokio::test]
async fn discovery_reports_each_switch_as_it_acts() {
    let fields = [
        ("isChannelCreationEnabled", "IsChannelCreationEnabled"),
        ("isWhitelistRequired", "IsWhitelistRequired"),
        ("isOpenChannelSecuringEnabled", "IsOpenChannelSecuringEnabled"),
        ("isDeadLetteringEnabled", "IsDeadLetteringEnabled"),
    ];
    for (config, reported, created) in [
        ("", [true, false, false, true], [201, 201, 201]),
        ("channel_creation = false", [false, false, false, true], [403, 403, 201]),
        ("token_required = true", [false, false, false, true], [400, 201, 201]),
        ("allow_list = true", [true, true, false, true], [401, 401, 201]),
    ] {
        let (_server, caller) = start(&format!("admin = 'root:pw'\n{config}")).await;
        let rest = caller.call(Rest, &Operation::supported_operations()).await.json();
        assert_eq!(fields.map(|(property, _)| rest[property] == true), reported, "{config}");
        assert_eq!(
            (&rest["securityLevelConformance"], &rest["defaultExpiryDuration"]),
            (&1.into(), &().into())
        );
        for binding in Binding::SOAP {
            let soap = caller.call(binding, &Operation::supported_operations()).await;
            assert_eq!(
                fields.map(|(_, element)| soap.element(element).unwrap() == "true"),
                reported,
                "{config}"
            );
        }
        let attempts = [
            (caller.clone(), "a", &[][..]),
            (caller.clone(), "b", &[("u", "p")]),
            (caller.login("root", "pw"), "c", &[("u", "p")]),
        ];
        for ((caller, uri, logins), status) in attempts.into_iter().zip(created) {
            caller.call(Rest, &Operation::create_channel(uri, "Request", logins)).await.expect(status);
        }
    }
    let (_server, caller) = start("default_expiry = 'P1M'").await;
    for binding in Binding::ALL {
        assert_eq!(
            caller
                .call(binding, &Operation::supported_operations())
                .await
                .field("defaultExpiryDuration", "DefaultExpiryDuration")
                .unwrap(),
            "P1M"
        );
    }
}

#[tokio::test]
async fn a_declared_channel_keeps_its_queues_over_a_restart_and_takes_the_files_tokens() {
    let folder = tempfile::tempdir().unwrap();
    let config = |channel_type: &str, password: &str| {
        format!(
            "store = 'bus.db'\n[[channel]]\nuri = 'c'\ntype = '{channel_type}'\ntokens = [{{ username = 'erp', password = '{password}' }}]"
        )
    };
    let server = start_from(&folder, config("Publication", "old")).await.unwrap();
    let erp = Caller::new(server.url()).login("erp", "old");
    let subscriber = erp.open(Kind::Subscription, "c").await;
    let message = erp.publish(&erp.open(Kind::Publication, "c").await, "x").await;
    server.shut_down().await;
    assert!(folder.path().join("bus.db").exists());

    let said = start_from(&folder, config("Request", "new")).await.unwrap_err().to_string();
    assert!(said.contains("has it as a Publication channel"), "{said}");

    let server = start_from(&folder, config("Publication", "new")).await.unwrap();
    let (caller, read) = (Caller::new(server.url()), Operation::read(Kind::Subscription, &subscriber, ""));
    caller.login("erp", "old").call(Rest, &read).await.expect(404);
    assert_eq!(caller.login("erp", "new").id(Rest, read).await, message);
}

#[test]
fn escapes_that_are_meant_and_every_form_of_a_time_are_accepted() {
    for text in [
        "[[channel]]\nuri = \"\\\\Plant\\\\tank\"\ntype = 'Request'\ndescription = \"two\\nlines\"",
        "[[identity]]\nname = \"a\\u0009b\"\nbearer = \"c\\n\"",
        "stuck_after = 30\nclock_skew = '30'\nidle_session_timeout = 0.5\ndefault_expiry = 'P1M'",
    ] {
        Config::from_toml(text).unwrap();
    }
}

#[tokio::test]
async fn the_configs_spelling_of_tokens_never_creates_an_open_channel() {
    let (_server, caller) = start("admin = 'root:pw'").await;
    let root = caller.login("root", "pw");
    for (path, name) in [("/channels", "tokens"), ("/channels", "Token"), ("/admin/channels", "tokens")] {
        let body = serde_json::json!({ "uri": "c", "channelType": "Request", name: [{ "username": "u", "password": "p" }] });
        let refusal = root.rest("POST", path, body).await.expect(400).reason();
        assert!(refusal.contains(name) && refusal.contains("securityTokens"), "{refusal}");
        caller.call(Rest, &Operation::get_channel("c")).await.expect(404);
    }
}
