//! Mounting services at paths.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::Request;
use axum::routing::any;

use super::Service;
use super::call::Origin;
use super::dispatch::Port;
use crate::http::Limits;
use crate::xml::QName;

/// Any number of SOAP services as one axum router.
///
/// Each path takes both SOAP versions, and answers `?wsdl`. A request is dispatched on the element in
/// its body: first among the services at its path, in the order that they were added, and then among
/// all the others here. So revisions with different namespaces can share a path, and an operation
/// sent to the wrong service still works. To keep services apart, give each its own `Routes`.
#[derive(Debug, Default)]
#[must_use]
pub struct Routes {
    limits: Limits,
    origin: Origin,
    understood: Vec<QName>,
    services: Vec<(Option<String>, Service)>,
}

impl Routes {
    /// No services yet. The limits bound each request.
    pub fn new(limits: Limits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Adds a service at the paths that its description gives.
    pub fn service(mut self, service: Service) -> Self {
        self.services.push((None, service));
        self
    }

    /// Adds a service at an axum path of your own, such as `/plants/{plant}`.
    ///
    /// A handler reads the parameters through [`Call::path_parameter`](super::Call::path_parameter).
    pub fn service_at(mut self, path: &str, service: Service) -> Self {
        self.services.push((Some(path.to_owned()), service));
        self
    }

    /// Accepts this header when it is marked `mustUnderstand`, since the handlers read it.
    pub fn understanding(mut self, header: QName) -> Self {
        self.understood.push(header);
        self
    }

    /// Says whether the router is served over TLS, for the addresses in `?wsdl`.
    pub fn with_tls(mut self, tls: bool) -> Self {
        self.origin.tls = tls;
        self
    }

    /// Sets the URL that clients reach the router's root at. By default each request's `Host` gives it.
    pub fn with_public_url(mut self, url: &str) -> Self {
        self.origin.public_url = Some(url.trim_end_matches('/').into());
        self
    }

    /// The router.
    ///
    /// # Panics
    ///
    /// If axum refuses a path that was given to [`service_at`](Self::service_at).
    pub fn into_router(self) -> axum::Router {
        let mut paths: BTreeMap<String, Vec<Service>> = BTreeMap::new();
        for (path, service) in &self.services {
            let declared =
                service.contract.ports.iter().map(|port| port.1.replace('{', "{{").replace('}', "}}"));
            for path in path.clone().map_or_else(|| declared.collect(), |path| vec![path]) {
                let here = paths.entry(path).or_default();
                if !here.iter().any(|other| std::ptr::eq(other.contract, service.contract)) {
                    here.push(service.clone());
                }
            }
        }
        let ports = paths.into_iter().map(|(path, services)| {
            let all = services.iter().chain(self.services.iter().map(|(_, service)| service));
            let port = Arc::new(Port {
                handlers: all.flat_map(|service| service.handlers.iter().cloned()).collect(),
                services,
                has_parameters: path.contains('{'),
                limits: self.limits,
                origin: self.origin.clone(),
                understood: self.understood.clone(),
            });
            (path, port)
        });
        ports.fold(axum::Router::new().without_v07_checks(), |router, (path, port)| {
            router.route(&path, any(move |request: Request| async move { port.answer(request).await }))
        })
    }
}
