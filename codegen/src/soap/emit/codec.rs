//! How each type reads and writes itself.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::quote;

use crate::names::{Scope, ident};
use crate::soap::plan::{Item, Member, Plan, Role, Rust, Shape};

pub(super) fn all(plan: &Plan) -> TokenStream {
    let mut items: Vec<&Item> = plan.items.iter().filter(|item| item.is_wanted).collect();
    items.sort_by_key(|item| &item.name);
    let items = items.into_iter().map(|item| codec(plan, item));
    quote! {
        use std::borrow::Cow;
        use std::fmt;
        use isbm_wire::xml::{Content, Error, Name, Reader, Slot, Wildcard, Writer};
        use isbm_wire::xsd::{self, Simple};
        use super::{namespaces as ns, types};
        #(#items)*
    }
}

fn codec(plan: &Plan, item: &Item) -> TokenStream {
    let name = ident(&item.name);
    let content = |read: TokenStream, write: TokenStream| {
        let writer = ident(if write.is_empty() { "_" } else { "writer" });
        quote! {
            impl Content for types::#name {
                fn read(reader: &mut Reader<'_>) -> Result<Self, Error> { #read }
                fn write(&self, #writer: &mut Writer) { #write }
            }
        }
    };
    let table = |members: &[Member]| {
        let slots = members.iter().filter(|member| is_child(member)).map(|member| slot(plan, member));
        quote!(impl types::#name { const SLOTS: &[Slot] = &[#(#slots),*]; })
    };
    let as_text = content(quote!(reader.simple()), quote!(writer.simple(self);));
    match &item.shape {
        Shape::Alias(_) => quote!(),
        Shape::Struct(fields) | Shape::Sequence(fields) => {
            let nested = matches!(item.shape, Shape::Sequence(_));
            let table = fields.iter().any(is_child).then(|| table(fields));
            let (content, debug) =
                (content(read_struct(plan, fields, nested), write_struct(plan, fields)), debug(item, fields));
            quote!(#table #content #debug)
        }
        Shape::Choice(branches) => {
            let reads = branches.iter().enumerate().map(|(at, branch)| {
                let (variant, at) = (ident(&branch.name), Literal::usize_unsuffixed(at));
                let method = ident(if branch.max == 1 { "one" } else { "many" });
                quote!(reader.#method(&Self::SLOTS[#at]).map(Self::#variant))
            });
            let read = select(quote!(reader.branch(Self::SLOTS)), reads.collect());
            let writes = branches.iter().map(|branch| {
                let (variant, write) = (ident(&branch.name), write_child(plan, branch, quote!(value)));
                quote!(Self::#variant(value) => #write)
            });
            let (table, content) = (table(branches), content(read, quote!(match self { #(#writes,)* })));
            quote!(#table #content)
        }
        Shape::Derived { variants, has_base, .. } => {
            let types = variants.iter().map(|(name, _)| plan.name(name));
            let names: Vec<Ident> = variants.iter().map(|(_, at)| ident(&plan.items[*at].name)).collect();
            let reads =
                names.iter().map(|variant| quote!(Content::read(reader).map(Self::#variant))).collect();
            let read = select(quote!(reader.xsi_type(TYPES, #has_base)?), reads);
            let writes = variants.iter().zip(&names).enumerate().map(|(at, ((name, _), variant))| {
                let name = plan.arguments(name);
                let mark = (at > 0 || !has_base).then(|| quote!(writer.xsi_type(#name);));
                quote!(Self::#variant(value) => { #mark writer.inline(value); })
            });
            content(quote!(const TYPES: &[Name] = &[#(#types),*]; #read), quote!(match self { #(#writes)* }))
        }
        Shape::Enumeration(values) => {
            let (variants, texts) = (
                values.iter().map(|(variant, _)| ident(variant)),
                values.iter().map(|(_, value)| &value.text),
            );
            quote! {
                impl Simple for types::#name {
                    fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
                        let at = xsd::variant(&text, &[#(#texts),*])?;
                        Ok([#(Self::#variants),*][at])
                    }
                    fn print(&self, _: &mut Writer) -> Cow<'_, str> { self.as_str().into() }
                }
                #as_text
            }
        }
        Shape::Union(members) => {
            let variants: Vec<Ident> = members.iter().map(|(variant, _)| ident(variant)).collect();
            let listed = members.iter().map(|(variant, _)| variant.as_str()).collect::<Vec<_>>().join(", ");
            quote! {
                impl Simple for types::#name {
                    fn parse(text: Cow<'_, str>, reader: &Reader<'_>) -> Result<Self, String> {
                        #(if let Ok(value) = Simple::parse(Cow::Borrowed(&text), reader) {
                            return Ok(Self::#variants(value));
                        })*
                        Err(xsd::no_member(&text, #listed))
                    }
                    fn print(&self, writer: &mut Writer) -> Cow<'_, str> {
                        match self { #(Self::#variants(value) => value.print(writer),)* }
                    }
                }
                #as_text
            }
        }
    }
}

/// Evaluates the index, and then the arm that it picks.
fn select(index: TokenStream, mut arms: Vec<TokenStream>) -> TokenStream {
    let last = arms.pop();
    let indexes = (0..arms.len()).map(Literal::usize_unsuffixed);
    match arms.len() {
        0 => quote!(#index; #last),
        _ => quote!(match #index { #(#indexes => #arms,)* _ => #last, }),
    }
}

fn is_child(member: &Member) -> bool {
    matches!(member.role, Role::Element(_) | Role::Any(_) | Role::Group)
}

pub(super) fn slot(plan: &Plan, member: &Member) -> TokenStream {
    let mut slot = match (&member.role, &member.rust) {
        (Role::Element(named) | Role::Attribute(named), _) => {
            let name = plan.arguments(&named.declaration.name);
            quote!(Slot::named(#name))
        }
        (Role::Any(wildcard), _) => {
            let (kind, namespaces) =
                (ident(if wildcard.except { "Except" } else { "Only" }), &wildcard.namespaces);
            quote!(Slot::any(Wildcard::#kind(&[#(#namespaces),*])))
        }
        (_, group) => {
            let is_choice =
                matches!(group, Rust::Item(at) if matches!(plan.items[*at].shape, Shape::Choice(_)));
            let (kind, group) =
                (ident(if is_choice { "choice" } else { "sequence" }), plan.path(group, &quote!(types::)));
            quote!(Slot::#kind(#group::SLOTS))
        }
    };
    // A bound that a 32-bit target cannot hold is as good as none.
    let [min, max] =
        [member.min, member.max].map(|count| Literal::usize_unsuffixed(count.min(u32::MAX as usize)));
    slot.extend(match (member.min, member.max) {
        _ if !is_child(member) => quote!(),
        (1, 1) => quote!(),
        (0, 1) => quote!(.optional()),
        (_, most) if most >= u32::MAX as usize => quote!(.at_least(#min)),
        _ => quote!(.occurs(#min, #max)),
    });
    if let Role::Element(named) | Role::Attribute(named) = &member.role {
        let aliases = named.aliases.iter().map(|alias| plan.name(alias));
        slot.extend((!named.aliases.is_empty()).then(|| quote!(.or(&[#(#aliases),*]))));
        slot.extend(named.declaration.nillable.then(|| quote!(.nillable())));
        slot.extend(named.collapse.then(|| quote!(.collapsed())));
        let rule = ident(if named.declaration.fixed { "fixed" } else { "default" });
        slot.extend(named.declaration.default.as_ref().map(|value| quote!(.#rule(#value))));
    }
    slot
}

/// Attributes come first, since the reader forgets them at the first child.
fn read_struct(plan: &Plan, fields: &[Member], nested: bool) -> TokenStream {
    let mut scope = Scope::reserving(&["reader"]);
    let (mut head, mut tail, mut sinks, mut values) = (quote!(), quote!(), Vec::new(), Vec::new());
    let mut text = None;
    for field in fields {
        let (name, local) = (ident(&field.name), ident(&scope.claim(&field.name)));
        let mut value = quote!(#local);
        match &field.role {
            Role::Attribute(_) => {
                let (method, slot) = (
                    ident(if field.min == 0 { "attribute" } else { "required_attribute" }),
                    slot(plan, field),
                );
                head.extend(quote!(let #local = reader.#method(#slot)?;));
            }
            Role::OtherAttributes => head.extend(quote!(let #local = reader.other_attributes()?;)),
            Role::Value { collapse: true } => value = quote!(reader.token()?),
            Role::Value { collapse: false } => value = quote!(reader.simple()?),
            Role::Text => {
                text = Some(quote!(reader.begin_text();));
                value = quote!(reader.end_text()?);
            }
            _ => {
                tail.extend(if field.max == 1 {
                    quote!(let mut #local = None;)
                } else {
                    quote!(let mut #local = Vec::new();)
                });
                sinks.push(quote!(&mut #local));
                if field.min > 0 && field.max == 1 {
                    value = quote!(reader.need(#local)?);
                }
            }
        }
        values.push(if name == value.to_string() { quote!(#name) } else { quote!(#name: #value) });
    }
    let method = ident(if nested { "sequence" } else { "children" });
    let slots = if sinks.is_empty() { quote!(&[]) } else { quote!(Self::SLOTS) };
    let has_value = fields.iter().any(|field| matches!(field.role, Role::Value { .. }));
    let children = (!has_value).then(|| quote!(reader.#method(#slots, &mut [#(#sinks),*])?;));
    quote!(#head #text #tail #children Ok(Self { #(#values),* }))
}

fn write_struct(plan: &Plan, fields: &[Member]) -> TokenStream {
    let (mut attributes, mut content, mut text, mut others) = (quote!(), quote!(), None, None);
    for field in fields {
        let name = ident(&field.name);
        let value = quote!(&self.#name);
        match &field.role {
            Role::Attribute(named) => {
                let method = ident(if field.min == 0 { "optional_attribute" } else { "attribute" });
                let name = plan.arguments(&named.declaration.name);
                attributes.extend(quote!(writer.#method(#name, #value);));
            }
            Role::OtherAttributes => {
                attributes.extend(quote!(writer.other_attributes(#value);));
                others = Some(value);
            }
            Role::Value { .. } => content.extend(quote!(writer.simple(#value);)),
            Role::Text => text = Some(quote!(Some(#value))),
            _ => {
                let write = write_child(plan, field, value);
                content.extend(quote!(#write;));
            }
        }
    }
    let namespaces = (text.is_some() || others.is_some()).then(|| {
        let (text, others) = (text.unwrap_or(quote!(None)), others.unwrap_or(quote!(&[])));
        quote!(writer.keep_namespaces(#text, #others);)
    });
    quote!(#namespaces #attributes #content)
}

fn write_child(plan: &Plan, member: &Member, value: TokenStream) -> TokenStream {
    let single = member.min > 0 && member.max == 1;
    match &member.role {
        Role::Element(named) => {
            let (method, name) =
                (ident(if single { "element" } else { "elements" }), plan.arguments(&named.declaration.name));
            quote!(writer.#method(#name, #value))
        }
        _ if single => quote!(writer.inline(#value)),
        _ => quote!(writer.inlines(#value)),
    }
}

/// A `Debug` that leaves secrets out.
fn debug(item: &Item, fields: &[Member]) -> Option<TokenStream> {
    fields.iter().find(|field| field.secret)?;
    let (name, label) = (ident(&item.name), &item.name);
    let shown = fields.iter().filter(|field| !field.secret).map(|field| {
        let (name, label) = (ident(&field.name), &field.name);
        quote!(.field(#label, &self.#name))
    });
    Some(quote! {
        impl fmt::Debug for types::#name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(#label) #(#shown)* .finish_non_exhaustive()
            }
        }
    })
}
