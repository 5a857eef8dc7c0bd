//! The modules of the output: `types`, `elements`, one for each service, and two private ones.

mod codec;
mod service;
mod types;
mod wsdl;

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;

use super::dom::{QName, XML};
use super::plan::{Plan, Rust};
use super::{Description, Settings};
use crate::docs::markdown;
use crate::module::Module;
use crate::names::{Scope, ident};

pub(super) fn module(description: &Description, plan: &Plan, settings: &Settings) -> Module {
    // The description decides the names, sizes and number of fields that these lints are about.
    let allow = quote! {
        #[allow(unused_imports, clippy::doc_lazy_continuation, clippy::enum_variant_names, clippy::large_enum_variant)]
        #[allow(clippy::module_inception, clippy::ptr_arg, clippy::too_many_arguments, clippy::upper_case_acronyms)]
        #[allow(clippy::result_large_err, clippy::should_implement_trait, clippy::wrong_self_convention)]
    };
    let doc = markdown("The SOAP binding: a module for each service, and the types that they share.");
    let mut module = Module::new("soap", quote!(#doc #allow), quote!());
    let private = |name, attributes, items| Module { private: true, ..Module::new(name, attributes, items) };
    module.children = vec![
        private("codec", quote!(), codec::all(plan)),
        private("namespaces", quote!(#[allow(dead_code)]), namespaces(plan)),
        Module::new("types", markdown("The types of the schemas."), types::all(plan)),
        Module::new(
            "elements",
            markdown("The global elements, which turn values into XML and back."),
            elements(plan),
        ),
    ];

    let mut scope = Scope::reserving(&["codec", "namespaces", "types", "elements", "wsdl", "mod"]);
    let used: BTreeSet<usize> =
        description.services.iter().flat_map(|service| service.schemas.iter().copied()).collect();
    // A schema that only imports has nothing to add, once all of them stand side by side.
    let defines = |at: &usize| {
        description.sources.documents[*at].root.children.iter().any(|child| child.get("name").is_some())
    };
    let schemas: Vec<usize> = used
        .into_iter()
        .filter(defines)
        .filter(|at| description.sources.documents[*at].namespace != XML)
        .collect();
    let schema_file = |at: &usize| Some(format!("wsdl/schema{}.xsd", schemas.binary_search(at).ok()? + 1));
    for at in &schemas {
        module.assets.extend(
            schema_file(at).map(|file| (file.into(), wsdl::schema(&description.sources.documents[*at].root))),
        );
    }
    for service in &description.services {
        let names = service::Names::new(service, settings, &mut scope);
        let files: Vec<String> =
            description.sources.imports_first(&service.schemas).iter().filter_map(schema_file).collect();
        module.assets.insert(format!("wsdl/{}.wsdl", names.module).into(), wsdl::definitions(service, plan));
        module.children.push(service::module(service, &names, &files, plan, settings));
    }
    module
}

fn namespaces(plan: &Plan) -> TokenStream {
    let constants =
        plan.namespaces.iter().filter(|(uri, _)| !uri.is_empty()).map(|(uri, (constant, prefix))| {
            let constant = ident(constant);
            quote!(pub(super) const #constant: &Namespace = &Namespace::new(#prefix, #uri);)
        });
    quote! {
        use isbm_wire::xml::Namespace;
        pub(super) use isbm_wire::xml::UNQUALIFIED;
        #(#constants)*
    }
}

fn elements(plan: &Plan) -> TokenStream {
    let constants = plan.elements.values().map(|global| {
        let (doc, constant) = (markdown(&global.member.doc), ident(&global.constant));
        let (content, slot) =
            (plan.path(&global.member.rust, &quote!(types::)), codec::slot(plan, &global.member));
        quote!(#doc pub const #constant: Element<#content> = Element::new(&#slot);)
    });
    quote! {
        use isbm_wire::xml::{self, Element, Slot};
        use isbm_wire::xsd;
        use super::{namespaces as ns, types};
        #(#constants)*
    }
}

impl Plan {
    /// The type, where `module` leads to our own items.
    fn path(&self, rust: &Rust, module: &TokenStream) -> TokenStream {
        match rust {
            Rust::Path(path) => {
                let segments = path.split("::").map(ident);
                quote!(#(#segments)::*)
            }
            Rust::Item(at) => {
                let name = ident(&self.items[*at].name);
                quote!(#module #name)
            }
            Rust::List(inner) => {
                let inner = self.path(inner, module);
                quote!(Vec<#inner>)
            }
            Rust::Nillable(inner) => {
                let inner = self.path(inner, module);
                quote!(xsd::Nillable<#inner>)
            }
            Rust::Lexical(inner) => {
                let inner = self.path(inner, module);
                quote!(xsd::Lexical<#inner>)
            }
        }
    }

    fn namespace(&self, name: &QName) -> TokenStream {
        let constant =
            ident(self.namespaces.get(&name.namespace).map_or("UNQUALIFIED", |(constant, _)| constant));
        quote!(ns::#constant)
    }

    /// The namespace and the local name, as two arguments.
    fn arguments(&self, name: &QName) -> TokenStream {
        let (namespace, local) = (self.namespace(name), &name.local);
        quote!(#namespace, #local)
    }

    /// An `xml::Name`.
    fn name(&self, name: &QName) -> TokenStream {
        let (namespace, local) = (self.namespace(name), &name.local);
        quote!(#namespace.name(#local))
    }
}
