//! A service's trait and router.

use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote};

use super::operation::{Count, Operation, Place, Service};
use super::reply;
use super::types::Types;
use crate::docs;
use crate::names::ident;

pub(super) fn emit(service: &Service, types: &Types) -> TokenStream {
    let name = format_ident!("{}Service", service.name);
    let doc = docs::markdown(&format!(
        "The server's side of the `{}` service. Implement each method as an `async fn`, and give the result \
         to [`router`]. Reply headers are set through the context.{}",
        service.name,
        types.growable.trait_note()
    ));
    let methods = service.operations.iter().map(|operation| {
        let (doc, function) = (operation.docs(), ident(&operation.function));
        let (request, reply, fault) =
            (operation.request_type(), operation.reply_type(types), operation.fault_type());
        let body = types.growable.method_body(&operation.id);
        quote! {
            #doc
            fn #function(
                &self,
                context: &mut http::Context,
                request: #request,
            ) -> impl ::std::future::Future<Output = Result<#reply, #fault>> + Send #body
        }
    });
    let routes = service.operations.iter().map(|operation| route(operation, types));
    quote! {
        #doc
        #[cfg(feature = "server")]
        pub trait #name: Send + Sync + 'static {
            #(#methods)*
        }

        /// Serves the service. The router has no fallback, so it merges with any other.
        #[cfg(feature = "server")]
        pub fn router<S: #name>(service: ::std::sync::Arc<S>, limits: http::Limits) -> ::isbm_wire::axum::Router {
            routes(service, limits).into_router()
        }

        /// The operations of [`router`], for a server that dispatches without axum.
        #[cfg(feature = "server")]
        pub fn routes<S: #name>(service: ::std::sync::Arc<S>, limits: http::Limits) -> rest::Routes {
            rest::Routes::default() #(#routes)*
        }
    }
}

fn route(operation: &Operation, types: &Types) -> TokenStream {
    let mut fields: Vec<_> = (operation.parameters.iter())
        .map(|parameter| {
            let (field, wire) = (ident(&parameter.member.rust), &parameter.member.wire);
            if let Some(style) = &parameter.style {
                let location = parameter.place;
                let read = if parameter.count == Count::Optional {
                    quote!(optional_parameter)
                } else {
                    quote!(parameter)
                };
                return quote!(#field: given.#read(#location, #wire, #style)?);
            }
            let value = match (parameter.place, parameter.count) {
                (Place::Path { segment, .. }, _) => {
                    let index = Literal::usize_unsuffixed(segment);
                    return quote!(#field: given.path(#index, #wire)?);
                }
                (Place::Query, Count::Many) => quote!(given.query(#wire)?),
                (Place::Query, _) => quote!(given.single(#wire, given.query(#wire)?)?),
                (Place::Header | Place::Cookie, _) => quote!(given.header(#wire)?),
            };
            match parameter.count {
                Count::One => quote!(#field: given.required(#wire, #value)?),
                Count::Optional | Count::Many => quote!(#field: #value),
            }
        })
        .collect();
    fields.extend(operation.body.iter().map(|body| match &body.misspellings[..] {
        [] if !body.media.is_empty() => {
            let (read, media) =
                (if body.required { quote!(content) } else { quote!(optional_content) }, &body.media);
            quote!(body: given.#read(&[#(#media),*])?)
        }
        [] => quote!(body: given.body()?),
        misspellings => {
            let pairs = misspellings.iter().map(|(name, meant)| quote!((#name, #meant)));
            quote!(body: given.body_refusing(&[#(#pairs),*])?)
        }
    }));
    let given = if fields.is_empty() { quote!(_) } else { quote!(given) };
    let (function, constant, request) =
        (ident(&operation.function), operation.constant(), operation.request_type());
    let limits = match operation.extra_depth.map(Literal::usize_unsuffixed) {
        Some(levels) => quote!(limits.with_depth(limits.depth.saturating_add(#levels))),
        None => quote!(limits),
    };
    let (with, encoder) = match reply::encoder(operation, types) {
        Some(encoder) => (quote!(with_encoder), Some(quote!(#encoder,))),
        None => (quote!(with), None),
    };
    quote! {
        .#with(
            &#constant,
            &service,
            #limits,
            |#given| Ok(#request { #(#fields),* }),
            #encoder
            |service, mut context, request| async move {
                let result = S::#function(&service, &mut context, request).await;
                (context, result)
            },
        )
    }
}
