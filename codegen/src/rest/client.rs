//! A service's client.

use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote};

use super::operation::{Count, Operation, Place, Service};
use super::reply;
use super::types::Types;
use crate::docs;
use crate::names::ident;

pub(super) fn emit(service: &Service, types: &Types) -> TokenStream {
    let name = format_ident!("{}Client", service.name);
    let doc =
        docs::markdown(&format!("Calls the `{}` service. Clones share their connections.", service.name));
    let methods = service.operations.iter().map(|operation| method(operation, types));
    quote! {
        #doc
        #[cfg(feature = "client")]
        #[derive(Clone, Debug)]
        pub struct #name {
            endpoint: http::Endpoint,
        }

        #[cfg(feature = "client")]
        impl #name {
            /// A client whose paths start at the endpoint's URL.
            pub fn new(endpoint: http::Endpoint) -> Self {
                Self { endpoint }
            }

            /// Where its calls go.
            pub fn endpoint(&self) -> &http::Endpoint {
                &self.endpoint
            }

            #(#methods)*
        }
    }
}

fn method(operation: &Operation, types: &Types) -> TokenStream {
    let mut steps: Vec<_> = (operation.parameters.iter())
        .map(|parameter| {
            let (field, wire) = (ident(&parameter.member.rust), &parameter.member.wire);
            if let Some(style) = &parameter.style {
                let location = parameter.place;
                return quote!(.parameter(#location, #wire, #style, &request.#field));
            }
            let values = match parameter.count {
                Count::One => quote!([&request.#field]),
                Count::Optional | Count::Many => quote!(request.#field.iter()),
            };
            match parameter.place {
                Place::Path { .. } => quote!(.path(&request.#field)),
                Place::Query => quote!(.query(#wire, #values)),
                Place::Header | Place::Cookie => quote!(.header(#wire, #values)),
            }
        })
        .collect();
    steps.extend(operation.body.iter().map(|body| {
        match body.media.first().filter(|media| !media.is_plain_json()) {
            Some(media) => quote!(.content(#media, &request.body)),
            None => quote!(.body(&request.body)),
        }
    }));
    let argument = if steps.is_empty() { quote!(_request) } else { quote!(request) };
    steps.extend(
        operation.extra_depth.map(Literal::usize_unsuffixed).map(|levels| quote!(.extra_depth(#levels))),
    );
    steps.extend(operation.accept.iter().map(|media_types| quote!(.accept(#media_types))));
    let send = reply::decoder(operation).map_or(quote!(send()), |read| quote!(send_with(#read)));
    let (doc, function, constant) = (operation.docs(), ident(&operation.function), operation.constant());
    let (request, reply, fault) =
        (operation.request_type(), operation.reply_type(types), operation.fault_type());
    quote! {
        #doc
        pub async fn #function(&self, #argument: &#request) -> Result<http::Reply<#reply>, http::CallError<#fault>> {
            rest::Call::new(&self.endpoint, &#constant) #(#steps)* .#send.await
        }
    }
}
