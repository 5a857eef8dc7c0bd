//! OpenAPI in, the `rest` module out.
//!
//! [`document`] makes one OpenAPI 3.0 document of the files, [`operation`] reads the services from it,
//! [`schema`] normalises every schema, and [`types`] has progenitor turn those into Rust. The clients,
//! traits and routers are ours: progenitor makes no server, and its client has one error type an
//! operation, no bound on replies, and a path encoder that lets `\` through.

mod client;
mod document;
mod examples;
mod fault;
mod growth;
mod media;
mod operation;
mod reply;
mod schema;
mod server;
mod service;
mod settings;
mod travel;
mod types;
mod union;
mod xml;

use quote::quote;

pub(crate) use self::document::Document;
use self::schema::Schemas;
use self::settings::Settings;
use self::types::Types;
use crate::docs;
use crate::error::Result;
use crate::input::Inputs;
use crate::job::Job;
use crate::module::Module;
use crate::names::{self, Scope};

pub(crate) fn generate(job: &Job, inputs: &mut Inputs) -> Result<Module> {
    let settings = Settings::read(job.rest_config.as_deref(), inputs)?;
    let document = Document::read(job, inputs)?;
    let mut schemas = Schemas::new(&document, &settings, &job.unsupported);
    let services = operation::services(&document, &settings, &mut schemas, &job.unsupported);
    settings.check(&document)?;
    let types =
        Types::new(&schemas, settings.growable).map_err(|message| document.error("/components", message))?;

    let (refusal_name, refusal_property) = settings.refusal(&schemas, &services)?;
    let respell = settings.respell.iter().map(|(word, spelling)| {
        let word = word.to_ascii_lowercase();
        quote!((#word, #spelling))
    });
    let items = quote! {
        #[cfg(any(feature = "client", feature = "server"))]
        #[allow(dead_code)]
        static API: ::isbm_wire::rest::Api = ::isbm_wire::rest::Api {
            refusal_name: #refusal_name,
            refusal_property: #refusal_property,
            respell: &[#(#respell),*],
        };

        /// Makes a router answer unknown paths and methods with this API's error body. Call it after
        /// adding every route.
        #[cfg(feature = "server")]
        pub fn with_fallbacks(router: ::isbm_wire::axum::Router) -> ::isbm_wire::axum::Router {
            ::isbm_wire::rest::with_fallbacks(router, &API)
        }
    };
    let mut module =
        Module::new("rest", docs::markdown("The REST binding, with a module for each service."), items);
    module.children.push(types.module());
    module.children.push(embed(&document));
    module.children.extend(services.iter().map(|service| service::module(service, &types)));
    Ok(module)
}

/// Each file as JSON, with its overlays applied, for a server to give out.
fn embed(document: &Document) -> Module {
    let doc = docs::markdown(
        "The OpenAPI documents as JSON. `isbm_wire::rest::document_at` adds a server's URL to one.",
    );
    let mut module = Module::new("documents", quote!(#doc #[cfg(feature = "server")]), quote!());
    let mut scope = Scope::default();
    for file in document.documents() {
        let name = scope.claim(&names::snake(&file.path.file_stem().unwrap_or_default().to_string_lossy()));
        let (constant, asset) = (names::ident(&name.to_ascii_uppercase()), format!("{name}.json"));
        let doc = docs::prose(
            file.value["info"]["title"].as_str().filter(|t| !t.trim().is_empty()).unwrap_or(&name),
        );
        module.items.extend(quote!(#doc pub const #constant: &str = include_str!(#asset);));
        let mut value = file.value.clone();
        value.as_object_mut().map(|root| root.remove("servers"));
        module.assets.insert(asset.into(), format!("{value:#}\n"));
    }
    module
}
