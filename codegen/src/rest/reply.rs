//! An operation's successful reply: its type, how a client reads it and how a server writes it.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::{format_ident, quote};

use super::operation::{Operation, Replies, Success};
use super::types::Types;
use crate::docs;

impl Operation {
    fn response_type(&self) -> Ident {
        format_ident!("{}Response", self.name)
    }

    pub(super) fn reply_type(&self, types: &Types) -> TokenStream {
        let response = self.response_type();
        match (self.reply.map(|(_, slot)| types.of(slot)), self.empty_status) {
            _ if matches!(self.replies, Replies::Several(_)) => quote!(#response),
            (Some(body), Some(_)) => quote!(Option<#body>),
            (Some(body), None) => body,
            (None, _) => quote!(()),
        }
    }
}

impl Success {
    fn label(&self) -> String {
        self.status.map_or_else(|| "2xx".to_owned(), |status| status.to_string())
    }

    fn variant(&self) -> Ident {
        format_ident!("Status{}", self.label())
    }
}

/// The enum of an operation whose 2xx responses differ.
pub(super) fn declaration(operation: &Operation, types: &Types) -> Option<TokenStream> {
    let Replies::Several(successes) = &operation.replies else { return None };
    let variants = successes.iter().map(|success| {
        let (doc, variant) =
            (docs::prose(&format!("{}: {}", success.label(), success.doc)), success.variant());
        let body = success.body.as_ref().map(|(_, slot)| types.of(*slot)).map(|ty| quote!((#ty)));
        quote!(#doc #variant #body)
    });
    let doc = docs::markdown(&format!("How `{}` can succeed.", operation.function));
    let (name, non_exhaustive) = (operation.response_type(), types.growable.attribute());
    Some(quote! {
        #doc
        #[derive(Clone, Debug, PartialEq)]
        #non_exhaustive
        pub enum #name { #(#variants),* }
    })
}

/// The client's closure that reads the reply, unless it is plain JSON.
pub(super) fn decoder(operation: &Operation) -> Option<TokenStream> {
    let name = operation.response_type();
    Some(match &operation.replies {
        Replies::Plain => return None,
        Replies::One(media) if operation.empty_status.is_some() => quote!(|reply| reply.optional(#media)),
        Replies::One(media) => quote!(|reply| reply.body(#media)),
        Replies::Several(successes) => {
            let arms = successes.iter().map(|success| {
                let status =
                    success.status.map(Literal::u16_unsuffixed).map_or(quote!(_), |status| quote!(#status));
                let variant = success.variant();
                match &success.body {
                    Some((media, _)) => quote!(#status => reply.body(#media).map(#name::#variant)),
                    None => quote!(#status => Ok(#name::#variant)),
                }
            });
            let other = successes
                .iter()
                .all(|success| success.status.is_some())
                .then(|| quote!(_ => reply.undescribed()));
            quote!(|reply| match reply.status() { #(#arms,)* #other })
        }
    })
}

/// The server's closure that writes the reply, unless it is plain JSON.
pub(super) fn encoder(operation: &Operation, types: &Types) -> Option<TokenStream> {
    let name = operation.response_type();
    let written = match &operation.replies {
        Replies::Plain => return None,
        Replies::One(media) => {
            let status = Literal::u16_unsuffixed(operation.reply?.0);
            match operation.empty_status.map(Literal::u16_unsuffixed) {
                None => quote!(reply.body(#status, #media, value)),
                Some(empty) => quote!(match value {
                    Some(body) => reply.body(#status, #media, body),
                    None => reply.empty(#empty),
                }),
            }
        }
        Replies::Several(successes) => {
            // The range is sent as a status that has no response of its own.
            let is_free = |status: &u16| successes.iter().all(|other| other.status != Some(*status));
            let spare = (200..204).chain(206..300).find(is_free).unwrap_or(299);
            let arms = successes.iter().map(|success| {
                let (status, variant) =
                    (Literal::u16_unsuffixed(success.status.unwrap_or(spare)), success.variant());
                match &success.body {
                    Some((media, _)) => quote!(#name::#variant(body) => reply.body(#status, #media, body)),
                    None => quote!(#name::#variant => reply.empty(#status)),
                }
            });
            quote!(match value { #(#arms,)* })
        }
    };
    let ty = operation.reply_type(types);
    Some(quote!(|value: &#ty, reply| #written))
}
