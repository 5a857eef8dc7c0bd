//! A service in rpc/literal style.

use std::path::Path;
use std::sync::Arc;

use isbm_codegen::Builder;
use isbm_wire::http::{Context, Endpoint, Limits};
use isbm_wire::soap::{Client, Fault, Version};
use isbm_wire::xml::Fragment;

use crate::golden::rpc::soap::kiln::*;
use crate::golden::rpc::soap::types::{Curve, Fire, FireResponse, Vent};
use crate::service::{listen, send};
use crate::{folder, generated, here};

struct Kiln;

impl KilnService for Kiln {
    async fn fire(&self, _: &mut Context, request: FireInput) -> Result<FireResponse, FireFault> {
        assert_eq!((request.fire.batch.as_str(), request.shift.as_deref()), ("B7", Some("night")));
        match request.fire.curve.celsius.iter().sum() {
            minutes @ ..=1200 => Ok(FireResponse { minutes }),
            _ => Err(FireFault::TooHot(Fault::new("it would melt", 1200))),
        }
    }

    async fn vent(&self, _: &mut Context, _: Vent) -> Result<(), VentFault> {
        Ok(())
    }

    async fn report(&self, _: &mut Context, alarm: String) -> Result<(), ReportFault> {
        assert_eq!(alarm, "smoke");
        Ok(())
    }
}

async fn start() -> String {
    listen(router(Arc::new(Kiln), Limits::default())).await + "/kiln"
}

#[tokio::test]
async fn a_generated_client_calls_a_generated_server() {
    let url = start().await;
    for version in [Version::Soap11, Version::Soap12] {
        let client = KilnClient::new(Client::new(Endpoint::new(&url).unwrap(), version));
        let input = |celsius| FireInput {
            fire: Fire { batch: "B7".into(), curve: Curve { celsius } },
            shift: Some("night".into()),
        };
        assert_eq!(client.fire(&input(vec![20, 70])).await.unwrap().value.minutes, 90);
        let error = client.fire(&input(vec![2000])).await.unwrap_err();
        assert!(
            matches!(error.fault(), Some(FireFault::TooHot(fault)) if *fault.detail() == 1200),
            "{error:?}"
        );
        assert_eq!(client.vent(&Vent {}).await.unwrap().status, 202);
        assert_eq!(client.report(&"smoke".into()).await.unwrap().status, 202);
    }
}

#[tokio::test]
async fn the_wrapper_is_in_the_binding_s_namespace_and_its_parts_are_in_none() {
    let url = start().await;
    let post = async |body: &str| {
        let envelope = format!(
            "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/' xmlns:k='urn:example:kiln'>\
             <s:Header><k:Shift>night</k:Shift></s:Header><s:Body>{body}</s:Body></s:Envelope>"
        );
        send(&url, Some(envelope)).await
    };
    let (status, reply) =
        post("<k:Fire><batch>B7</batch><curve><k:Celsius>40</k:Celsius></curve></k:Fire>").await;
    assert_eq!(status, 200, "{reply}");
    let last_child = |parent: Fragment| parent.content().unwrap().children.pop().unwrap();
    let wrapper = last_child(last_child(reply.parse().unwrap()));
    assert_eq!(wrapper.name().to_string(), "{urn:example:kiln}FireResponse");
    assert_eq!(last_child(wrapper).name().to_string(), "minutes");
    assert_eq!(post("<Vent xmlns='urn:example:kiln:air'/>").await.0, 202);
}

#[tokio::test]
async fn the_served_description_is_the_same_on_the_wire() {
    let (_, served) = send(&format!("{}?wsdl", start().await), None).await;
    assert!(served.contains("style=\"rpc\""), "{served}");
    let changes =
        isbm_codegen::diff(here("fixtures/rpc"), folder([("kiln.wsdl", served)]).path(), &[]).unwrap();
    assert!(changes.is_empty(), "{changes:?}");
}

#[test]
fn a_binding_in_document_style_is_preferred() {
    let mut files = crate::tree(&here("fixtures/service"));
    let rpc = "<binding name='Rpc' type='a:DepotPortType'><soap:binding style='rpc'/><operation name='Store'/></binding>";
    let wsdl = files.get_mut(Path::new("depot.wsdl")).unwrap();
    *wsdl = wsdl.replacen("<binding ", &format!("{rpc}<binding "), 1);
    assert!(
        generated(Builder::new().input(folder(files).path())).unwrap()
            == crate::tree(&here("golden/service"))
    );
}
