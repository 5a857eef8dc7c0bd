//! A generated client and router, against each other and against envelopes written by hand.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use isbm_wire::axum::{self, Router};
use isbm_wire::http::{CallError, Context, Credentials, Endpoint, Limits, Refusal, Tls};
use isbm_wire::soap::{self, Call, Client, Code, Fault, Routes, Version};
use isbm_wire::xml::QName;

use crate::golden::service::soap::depot::*;
use crate::golden::service::soap::types::{Full, Load};

const SOAP11: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const SOAP12: &str = "http://www.w3.org/2003/05/soap-envelope";
const STORE: &str = "<d:Store><Label>a</Label></d:Store>";

/// Acts on each load's label, and remembers the last call.
#[derive(Default)]
struct Depot(Mutex<Option<(Load, Option<Credentials>, Call)>>);

impl Depot {
    fn last(&self) -> (Load, Option<Credentials>, Call) {
        self.0.lock().unwrap().take().expect("the handler was called")
    }
}

impl DepotService for Depot {
    async fn store(&self, context: &mut Context, load: Load) -> Result<i32, StoreFault> {
        *self.0.lock().unwrap() =
            Some((load.clone(), context.credentials().cloned(), Call::of(context).unwrap().clone()));
        match load.label.as_str() {
            "full" => Err(StoreFault::Full(Fault::new("no bay is free", Full { free: 0 }))),
            "busy" => Err(Refusal::unavailable("later").with_retry_after(Duration::from_secs(3)).into()),
            "bad" => Err(Refusal::bad_request("Label: \0 is bad").into()),
            "broken" => Err(Fault::new("jam", Vec::new()).with_code(Code::Receiver).into()),
            _ => Ok(7),
        }
    }

    async fn r#move(&self, _: &mut Context, request: MoveInput) -> Result<MoveOutput, MoveFault> {
        Ok(MoveOutput { ticket: request.ticket.map(|ticket| ticket + i64::from(request.bay)) })
    }

    async fn discard(&self, context: &mut Context, load: Load) -> Result<(), DiscardFault> {
        self.store(context, load).await.map(drop).map_err(|fault| Fault::from(fault).into())
    }
}

pub(crate) async fn listen(router: Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, router).await });
    url
}

async fn start() -> (Arc<Depot>, String) {
    let depot = Arc::new(Depot::default());
    (depot.clone(), listen(router(depot, Limits::default().with_body_bytes(10_000).with_depth(8))).await)
}

fn load(label: &str) -> Load {
    Load::new(label.into())
}

fn envelope(soap: &str, headers: &str, body: &str) -> String {
    format!(
        "<s:Envelope xmlns:s='{soap}' xmlns:d='urn:example:depot'><s:Header>{headers}</s:Header><s:Body>{body}</s:Body></s:Envelope>"
    )
}

/// The status and the body of the reply to a POST, or to a GET if there is no body.
pub(crate) async fn send(url: &str, body: Option<String>) -> (u16, String) {
    let http = Tls::new().client_builder().unwrap().no_proxy().build().unwrap();
    let reply = body.map_or(http.get(url), |body| http.post(url).body(body)).send().await.unwrap();
    (reply.status().as_u16(), reply.text().await.unwrap())
}

async fn post(url: &str, body: String) -> (u16, String) {
    send(&format!("{url}/soap/depot"), Some(body)).await
}

#[tokio::test]
async fn replies_headers_and_faults_cross_in_both_versions() {
    let (depot, url) = start().await;
    for (version, sender_status) in [(Version::Soap11, 500), (Version::Soap12, 400)] {
        let client = DepotClient::with_base(Client::new(Endpoint::new(&url).unwrap(), version));
        assert_eq!(client.store(&load(" <a>\r\n")).await.unwrap().value, 7);
        let (stored, _, call) = depot.last();
        assert_eq!((stored.label.as_str(), call.version()), (" <a>\r\n", version));
        let moved = client.r#move(&MoveInput { reason: "x".into(), bay: 2, ticket: Some(40) }).await.unwrap();
        assert_eq!(moved.value.ticket, Some(42));
        // Store takes the same element, so only the action tells them apart.
        assert_eq!(client.discard(&load("a")).await.unwrap().status, 202);

        let error = client.store(&load("full")).await.unwrap_err();
        let Some(StoreFault::Full(fault)) = error.fault() else { panic!("{error:?}") };
        assert_eq!(
            (fault.reason(), fault.code(), fault.detail()),
            ("no bay is free", Code::Sender, &Full { free: 0 })
        );
        assert_eq!(error.status().unwrap(), sender_status);
        let undeclared =
            [("bad", sender_status, "Malformed"), ("busy", 503, "Receiver"), ("broken", 500, "Receiver")];
        for (label, status, code) in undeclared.into_iter().chain([("full", sender_status, "Full")]) {
            let Err(CallError::Undeclared(fault)) = client.discard(&load(label)).await else {
                panic!("{label}")
            };
            assert_eq!((fault.status.as_u16(), fault.code.as_deref()), (status, Some(code)));
            assert_eq!(fault.retry_after(), (label == "busy").then_some(Duration::from_secs(3)));
        }
        assert_eq!(client.store(&load(&"a".repeat(10_000))).await.unwrap_err().status().unwrap(), 413);
        assert!(matches!(client.store(&load("\0")).await, Err(CallError::Invalid(_))));
    }
}

#[tokio::test]
async fn a_malformed_request_names_its_cause_and_reaches_no_handler() {
    let (depot, url) = start().await;
    let whole = envelope(SOAP12, "", STORE);
    let cases = [
        (
            envelope(SOAP12, "", "<d:Store><Label/><Lid/></d:Store>"),
            "Store: unknown element \"Lid\"; expected Label, Seal",
        ),
        (envelope(SOAP12, "", "<d:Store/>"), "Store: Label is missing"),
        (envelope(SOAP12, "", "<Store/>"), "unknown operation \"Store\"; it must be in the namespace"),
        (envelope(SOAP12, "", ""), "Body: it is empty"),
        (envelope(SOAP12, "", &STORE.repeat(2)), "Body: unknown element \"Store\""),
        (
            envelope(SOAP12, &("<h>".repeat(7) + &"</h>".repeat(7)), STORE),
            "nested deeper than the limit of 8",
        ),
        (whole.replace("</s:Envelope>", ""), "it ends inside an element"),
        (format!("{whole}<more/>"), "more than one root element"),
        (whole.replace("s:Body", "Body"), "then a Body, in its own namespace"),
    ];
    for (request, cause) in cases {
        let (status, reply) = post(&url, request).await;
        assert!(status == 400 && reply.contains(cause) && reply.contains("<d:Malformed"), "{cause}: {reply}");
    }
    let (status, reply) =
        post(&url, format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", envelope(SOAP11, "", STORE))).await;
    assert!(
        status == 500 && reply.contains("soap:Client") && reply.contains("a DOCTYPE is never read"),
        "{reply}"
    );
    assert!(depot.0.lock().unwrap().is_none());
}

#[tokio::test]
async fn aliases_indented_values_and_an_undeclared_xsi_are_read() {
    let (depot, url) = start().await;
    let body = "<d:Keep xsi:type='Crate'><Label> a </Label><Seal>\n  s3cret\n</Seal></d:Keep>";
    assert_eq!(post(&url, envelope(SOAP11, "", body)).await.0, 200);
    let stored = depot.last().0;
    assert_eq!(stored, Load { label: " a ".into(), seal: Some("s3cret".into()) });
    assert_eq!(format!("{stored:?}"), "Load { label: \" a \", .. }");
}

#[tokio::test]
async fn only_an_unknown_mandatory_header_for_us_or_a_wrong_envelope_gets_soaps_own_fault() {
    let (_, url) = start().await;
    for soap in [SOAP11, SOAP12] {
        let (status, reply) = post(&url, envelope(soap, "<d:Audit s:mustUnderstand='1'/>", STORE)).await;
        assert!(status == 500 && reply.contains("soap:MustUnderstand"), "{reply}");
        assert_eq!(reply.contains("<soap:NotUnderstood"), soap == SOAP12);
        let harmless = "<d:Audit s:mustUnderstand='0'/><d:Audit s:mustUnderstand='1' s:actor='urn:b' s:role='urn:b'/>\
                        <a:To xmlns:a='http://www.w3.org/2005/08/addressing' s:mustUnderstand='1'/>";
        assert_eq!(post(&url, envelope(soap, harmless, STORE)).await.0, 200);
        let declared = "<Ticket xmlns='urn:example:ticket' s:mustUnderstand='1'>1</Ticket>";
        assert_eq!(post(&url, envelope(soap, declared, "<d:Reason/><d:Bay>1</d:Bay>")).await.0, 200);
    }
    let (status, reply) = post(&url, envelope("urn:soap13", "", STORE)).await;
    assert!(
        status == 500 && reply.contains("soap:VersionMismatch") && reply.contains("SupportedEnvelope"),
        "{reply}"
    );
}

#[tokio::test]
async fn credentials_timestamps_and_addressing_reach_the_handler() {
    let (depot, url) = start().await;
    let password = Credentials::password("erp", " p<:\r");
    let endpoint = Endpoint::new(&url).unwrap().with_credentials(password.clone());
    DepotClient::with_base(endpoint.clone()).store(&load("a")).await.unwrap();
    assert_eq!(depot.last().1, Some(password));
    DepotClient::with_base(endpoint.clone().with_credentials(Credentials::bearer("t")))
        .store(&load("a"))
        .await
        .unwrap();
    assert_eq!(depot.last().1, Some(Credentials::bearer("t")));

    let client = Client::from(endpoint.with_digest(true))
        .with_timestamp(Duration::from_secs(60))
        .with_addressing(true);
    let client = client.with_reference_parameter("<k xmlns='urn:k'>1</k>".parse().unwrap());
    DepotClient::with_base(client).store(&load("a")).await.unwrap();
    let (_, Some(Credentials::Digest { digest, nonce, created, .. }), call) = depot.last() else {
        panic!("no digest")
    };
    assert_eq!(digest, soap::password_digest(&nonce, &created, " p<:\r"));
    let times = call.timestamp().unwrap();
    let [from, to] =
        [&times.created, &times.expires].map(|time| time.as_ref().unwrap().to_system_time().unwrap());
    assert_eq!(to.duration_since(from).unwrap(), Duration::from_secs(60));
    assert_eq!(call.addressing().unwrap().action.as_deref(), Some("urn:store"));
    let flag = QName::new("http://www.w3.org/2005/08/addressing", "IsReferenceParameter");
    assert_eq!(call.headers()[0].content().unwrap().attributes[0].name(), &flag);

    let id = "<MessageID xmlns='http://www.w3.org/2005/08/addressing'> urn:1 </MessageID>";
    let (_, reply) = post(&url, envelope(SOAP12, id, STORE)).await;
    assert!(
        reply.contains(">urn:1</wsa:RelatesTo>") && reply.contains(":StoreResponse</wsa:Action>"),
        "{reply}"
    );
}

#[tokio::test]
async fn the_served_wsdl_stands_alone_has_the_live_address_and_describes_the_same_wire() {
    let depot = Arc::new(Depot::default());
    let routes = Routes::default()
        .service(service(depot.clone()))
        .service_at("/plants/{plant}", service(depot.clone()));
    let url = listen(routes.into_router().nest("/inner", router(depot.clone(), Limits::default()))).await;
    for path in ["/soap/depot", "/inner/soap/depot", "/plants/a%2Fb"] {
        let (status, wsdl) = send(&format!("{url}{path}?WSDL"), None).await;
        assert!(status == 200 && wsdl.contains(&format!("location=\"{url}{path}\"")), "{wsdl}");
    }
    let (_, wsdl) = send(&format!("{url}/soap/depot?wsdl=1"), None).await;
    let changes = isbm_codegen::diff(crate::here("fixtures/service"), crate::folder([("a.wsdl", wsdl)]), &[]);
    assert_eq!(changes.unwrap(), []);
    assert_eq!(send(&format!("{url}/soap/depot?wsdl=2"), None).await.0, 404);
    assert_eq!(send(&format!("{url}/soap/depot"), None).await.0, 405);

    assert_eq!(send(&format!("{url}/plants/a%2Fb"), Some(envelope(SOAP11, "", STORE))).await.0, 200);
    assert_eq!(depot.last().2.path_parameter("plant"), Some("a/b"));
}

#[tokio::test]
async fn a_client_skips_what_is_new_and_tells_a_fault_from_a_reply_that_it_cannot_read() {
    let answered = async |status: u16, body: String| {
        let status = axum::http::StatusCode::from_u16(status).unwrap();
        let url = listen(Router::new().fallback(async move || (status, body))).await;
        DepotClient::new(Endpoint::new(&url).unwrap()).store(&load("a")).await
    };
    let newer = envelope(SOAP12, "<d:Trace s:mustUnderstand='1'/>", "<d:Bay unit='x'>3</d:Bay><d:Extra/>");
    assert_eq!(answered(200, newer).await.unwrap().value, 3);
    let fault = "<s:Fault><faultcode>s:Server.Disk</faultcode><faultstring>full</faultstring><faultactor>a</faultactor>\
                 <detail>see<Trace/><d:Full d:free='1'><Since/></d:Full></detail></s:Fault>";
    let error = answered(200, envelope(SOAP11, "", fault)).await.unwrap_err();
    assert!(
        matches!(error.fault(), Some(StoreFault::Full(f)) if f.code() == Code::Receiver && f.detail().free == 1)
    );
    assert!(matches!(answered(200, "<html/>".into()).await, Err(CallError::Unreadable(_))));
    assert!(matches!(answered(200, envelope(SOAP11, "", STORE)).await, Err(CallError::Unreadable(_))));
    assert!(
        matches!(answered(502, "<html>".into()).await, Err(CallError::Undeclared(fault)) if fault.body == "<html>")
    );
}
