//! An operation's fault enum.

use std::collections::BTreeMap;

use proc_macro2::{Literal, TokenStream};
use quote::quote;

use super::operation::{Fault, Operation};
use super::types::Types;
use crate::docs;
use crate::names::ident;

impl Fault {
    /// A variant for a range of statuses holds the status too.
    fn is_range(&self) -> bool {
        self.statuses.0 != self.statuses.1
    }

    /// The variant as a declaration, a pattern or an expression.
    fn with(&self, status: TokenStream, body: TokenStream) -> TokenStream {
        let variant = ident(&self.variant);
        let fields: Vec<_> =
            self.is_range().then_some(status).into_iter().chain(self.slot.map(|_| body)).collect();
        if fields.is_empty() { quote!(#variant) } else { quote!(#variant(#(#fields),*)) }
    }

    fn status_pattern(&self) -> TokenStream {
        let (low, high) =
            (Literal::u16_unsuffixed(self.statuses.0), Literal::u16_unsuffixed(self.statuses.1));
        if self.is_range() { quote!(#low..=#high) } else { quote!(#low) }
    }
}

pub(super) fn emit(operation: &Operation, types: &Types) -> TokenStream {
    let (name, faults) = (operation.fault_type(), &operation.faults);
    let doc = docs::markdown(&format!("How `{}` can fail.", operation.function));
    let variants = faults.iter().map(|fault| {
        let doc = docs::prose(&fault.doc);
        let variant =
            fault.with(quote!(StatusCode), fault.slot.map(|slot| types.of(slot)).unwrap_or_default());
        quote!(#doc #variant)
    });
    let describe = faults.iter().map(|fault| {
        let (body, text) = match fault.text.as_ref().map(|text| ident(&text.rust)) {
            Some(field) => (quote!(body), quote!(Some(&body.#field))),
            None => (quote!(_), quote!(None)),
        };
        let status = if fault.is_range() { quote!(status.as_u16()) } else { fault.status_pattern() };
        let (pattern, name) = (fault.with(quote!(status), body), &fault.name);
        quote!(Self::#pattern => (#name, #status, #text))
    });
    let encode = faults.iter().map(|fault| {
        let pattern = fault.with(quote!(_), quote!(body));
        let body = if fault.slot.is_some() { quote!(body) } else { quote!(&()) };
        match &fault.media {
            Some(media) => quote!(Self::#pattern => Ok(#media.to_body(body))),
            None => quote!(Self::#pattern => Ok(rest::to_body(#body, format))),
        }
    });
    let format = if faults.iter().all(|fault| fault.media.is_some()) { quote!(_) } else { quote!(format) };
    let media = media(faults);
    let (from_text, decode) = (from_text(faults, types), decode(faults));
    let non_exhaustive = types.growable.attribute();
    quote! {
        #doc
        #[derive(Clone, Debug, PartialEq)]
        #non_exhaustive
        pub enum #name {
            #(#variants,)*
            /// A failure that any operation can meet. A client gets it as `CallError::Undeclared`.
            Refused(Refusal),
        }

        impl rest::Fault for #name {
            #from_text

            fn describe(&self) -> (&'static str, u16, Option<&str>) {
                match self {
                    #(#describe,)*
                    Self::Refused(why) => (why.name(), why.status().as_u16(), Some(why.message())),
                }
            }

            fn encode(&self, #format: rest::Format) -> Result<Result<Vec<u8>, rest::EncodeError>, &Refusal> {
                match self {
                    #(#encode,)*
                    Self::Refused(why) => Err(why),
                }
            }

            #media

            #decode
        }

        impl From<Refusal> for #name {
            fn from(why: Refusal) -> Self {
                Self::Refused(why)
            }
        }

        impl ::std::fmt::Display for #name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                rest::Fault::display(self, f)
            }
        }

        impl ::std::error::Error for #name {}
    }
}

/// The method that names the media types, if a fault has another than JSON.
fn media(faults: &[Fault]) -> Option<TokenStream> {
    let arms: Vec<_> = (faults.iter())
        .filter_map(|fault| {
            let (pattern, media) = (fault.with(quote!(_), quote!(_)), fault.media.as_ref()?);
            Some(quote!(Self::#pattern => Some(#media)))
        })
        .collect();
    (!arms.is_empty()).then(|| {
        quote! {
            fn media(&self) -> Option<rest::Media> {
                match self {
                    #(#arms,)*
                    _ => None,
                }
            }
        }
    })
}

fn from_text(faults: &[Fault], types: &Types) -> TokenStream {
    // Backwards, so that the first fault of a name comes last and takes every other status.
    let arms: Vec<_> = (faults.iter().enumerate().rev())
        .filter_map(|(index, fault)| {
            let (field, ty, name) = (ident(&fault.text.as_ref()?.rust), types.of(fault.slot?), &fault.name);
            let is_first = !faults[..index].iter().any(|earlier| earlier.name == *name);
            let status = if is_first { quote!(_) } else { fault.status_pattern() };
            let field = if field == "text" { quote!(text) } else { quote!(#field: text) };
            let value = fault.with(quote!(status), quote!(#ty { #field }));
            Some(quote!((#name, #status) => Self::#value))
        })
        .collect();
    let refused = quote!(Self::Refused(Refusal::new(status, text)));
    if arms.is_empty() {
        return quote!(fn from_text(_: &str, status: StatusCode, text: String) -> Self { #refused });
    }
    quote! {
        fn from_text(name: &str, status: StatusCode, text: String) -> Self {
            match (name, status.as_u16()) {
                #(#arms,)*
                _ => #refused,
            }
        }
    }
}

fn decode(faults: &[Fault]) -> TokenStream {
    let mut by_status = BTreeMap::<_, (TokenStream, Vec<_>)>::new();
    for fault in faults {
        let (value, variant) = (fault.with(quote!(status), quote!(body)), ident(&fault.variant));
        let wrap = if fault.is_range() { quote!(|body| Self::#value) } else { quote!(Self::#variant) };
        let (low, high) = fault.statuses;
        // Among the faults of one status, the one that the body names comes first, then one that keeps all of
        // the body, and then any that can read it.
        let (_, attempts) =
            by_status.entry((high - low, low)).or_insert_with(|| (fault.status_pattern(), Vec::new()));
        if let Some((property, values)) = &fault.tag {
            attempts.push((0, quote!(body.is_tagged(#property, &[#(#values),*]).then(|| body.decode().ok()).flatten().map(#wrap))));
        }
        if fault.has_rivals {
            attempts.push((1, quote!(body.decode_whole().map(#wrap))));
        }
        let any = match (fault.slot, &fault.media) {
            (None, _) => quote!(Some(Self::#value)),
            (Some(_), None) => quote!(body.decode().ok().map(#wrap)),
            (Some(_), Some(media)) => quote!(body.decode_as(#media).ok().map(#wrap)),
        };
        attempts.push((2, any));
        attempts.sort_by_key(|(rank, _)| *rank);
    }
    if by_status.is_empty() {
        return quote!(
            fn decode(_: StatusCode, _: &rest::Body<'_>) -> Option<Self> {
                None
            }
        );
    }
    let arms = by_status.values().map(|(pattern, attempts)| {
        let mut others = attempts.iter().map(|(_, attempt)| attempt);
        let first = others.next();
        quote!(#pattern => #first #(.or_else(|| #others))*)
    });
    let body = if faults.iter().any(|fault| fault.slot.is_some()) { quote!(body) } else { quote!(_) };
    quote! {
        fn decode(status: StatusCode, #body: &rest::Body<'_>) -> Option<Self> {
            match status.as_u16() {
                #(#arms,)*
                _ => None,
            }
        }
    }
}
