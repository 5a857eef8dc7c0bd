use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};

use super::addressing::{Addressing, WSA};
use super::envelope::{self, Headers, Written};
use super::random::random;
use super::security::{Security, Timestamp, now, password_digest};
use super::{Contract, Fault, Message, Operation, Signature, Version, mtom};
use crate::http::{CallError, Credentials, Endpoint, Reply};
use crate::xml::{Error, Fragment, Reader, Unknown, Writer};
use crate::xsd::DateTime;

/// How a generated SOAP client calls its service: the address, the version and the headers.
///
/// An [`Endpoint`] converts into one that speaks the version of the service's first port.
#[derive(Clone, Debug)]
pub struct Client {
    endpoint: Endpoint,
    version: Option<Version>,
    addressing: Option<bool>,
    lifetime: Option<Duration>,
    mtom: bool,
    headers: Vec<Fragment>,
    reference_parameters: Vec<Fragment>,
    security_tokens: Vec<Fragment>,
}

impl From<Endpoint> for Client {
    fn from(endpoint: Endpoint) -> Self {
        let (headers, reference_parameters, security_tokens) = Default::default();
        Self {
            endpoint,
            version: None,
            addressing: None,
            lifetime: None,
            mtom: false,
            headers,
            reference_parameters,
            security_tokens,
        }
    }
}

impl Client {
    /// Speaks this version to the service at the endpoint's URL.
    pub fn new(endpoint: Endpoint, version: Version) -> Self {
        Self { version: Some(version), ..endpoint.into() }
    }

    /// Whether to send WS-Addressing headers. By default they are sent if the description asks.
    #[must_use]
    pub fn with_addressing(self, addressing: bool) -> Self {
        Self { addressing: Some(addressing), ..self }
    }

    /// Sends a `wsu:Timestamp` by which each request expires this long after it is made.
    #[must_use]
    pub fn with_timestamp(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// Whether to send requests with MTOM, where a `base64Binary` of 1 KiB or more is an attachment.
    /// A reply is read in either form, whatever this says.
    #[must_use]
    pub fn with_mtom(self, mtom: bool) -> Self {
        Self { mtom, ..self }
    }

    /// Sends this header block with each call.
    #[must_use]
    pub fn with_header(mut self, header: Fragment) -> Self {
        self.headers.push(header);
        self
    }

    /// Sends this reference parameter of the service's endpoint reference, marked as one.
    #[must_use]
    pub fn with_reference_parameter(mut self, parameter: Fragment) -> Self {
        self.reference_parameters.push(parameter);
        self
    }

    /// Sends this token in the `Security` header, beside any that the credentials make.
    #[must_use]
    pub fn with_security_token(mut self, token: Fragment) -> Self {
        self.security_tokens.push(token);
        self
    }

    /// The endpoint.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Adds the path of the service's port to the endpoint's URL.
    #[doc(hidden)]
    #[must_use]
    pub fn under_base(mut self, contract: &Contract) -> Self {
        let version = self.version(contract);
        let port = contract.ports.iter().find(|port| port.0 == version).or(contract.ports.first());
        let mut url = self.endpoint.url().clone();
        url.set_path(&format!("{}{}", url.path().trim_end_matches('/'), port.map_or("/", |port| port.1)));
        self.endpoint = self.endpoint.clone().with_url(url.as_str()).unwrap_or(self.endpoint);
        self
    }

    fn version(&self, contract: &Contract) -> Version {
        self.version.or(contract.ports.first().map(|port| port.0)).unwrap_or(Version::Soap11)
    }

    #[doc(hidden)]
    pub async fn call<I, O, F: From<Fault>>(
        &self,
        contract: &Contract,
        operation: &Operation<I, O, F>,
        request: &I,
    ) -> Result<Reply<O>, CallError<F>> {
        let Operation { signature, input, output, .. } = operation;
        let version = self.version(contract);
        let addressing = self.addressing.unwrap_or(contract.addressing);
        let body =
            self.envelope(version, signature, addressing, &|w| (input.write_headers)(request, w), &|w| {
                input.write_body(request, w);
            });
        let body = body.map_err(|error| CallError::Invalid(error.to_string()))?;
        let reply = self.send(version, signature, addressing, body).await;
        let decoded = reply.and_then(|reply| self.decode(reply, signature, output));
        decoded.map_err(|error| error.map_fault(F::from))
    }

    fn envelope(
        &self,
        version: Version,
        signature: &Signature,
        addressing: bool,
        headers: &dyn Fn(&mut Writer),
        body: &dyn Fn(&mut Writer),
    ) -> Result<Written, Error> {
        let security = self.security()?;
        let addressing = addressing.then(|| self.addressing(signature)).transpose()?;
        let flag = WSA.name("IsReferenceParameter");
        let parameters =
            self.reference_parameters.iter().map(|parameter| parameter.clone().with_true_attribute(flag));
        let parameters: Vec<_> = parameters.collect::<Result<_, _>>()?;
        let all_headers = |writer: &mut Writer| {
            addressing.iter().for_each(|addressing| addressing.write(writer));
            writer.inlines(parameters.iter().chain(&self.headers));
            security.write(writer);
            headers(writer);
        };
        #[cfg(feature = "signatures")]
        if let Some(signer) = self.endpoint.signer() {
            let unsigned = envelope::write(version, false, &all_headers, body)?.body;
            return signer
                .sign(String::from_utf8(unsigned).map_err(Error::new)?)
                .map(Written::from)
                .map_err(Error::new);
        }
        envelope::write(version, self.mtom, &all_headers, body)
    }

    fn addressing(&self, signature: &Signature) -> Result<Addressing, Error> {
        let bits = u128::from_be_bytes(random()?) & !(0xf << 76 | 0x3 << 62) | 0x4 << 76 | 0x2 << 62;
        let hex = format!("{bits:032x}");
        let id = format!(
            "urn:uuid:{}-{}-{}-{}-{}",
            &hex[..8],
            &hex[8..12],
            &hex[12..16],
            &hex[16..20],
            &hex[20..]
        );
        let url = self.endpoint.url();
        // Without the user and password that a URL can hold.
        let to = format!("{}://{}", url.scheme(), &url[url::Position::BeforeHost..]);
        Ok(Addressing {
            action: Some(signature.input_action.into()),
            to: Some(to),
            message_id: Some(id),
            relates_to: None,
        })
    }

    fn security(&self) -> Result<Security, Error> {
        let token = match self.endpoint.credentials() {
            Some(Credentials::Password { username, password }) if self.endpoint.sends_digest() => {
                let (nonce, created) = (random()?.to_vec(), DateTime::from(now()).to_string());
                let digest = password_digest(&nonce, &created, password);
                Some(Credentials::Digest { username: username.clone(), digest, nonce, created })
            }
            credentials => credentials.filter(|credentials| credentials.username().is_some()).cloned(),
        };
        let lifetime = self.lifetime;
        #[cfg(feature = "signatures")]
        let lifetime = lifetime.or(self.endpoint.signer().map(|_| super::signatures::LIFETIME));
        let (timestamp, others) = (lifetime.map(Timestamp::lasting), self.security_tokens.clone());
        Ok(Security { token: Some(token), more_tokens: Vec::new(), timestamp, others })
    }

    async fn send(
        &self,
        version: Version,
        signature: &Signature,
        addressing: bool,
        Written { multipart_type, body }: Written,
    ) -> Result<Reply<Bytes>, CallError<Fault>> {
        let [soap11, soap12] = signature.soap_actions;
        // WS-Addressing requires the two actions to agree, unless the SOAP action is empty.
        let action = Some(version.pick(soap11, soap12)).filter(|action| !addressing || action.is_empty());
        let action = action.unwrap_or(signature.input_action);
        let value = |text: String| {
            HeaderValue::try_from(text)
                .map_err(|_| CallError::Invalid("HTTP cannot carry the SOAP action".into()))
        };
        let mut headers = HeaderMap::new();
        if version == Version::Soap11 {
            headers.insert(HeaderName::from_static("soapaction"), value(format!("\"{action}\""))?);
        }
        let content_type = if version == Version::Soap12 && !action.is_empty() {
            let start = multipart_type.as_deref().unwrap_or("application/soap+xml; charset=utf-8");
            value(format!("{start}; action=\"{action}\""))?
        } else {
            multipart_type.map_or(Ok(version.content_type()), value)?
        };
        headers.insert(header::CONTENT_TYPE, content_type);
        if self.endpoint.credentials().is_some_and(|credentials| credentials.username().is_none()) {
            self.endpoint.authorize(&mut headers)?;
        }
        self.endpoint.send(Method::POST, self.endpoint.url().clone(), headers, Some(body)).await
    }

    fn decode<O>(
        &self,
        reply: Reply<Bytes>,
        signature: &Signature,
        output: &Message<O>,
    ) -> Result<Reply<O>, CallError<Fault>> {
        let succeeded = reply.status.is_success();
        let mut outcome = self.read(&reply.headers, &reply.value, output);
        if succeeded && output.first.is_none() && outcome.is_err() {
            // Whatever else comes back, the status says that a message with no answer was accepted.
            let empty = envelope::write(Version::Soap11, false, &|_| {}, &|_| {}).unwrap_or_default();
            outcome = self.read(&HeaderMap::new(), &empty.body.into(), output);
        }
        match outcome {
            Ok(Ok(value)) if succeeded => Ok(reply.map(|_| value)),
            Ok(Err(fault)) => {
                let mut names = fault.detail.iter().map(Fragment::name);
                if names.clone().any(|name| signature.faults.iter().any(|declared| declared.names(name))) {
                    return Err(CallError::Fault(Box::new(reply.map(|_| fault))));
                }
                let name = names.next().or(fault.subcode());
                let code = name.map_or_else(|| format!("{:?}", fault.code()), |name| name.local().to_owned());
                Err(CallError::undeclared(reply, Some(code), Some(fault.head.reason)))
            }
            Err(reason) if succeeded => Err(CallError::unreadable(reply, reason)),
            _ => Err(CallError::undeclared(reply, None, None)),
        }
    }

    fn read<O>(
        &self,
        headers: &HeaderMap,
        body: &Bytes,
        output: &Message<O>,
    ) -> Result<Result<O, Fault>, Box<dyn std::error::Error>> {
        let (text, attachments) = mtom::unpack(headers, body)?;
        let mut reader = Reader::new(&text, self.endpoint.limits().depth, Unknown::Skip)?;
        reader.attachments = attachments;
        let version = envelope::version(&mut reader)??;
        let mut headers = Headers::default();
        envelope::open(&mut reader, version, &mut headers)?;
        if reader.peek()? && reader.name() == (version.namespace().uri, "Fault") {
            return Ok(Err(Fault::read(&mut reader)?));
        }
        Ok(Ok(output.read(&mut reader, &headers.others)?))
    }
}
