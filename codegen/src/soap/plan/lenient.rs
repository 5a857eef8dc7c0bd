//! Making the required fields of replies optional, for services that break their own description.

use super::{Plan, Role, Shape, reach};
use crate::soap::wsdl::Service;

impl Plan {
    pub(super) fn make_replies_lenient(&mut self, services: &[Service]) {
        let replies = services.iter().flat_map(|service| &service.operations).flat_map(|operation| {
            let output = operation.output.iter().flat_map(|output| output.body.iter().chain(&output.headers));
            output.chain(&operation.faults)
        });
        let types = replies.filter_map(|part| self.elements[&part.element].member.rust.item());
        for at in reach::held_by(&self.items, types) {
            let fields = match &mut self.items[at].shape {
                Shape::Struct(fields) => &mut fields[..],
                // A nested sequence is recognised by its first required field, so that one stays required.
                Shape::Sequence(fields) => {
                    let first = fields.iter().position(|field| field.min > 0);
                    &mut fields[first.map_or(0, |first| first + 1)..]
                }
                _ => continue,
            };
            for field in fields {
                if field.min > 0 && !matches!(field.role, Role::Value { .. } | Role::Text) {
                    field.min = 0;
                    field.doc += "\n\nThe schema requires it, but a reply without it is read too.";
                }
            }
        }
    }
}
