//! Bodies that are not JSON, and replies that differ by status, from a generated client to a generated server.

use isbm_wire::http::CallError;
use isbm_wire::rest::{Blob, document_at};
use isbm_wire::serde_json::{self, Value};

use super::assert_has;
use super::workshop::{call, describe, start};
use crate::golden::scales::rest as scales;
use crate::golden::workshop::rest::api::*;
use crate::golden::workshop::rest::types::{Crate, Filter, Order, Page, ReportBody};

const FORM: &str = "application/x-www-form-urlencoded";

#[tokio::test]
async fn bytes_keep_every_byte_and_their_media_type() {
    let client = start().await;
    let put =
        async |name: &str, body| client.put_drawing(&PutDrawingRequest { name: name.into(), body }).await;
    let drawing = Blob::new(Vec::from_iter(0..=255)).with_media_type("image/png");
    assert_eq!(put("a", Some(drawing.clone())).await.unwrap().value, Some(drawing));
    let unlabelled = put("a", Some(Blob::default())).await.unwrap().value;
    assert_eq!(unlabelled, Some(Blob::default().with_media_type("application/pdf")));
    assert_eq!(put("a", None).await.unwrap().value, None);

    let Err(CallError::Fault(fault)) = put("locked", None).await else { panic!("it is locked") };
    assert_eq!(fault.value, PutDrawingFault::Status409("Zoë has it".into()));
    assert_eq!(fault.headers["content-type"], "text/plain; charset=utf-8");
}

#[tokio::test]
async fn text_is_sent_bare_and_read_in_its_charset() {
    let client = start().await;
    let note = PutNoteRequest { name: "a.b/c".into(), format: "txt".into(), body: " \"é\"\r\n".into() };
    assert_eq!(client.put_note(&note).await.unwrap().value, "a.b/c,txt, \"é\"\r\n");
    let reply = call(&client, "PUT /drawings/a.b", "text/plain; charset=iso-8859-1", *b"\xe9").await;
    assert_eq!(reply, (200, "text/csv; charset=utf-8".into(), "a,b,é".into()));
    assert_eq!(call(&client, "PUT /drawings/a.b", "text/plain", *b"\xe9").await.0, 400);
}

#[tokio::test]
async fn a_body_that_is_only_xml_is_typed() {
    let client = start().await;
    let request = TurnRequest { bays: vec![3, 4], body: Page { from: Some(1), order: Some("<&>".into()) } };
    let order = Some(r#"/pages/;bays=3;bays=4 [3, 4] "<&>""#.into());
    assert_eq!(client.turn(&request).await.unwrap().value, Page { from: Some(2), order });
    let (_, label, text) =
        call(&client, "POST /pages/;bays=1", "text/xml", "<Page><from>8</from></Page>").await;
    assert_has(&format!("{label} {text}"), &["text/xml", "<Page><from>9</from>"]);
}

#[tokio::test]
async fn xml_keys_make_attributes_wrap_lists_and_rename_elements() {
    let client = start().await;
    let xml = r#"<crate label="a&quot;&#10;b" kg="9"><crate kg="1"><seals></seals></crate><seals><seal>x</seal><seal>y</seal></seals></crate>"#;
    let (_, _, reply) = call(&client, "PUT /crates", "application/xml", xml).await;
    assert_eq!(reply.lines().nth(1), Some(xml));

    let inner = Crate { weight: Some(1), seals: Some(Vec::new()), ..Crate::default() };
    let body = Crate { inner: Some(vec![inner; 2]), label: Some(Some("<\t\r>".into())), ..Crate::default() };
    assert_eq!(client.pack(&PackRequest { body: body.clone() }).await.unwrap().value, body);
}

#[tokio::test]
async fn a_form_goes_there_and_back_and_each_status_has_its_variant() {
    let client = start().await;
    let order = async |body| {
        client.order(&OrderRequest { body }).await.map(|reply| (reply.status.as_u16(), reply.value))
    };
    let filter = Some(Filter { owners: Some(vec!["a&b".into()]), page: None });
    let full = Order { part: "nut + bolt=é".into(), sizes: vec![6, 8], rush: Some(true), filter };
    let bare = |part: &str| Order { part: part.into(), sizes: Vec::new(), rush: None, filter: None };
    for sent in [full, bare("nut")] {
        assert_eq!(order(sent.clone()).await.unwrap(), (200, OrderResponse::Status200(sent)));
    }
    assert_eq!(order(bare("rare")).await.unwrap(), (202, OrderResponse::Status202(7)));
    assert_eq!(order(bare("")).await.unwrap(), (204, OrderResponse::Status204));

    let many = format!("part=a{}", "&x=1".repeat(100_000));
    for (label, body, status, text) in [
        (
            FORM,
            "part=a+b&sizes=1,2&filter[owners]=c",
            200,
            r#"{"filter":{"owners":["c"]},"part":"a b","sizes":[1,2]}"#,
        ),
        (FORM, "sizes=1", 400, "part: it is missing"),
        (FORM, "part=a&rush=maybe", 400, "rush: expected true or false"),
        (FORM, &many, 400, "more than the limit"),
        ("application/json", r#"{"part": "a"}"#, 415, "the body must be a form"),
    ] {
        let reply = call(&client, "POST /orders", label, body).await;
        assert_eq!(reply.0, status, "{reply:?}");
        assert_has(&reply.2, &[text]);
    }
}

#[tokio::test]
async fn a_multipart_form_keeps_its_files_with_their_names_and_types() {
    let client = start().await;
    let file = |bytes: &'static [u8], name: &str, label: &str| {
        Blob::new(bytes).with_file_name(name).with_media_type(label)
    };
    let scan = file(b"\r\n--\r\n\r\n\0\xff", r#"the "é"; scan\1.pdf"#, "application/pdf");
    let page = Some(Page { from: Some(1), order: None });
    for photos in [vec![], vec![file(b"[1]", "a", "application/json")], vec![file(b"", "b", "image/png"); 2]]
    {
        let body = ReportBody { scan: scan.clone(), photos, hours: Some(1.5), page: page.clone() };
        assert_eq!(
            client.report(&ReportRequest { body: body.clone() }).await.unwrap().value,
            describe(&body)
        );
    }
    let body = ReportBody { scan: scan.with_file_name("a\r\nb"), photos: Vec::new(), hours: None, page };
    assert!(matches!(client.report(&ReportRequest { body }).await, Err(CallError::Invalid(_))));
}

#[tokio::test]
async fn a_browsers_multipart_form_is_read_and_every_cut_one_is_refused() {
    let client = start().await;
    let form = "--b\r\nContent-Disposition: form-data; name=\"scan\"; filename=\"s.pdf\"\r\n\r\nPDF\r\n\
        --b\r\nContent-Disposition: form-data; name=\"photos\"; filename=\"\"\r\n\r\n\r\n\
        --b\r\nContent-Disposition: form-data; name=\"page\"\r\n\r\n{\"from\": 2}\r\n--b--";
    let post = async |body| call(&client, "POST /reports", "multipart/form-data; boundary=\"b\"", body).await;
    assert_has(&post(form).await.2, &["photos: []", "from: Some(2)", r#"Some("s.pdf")"#, r#"[b"PDF"]"#]);
    for length in (0..form.len()).rev().step_by(9) {
        assert_eq!(post(&form[..length]).await.0, 400, "cut at {length}");
    }
}

#[tokio::test]
async fn swagger_2_has_bodies_forms_and_lists_with_commas() {
    let client = scales::api::ApiClient::new(start().await.endpoint().clone());
    let correct =
        scales::api::CorrectRequest { axles: vec![2, 3], body: scales::types::Ticket { note: None } };
    assert_eq!(client.correct(&correct).await.unwrap().value.note.unwrap(), "/tickets?axles=2,3 [2, 3] None");
    let body =
        scales::types::ScanBody { photo: Blob::new("jpeg"), plates: Some(vec!["A1".into(), "B,2".into()]) };
    let ticket = client.scan(&scales::api::ScanRequest { axles: Vec::new(), body }).await.unwrap().value;
    assert_eq!(ticket.note.unwrap(), r#"b"jpeg" Some(["A1", "B,2"])"#);

    let served = document_at(scales::documents::SCALES, "https://yard.example:8443/scales");
    let served: Value = serde_json::from_str(served.as_json().unwrap()).unwrap();
    assert_eq!([&served["host"], &served["basePath"]], ["yard.example:8443", "/scales"]);
}
