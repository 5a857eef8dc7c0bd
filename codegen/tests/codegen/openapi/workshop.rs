//! A server for the `workshop` and `scales` fixtures, which tells each caller what it was sent.

use std::sync::Arc;

use isbm_wire::http::{Context, Endpoint, Limits};
use isbm_wire::rest::{Blob, convert};

use crate::golden::scales::rest as scales;
use crate::golden::workshop::rest::api::*;
use crate::golden::workshop::rest::{types, with_fallbacks};

struct Echo;

impl ApiService for Echo {
    async fn search(&self, context: &mut Context, request: SearchRequest) -> Result<String, SearchFault> {
        let headers = ["x-features", "x-page", "cookie"].map(|name| context.headers().get(name));
        Ok(format!("{request:?}\n{}\n{headers:?}", context.uri()))
    }

    async fn put_drawing(
        &self,
        _: &mut Context,
        request: PutDrawingRequest,
    ) -> Result<Option<Blob>, PutDrawingFault> {
        match request.name.as_str() {
            "locked" => Err(PutDrawingFault::Status409("Zoë has it".into())),
            _ => Ok(request.body),
        }
    }

    async fn put_note(&self, _: &mut Context, request: PutNoteRequest) -> Result<String, PutNoteFault> {
        Ok(format!("{},{},{}", request.name, request.format, request.body))
    }

    async fn turn(&self, context: &mut Context, request: TurnRequest) -> Result<types::Page, TurnFault> {
        let order =
            format!("{} {:?} {:?}", context.uri(), request.bays, request.body.order.unwrap_or_default());
        Ok(types::Page { from: request.body.from.map(|from| from + 1), order: Some(order) })
    }

    async fn pack(&self, _: &mut Context, request: PackRequest) -> Result<types::Crate, PackFault> {
        Ok(request.body)
    }

    async fn order(&self, _: &mut Context, request: OrderRequest) -> Result<OrderResponse, OrderFault> {
        Ok(match request.body.part.as_str() {
            "" => OrderResponse::Status204,
            "rare" => OrderResponse::Status202(7),
            _ => OrderResponse::Status200(request.body),
        })
    }

    async fn report(&self, _: &mut Context, request: ReportRequest) -> Result<String, ReportFault> {
        Ok(describe(&request.body))
    }

    async fn change(
        &self,
        context: &mut Context,
        request: ChangeRequest,
    ) -> Result<Option<Vec<types::Bench>>, ChangeFault> {
        assert_eq!(context.headers()["content-type"], "application/merge-patch+json");
        match request.body.id.as_deref() {
            Some("none") => Ok(None),
            Some("empty") => Ok(Some(Vec::new())),
            Some("busy") => Err(ChangeFault::Lathe(convert(&request.body.tools.unwrap()[0]).unwrap())),
            _ => Ok(Some(vec![request.body])),
        }
    }
}

/// A report with its files' bytes, which `Debug` leaves out.
pub(super) fn describe(report: &types::ReportBody) -> String {
    let bytes: Vec<_> = report.photos.iter().chain([&report.scan]).map(|file| &file.bytes).collect();
    format!("{report:?} {bytes:?}")
}

impl scales::api::ApiService for Echo {
    async fn correct(
        &self,
        context: &mut Context,
        request: scales::api::CorrectRequest,
    ) -> Result<scales::types::Ticket, scales::api::CorrectFault> {
        Ok(scales::types::Ticket {
            note: Some(format!("{} {:?} {:?}", context.uri(), request.axles, request.body.note)),
        })
    }

    async fn scan(
        &self,
        _: &mut Context,
        request: scales::api::ScanRequest,
    ) -> Result<scales::types::Ticket, scales::api::ScanFault> {
        Ok(scales::types::Ticket {
            note: Some(format!("{:?} {:?}", request.body.photo.bytes, request.body.plates)),
        })
    }
}

pub(super) async fn start() -> ApiClient {
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    let both = router(Arc::new(Echo), Limits::default())
        .merge(scales::api::router(Arc::new(Echo), Limits::default()));
    tokio::spawn(isbm_wire::axum::serve(socket, with_fallbacks(both)).into_future());
    ApiClient::new(Endpoint::new(&url).unwrap())
}

/// A call that no generated client made. It gives the reply's status, `Content-Type` and text.
pub(super) async fn call(
    client: &ApiClient,
    line: &str,
    content_type: &str,
    body: impl Into<Vec<u8>>,
) -> (u16, String, String) {
    let (method, path) = line.split_once(" /").unwrap();
    let http = isbm_wire::http::Tls::new().client_builder().unwrap().build().unwrap();
    let request = http.request(method.parse().unwrap(), format!("{}{path}", client.endpoint().url()));
    let reply = request.header("content-type", content_type).body(body.into()).send().await.unwrap();
    let label = reply.headers().get("content-type").map(|label| label.to_str().unwrap().to_owned());
    (reply.status().as_u16(), label.unwrap_or_default(), reply.text().await.unwrap())
}
