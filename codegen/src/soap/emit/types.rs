//! The structs, enums and aliases that users see.

use proc_macro2::{Literal, TokenStream};
use quote::quote;

use crate::docs::{escape, markdown};
use crate::names::{self, ident};
use crate::soap::plan::{Item, Member, Plan, Role, Rust, Shape, code};

pub(super) fn all(plan: &Plan) -> TokenStream {
    let mut items: Vec<&Item> = plan.items.iter().filter(|item| item.is_wanted).collect();
    items.sort_by_key(|item| &item.name);
    let items = items.into_iter().map(|item| definition(plan, item));
    quote!(use isbm_wire::{xml, xsd}; #(#items)*)
}

fn definition(plan: &Plan, item: &Item) -> TokenStream {
    let (doc, name) = (markdown(&item.doc), ident(&item.name));
    let variants: Vec<(TokenStream, &str, TokenStream)> = match &item.shape {
        Shape::Struct(fields) | Shape::Sequence(fields) => return structure(plan, item, fields),
        Shape::Alias(rust) => {
            let target = plan.path(rust, &quote!());
            return quote!(#doc pub type #name = #target;);
        }
        Shape::Enumeration(values) => {
            let docs = values.iter().map(|(_, value)| match value.doc.as_str() {
                "" => markdown(&format!("Written as {}.", code(&value.text))),
                doc => markdown(&escape(doc)),
            });
            let variants: Vec<_> = values.iter().map(|(variant, _)| ident(variant)).collect();
            let texts = values.iter().map(|(_, value)| &value.text);
            return quote! {
                #doc
                #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
                pub enum #name { #(#docs #variants,)* }

                impl #name {
                    /// The value as XML writes it.
                    pub fn as_str(self) -> &'static str {
                        match self { #(Self::#variants => #texts,)* }
                    }
                }
            };
        }
        Shape::Choice(branches) => {
            branches.iter().map(|b| (markdown(&b.doc), &*b.name, member_type(plan, b))).collect()
        }
        Shape::Derived { variants, boxed, .. } => {
            let variant = |(name, at): &(crate::soap::dom::QName, usize)| {
                let content = plan.path(&Rust::Item(*at), &quote!());
                (
                    markdown(&format!("Of the type `{}`.", name.local)),
                    &*plan.items[*at].name,
                    if *boxed { quote!(Box<#content>) } else { content },
                )
            };
            variants.iter().map(variant).collect()
        }
        Shape::Union(members) => {
            let doc = markdown("Text is read as the first member that takes it.");
            members
                .iter()
                .map(|(name, rust)| (doc.clone(), name.as_str(), plan.path(rust, &quote!())))
                .collect()
        }
    };
    let variants = variants.into_iter().map(|(doc, variant, content)| {
        let variant = ident(variant);
        quote!(#doc #variant(#content))
    });
    quote!(#doc #[derive(Clone, Debug, PartialEq)] pub enum #name { #(#variants,)* })
}

fn member_type(plan: &Plan, member: &Member) -> TokenStream {
    let content = plan.path(&member.rust, &quote!());
    let content = if member.boxed { quote!(Box<#content>) } else { content };
    match (member.min, member.max) {
        (0, 1) => quote!(Option<#content>),
        (_, 1) => content,
        _ => quote!(Vec<#content>),
    }
}

fn structure(plan: &Plan, item: &Item, fields: &[Member]) -> TokenStream {
    let (doc, name) = (markdown(&item.doc), ident(&item.name));
    let declarations = fields.iter().map(|field| {
        let (doc, name, content) = (markdown(&field.doc), ident(&field.name), member_type(plan, field));
        quote!(#doc pub #name: #content)
    });
    let debug = fields.iter().all(|field| !field.secret).then(|| quote!(Debug,));
    let default = item.has_default.then(|| quote!(Default,));
    let methods: Vec<_> = constructor(plan, fields)
        .into_iter()
        .chain(fields.iter().filter_map(|f| default_value(plan, f)))
        .collect();
    let methods = (!methods.is_empty()).then(|| quote!(impl #name { #(#methods)* }));
    quote! {
        #doc
        #[derive(Clone, #debug #default PartialEq)]
        pub struct #name { #(#declarations,)* }
        #methods
    }
}

/// `new`, for a struct with both kinds of field. Its callers survive a new optional field.
fn constructor(plan: &Plan, fields: &[Member]) -> Option<TokenStream> {
    let (required, optional): (Vec<_>, Vec<_>) = fields.iter().partition(|field| field.min > 0);
    if required.is_empty() || optional.is_empty() {
        return None;
    }
    let names: Vec<_> = required.iter().map(|field| ident(&field.name)).collect();
    let types = required.iter().map(|field| member_type(plan, field));
    let empty = optional.iter().map(|field| {
        let name = ident(&field.name);
        if field.max == 1 { quote!(#name: None) } else { quote!(#name: Vec::new()) }
    });
    Some(quote! {
        /// A value with only the required fields.
        pub fn new(#(#names: #types),*) -> Self {
            Self { #(#names,)* #(#empty,)* }
        }
    })
}

/// `…_or_default` for an optional attribute. The field stays an `Option`, so that absence is kept.
fn default_value(plan: &Plan, field: &Member) -> Option<TokenStream> {
    let Role::Attribute(attribute) = &field.role else { return None };
    let text = attribute.declaration.default.as_deref().filter(|_| field.min == 0)?;
    let (name, method) = (ident(&field.name), ident(&names::snake(&format!("{}_or_default", field.name))));
    let doc = markdown(&format!("`{}`, or the schema's default where it is absent.", field.name));
    let value = match plan.resolve(&field.rust) {
        Rust::Path("String") => {
            return Some(
                quote!(#doc pub fn #method(&self) -> &str { self.#name.as_deref().unwrap_or(#text) }),
            );
        }
        Rust::Path("bool") => {
            let value = matches!(text.trim(), "true" | "1");
            quote!(#value)
        }
        Rust::Path(number) if number.starts_with(['i', 'u']) => {
            let (value, bits) = (text.trim().parse::<i128>().ok()?, number[1..].parse::<u32>().ok()?);
            let range =
                if number.starts_with('u') { 0..1 << bits } else { -(1 << (bits - 1))..1 << (bits - 1) };
            let value = Literal::i128_unsuffixed(Some(value).filter(|value| range.contains(value))?);
            quote!(#value)
        }
        Rust::Item(at) => {
            let Shape::Enumeration(values) = &plan.items[*at].shape else { return None };
            let (item, variant) =
                (ident(&plan.items[*at].name), ident(&values.iter().find(|(_, v)| v.text == text)?.0));
            quote!(#item::#variant)
        }
        _ => return None,
    };
    let content = plan.path(&field.rust, &quote!());
    Some(quote!(#doc pub fn #method(&self) -> #content { self.#name.unwrap_or(#value) }))
}
