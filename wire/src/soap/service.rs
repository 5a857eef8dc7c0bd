//! An implementation of a generated trait, with its types erased.

use std::pin::Pin;
use std::sync::Arc;

use super::dispatch::Answer;
use super::envelope::Written;
use super::{Contract, Fault, Operation, Signature};
use crate::http::{Context, Refusal};
use crate::xml::{Error, Fragment, Name, Reader, Slot, Writer};

pub(super) type Pending<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A decoded request, ready to be handled. It gives the reply's envelope.
pub(super) type Prepared =
    Box<dyn for<'a> FnOnce(&'a mut Context, &'a Answer) -> Pending<'a, Result<Written, Fault>> + Send>;

type Prepare = dyn Fn(&mut Reader<'_>, &[Fragment]) -> Result<Prepared, Error> + Send + Sync;
type Method<S, I, O, F> = for<'a> fn(&'a S, &'a mut Context, I) -> Pending<'a, Result<O, F>>;

#[derive(Clone)]
pub(super) struct Handler {
    pub(super) contract: &'static Contract,
    pub(super) signature: &'static Signature,
    pub(super) first: Option<&'static Slot>,
    pub(super) headers: &'static [Name],
    pub(super) prepare: Arc<Prepare>,
}

/// One service, ready to be added to [`Routes`](super::Routes). A generated `service` function makes it.
#[derive(Clone)]
pub struct Service {
    pub(super) contract: &'static Contract,
    /// The WSDL, with `<wsdl:types/>` where the schemas go and `{base}` before each port's path.
    pub(super) wsdl: &'static str,
    pub(super) schemas: &'static [&'static str],
    pub(super) handlers: Vec<Handler>,
}

impl Service {
    #[doc(hidden)]
    pub fn new(contract: &'static Contract, wsdl: &'static str, schemas: &'static [&'static str]) -> Self {
        Self { contract, wsdl, schemas, handlers: Vec::new() }
    }

    #[doc(hidden)]
    pub fn operation<S: Send + Sync + 'static, I: Send + 'static, O: 'static, F: Into<Fault> + 'static>(
        &mut self,
        operation: &'static Operation<I, O, F>,
        implementation: &Arc<S>,
        method: Method<S, I, O, F>,
    ) {
        let implementation = Arc::clone(implementation);
        let Operation { signature, input, output, .. } = operation;
        let prepare = move |reader: &mut Reader<'_>, headers: &[Fragment]| -> Result<Prepared, Error> {
            let request = input.read(reader, headers)?;
            let implementation = Arc::clone(&implementation);
            Ok(Box::new(move |context, answer| {
                Box::pin(async move {
                    let reply = method(&implementation, context, request).await.map_err(Into::into)?;
                    let Some(action) = signature.output_action else { return Ok(Written::default()) };
                    let headers = |writer: &mut Writer| (output.write_headers)(&reply, writer);
                    let written = answer.write(action, &headers, &|writer| output.write_body(&reply, writer));
                    written.map_err(|error| {
                        Refusal::internal(format!("the reply cannot be written: {error}")).into()
                    })
                })
            }))
        };
        let (contract, prepare) = (self.contract, Arc::new(prepare));
        self.handlers.push(Handler {
            contract,
            signature,
            first: input.first,
            headers: input.headers,
            prepare,
        });
    }
}

impl std::fmt::Debug for Service {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Service").field("name", &self.contract.name).finish_non_exhaustive()
    }
}
