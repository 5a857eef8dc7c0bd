//! The conformance scenarios: our server passes them, and broken ones do not.

mod broken;

use isbm_client::{Binding, Client, Revision};
use isbm_conformance::{Checker, Error, Outcome, Report, Support};
use isbm_server::{Config, Server};

use crate::rig::{Authority, PATIENCE};

const WAYS: [(Binding, Revision); 5] = [
    (Binding::Rest, Revision::V2_1),
    (Binding::Soap11, Revision::V2_1),
    (Binding::Soap12, Revision::V2_1),
    (Binding::Soap11, Revision::V1_0),
    (Binding::Soap12, Revision::V1_0),
];

/// Why scenarios may be skipped on a server with the default settings. Any other reason would hide a rule.
const EXPECTED_SKIPS: [&str; 6] = [
    "REST closes every kind of session with one call",
    "the rule is about REST alone",
    "the rule is about SOAP alone",
    "the URL is not https",
    "discovery says that open channels cannot be secured",
    "revision 1.0 does not have this",
];

fn outcome(report: &Report, id: &str) -> Outcome {
    report.scenarios.iter().find(|scenario| scenario.id == id).unwrap().outcome
}

async fn passes_on_every_binding(config: Config) {
    let server = Server::start_with(config.admin("admin", "secret")).await.unwrap();
    let runs = WAYS.map(|(binding, revision)| {
        let provider = Client::builder(server.url()).binding(binding).revision(revision).timeout(PATIENCE);
        Checker::new(provider).password("admin", "secret").listen("127.0.0.1:0").patience(PATIENCE).run()
    });
    for report in futures_util::future::join_all(runs).await {
        let report = report.unwrap();
        assert!(report.passed() && report.left_behind.is_empty(), "{report}");
        assert!(report.with_outcome(Outcome::Passed).count() > 120, "{report}");
        let mut skips =
            report.with_outcome(Outcome::Skipped).map(|scenario| scenario.detail.as_deref().unwrap());
        assert!(skips.all(|reason| EXPECTED_SKIPS.contains(&reason)), "{report}");
        assert!(report.statement[..6].iter().all(|item| item.support == Support::Conforms), "{report}");
    }
    let admin = Client::builder(server.url()).password("admin", "secret").build().unwrap();
    assert_eq!(admin.channels().await.unwrap(), []);
    server.shut_down().await;
}

#[tokio::test]
async fn the_memory_store_conforms_on_every_binding() {
    passes_on_every_binding(Config::new()).await;
}

#[tokio::test]
async fn the_sqlite_store_conforms_on_every_binding() {
    let folder = tempfile::tempdir().unwrap();
    passes_on_every_binding(Config::new().store(folder.path().join("bus.db").to_str().unwrap())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_postgres_store_conforms_on_every_binding() {
    let folder = tempfile::tempdir().unwrap();
    let config = Config::new().store(isbm_test_postgres::new_database());
    passes_on_every_binding(config.key_file(folder.path().join("bus.key"))).await;
}

#[tokio::test]
async fn a_server_with_tls_that_requires_tokens_conforms_and_what_it_turns_off_is_skipped() {
    let authority = Authority::new();
    let config =
        "tls_cert = 'bus.pem'\ntls_key = 'bus.key'\ntoken_required = true\ncallbacks.https_only = true";
    let server = authority.serve(config).await.unwrap();
    let provider = Client::builder(server.url()).ca_certificate(authority.read("ca.pem")).timeout(PATIENCE);
    let report = Checker::new(provider).listen("127.0.0.1:0").patience(PATIENCE).run().await.unwrap();
    assert!(report.passed() && report.left_behind.is_empty(), "{report}");
    assert_eq!(outcome(&report, "tls"), Outcome::Passed);
    assert_eq!(outcome(&report, "publication-order"), Outcome::Passed);
    assert_eq!(outcome(&report, "get-channels-open"), Outcome::Skipped);
    assert_eq!(outcome(&report, "notify-publication"), Outcome::Skipped);
}

#[tokio::test]
async fn a_whitelist_is_no_failure_but_being_off_it_gives_no_report() {
    let (server, _) =
        crate::rig::start("allow_list = true\n[[identity]]\nname = 'qa'\nusername = 'qa'\npassword = 'pw'")
            .await;
    let checker = || Checker::new(Client::builder(server.url())).only("5.2").only("5.4").patience(PATIENCE);
    assert!(matches!(checker().run().await, Err(Error::Provider(_))));
    let report = checker().password("qa", "pw").run().await.unwrap();
    assert!(report.passed() && report.left_behind.is_empty(), "{report}");
    assert_eq!(outcome(&report, "publication-expire"), Outcome::Passed);
}

#[tokio::test]
async fn a_stopped_run_reports_every_scenario_as_not_run_and_each_has_an_id_of_its_own() {
    let server = Server::start().await.unwrap();
    let report = Checker::new(Client::builder(server.url())).run_until(async {}).await.unwrap();
    assert_eq!(report.with_outcome(Outcome::Skipped).count(), report.scenarios.len());
    assert_eq!(report.statement[15].support, Support::NotTested);
    let ids: std::collections::HashSet<_> = report.scenarios.iter().map(|scenario| &scenario.id).collect();
    assert_eq!(ids.len(), report.scenarios.len());
}
