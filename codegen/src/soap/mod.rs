//! The `soap` module of the output.

use crate::error::Result;
use crate::input::Inputs;
use crate::job::Job;
use crate::module::Module;

pub(crate) fn generate(_job: &Job, _inputs: &mut Inputs) -> Result<Module> {
    Ok(Module::new("soap", crate::docs::markdown("The soap binding."), Default::default()))
}
