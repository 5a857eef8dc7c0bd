//! Has progenitor make the types, and rewrites them to need only `isbm-wire`.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use proc_macro2::{Ident, TokenStream};
use progenitor::{GenerationSettings, Generator};
use quote::{ToTokens, quote};
use serde_json::{Map, Value, json};
use syn::parse_quote;
use syn::visit_mut::{self, VisitMut};

use super::growth::{Field, Growable};
use super::schema::{BLOB, Member, Named, SLOTS, Schemas, Slot, VERBATIM};
use crate::docs;
use crate::module::Module;
use crate::names::ident;

pub(super) struct Types {
    items: TokenStream,
    slots: BTreeMap<String, syn::Type>,
    pub(super) growable: Growable,
}

impl Types {
    pub(super) fn new(schemas: &Schemas<'_>, growable: Growable) -> Result<Self, String> {
        let (mut items, mut slots) = (BTreeMap::new(), BTreeMap::new());
        for mut item in run_progenitor(schemas)? {
            ShortPaths.visit_item_mut(&mut item);
            let name = match &item {
                syn::Item::Struct(item) => item.ident.to_string(),
                syn::Item::Enum(item) => item.ident.to_string(),
                _ => continue,
            };
            match (item, schemas.named.get(&name)) {
                (syn::Item::Struct(item), Some(named)) => {
                    _ = items.insert(name, structure(item, named, growable))
                }
                (syn::Item::Enum(item), Some(named)) => {
                    _ = items.insert(name, enumeration(item, named, growable))
                }
                (syn::Item::Struct(item), None) if name == SLOTS => {
                    for mut field in item.fields {
                        FromSibling(schemas).visit_type_mut(&mut field.ty);
                        slots.insert(field.ident.to_token_stream().to_string(), field.ty);
                    }
                }
                _ => return Err(format!("progenitor made an unexpected type `{name}`; please report this")),
            }
        }
        Ok(Self { items: items.into_values().collect(), slots, growable })
    }

    /// The type, as a service's module names it.
    pub(super) fn of(&self, slot: Slot) -> TokenStream {
        self.slots.get(&slot_name(slot.0)).to_token_stream()
    }

    pub(super) fn module(&self) -> Module {
        let (doc, items) = (docs::markdown("The schemas."), &self.items);
        let import =
            (!items.is_empty()).then(|| quote! { use ::isbm_wire::serde::{Deserialize, Serialize}; });
        let lints = quote!(#[allow(clippy::enum_variant_names, clippy::large_enum_variant)]);
        Module::new("types", quote!(#doc #lints), quote!(#import #items))
    }
}

fn slot_name(index: usize) -> String {
    format!("slot{index}")
}

/// The items of progenitor's `types` module.
fn run_progenitor(schemas: &Schemas<'_>) -> Result<Vec<syn::Item>, String> {
    let mut all: Map<String, Value> =
        schemas.named.iter().map(|(name, n)| (name.clone(), n.schema.clone())).collect();
    all.insert(VERBATIM.into(), json!({"type": "string"}));
    all.insert(BLOB.into(), json!({"type": "string"}));
    if !schemas.slots.is_empty() {
        let slots: Map<_, _> =
            schemas.slots.iter().enumerate().map(|(i, slot)| (slot_name(i), slot.clone())).collect();
        let required: Vec<_> = slots.keys().collect();
        all.insert(SLOTS.into(), json!({"type": "object", "required": required, "properties": slots}));
    }
    let info = json!({"title": "", "version": ""});
    let document = json!({"openapi": "3.0.3", "info": info, "paths": {}, "components": {"schemas": all}});
    let document: openapiv3::OpenAPI = serde_json::from_value(document).map_err(|error| error.to_string())?;

    let mut settings = GenerationSettings::new();
    settings
        .with_replacement(VERBATIM, "::isbm_wire::rest::Verbatim", std::iter::empty())
        .with_replacement(BLOB, "::isbm_wire::rest::Blob", std::iter::empty())
        .with_map_type("::std::collections::BTreeMap");
    let tokens = catch_unwind(AssertUnwindSafe(|| Generator::new(&settings).generate_tokens(&document)))
        .map_err(|_| "progenitor cannot make types of these schemas; please report this")?
        .map_err(|error| format!("progenitor cannot make types of these schemas: {error}"))?;
    let file: syn::File = syn::parse2(tokens).map_err(|error| error.to_string())?;
    let types = file.items.into_iter().find_map(|item| match item {
        syn::Item::Mod(module) if module.ident == "types" => module.content,
        _ => None,
    });
    Ok(types.map(|(_, items)| items).unwrap_or_default())
}

/// The text of each `#[serde(…)]` option, by its name.
fn serde_options(attributes: &[syn::Attribute]) -> BTreeMap<String, String> {
    let mut options = BTreeMap::new();
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("serde")) {
        _ = attribute.parse_nested_meta(|option| {
            let value =
                option.value().and_then(|value| value.parse::<syn::LitStr>()).map(|text| text.value());
            options.insert(option.path.to_token_stream().to_string(), value.unwrap_or_default());
            Ok(())
        });
    }
    options
}

/// The member that progenitor made this field or variant from.
fn member<'a>(named: &'a Named, name: &impl ToTokens, attributes: &[syn::Attribute]) -> Option<&'a Member> {
    let given =
        serde_options(attributes).remove("rename").unwrap_or_else(|| name.to_token_stream().to_string());
    named.members.iter().find(|member| member.rust == given)
}

pub(super) fn doc_or(text: &str, otherwise: &str) -> TokenStream {
    docs::prose(if text.trim().is_empty() { otherwise } else { text })
}

fn header(name: &Ident, named: &Named, derives: TokenStream, growable: Growable) -> TokenStream {
    let (doc, wire) = (doc_or(&named.doc, &format!("The `{}` schema.", named.wire)), &named.wire);
    let wire = &format!("{wire}{}", named.xml_layout);
    let rename = (name != wire).then(|| quote!(, rename = #wire));
    let non_exhaustive = growable.attribute();
    quote! {
        #doc
        #[derive(#derives Serialize, Deserialize)]
        #[serde(crate = "::isbm_wire::serde" #rename)]
        #non_exhaustive
    }
}

fn structure(item: syn::ItemStruct, named: &Named, growable: Growable) -> TokenStream {
    let (name, mut fields, mut shown, mut initial) = (&item.ident, Vec::new(), Vec::new(), Vec::new());
    for field in &item.fields {
        let (options, ty) = (serde_options(&field.attrs), &field.ty);
        let Some(member) = member(named, &field.ident, &field.attrs) else {
            let doc = docs::markdown("The properties that the schema does not name.");
            fields.push(quote!(#doc #[serde(flatten)] pub extra: #ty));
            // A secret whose name was misspelled would be among them.
            shown.push((ident("extra"), named.members.iter().any(|member| member.secret)));
            initial.push(Field { name: ident("extra"), required: None });
            continue;
        };
        let (rust, wire) = (ident(&member.rust), &member.wire);
        let mut serde = Vec::from_iter((member.rust != *wire).then(|| quote!(rename = #wire)));
        let presence = named.presence.get(&member.rust);
        let (ty, is_empty) = match presence.is_some_and(|presence| presence.is_wrapped) {
            true => (quote!(Option<#ty>), Some("Option::is_none")),
            false => (quote!(#ty), options.get("skip_serializing_if").map(String::as_str)),
        };
        if let Some(test) = is_empty {
            let test = test.replace(' ', "").replace("::std::option::", "").replace("::std::vec::", "");
            serde.push(quote!(default, skip_serializing_if = #test));
        }
        initial.push(Field { name: rust.clone(), required: is_empty.is_none().then(|| quote!(#ty)) });
        if let Some(presence) = presence {
            // serde takes an absent `Option` for `None` only where it reads the field itself.
            serde.extend(
                (is_empty.is_none() && ty.to_string().starts_with("Option")).then(|| quote!(default)),
            );
            let reader = format!("::isbm_wire::rest::{}", presence.reader);
            serde.push(quote!(deserialize_with = #reader));
        } else if ty.to_string().replace(' ', "") == "Option<::isbm_wire::rest::Verbatim>" {
            serde.push(quote!(deserialize_with = "::isbm_wire::rest::Verbatim::optional"));
        }
        let doc = doc_or(&member.doc, &format!("The `{wire}` property."));
        let serde = (!serde.is_empty()).then(|| quote!(#[serde(#(#serde),*)]));
        fields.push(quote!(#doc #serde pub #rust: #ty));
        shown.push((rust, member.secret));
    }
    let (derive_debug, debug) = debug(name, &shown);
    let default = initial.iter().all(|field| field.required.is_none()).then(|| quote!(Default,));
    let header = header(name, named, quote!(Clone, #derive_debug #default PartialEq,), growable);
    let closed = named.closed.then(|| quote!(#[serde(deny_unknown_fields)]));
    let constructor = growable.constructor(name, &initial);
    quote!(#header #closed pub struct #name { #(#fields),* } #constructor #debug)
}

/// A derive, or else an `impl` that leaves out the fields that are marked as secret.
pub(super) fn debug(name: &Ident, fields: &[(Ident, bool)]) -> (TokenStream, TokenStream) {
    if !fields.iter().any(|(_, secret)| *secret) {
        return (quote!(Debug,), quote!());
    }
    let shown = fields.iter().filter(|(_, secret)| !secret).map(|(field, _)| {
        let label = field.to_string().replace("r#", "");
        quote!(.field(#label, &self.#field))
    });
    let label = name.to_string();
    let written = quote! {
        impl ::std::fmt::Debug for #name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.debug_struct(#label) #(#shown)* .finish_non_exhaustive()
            }
        }
    };
    (quote!(), written)
}

fn enumeration(mut item: syn::ItemEnum, named: &Named, growable: Growable) -> TokenStream {
    let name = &item.ident;
    if named.members.is_empty() {
        for variant in &mut item.variants {
            variant.attrs = vec![parse_quote!(#[doc = " One of the schema's choices."])];
        }
        let (header, variants) =
            (header(name, named, quote!(Clone, Debug, PartialEq,), growable), &item.variants);
        return quote!(#header #[serde(untagged)] pub enum #name { #variants });
    }
    let members: Vec<_> = item.variants.iter().filter_map(|v| member(named, &v.ident, &v.attrs)).collect();
    let variants = members.iter().map(|Member { rust, wire, .. }| {
        let (doc, variant) = (docs::prose(&format!("The value `{wire}`.")), ident(rust));
        let rename = (rust != wire).then(|| quote!(#[serde(rename = #wire)]));
        quote!(#doc #rename #variant)
    });
    let (rust, wire): (Vec<_>, Vec<_>) =
        members.iter().map(|member| (ident(&member.rust), &member.wire)).unzip();
    let header = header(name, named, quote!(Clone, Copy, Debug, PartialEq, Eq, Hash,), growable);
    quote! {
        #header
        pub enum #name { #(#variants),* }

        impl ::std::fmt::Display for #name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                let text = match self { #(Self::#rust => #wire),* };
                f.pad(text)
            }
        }
    }
}

/// Writes the prelude's types by their short names, and reaches serde_json through `isbm-wire`.
struct ShortPaths;

impl VisitMut for ShortPaths {
    fn visit_path_mut(&mut self, path: &mut syn::Path) {
        visit_mut::visit_path_mut(self, path);
        let (Some(first), Some(last)) = (path.segments.first(), path.segments.last()) else { return };
        if first.ident == "std" && ["Box", "Option", "String", "Vec"].iter().any(|name| last.ident == name) {
            *path = last.clone().into();
        } else if first.ident == "serde_json" {
            path.segments.insert(0, parse_quote!(isbm_wire));
        }
    }
}

/// Names the generated types from beside their module.
struct FromSibling<'a>(&'a Schemas<'a>);

impl VisitMut for FromSibling<'_> {
    fn visit_path_mut(&mut self, path: &mut syn::Path) {
        visit_mut::visit_path_mut(self, path);
        if path.get_ident().is_some_and(|name| self.0.named.contains_key(&name.to_string())) {
            path.segments.insert(0, parse_quote!(types));
        }
    }
}
