//! The one HTTP client that calls listeners, whatever their protocol.

use std::sync::Arc;
use std::time::Duration;

use isbm_model::Fault;
use isbm_wire::http::{Credentials, Endpoint, Limits, Tls, header};
use percent_encoding::percent_decode_str;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use super::policy::AddressPolicy;
use super::slots::CallSlots;
use crate::reloading::Reloading;
use crate::{Config, Error};

/// We ignore the body of a listener's reply, so no more than this much of it is read.
const REPLY_BYTES: usize = 64 << 10;

pub(crate) struct CallbackClient {
    http: Reloading<reqwest::Client>,
    policy: Arc<AddressPolicy>,
    timeout: Duration,
    pub(super) slots: CallSlots,
}

impl CallbackClient {
    pub fn new(config: &Config, listens_on_loopback: bool) -> Result<Self, Error> {
        let (keys, section) = (&config.keys, &config.keys.callbacks);
        let policy = Arc::new(AddressPolicy {
            allow: section.allow.clone(),
            deny: section.deny.clone(),
            loopback: listens_on_loopback,
            https_only: config.calls_back_only_over_tls(),
        });
        let (chain, key, password) = match (&section.cert, &section.key) {
            (None, Some(_)) => return Err(config.error("callbacks", "`key` needs `cert` too")),
            (None, None) => (
                &keys.tls_cert,
                &keys.tls_key,
                config.reveal_optional("tls_key_password", keys.tls_key_password.as_ref())?,
            ),
            (chain, key) => {
                (chain, key, config.reveal_optional("callbacks.key_password", section.key_password.as_ref())?)
            }
        };
        let identity = chain.as_ref().map(|chain| [chain, key.as_ref().unwrap_or(chain)]);
        let authorities = section.ca.as_ref().or(keys.tls_client_ca.as_ref());
        let (private_roots, resolver) = (authorities.is_some(), Resolver(policy.clone()));
        let paths = authorities
            .into_iter()
            .chain(identity.into_iter().flatten())
            .map(|path| config.path(path))
            .collect();
        let http = Reloading::new("the certificates for callbacks", paths, move |files| {
            let (roots, identity) = files.split_at(private_roots.into());
            let mut tls = roots.iter().try_fold(Tls::new(), |tls, pem| tls.with_ca(pem));
            if let [chain, key] = identity {
                tls = tls.and_then(|tls| match &password {
                    Some(password) => tls.with_encrypted_identity(chain, key, password),
                    None => tls.with_identity(chain, key),
                });
            }
            let builder = tls.and_then(|tls| tls.client_builder()).map_err(|error| error.to_string())?;
            // A proxy would resolve the host name itself, and so bypass the address policy.
            builder
                .no_proxy()
                .dns_resolver(resolver.clone())
                .pool_max_idle_per_host(32)
                .build()
                .map_err(|error| error.to_string())
        });
        let timeout = section.timeout();
        Ok(Self {
            http: http.map_err(|cause| config.error("callbacks", cause))?,
            policy,
            timeout,
            slots: CallSlots::new(section),
        })
    }

    /// Checks a listener's URL when a session is opened. A blank URL means that there is no listener.
    pub fn accept(&self, field: &str, url: Option<String>) -> Result<Option<String>, Fault> {
        let Some(url) = url.filter(|url| !url.trim().is_empty()) else { return Ok(None) };
        self.policy.check_url(&url).map_err(|problem| Fault::parameter(format!("{field} {problem}")))?;
        Ok(Some(url.trim().to_owned()))
    }

    /// Where a generated client sends one callback. The policy may have changed since the session was opened,
    /// so it is applied again. A user and password in the URL are sent as HTTP Basic.
    pub fn endpoint(&self, url: &str) -> Result<Endpoint, String> {
        let mut url =
            self.policy.check_url(url).map_err(|problem| format!("the listener's URL {problem}"))?;
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let (username, password) = (url.username(), url.password().unwrap_or_default());
        let login = (!username.is_empty() || !password.is_empty())
            .then(|| Credentials::password(decoded(username), decoded(password)));
        // These fail only for a URL without a host.
        let _ = (url.set_username(""), url.set_password(None));
        let endpoint = Endpoint::with_client((*self.http.get()).clone(), url.as_str())
            .map_err(|error| error.to_string())?;
        let endpoint =
            endpoint.with_timeout(self.timeout).with_limits(Limits::default().with_body_bytes(REPLY_BYTES));
        Ok(match login {
            Some(login) => endpoint.with_header(header::AUTHORIZATION, login.to_authorization()?),
            None => endpoint,
        })
    }
}

/// A DNS resolver that returns only the addresses that the policy allows. Checking them here means that a
/// name cannot resolve to one address when it is checked and to another when it is used.
#[derive(Clone)]
struct Resolver(Arc<AddressPolicy>);

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let policy = self.0.clone();
        Box::pin(async move {
            let mut refusal = "unknown";
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let allowed: Vec<_> = found
                .filter(|found| policy.check_address(found.ip()).map_err(|what| refusal = what).is_ok())
                .collect();
            if allowed.is_empty() {
                return Err(format!("the listener's address is {refusal}").into());
            }
            Ok(Box::new(allowed.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_is_judged_by_what_it_resolves_to() {
        for loopback in [true, false] {
            let policy = AddressPolicy { allow: Vec::new(), deny: Vec::new(), loopback, https_only: false };
            let resolved = Resolver(Arc::new(policy)).resolve("localhost".parse().unwrap()).await;
            assert_eq!(resolved.is_ok(), loopback);
        }
    }
}
