//! What `growable = true` in `rest.toml` adds to the output.
//!
//! Without it, a new property, enum value, fault or operation in a description breaks the crates that
//! use the generated code: their struct literals, matches and trait implementations become incomplete.
//! With it, the compiler makes them allow for such additions from the start.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use crate::docs;

/// Whether the generated types and traits can gain members without breaking their users.
#[derive(Clone, Copy, Debug, Default, serde::Deserialize)]
#[serde(transparent)]
pub(super) struct Growable(bool);

/// A struct's field, as its constructor sees it.
pub(super) struct Field {
    pub(super) name: Ident,
    /// The argument's type, or `None` for a field that starts empty.
    pub(super) required: Option<TokenStream>,
}

impl Growable {
    /// The attribute for a struct or an enum.
    pub(super) fn attribute(self) -> Option<TokenStream> {
        self.0.then(|| quote!(#[non_exhaustive]))
    }

    /// `new`, since other crates cannot write a literal of a `#[non_exhaustive]` struct.
    pub(super) fn constructor(self, name: &Ident, fields: &[Field]) -> Option<TokenStream> {
        let arguments: Vec<_> = (fields.iter())
            .filter_map(|Field { name, required }| required.as_ref().map(|ty| quote!(#name: #ty)))
            .collect();
        let values = fields.iter().map(|Field { name, required }| match required {
            Some(_) => quote!(#name),
            None => quote!(#name: ::std::default::Default::default()),
        });
        let doc = docs::markdown("A value with only the required fields. Assign the others afterwards.");
        let lint = (arguments.len() > 7).then(|| quote!(#[allow(clippy::too_many_arguments)]));
        self.0.then(|| {
            quote! {
                impl #name {
                    #doc
                    #lint
                    pub fn new(#(#arguments),*) -> Self {
                        Self { #(#values),* }
                    }
                }
            }
        })
    }

    /// What follows the signature of a server trait's method: a default body that answers 501, or `;`.
    pub(super) fn method_body(self, operation_id: &str) -> TokenStream {
        if !self.0 {
            return quote!(;);
        }
        let text = format!("this server does not implement {operation_id}");
        quote!({
            let _ = (context, request);
            let why = #text;
            ::std::future::ready(Err(Refusal::new(StatusCode::NOT_IMPLEMENTED, why).into()))
        })
    }

    /// A paragraph for a server trait's documentation.
    pub(super) fn trait_note(self) -> &'static str {
        if self.0 { "\n\nA method that you leave out answers 501 Not Implemented." } else { "" }
    }
}
