//! The SOAP binding.

use std::sync::Arc;

use isbm_wire::soap::Routes;

use crate::app::App;

pub(crate) fn add_services(routes: Routes, _app: &Arc<App>) -> Routes {
    routes
}
