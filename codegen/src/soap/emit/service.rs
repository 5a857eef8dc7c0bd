//! One service's module: its faults, client, trait and router.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use crate::docs::{escape, markdown};
use crate::module::Module;
use crate::names::{self, Scope, ident};
use crate::soap::Settings;
use crate::soap::dom::QName;
use crate::soap::plan::{PRELUDE, Plan, code};
use crate::soap::wsdl::{Message, Operation, Part, Service};

/// What the module imports or always defines, which its other items must not hide.
const IMPORTED: &[&str] =
    &["Arc", "CONTRACT", "CallError", "Context", "Future", "Limits", "PhantomData", "Reply", "S"];

pub(super) struct Names {
    pub(super) module: String,
    /// The port type's name without a suffix such as `Service`.
    stem: String,
}

impl Names {
    pub(super) fn new(service: &Service, settings: &Settings, modules: &mut Scope) -> Self {
        let full = names::pascal(settings.renamed(&service.name.local));
        let strip = |name: &str, suffix: &&str| {
            name.strip_suffix(suffix).filter(|s| !s.is_empty()).unwrap_or(name).to_owned()
        };
        let stem = ["PortType", "Port", "Soap", "Service"]
            .iter()
            .fold(full.clone(), |name, suffix| strip(&name, suffix));
        let module =
            modules.claim_first(&[&stem, &full, &format!("{stem}Service")].map(|name| names::snake(name)));
        Self { module, stem }
    }
}

/// One operation's names and types.
struct Method<'a> {
    operation: &'a Operation,
    name: Ident,
    constant: Ident,
    fault: Ident,
    doc: TokenStream,
    /// None for an empty request.
    input: Option<TokenStream>,
    output: TokenStream,
}

struct Emitter<'a> {
    plan: &'a Plan,
    types: Scope,
    /// Fault enums, message structs and operation tables.
    items: TokenStream,
}

pub(super) fn module(
    service: &Service,
    names: &Names,
    schemas: &[String],
    plan: &Plan,
    settings: &Settings,
) -> Module {
    let mut emitter =
        Emitter { plan, types: Scope::reserving(&[PRELUDE, IMPORTED].concat()), items: quote!() };
    let [implementation, client] =
        ["Service", "Client"].map(|suffix| ident(&emitter.types.claim(&format!("{}{suffix}", names.stem))));
    let mut functions = Scope::reserving(&["new", "with_base"]);
    let methods: Vec<Method<'_>> =
        service.operations.iter().map(|operation| emitter.method(operation, &mut functions)).collect();

    let about = match service.doc.as_str() {
        "" => format!("The `{}` service.", service.name.local),
        doc => escape(doc),
    };
    let contract = contract(service, plan, settings);
    let client = self::client(&client, &about, &methods);
    let server = server(&implementation, &about, &methods, &format!("wsdl/{}.wsdl", names.module), schemas);
    let items = emitter.items;
    let items = quote! {
        use std::future::Future;
        use std::marker::PhantomData;
        use std::sync::Arc;
        #[cfg(feature = "client")]
        use isbm_wire::http::{CallError, Reply};
        #[cfg(feature = "server")]
        use isbm_wire::http::{Context, Limits};
        use isbm_wire::{soap, xml, xsd};
        use super::{elements, namespaces as ns, types};
        #client
        #server
        #contract
        #items
    };
    Module::new(&names.module, markdown(&about), items)
}

fn contract(service: &Service, plan: &Plan, settings: &Settings) -> TokenStream {
    let (name, revision, addressing) =
        (&service.name.local, settings.revisions.join(" "), service.addressing);
    let ports = service.ports.iter().map(|port| {
        let (version, path) = (ident(["Soap11", "Soap12"][port.version]), &port.path);
        quote!((soap::Version::#version, #path))
    });
    let bad_request = plan.elements.keys().find(|name| Some(&name.local) == settings.bad_request.as_ref());
    let bad_request =
        bad_request.map(|name| plan.name(name)).map_or(quote!(None), |name| quote!(Some(#name)));
    quote! {
        #[cfg(any(feature = "client", feature = "server"))]
        static CONTRACT: soap::Contract = soap::Contract {
            name: #name,
            revision: #revision,
            ports: &[#(#ports),*],
            addressing: #addressing,
            bad_request: #bad_request,
        };
    }
}

fn client(client: &Ident, about: &str, methods: &[Method<'_>]) -> TokenStream {
    let doc = markdown(&format!("{about}\n\nClones are cheap, and share their connections."));
    let unused = methods.is_empty().then(|| quote!(#[allow(dead_code)]));
    let methods = methods.iter().map(|Method { name, constant, fault, doc, input, output, .. }| {
        let (parameter, request) = input
            .as_ref()
            .map_or((quote!(), quote!(&())), |input| (quote!(request: &#input), quote!(request)));
        quote! {
            #doc
            pub async fn #name(&self, #parameter) -> Result<Reply<#output>, CallError<#fault>> {
                self.client.call(&CONTRACT, &#constant, #request).await
            }
        }
    });
    quote! {
           #doc
           #[cfg(feature = "client")]
           #[derive(Clone, Debug)]
           pub struct #client {
    #unused
    client: soap::Client,
           }

           #[cfg(feature = "client")]

           impl #client {
               /// Calls the service at exactly this endpoint's URL.
               pub fn new(client: impl Into<soap::Client>) -> Self {
                   Self { client: client.into() }
               }

               /// Calls the service at its usual path under this endpoint's URL.
               pub fn with_base(client: impl Into<soap::Client>) -> Self {
                   Self { client: client.into().under_base(&CONTRACT) }
               }

               #(#methods)*
           }
       }
}

fn server(
    implementation: &Ident,
    about: &str,
    methods: &[Method<'_>],
    wsdl: &str,
    schemas: &[String],
) -> TokenStream {
    let doc = markdown(&format!(
        "{about}\n\nImplement each method as an `async fn`, and serve it with [`router`] or [`service`]."
    ));
    let declarations = methods.iter().map(|Method { name, fault, doc, input, output, .. }| {
        let parameter = input.as_ref().map(|input| quote!(request: #input));
        quote!(#doc fn #name(&self, context: &mut Context, #parameter) -> impl Future<Output = Result<#output, #fault>> + Send;)
    });
    let registrations = methods.iter().map(|Method { name, constant, input, .. }| {
        let (pattern, request) =
            if input.is_some() { (quote!(request), quote!(request)) } else { (quote!(()), quote!()) };
        quote! {
            service.operation(&#constant, &implementation, |this, context, #pattern| {
                Box::pin(<S as #implementation>::#name(this, context, #request))
            });
        }
    });
    let unused =
        methods.is_empty().then(|| quote!(#[allow(unused_mut, unused_variables, clippy::let_and_return)]));
    quote! {
        #doc
        #[cfg(feature = "server")]
        pub trait #implementation: Send + Sync + 'static { #(#declarations)* }

        /// The implementation as a service, to serve beside others through [`soap::Routes`].
        #[cfg(feature = "server")]
        #unused
        pub fn service<S: #implementation>(implementation: Arc<S>) -> soap::Service {
            let schemas = &[#(include_str!(#schemas)),*];
            let mut service = soap::Service::new(&CONTRACT, include_str!(#wsdl), schemas);
            #(#registrations)*
            service
        }

        /// A router that serves the implementation at its usual paths, in SOAP 1.1 and 1.2.
        #[cfg(feature = "server")]
        pub fn router<S: #implementation>(implementation: Arc<S>, limits: Limits) -> isbm_wire::axum::Router {
            soap::Routes::new(limits).service(service(implementation)).into_router()
        }
    }
}

impl Emitter<'_> {
    /// The constant for a global element, and the type of its content.
    fn element(&self, name: &QName) -> (TokenStream, TokenStream) {
        let global = &self.plan.elements[name];
        let constant = ident(&global.constant);
        (quote!(elements::#constant), self.plan.path(&global.member.rust, &quote!(types::)))
    }

    fn method<'a>(&mut self, operation: &'a Operation, functions: &mut Scope) -> Method<'a> {
        let function = functions.claim(&names::snake(&operation.name));
        let stem = names::pascal(&function);
        let stem = stem.trim_end_matches('_');
        let (input, input_message) = self.message(Some(&operation.input), &format!("{stem}Input"));
        let (output, output_message) = self.message(operation.output.as_ref(), &format!("{stem}Output"));
        let doc = match operation.doc.as_str() {
            "" => format!("The {} operation.", code(&operation.name)),
            doc => escape(doc),
        };
        let method = Method {
            operation,
            name: ident(&function),
            constant: ident(&self.types.claim(&function.to_uppercase())),
            fault: ident(&self.types.claim(&format!("{stem}Fault"))),
            doc: markdown(&doc),
            input,
            output: output.unwrap_or(quote!(())),
        };
        self.faults(&method);

        let Method { constant, fault, output, .. } = &method;
        let input = method.input.clone().unwrap_or(quote!(()));
        let Operation { name, soap_actions: [soap11, soap12], fault_action, .. } = operation;
        let input_action = &operation.input.action;
        let output_action = operation
            .output
            .as_ref()
            .map(|output| &output.action)
            .map_or(quote!(None), |action| quote!(Some(#action)));
        let faults = operation.faults.iter().map(|fault| self.plan.name(&fault.element));
        self.items.extend(quote! {
            #[cfg(any(feature = "client", feature = "server"))]
            static #constant: soap::Operation<#input, #output, #fault> = soap::Operation {
                signature: soap::Signature {
                    name: #name,
                    soap_actions: [#soap11, #soap12],
                    input_action: #input_action,
                    output_action: #output_action,
                    fault_action: #fault_action,
                    faults: &[#(#faults),*],
                },
                input: #input_message,
                output: #output_message,
                fault: PhantomData,
            };
        });
        method
    }

    fn faults(&mut self, Method { operation, fault, .. }: &Method<'_>) {
        let mut scope = Scope::reserving(&["Other"]);
        let variants: Vec<Ident> = operation
            .faults
            .iter()
            .map(|part| ident(&scope.claim(&names::pascal(&part.element.local))))
            .collect();
        let docs =
            operation.faults.iter().map(|part| markdown(&self.plan.elements[&part.element].member.doc));
        let (elements, details): (Vec<_>, Vec<_>) =
            operation.faults.iter().map(|part| self.element(&part.element)).unzip();
        let doc = markdown(&format!("How {} can fail.", code(&operation.name)));
        self.items.extend(quote! {
            #doc
            #[derive(Clone, Debug)]
            pub enum #fault {
                #(#docs #variants(soap::Fault<#details>),)*
                /// A fault that the operation does not declare, or a refusal.
                Other(soap::Fault),
            }

            isbm_wire::soap_faults!(#fault #(, #variants = #elements)*);
        });
    }

    /// A message's type, unless it is empty, and its `soap::Message`.
    fn message(&mut self, message: Option<&Message>, name: &str) -> (Option<TokenStream>, TokenStream) {
        let (body, headers) = message.map_or((&[][..], &[][..]), |message| (&message.body, &message.headers));
        match (body, headers) {
            ([], []) => (None, quote!(soap::Message::parts())),
            ([only], []) => {
                let (element, content) = self.element(&only.element);
                (Some(content), quote!(soap::Message::element(#element)))
            }
            _ => {
                let name = ident(&self.types.claim(name));
                self.parts(&name, body, headers);
                (Some(quote!(#name)), quote!(soap::Message::parts()))
            }
        }
    }

    /// The struct for a message that is more than one body element.
    fn parts(&mut self, name: &Ident, body: &[Part], headers: &[Part]) {
        let mut scope = Scope::default();
        let mut describe = |parts: &[Part], place: &str| {
            let locals = parts.iter().map(|part| &self.plan.elements[&part.element].member.name);
            let fields: Vec<Ident> =
                locals.clone().map(|local| ident(&scope.claim(&names::snake(local)))).collect();
            let docs: Vec<_> = locals.map(|local| markdown(&format!("The `{local}` {place}."))).collect();
            let (elements, types): (Vec<_>, Vec<_>) =
                parts.iter().map(|part| self.element(&part.element)).unzip();
            (fields, docs, elements, types)
        };
        let (fields, docs, elements, types) = describe(body, "element of the body");
        let (header_fields, header_docs, header_elements, header_types) = describe(headers, "header");
        let first = elements.first().map_or(quote!(None), |element| quote!(Some(#element.slot())));
        let header_names = headers.iter().map(|part| self.plan.name(&part.element));
        let found = ident(if headers.is_empty() { "_" } else { "headers" });
        let write_headers = (!headers.is_empty()).then(|| {
            quote! {
                fn write_headers(&self, writer: &mut xml::Writer) {
                    #(if let Some(header) = &self.#header_fields { #header_elements.write(header, writer); })*
                }
            }
        });
        let write_body = (!body.is_empty())
            .then(|| quote!(fn write_body(&self, writer: &mut xml::Writer) { #(#elements.write(&self.#fields, writer);)* }));
        self.items.extend(quote! {
            /// The parts of one message.
            #[derive(Clone, Debug, PartialEq)]
            pub struct #name {
                #(#docs pub #fields: #types,)*
                #(#header_docs pub #header_fields: Option<#header_types>,)*
            }

            impl soap::Parts for #name {
                const FIRST: Option<&'static xml::Slot> = #first;
                const HEADERS: &'static [xml::Name] = &[#(#header_names),*];

                fn read(reader: &mut xml::Reader<'_>, #found: &[xml::Fragment]) -> Result<Self, xml::Error> {
                    Ok(Self {
                        #(#fields: #elements.read(reader)?,)*
                        #(#header_fields: #header_elements.header(headers, reader)?,)*
                    })
                }
                #write_headers
                #write_body
            }
        });
    }
}
