//! ISBM 2.0 and 2.1: the generated REST and SOAP traits, implemented over the broker.

mod conditional_remove;
mod discovery;
mod listeners;
mod rest;
mod soap;

pub(crate) use listeners::{PROTOCOL, call_back};
pub(crate) use rest::{batches_description, routes as rest_routes};
pub(crate) use soap::add_services as add_soap_services;

fn names(topics: &[isbm_model::Topic]) -> Vec<String> {
    topics.iter().map(|topic| topic.as_str().to_owned()).collect()
}
pub(crate) use rest::principals::with_principal_tokens;
