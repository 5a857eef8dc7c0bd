//! The kinds of body and the styles of parameter, which print as their namesakes in `isbm_wire::rest`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};

use super::operation::Place;

pub(super) const JSON: &str = "application/json";

/// How a body is written. Each text is the media type that it is sent with.
#[derive(Clone, PartialEq)]
pub(super) enum Media {
    Json(String),
    Xml(String),
    Text(String),
    Bytes(String),
    Form(Vec<FormField>),
    Multipart(Vec<FormField>),
}

/// A field of a form that the runtime must be told of.
#[derive(Clone, PartialEq)]
pub(super) struct FormField {
    pub(super) name: String,
    pub(super) style: Style,
    pub(super) is_required: bool,
}

#[derive(Clone, PartialEq)]
pub(super) enum Style {
    Plain,
    Json,
    List(char),
    Prefixed(String, String),
    Object(char),
    Assignments,
    Deep,
    Properties(Vec<String>),
    Remaining(Vec<String>),
}

impl Media {
    pub(super) fn is_plain_json(&self) -> bool {
        matches!(self, Self::Json(name) if name == JSON)
    }
}

impl ToTokens for Media {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let variant = match self {
            Self::Json(name) => quote!(Json(#name)),
            Self::Xml(name) => quote!(Xml(#name)),
            Self::Text(name) => quote!(Text(#name)),
            Self::Bytes(name) => quote!(Bytes(#name)),
            Self::Form(fields) => quote!(Form(&[#(#fields),*])),
            Self::Multipart(fields) => quote!(Multipart(&[#(#fields),*])),
        };
        tokens.extend(quote!(rest::Media::#variant));
    }
}

impl ToTokens for FormField {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { name, style, is_required } = self;
        tokens.extend(quote!((#name, #style, #is_required)));
    }
}

impl ToTokens for Style {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let variant = match self {
            Self::Plain => quote!(Plain),
            Self::Json => quote!(Json),
            Self::List(delimiter) => quote!(List(#delimiter)),
            Self::Prefixed(prefix, between) => quote!(Prefixed(#prefix, #between)),
            Self::Object(delimiter) => quote!(Object(#delimiter)),
            Self::Assignments => quote!(Assignments),
            Self::Deep => quote!(Deep),
            Self::Properties(names) => quote!(Properties(&[#(#names),*])),
            Self::Remaining(names) => quote!(Remaining(&[#(#names),*])),
        };
        tokens.extend(quote!(rest::Style::#variant));
    }
}

impl ToTokens for Place {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let variant = match self {
            Self::Path { .. } => quote!(Path),
            Self::Query => quote!(Query),
            Self::Header => quote!(Header),
            Self::Cookie => quote!(Cookie),
        };
        tokens.extend(quote!(rest::Location::#variant));
    }
}
