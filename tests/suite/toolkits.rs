//! Clients that JAX-WS, Mono and gSOAP generate from the served descriptions, and the samples of `docs/clients.md`.

use isbm_server::Server;
use tempfile::TempDir;

use crate::rig::{Caller, PATIENCE, start};

const MANUAL: &str = include_str!("../../docs/clients.md");
const CLASS_PATH: &str = "-cp /usr/share/java/jaxws-rt.jar:.";

/// A folder to generate and build in.
struct Project(TempDir);

impl Project {
    fn with(file: &str, text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(file), text).unwrap();
        Self(folder)
    }

    /// Runs a shell script, which must succeed, and gives all that it printed.
    async fn run(&self, script: &str) -> String {
        let mut shell = tokio::process::Command::new("bash");
        shell.args(["-ec", script]).current_dir(&self.0).env("no_proxy", "127.0.0.1").kill_on_drop(true);
        let output = tokio::time::timeout(PATIENCE * 5, shell.output()).await.expect(script).unwrap();
        let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{script}\n{said}");
        said.into_owned()
    }
}

/// The first block of this language under a heading of the manual.
fn block(heading: &str, language: &str) -> &'static str {
    let section = MANUAL.split_once(&format!("# {heading}\n")).unwrap().1;
    section.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

/// The manual's bus, with or without its challenges.
async fn bus(challenge: bool) -> Server {
    let config = block("Clients in other languages", "toml");
    start(&config.replace("challenge = true", &format!("challenge = {challenge}"))).await.0
}

async fn run_sample(heading: &str, language: &str, file: &str, script: &str) {
    let server = bus(true).await;
    let here = |text: &str| text.replace("http://127.0.0.1:8080", server.url());
    let said = Project::with(file, &here(block(heading, language))).run(&here(script)).await;
    assert!(said.lines().any(|line| line == "order 7"), "{said}");
}

#[tokio::test]
#[ignore = "needs JAX-WS, Mono, Node and Python"]
async fn the_manuals_samples_print_what_they_posted() {
    run_sample("C#", "csharp", "Sample.cs", block("C#", "sh")).await;
    run_sample("Java", "java", "Sample.java", block("Java", "sh")).await;
    run_sample("Python", "python", "sample.py", "python3 sample.py").await;
    run_sample("Node", "js", "sample.mjs", "node sample.mjs").await;
}

async fn run_jax_ws(challenge: bool, runs: &[&str]) {
    let server = bus(challenge).await;
    let project = Project::with("RoundTrip.java", include_str!("../toolkits/RoundTrip.java"));
    for (package, service) in [
        ("provider", "ProviderPublication"),
        ("consumer", "ConsumerPublication"),
        ("listener", "Notification"),
    ] {
        let wsdl = format!("{}/{service}Service?wsdl", server.url());
        project.run(&format!("wsimport -extension -Xnocompile -p {package} '{wsdl}'")).await;
    }
    project.run(&format!("javac {CLASS_PATH} RoundTrip.java */*.java")).await;
    for options in runs {
        project.run(&format!("java {CLASS_PATH} RoundTrip {options}")).await;
    }
}

#[tokio::test]
#[ignore = "needs JAX-WS"]
async fn jax_ws_makes_a_round_trip_with_mtom_off_and_on() {
    run_jax_ws(false, &["1.1", "1.2", "1.1 mtom", "1.2 mtom"]).await;
}

#[tokio::test]
#[ignore = "needs JAX-WS"]
async fn jax_ws_logs_in_with_an_authenticator() {
    run_jax_ws(true, &["1.1 authenticator", "1.2 authenticator mtom"]).await;
}

#[tokio::test]
#[ignore = "needs Mono"]
async fn mono_makes_a_round_trip_with_credentials_that_wait_for_a_challenge() {
    let server = bus(true).await;
    let script = block("C#", "sh").replace("http://127.0.0.1:8080", server.url());
    Project::with("RoundTrip.cs", include_str!("../toolkits/RoundTrip.cs")).run(&script).await;
}

/// The path and query of each WSDL that the server gives.
async fn served_wsdls(caller: &Caller) -> Vec<String> {
    let mut all =
        ["ConfigurationDiscovery", "ExpirationListener"].map(|name| format!("/{name}Service?wsdl")).to_vec();
    for name in [
        "ChannelManagement",
        "ProviderPublication",
        "ConsumerPublication",
        "ProviderRequest",
        "ConsumerRequest",
        "Notification",
    ] {
        all.extend([
            format!("/{name}Service?wsdl"),
            format!("/{name}Service?wsdl=1.0"),
            format!("/ISBM{name}Service?wsdl"),
        ]);
    }
    for path in ["/wsn/channels/a", "/wsn/subscriptions/a", "/wsn/pull-points", "/wsn/pull-points/a"] {
        let reason = caller.get(&format!("{path}?wsdl=unknown")).await.reason();
        let port_types = reason.split_once("is not one of ").unwrap().1.split(", ");
        all.extend(port_types.map(|name| format!("{path}?wsdl={name}")));
    }
    all
}

#[tokio::test]
#[ignore = "needs JAX-WS, Mono and gSOAP"]
async fn every_served_wsdl_loads_in_wsimport_mono_and_gsoap() {
    const HARMLESS: [&str; 6] = [
        // The standard's own files get these too, for their SOAP 1.2 bindings and their XMLContent.
        "uses a non-standard SOAP 1.2 binding",
        "2 service bindings found",
        "embeds 'XML' character sequence",
        "Compilation successful",
        // Mono says these of WS-Addressing, which it lacks.
        "There were some warnings",
        "At least one optional extension has been ignored",
    ];
    let (server, caller) = start("").await;
    for path in served_wsdls(&caller).await {
        let script = "wsimport -extension -Xnocompile \"$(cat url)\"
             wsdl -nologo -out:proxy.cs \"$(cat url)\"
             wsdl2h -t /usr/share/gsoap/WS/typemap.dat -o service.h \"$(cat url)\"
             soapcpp2 -C -x -I/usr/share/gsoap/import:/usr/share/gsoap service.h
             test -s proxy.cs -a -s soapClient.cpp";
        let said = Project::with("url", &format!("{}{path}", server.url())).run(script).await;
        let harmless = &HARMLESS[..if path.starts_with("/wsn") { 6 } else { 4 }];
        let complains =
            |line: &&str| ["warning", "error"].iter().any(|word| line.to_lowercase().contains(word));
        let complaint =
            said.lines().filter(complains).find(|line| !harmless.iter().any(|text| line.contains(text)));
        assert_eq!(complaint, None, "{path}");
    }
}

#[tokio::test]
#[ignore = "needs Python with xmlschema"]
async fn the_schemas_of_every_served_wsdl_are_valid() {
    let (server, caller) = start("").await;
    let urls: Vec<_> =
        served_wsdls(&caller).await.iter().map(|path| format!("{}{path}", server.url())).collect();
    crate::rig::run_python("served_schemas.py", &urls.iter().map(String::as_str).collect::<Vec<_>>()).await;
}

#[tokio::test]
async fn the_callbacks_are_described_but_not_served() {
    let (_server, caller) = start("base_path = '/rest'").await;
    for (path, operation) in [
        ("/NotificationService?wsdl", "NotifyListener"),
        ("/NotificationService12?wsdl=1.0", "NotifyListener"),
        ("/ISBMNotificationService?wsdl", "NotifyListener"),
        ("/ExpirationListenerService?wsdl", "MessageExpired"),
    ] {
        assert!(
            caller.get(path).await.ok().text.contains(&format!(r#"<wsdl:operation name="{operation}">"#)),
            "{path}"
        );
    }
    let document = caller.get("/rest/api/listeners").await.ok().json();
    let paths: Vec<_> =
        document["paths"].as_object().unwrap().keys().map(|path| path.split('/').nth(1).unwrap()).collect();
    assert_eq!(paths, ["expirations", "notifications"]);

    let ids = "<i:SessionID>a</i:SessionID><i:MessageID>b</i:MessageID>";
    let reply =
        caller.soap(crate::rig::Binding::Soap11, "Notification", "NotifyListener", ids).await.expect(404);
    assert!(reply.reason().contains("only describes"));
}

#[tokio::test]
async fn only_gsoap_gets_a_wsdl_that_imports_ws_addressing() {
    const DEFINITION: &str = r#"complexType name="EndpointReferenceType""#;
    let (server, caller) = start("").await;
    let whole = caller.get("/wsn/pull-points?wsdl").await.text;
    assert!(whole.contains(DEFINITION) && !whole.contains("schemaLocation"));
    let location = format!(r#"schemaLocation="{}/wsn/pull-points?xsd=addressing""#, server.url());
    for reply in [
        caller.header("user-agent", "gSOAP/2.8").get("/wsn/pull-points?wsdl").await,
        caller.get("/wsn/pull-points?wsdl&gsoap").await,
    ] {
        assert!(!reply.text.contains(DEFINITION) && reply.text.contains(&location));
    }
    assert!(caller.get("/wsn/pull-points?xsd=addressing").await.text.contains(DEFINITION));
}
