//! One service's module: its requests, faults, client and server side.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::{format_ident, quote};

use super::growth::Field;
use super::operation::{Count, Operation, Service};
use super::types::{self, Types, doc_or};
use super::{client, fault, reply, server};
use crate::docs;
use crate::module::Module;
use crate::names::ident;

pub(super) fn module(service: &Service, types: &Types) -> Module {
    let (client, server) = (client::emit(service, types), server::emit(service, types));
    let operations = service.operations.iter().map(|operation| {
        let (request, fault) = (request(operation, types), fault::emit(operation, types));
        let description = description(operation);
        let reply = reply::declaration(operation, types);
        quote!(#request #reply #fault #description)
    });
    let items = quote!(#client #server #(#operations)*);
    let uses_types = items.to_string().contains("types ::").then(|| quote! { use super::types; });
    let items = quote! {
        #[cfg(any(feature = "client", feature = "server"))]
        use ::isbm_wire::http;
        use ::isbm_wire::http::{Refusal, StatusCode};
        use ::isbm_wire::rest;
        #uses_types
        #items
    };
    let doc = doc_or(&service.doc, &format!("The `{}` service.", service.name));
    // These judge what the description chose.
    let lints = quote! {
        #[allow(
            clippy::enum_variant_names,
            clippy::large_enum_variant,
            clippy::match_overlapping_arm,
            clippy::wrong_self_convention
        )]
    };
    Module::new(&service.module, quote!(#doc #lints), items)
}

impl Operation {
    pub(super) fn request_type(&self) -> Ident {
        format_ident!("{}Request", self.name)
    }

    pub(super) fn fault_type(&self) -> Ident {
        format_ident!("{}Fault", self.name)
    }

    /// The static that describes it to the runtime.
    pub(super) fn constant(&self) -> Ident {
        format_ident!("{}_OPERATION", self.function.trim_end_matches('_').to_ascii_uppercase())
    }

    pub(super) fn docs(&self) -> TokenStream {
        let route = format!("`{} {}`", self.method, self.path.replace('`', ""));
        docs::markdown(&format!("{}\n\n{route}", docs::escape(&self.doc)))
    }
}

fn request(operation: &Operation, types: &Types) -> TokenStream {
    let (mut fields, mut shown, mut initial) = (Vec::new(), Vec::new(), Vec::new());
    for parameter in &operation.parameters {
        let (member, one) = (&parameter.member, types.of(parameter.slot));
        let (name, doc) =
            (ident(&member.rust), doc_or(&member.doc, &format!("The `{}` parameter.", member.wire)));
        initial.push(Field {
            name: name.clone(),
            required: (parameter.count == Count::One).then(|| one.clone()),
        });
        fields.push(match parameter.count {
            Count::One => quote!(#doc pub #name: #one),
            Count::Optional => quote!(#doc pub #name: Option<#one>),
            Count::Many => quote!(#doc pub #name: Vec<#one>),
        });
        shown.push((name, member.secret));
    }
    if let Some(body) = &operation.body {
        let (doc, ty) = (doc_or(&body.doc, "The body."), types.of(body.slot));
        fields.push(if body.required {
            quote!(#doc pub body: #ty)
        } else {
            quote!(#doc pub body: Option<#ty>)
        });
        shown.push((ident("body"), false));
        initial.push(Field { name: ident("body"), required: body.required.then_some(ty) });
    }
    let name = operation.request_type();
    let (derive_debug, debug) = types::debug(&name, &shown);
    let default = initial.iter().all(|field| field.required.is_none()).then(|| quote!(Default,));
    let (non_exhaustive, constructor) =
        (types.growable.attribute(), types.growable.constructor(&name, &initial));
    let doc = docs::markdown(&format!("What `{}` takes.", operation.function));
    quote! {
        #doc
        #[derive(Clone, #derive_debug #default PartialEq)]
        #non_exhaustive
        pub struct #name { #(#fields),* }
        #constructor
        #debug
    }
}

fn description(operation: &Operation) -> TokenStream {
    let Operation { id, path, xml, .. } = operation;
    let (constant, method) = (operation.constant(), ident(&operation.method));
    let optional = |value: Option<Literal>| value.map_or(quote!(None), |value| quote!(Some(#value)));
    let takes_body = operation.body.is_some();
    let list_property = operation.body.as_ref().and_then(|body| body.list_property.as_deref());
    let list_property = optional(list_property.map(Literal::string));
    let status = optional(operation.reply.map(|(status, _)| Literal::u16_unsuffixed(status)));
    let empty_status = optional(operation.empty_status.map(Literal::u16_unsuffixed));
    quote! {
        #[cfg(any(feature = "client", feature = "server"))]
        static #constant: rest::Operation = rest::Operation {
            api: &super::API,
            name: #id,
            method: http::Method::#method,
            path: #path,
            takes_body: #takes_body,
            list_property: #list_property,
            status: #status,
            empty_status: #empty_status,
            xml: #xml,
        };
    }
}
