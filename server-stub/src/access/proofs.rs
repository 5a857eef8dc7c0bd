//! The proofs that are good only once: Kerberos tickets and WS-Security signatures.
//!
//! A request may be authenticated more than once on its way, and a second look would take its own proof for a replay.
//! So a layer gives each request a [`Proofs`], which keeps the outcome of the first. A bus that has neither form
//! turned on has no such layer.
//!
//! A proof that fails proves nothing, as a wrong password does, and its cause goes to the audit log alone. Only a
//! signature outside our profile gets a fault of its own, since that tells the caller nothing about the bus's contents.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use isbm_broker::Error;
use isbm_model::Token;
use isbm_wire::http::{Context, HeaderValue, StatusCode, header};
use tokio::sync::OnceCell;

use crate::app::App;

#[derive(Default)]
struct Proofs(OnceCell<Result<Findings, Error>>);

impl Proofs {
    /// What they were found to prove, once they have been checked.
    fn findings(&self) -> Option<&Findings> {
        self.0.get()?.as_ref().ok()
    }
}

#[derive(Default)]
pub(super) struct Findings {
    /// Whether the request had a proof of a form that is turned on, good or not.
    pub was_offered: bool,
    pub tokens: Vec<Token>,
    /// The `WWW-Authenticate` by which the caller can tell that we hold the service's key.
    pub reply: Option<HeaderValue>,
}

pub(crate) fn with_layer(router: Router, app: &App) -> Router {
    let has_kerberos = app.config.keys.kerberos.is_some();
    if !has_kerberos && app.config.keys.signature_ca.is_none() {
        return router;
    }
    router.layer(from_fn(move |mut request: Request, next: Next| async move {
        let proofs = Arc::new(Proofs::default());
        // A browser would answer the challenge with a dialog of its own, and the status page has a form.
        let may_challenge = has_kerberos && !request.headers().contains_key("x-requested-with");
        request.extensions_mut().insert(proofs.clone());
        let mut reply = next.run(request).await;
        if reply.status() == StatusCode::UNAUTHORIZED && may_challenge {
            // Some clients look at the first challenge only.
            let other =
                reply.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Negotiate"));
            other
                .into_iter()
                .for_each(|other| _ = reply.headers_mut().append(header::WWW_AUTHENTICATE, other));
        } else if let Some(value) = proofs.findings().and_then(|findings| findings.reply.as_ref()) {
            reply.headers_mut().append(header::WWW_AUTHENTICATE, value.clone());
        }
        reply
    }))
}

fn findings(context: &Context) -> Option<&Findings> {
    context.extensions().get::<Arc<Proofs>>()?.findings()
}

pub(super) fn were_offered(context: &Context) -> bool {
    findings(context).is_some_and(|findings| findings.was_offered)
}

/// The tokens that the request's proofs have proved, once they have been checked.
pub(super) fn proved(context: &Context) -> &[Token] {
    findings(context).map_or(&[], |findings| &findings.tokens)
}

pub(super) fn principal(context: &Context) -> Option<&str> {
    proved(context)
        .iter()
        .find_map(|token| if let Token::Principal(name) = token { Some(name.as_str()) } else { None })
}

impl App {
    /// Checks the request's proofs, unless that has been done.
    pub(super) async fn check_proofs(&self, context: &Context) -> Result<(), Error> {
        let Some(proofs) = context.extensions().get::<Arc<Proofs>>() else { return Ok(()) };
        // Boxed to keep this future small on a bus without them.
        let outcome = Box::pin(proofs.0.get_or_init(|| self.examine(context))).await;
        outcome.as_ref().map(drop).map_err(Error::clone)
    }

    #[cfg(not(feature = "signatures"))]
    async fn examine(&self, _: &Context) -> Result<Findings, Error> {
        Ok(Findings::default())
    }

    #[cfg(feature = "signatures")]
    async fn examine(&self, context: &Context) -> Result<Findings, Error> {
        let (mut findings, signature) = (Findings::default(), self.read_signature(context).await?);
        if let Some(signature) = &signature {
            self.check_signer(context, signature, &mut findings).await?;
        }
        #[cfg(feature = "kerberos")]
        self.check_tickets(context, signature.as_ref(), &mut findings).await?;
        Ok(findings)
    }
}

/// A ticket or a signature that is genuine and fresh.
#[cfg(feature = "signatures")]
pub(super) struct Genuine {
    pub token: Token,
    /// Bytes that no other use of the token has, and that a thief cannot change.
    pub unique: Vec<u8>,
    pub time_left: std::time::Duration,
}

#[cfg(feature = "signatures")]
impl App {
    /// Adds the proof's token to `findings` if this is its first use, and says whether it was. Otherwise it logs `event`.
    pub(super) async fn accept_once(
        &self,
        context: &Context,
        event: &'static str,
        proof: Result<Genuine, String>,
        findings: &mut Findings,
    ) -> Result<bool, Error> {
        findings.was_offered = true;
        let cause = match proof {
            Ok(proof) if self.broker.claim_proof(&proof.unique, self.stale_at(proof.time_left)).await? => {
                findings.tokens.push(proof.token);
                return Ok(true);
            }
            Ok(_) => "replay: it has been used before".to_owned(),
            Err(cause) => cause,
        };
        super::audit_span(context, None)
            .in_scope(|| tracing::warn!(target: isbm_broker::AUDIT, event, cause));
        Ok(false)
    }
}
