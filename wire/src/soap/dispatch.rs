//! One request's way from HTTP to a handler, and back.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::response::Response;
use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, header};

use super::addressing::Addressing;
use super::call::{Call, Origin, SignedEnvelope};
use super::envelope::{self, Headers, Written};
use super::security::{Security, Timestamp};
use super::service::{Handler, Prepared};
use super::{Code, Contract, Fault, Service, Signature, Version, description, mtom};
use crate::http::{Context, Limits, Outcome, Refusal, read_body};
use crate::xml::xop::Attachments;
use crate::xml::{Error, QName, Reader, UNQUALIFIED, Unknown, Writer, quoted};

const SOAP_FAULT_ACTION: &str = "http://www.w3.org/2005/08/addressing/soap/fault";

/// How long a reply's `wsu:Timestamp` lasts. It is what WCF gives its own messages.
const REPLY_LIFETIME: Duration = Duration::from_secs(300);

/// Everything that is served at one path.
pub(super) struct Port {
    /// The services that are mounted here.
    pub(super) services: Vec<Service>,
    /// Their operations, and then those of the services at other paths.
    pub(super) handlers: Vec<Handler>,
    pub(super) has_parameters: bool,
    pub(super) limits: Limits,
    pub(super) origin: Origin,
    pub(super) understood: Vec<QName>,
}

/// What a reply must know of its request, as far as that could be read.
pub(super) struct Answer {
    version: Version,
    contract: Option<&'static Contract>,
    signature: Option<&'static Signature>,
    /// The request's `MessageID`, if the request used WS-Addressing.
    relates_to: Option<Option<String>>,
    not_understood: Vec<QName>,
    /// Whether the request had a `wsu:Timestamp`. WCF then throws on a reply or a fault without one.
    timestamped: bool,
    mtom: bool,
}

fn bad_request(cause: impl ToString) -> Fault {
    Refusal::bad_request(cause.to_string()).into()
}

impl Port {
    pub(super) async fn answer(&self, request: Request) -> Response {
        let (mut head, body) = request.into_parts();
        let origin = Origin { nested: head.extensions.get().cloned(), ..self.origin.clone() };
        let parameters = match self.has_parameters {
            true => {
                RawPathParams::from_request_parts(&mut head, &()).await.map(|found| Some(Arc::new(found)))
            }
            false => Ok(None),
        };
        let mut context = Context::new(head);
        let mut answer = Answer {
            version: mtom::announced_version(context.headers()),
            contract: self.services.first().map(|service| service.contract),
            signature: None,
            relates_to: None,
            not_understood: Vec::new(),
            timestamped: false,
            mtom: mtom::is_mtom(context.headers()),
        };
        if context.method() != Method::POST {
            return match description::answer(&self.services, &mut context, &origin) {
                Ok(wsdl) => answer.reply(context, StatusCode::OK, wsdl.into(), None),
                Err(refusal) => answer.fault(context, refusal.into()),
            };
        }

        let body = read_body(context.headers(), body, &self.limits).await;
        // The body is dropped here, so that a slow handler holds only the decoded request.
        let prepared = body.map_err(Fault::from).and_then(|body| {
            let (prepared, contract, mut headers) = self.decode(&body, &context, &mut answer)?;
            let parameters = parameters.map_err(|_| bad_request("the path is not valid UTF-8"))?;
            if let Some(token) = headers.security.token.take() {
                context.set_credentials(token);
            }
            context.extensions_mut().insert(Call {
                version: answer.version,
                contract,
                headers,
                parameters,
                origin,
            });
            Ok(prepared)
        });
        let handled = match prepared {
            Ok(prepared) => prepared(&mut context, &answer).await,
            Err(fault) => Err(fault),
        };
        match handled {
            Ok(reply) if reply.body.is_empty() => answer.reply(context, StatusCode::ACCEPTED, reply, None),
            Ok(reply) => answer.reply(context, StatusCode::OK, reply, None),
            Err(fault) => answer.fault(context, fault),
        }
    }

    fn decode(
        &self,
        body: &Bytes,
        context: &Context,
        answer: &mut Answer,
    ) -> Result<(Prepared, &'static Contract, Headers), Fault> {
        let (text, attachments) = mtom::unpack(context.headers(), body).map_err(bad_request)?;
        let mut headers = Headers::default();
        let has_attachments = attachments.as_ref().is_some_and(|attachments| !attachments.0.is_empty());
        let opened = self.open(&text, attachments, &mut headers, answer);
        if headers.security.has_signature() {
            headers.signed = Some(SignedEnvelope { text: Arc::from(&*text), has_attachments });
        }
        answer.timestamped = headers.security.timestamp.is_some();
        answer.relates_to = headers.addressing.as_ref().map(|addressing| addressing.message_id.clone());
        let found = opened.and_then(|mut reader| Ok((self.handler(&mut reader, context)?, reader)));
        let (handler, mut reader) =
            found.inspect_err(|_| answer.contract = self.guess(&text).or(answer.contract))?;
        (answer.contract, answer.signature) = (Some(handler.contract), Some(handler.signature));

        answer.not_understood = std::mem::take(&mut headers.mandatory);
        let declared = |name: &QName| handler.headers.iter().any(|header| header.names(name));
        answer.not_understood.retain(|name| !declared(name) && !self.understood.contains(name));
        if let Some(name) = answer.not_understood.first() {
            let reason =
                format!("the header {} is marked mustUnderstand, and is unknown", quoted(&name.to_string()));
            return Err(Fault::new(reason, Vec::new()).with_code(Code::MustUnderstand));
        }
        let prepared = (handler.prepare)(&mut reader, &headers.others).map_err(bad_request)?;
        if let Some(id) = reader.attachments.and_then(|left| left.0.into_keys().min()) {
            let cause = format!("no xop:Include names the MIME part {}, which would be lost", quoted(&id));
            return Err(bad_request(cause));
        }
        Ok((prepared, handler.contract, headers))
    }

    fn open<'a>(
        &self,
        text: &'a str,
        attachments: Option<Box<Attachments>>,
        headers: &mut Headers,
        answer: &mut Answer,
    ) -> Result<Reader<'a>, Fault> {
        let mut reader = Reader::new(text, self.limits.depth, Unknown::Refuse).map_err(bad_request)?;
        reader.attachments = attachments;
        let version = envelope::version(&mut reader).map_err(bad_request)?;
        answer.version =
            version.map_err(|reason| Fault::new(reason, Vec::new()).with_code(Code::VersionMismatch))?;
        envelope::open(&mut reader, answer.version, headers).map_err(bad_request)?;
        Ok(reader)
    }

    /// The service whose namespace a request mentions, for one that failed before naming an operation.
    fn guess(&self, text: &str) -> Option<&'static Contract> {
        let mentioned =
            |contract: &&Contract| contract.bad_request.is_some_and(|name| text.contains(name.namespace.uri));
        self.services.iter().map(|service| service.contract).find(mentioned)
    }

    fn handler(&self, reader: &mut Reader<'_>, context: &Context) -> Result<&Handler, Fault> {
        let name = reader.peek().map_err(bad_request)?.then(|| reader.name());
        let takes = |handler: &&Handler| match (handler.first, name) {
            (Some(slot), Some((namespace, local))) => slot.starts(namespace, local, false),
            (first, name) => first.is_none() && name.is_none(),
        };
        let mut handlers = self.handlers.iter();
        let Some(first) = handlers.find(takes) else { return Err(bad_request(self.unknown_operation(name))) };
        // Published descriptions have wrong actions, so one only settles a tie within a service.
        let named = |handler: &&Handler| {
            let sent = [context.headers().get("soapaction"), context.headers().get(header::CONTENT_TYPE)];
            let mut words = sent
                .into_iter()
                .flatten()
                .flat_map(|value| value.as_bytes().split(|b| b"\"\\; ".contains(b)));
            words.any(|word| {
                handler.signature.soap_actions.iter().any(|a| !a.is_empty() && a.as_bytes() == word)
            })
        };
        let rivals = handlers.take_while(|other| std::ptr::eq(other.contract, first.contract)).filter(takes);
        Ok(rivals
            .filter(|other| !std::ptr::eq(other.signature, first.signature))
            .find(named)
            .unwrap_or(first))
    }

    fn unknown_operation(&self, name: Option<(&str, &str)>) -> String {
        let Some((namespace, local)) = name else {
            return "Body: it is empty, and must hold an operation".into();
        };
        let known =
            self.handlers.iter().filter_map(|handler| handler.first).find(|slot| slot.name.local == local);
        let hint = match known {
            Some(slot) => format!("it must be in the namespace {:?}", slot.name.namespace.uri),
            None => "?wsdl lists the operations".to_owned(),
        };
        format!("Body: unknown operation {}; {hint}", quoted(&QName::new(namespace, local).to_string()))
    }
}

impl Answer {
    pub(super) fn write(
        &self,
        action: &str,
        headers: &dyn Fn(&mut Writer),
        body: &dyn Fn(&mut Writer),
    ) -> Result<Written, Error> {
        let all_headers = |writer: &mut Writer| {
            if let Some(relates_to) = self.relates_to.clone() {
                Addressing { action: Some(action.into()), relates_to, ..Addressing::default() }.write(writer);
            }
            if self.timestamped {
                // Without `mustUnderstand`, so that a client that does not read it still takes the reply.
                Security { timestamp: Some(Timestamp::lasting(REPLY_LIFETIME)), ..Security::default() }
                    .write(writer);
            }
            headers(writer);
        };
        envelope::write(self.version, self.mtom, &all_headers, body)
    }

    fn fault(&self, mut context: Context, mut fault: Fault) -> Response {
        let sender = self.version == Version::Soap12 && fault.code() == Code::Sender;
        let mut status = if sender { StatusCode::BAD_REQUEST } else { StatusCode::INTERNAL_SERVER_ERROR };
        let mut names = self.signature.into_iter().flat_map(|signature| signature.faults);
        let declared = names.find(|name| fault.detail.iter().any(|detail| name.names(detail.name())));
        let mut name = declared.map_or("Undeclared", |name| name.local);
        if let Some(refusal) = &fault.head.refusal {
            name = refusal.name();
            refusal.write_headers(context.reply_headers());
            if refusal.status() != StatusCode::BAD_REQUEST {
                status = refusal.status();
            } else if let Some(element) = self.contract.and_then(|contract| contract.bad_request) {
                let mut writer = Writer::new(String::new());
                writer.element(element.namespace, element.local, &String::new());
                fault.detail.extend(writer.finish().and_then(|text| text.parse()).ok());
            }
        }
        let own_action =
            self.signature.filter(|_| !fault.detail.is_empty()).map(|signature| signature.fault_action);
        let headers = |writer: &mut Writer| self.explain(fault.code(), writer);
        let body =
            self.write(own_action.unwrap_or(SOAP_FAULT_ACTION), &headers, &|w| fault.write(self.version, w));
        self.reply(context, status, body.unwrap_or_else(|error| error.to_string().into()), Some(name))
    }

    /// The headers that SOAP 1.2 gives its own two faults.
    fn explain(&self, code: Code, writer: &mut Writer) {
        let soap = Version::Soap12.namespace();
        let pointer = |writer: &mut Writer, local, name: &QName| {
            writer.start(soap, local);
            writer.attribute(UNQUALIFIED, "qname", name);
            writer.end();
        };
        if code == Code::VersionMismatch {
            writer.start(soap, "Upgrade");
            for version in [Version::Soap12, Version::Soap11] {
                pointer(writer, "SupportedEnvelope", &version.namespace().name("Envelope").into());
            }
            writer.end();
        } else if self.version == Version::Soap12 {
            self.not_understood.iter().take(16).for_each(|name| pointer(writer, "NotUnderstood", name));
        }
    }

    fn reply(
        &self,
        mut context: Context,
        status: StatusCode,
        Written { multipart_type, body }: Written,
        fault: Option<&'static str>,
    ) -> Response {
        if !body.is_empty() {
            let is_wsdl = fault.is_none() && self.signature.is_none();
            let version = if is_wsdl { Version::Soap11 } else { self.version };
            let multipart_type = multipart_type.and_then(|text| HeaderValue::try_from(text).ok());
            context
                .reply_headers()
                .insert(header::CONTENT_TYPE, multipart_type.unwrap_or(version.content_type()));
        }
        let operation = self.signature.map(|signature| signature.name);
        context.into_reply(
            status,
            body,
            Outcome::new(self.version.pick("soap11", "soap12"), operation, fault),
        )
    }
}
