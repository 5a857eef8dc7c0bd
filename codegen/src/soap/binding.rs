//! What a SOAP binding says of an operation's style, and which of a port type's bindings are used.

use std::rc::Rc;

use super::dom::{Node, WSDL};
use crate::error::Result;

/// Whether an operation of this binding is in rpc style. `soap` is the namespace of the binding's version.
pub(super) fn is_rpc(binding: &Node, operation: &Node, soap: &str) -> bool {
    let mut styles = operation.all(soap, "operation").chain(binding.all(soap, "binding"));
    styles.find_map(|node| node.get("style")) == Some("rpc")
}

/// Refuses an operation of a binding unless its messages are literal XML.
pub(super) fn check(node: &Node, soap: &str) -> Result<()> {
    if node.name.namespace == soap && node.get("use") == Some("encoded") {
        return Err(node.error("use=\"encoded\" is not supported; only use=\"literal\" is"));
    }
    if node.name.namespace == "http://schemas.xmlsoap.org/wsdl/mime/" {
        return Err(node.error("MIME attachments are not supported"));
    }
    node.children.iter().try_for_each(|child| check(child, soap))
}

/// Of a port type's bindings, those with the lowest rank are used: the fewest unsupported operations, and
/// then the fewest in rpc style.
pub(super) fn rank(binding: &Node, soap: &str) -> (usize, usize) {
    let count = |test: &dyn Fn(&&Rc<Node>) -> bool| binding.all(WSDL, "operation").filter(test).count();
    (
        count(&|operation| check(operation, soap).is_err()),
        count(&|operation| is_rpc(binding, operation, soap)),
    )
}
