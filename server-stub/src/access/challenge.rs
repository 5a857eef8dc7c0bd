//! Telling a refused caller that its credentials are the trouble, without showing it what exists.
//!
//! The broker gives one error for a channel that is missing and for one that is closed to the caller. That
//! leaves two kinds of caller stuck. Many HTTP stacks send a password only after a 401, so they never log
//! in. And a caller whose JWT has run out believes that its session is gone.
//!
//! So the error is reworded here. The choice depends only on what the caller showed and on the config,
//! never on whether the channel or session exists.

use isbm_broker::Error;
use isbm_wire::http::{Context, Credentials, HeaderValue};

use super::{all_credentials, peer, proofs};
use crate::app::App;

/// The `WWW-Authenticate` that asks for a password.
pub(crate) const BASIC: HeaderValue = HeaderValue::from_static(r#"Basic realm="ISBM", charset="UTF-8""#);
/// The `WWW-Authenticate` that asks for a new token, as RFC 6750 has it.
pub(crate) const INVALID_TOKEN: HeaderValue =
    HeaderValue::from_static(r#"Bearer realm="ISBM", error="invalid_token""#);

impl App {
    /// Rewords an error that better credentials might have avoided. Any other is left as it is.
    pub(super) fn explain_refusal(&self, context: &Context, error: Error) -> Error {
        if !matches!(error, Error::NoChannel | Error::NoSession | Error::Forbidden(_)) {
            return error;
        }
        match (self.challenge(context), error) {
            (Some(challenge), _) => challenge,
            (None, Error::NoChannel) if is_anonymous(context) => Error::NoChannelWithoutCredentials,
            (None, Error::NoSession) if is_anonymous(context) => Error::NoSessionWithoutCredentials,
            (None, error) => error,
        }
    }

    /// The 401 for a caller that has been refused, if it is to get one.
    pub fn challenge(&self, context: &Context) -> Option<Error> {
        match context.credentials() {
            Some(Credentials::Bearer(token)) => {
                self.authenticator.jwt.as_ref()?.staleness(token).map(Error::StaleJwt)
            }
            Some(_) => None,
            None if has_other_credentials(context) => None,
            // With `challenge`, a caller with only a certificate is asked too: the channel may want a password as well.
            None => (self.config.challenges()
                || (self.reloadable().identities.are_required && is_anonymous(context)))
            .then_some(Error::CredentialsNeeded),
        }
    }
}

fn is_anonymous(context: &Context) -> bool {
    context.credentials().is_none()
        && !has_other_credentials(context)
        && peer(context).is_none_or(|peer| peer.certificate.is_none())
}

/// A ticket or a signature that proves nothing is answered as a wrong password is.
fn has_other_credentials(context: &Context) -> bool {
    proofs::were_offered(context) || all_credentials(context).next().is_some()
}
