//! The configurations in the manual start, and reach the level that they claim.

use isbm_server::{Config, Server};

use super::{MUTUAL_TLS, TLS};
use crate::rig::Binding::Rest;
use crate::rig::{Authority, Binding, Caller, Kind, Operation};

const PASSWORD: &str = "password-of-the-erp";
const PAYLOAD: &str = "payload-of-the-order";

fn documented(level: u8) -> String {
    let page = include_str!("../../../docs/security.md");
    let section = page.split_once(&format!("### Level {level}\n")).unwrap().1;
    let own = section.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0.to_owned();
    if level == 4 { own + &documented(3).replace("security_level = 3", "") } else { own }
}

/// Starts the level, checks what discovery says, and leaves a message queued.
async fn run(level: u8, details: [bool; 7]) -> Authority {
    let files = Authority::new();
    for (file, secret) in [("admin.secret", "root:pw\n"), ("erp.secret", PASSWORD), ("pin.secret", "1234")] {
        files.write(file, secret);
    }
    let server = files.serve(&documented(level)).await.unwrap();
    let caller =
        |name: &str| Caller::with_tls(server.url(), &files.issue(name, &[&format!("{name}.plant.example")]));
    let (operator, erp) = (caller("operator").login("root", "pw"), caller("erp").login("erp", PASSWORD));
    let names = [
        "TLSEnabled",
        "SecurityTokenEncryptionEnabled",
        "SecurityTokenRequired",
        "CertificateRequired",
        "RBACEnabled",
        "KeyManagementServiceEnabled",
        "EndToEndMessageEncryptionEnabled",
    ];
    assert_eq!(
        erp.call(Rest, &Operation::supported_operations()).await.json()["securityLevelConformance"],
        level
    );
    let reported = operator.call(Rest, &Operation::security_details()).await.ok().json();
    assert_eq!(names.map(|name| reported[format!("is{name}")].as_bool().unwrap()), details);
    for binding in Binding::SOAP {
        let reported = operator.call(binding, &Operation::security_details()).await;
        assert_eq!(names.map(|name| reported.element(&format!("Is{name}")).unwrap() == "true"), details);
    }

    let (publisher, subscriber) = (
        erp.open(Kind::Publication, "/Plant/Orders").await,
        erp.open(Kind::Subscription, "/Plant/Orders").await,
    );
    erp.publish(&publisher, PAYLOAD).await;
    assert!(
        erp.call(Rest, &Operation::read(Kind::Subscription, &subscriber, "")).await.text.contains(PAYLOAD)
    );
    server.shut_down().await;
    files
}

fn store_holds(files: &Authority, text: &str) -> bool {
    let all = std::fs::read_dir(files.path("")).unwrap().map(Result::unwrap);
    let stored: Vec<_> = all
        .filter(|file| file.file_name().to_string_lossy().starts_with("bus.db"))
        .flat_map(|file| std::fs::read(file.path()).unwrap())
        .collect();
    stored.windows(text.len()).any(|window| window == text.as_bytes())
}

#[tokio::test]
async fn level_1_is_the_default() {
    let server = Server::start_with(Config::from_toml(&documented(1)).unwrap()).await.unwrap();
    assert_eq!(server.client().supported_operations().await.unwrap().security_level, 1);
}

#[tokio::test]
async fn level_2_has_tls_and_no_password_at_rest() {
    let files = run(2, [true, true, false, false, false, false, false]).await;
    assert!(store_holds(&files, PAYLOAD) && !store_holds(&files, PASSWORD));
}

#[tokio::test]
async fn level_3_has_certificates_roles_and_tokens() {
    run(3, [true, true, true, true, true, false, false]).await;
}

#[tokio::test]
#[ignore = "needs SoftHSM"]
async fn level_4_has_no_payload_or_password_at_rest() {
    const INSIDE: &str = "ISBM_TEST_HAS_TOKEN";
    if std::env::var_os(INSIDE).is_some() {
        let files = run(4, [true; 7]).await;
        return assert!(!store_holds(&files, PAYLOAD) && !store_holds(&files, PASSWORD));
    }
    // SoftHSM finds its tokens through a variable, so the test runs itself again with that set.
    let folder = tempfile::tempdir().unwrap();
    let settings = folder.path().join("softhsm2.conf");
    std::fs::write(&settings, format!("directories.tokendir = {}\n", folder.path().display())).unwrap();
    let this = ["--ignored", "--exact", "security::levels::level_4_has_no_payload_or_password_at_rest"];
    let token = ["--init-token", "--free", "--label", "isbm", "--pin", "1234", "--so-pin", "5678"];
    for (program, arguments, proof) in [
        ("softhsm2-util".into(), &token[..], "initialized"),
        (std::env::current_exe().unwrap(), &this, "1 passed"),
    ] {
        let output = std::process::Command::new(program)
            .args(arguments)
            .env("SOFTHSM2_CONF", &settings)
            .env(INSIDE, "1")
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.contains(proof), "{said}");
    }
}

#[tokio::test]
async fn a_level_that_is_not_met_stops_the_start_and_lists_just_what_is_missing() {
    let needs = [
        "`tls_cert`",
        "`tls_client_ca`",
        "`roles`",
        "`token_required",
        "`callbacks.https_only",
        "`encrypt_messages",
        "`pkcs11_module`",
    ];
    let roles = "identity = [{ name = 'a', bearer = 'b', roles = {} }]\ntoken_required = true\n";
    for (config, missing) in [
        ("security_level = 2".to_owned(), &[0][..]),
        (format!("security_level = 3\n{TLS}"), &[1, 2, 3]),
        (
            format!(
                "security_level = 3\n{MUTUAL_TLS}{roles}tls_client_optional = true\ncallbacks.https_only = false"
            ),
            &[1, 4],
        ),
        (format!("security_level = 4\n{MUTUAL_TLS}{roles}encrypt_messages = true"), &[5, 6]),
    ] {
        let said = Authority::new().serve(&config).await.unwrap_err().to_string();
        assert_eq!(
            (0..needs.len()).filter(|index| said.contains(needs[*index])).collect::<Vec<_>>(),
            missing,
            "{said}"
        );
    }
}
