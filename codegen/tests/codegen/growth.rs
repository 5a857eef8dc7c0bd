//! The `rest.toml` keys `growable`, `refuse-unknown-properties` and `extra-depth`.

use std::sync::Arc;

use isbm_codegen::Builder;
use isbm_wire::http::{CallError, Context, Endpoint, Limits};
use isbm_wire::rest::Verbatim;
use isbm_wire::serde_json;

use crate::golden::meters::rest::meter::{
    self, MeterClient, MeterService, RecordFault, RecordRequest, ResetRequest,
};
use crate::golden::meters::rest::types::{Reading, ReadingUnit, ReadingValue};
use crate::{generated, here};

/// Written before the description had `reset`.
struct OnlyRecords;

impl MeterService for OnlyRecords {
    async fn record(&self, _: &mut Context, request: RecordRequest) -> Result<Reading, RecordFault> {
        Ok(request.body)
    }
}

async fn start(limits: Limits) -> MeterClient {
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    tokio::spawn(isbm_wire::axum::serve(socket, meter::router(Arc::new(OnlyRecords), limits)).into_future());
    MeterClient::new(Endpoint::new(&url).unwrap().with_limits(limits))
}

#[test]
fn every_data_type_is_non_exhaustive_with_the_key_and_none_without() {
    let count = |input| {
        let code: String = generated(Builder::new().input(here(input))).unwrap().into_values().collect();
        let types = code.matches("pub struct ").count() + code.matches("pub enum ").count();
        (types, code.matches("#[non_exhaustive]").count())
    };
    // The ninth type is the client, whose one field is private.
    assert_eq!(count("fixtures/meters"), (9, 8));
    assert_eq!(count("fixtures/meters/meters.yaml"), (9, 0));
}

#[tokio::test]
async fn a_method_that_a_server_leaves_out_answers_501() {
    let error = start(Limits::default()).await.reset(&ResetRequest::new("a".into())).await.unwrap_err();
    let CallError::Undeclared(reply) = error else { panic!("{error}") };
    assert_eq!(reply.status.as_u16(), 501);
    assert_eq!(reply.message.as_deref(), Some("this server does not implement reset"));
}

#[tokio::test]
async fn extra_depth_is_allowed_in_the_request_and_in_the_reply_and_no_more() {
    let client = start(Limits::default().with_depth(3)).await;
    let record = async |raw| {
        let mut reading = Reading::new(ReadingUnit::Bar, ReadingValue::Number(1.5));
        reading.raw = Some(Verbatim::json(raw).unwrap());
        client.record(&RecordRequest::new("a".into(), reading)).await
    };
    assert_eq!(record("[[[1]]]").await.unwrap().value.raw.unwrap().as_json(), Some("[[[1]]]"));
    assert!(record("[[[[1]]]]").await.unwrap_err().to_string().contains("nested deeper"));
}

#[test]
fn only_an_object_without_additional_properties_refuses_an_unknown_one() {
    let read = |more| serde_json::from_str::<Reading>(&format!(r#"{{"value": 1, "unit": "bar", {more}}}"#));
    assert!(read(r#""colour": "red""#).unwrap_err().to_string().contains("colour"));
    assert!(read(r#""source": {"colour": "red"}"#).is_ok());
}
