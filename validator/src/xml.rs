//! Checking one XML document, as a stream, up to its first error.

use std::cell::{Cell, OnceCell};

use xsd_schema::SchemaSet;
use xsd_schema::validation::quick_xml_driver::{
    DriveWithError, EndElementInfo, ValidationEventHandler, drive_quick_xml_with,
};
use xsd_schema::validation::{SchemaValidator, ValidationError, ValidationSink, ValidationWarning};
use xsd_schema::xml::ParseLimits;

use crate::{Checkpoint, Rejection};

/// How much of a document is read between two calls of the checkpoint.
const BYTES_PER_CHECKPOINT: usize = 8 << 10;
/// The work on an element grows faster than the number of its attributes or namespaces.
const MAX_ATTRIBUTES: usize = 1_024;

#[derive(Default)]
struct Findings {
    /// Where the innermost open element starts.
    element_offset: Cell<usize>,
    /// With the offset of its element.
    first_error: OnceCell<(usize, ValidationError)>,
}

impl ValidationSink for &Findings {
    fn on_error(&mut self, error: ValidationError) {
        let _ = self.first_error.set((self.element_offset.get(), error));
    }

    fn on_warning(&mut self, _: ValidationWarning) {}
}

/// Follows the reader through the document, and stops it at the first error or when the checkpoint says so.
struct Progress<'a> {
    findings: &'a Findings,
    outer_offsets: Vec<usize>,
    next_checkpoint: usize,
    go_on: Checkpoint,
}

struct Stop;

impl ValidationEventHandler for Progress<'_> {
    type Error = Stop;

    fn on_element_start_offset(&mut self, offset: usize) -> Result<(), Stop> {
        self.outer_offsets.push(self.findings.element_offset.replace(offset));
        let is_due = offset >= self.next_checkpoint;
        if is_due {
            self.next_checkpoint = offset + BYTES_PER_CHECKPOINT;
        }
        if self.findings.first_error.get().is_some() || (is_due && !(self.go_on)()) {
            Err(Stop)
        } else {
            Ok(())
        }
    }

    fn after_end_element(&mut self, _: &EndElementInfo, _: usize) -> Result<(), Stop> {
        self.findings.element_offset.set(self.outer_offsets.pop().unwrap_or(0));
        Ok(())
    }
}

pub(crate) fn check(
    validator: &SchemaValidator<'_>,
    schema: &SchemaSet,
    text: &[u8],
    max_depth: usize,
    go_on: Checkpoint,
) -> Result<(), Rejection> {
    let findings = Findings::default();
    let mut progress = Progress {
        findings: &findings,
        outer_offsets: Vec::new(),
        next_checkpoint: BYTES_PER_CHECKPOINT,
        go_on,
    };
    let mut run = validator.start_run(&findings);
    let limits = ParseLimits::none().with_max_depth(max_depth).with_max_attributes(MAX_ATTRIBUTES);
    run.set_parse_limits(limits.with_max_namespaces_in_scope(MAX_ATTRIBUTES));
    let read = drive_quick_xml_with(text, &mut run, schema, &mut progress);
    // References to ids are checked only at the end.
    if read.is_ok()
        && let Err(error) = run.end_validation()
    {
        (&findings).on_error(error);
    }

    let line = |offset: usize| 1 + memchr::memchr_iter(b'\n', &text[..offset.min(text.len())]).count();
    if let Some((offset, error)) = findings.first_error.get() {
        let place = error.element_path().map(|path| format!("at {path}, ")).unwrap_or_default();
        let summary = format!("line {} breaks the rule {}", line(*offset), error.constraint);
        return Err(Rejection::new(summary, Some(format!("{place}{}", error.message))));
    }
    Err(match read {
        Ok(_) => return Ok(()),
        Err(DriveWithError::NotWellFormed(error)) => Rejection::new(
            format!("line {} is not well-formed XML", line(error.position() as usize)),
            Some(error.message().to_owned()),
        ),
        Err(DriveWithError::LimitExceeded(error)) => Rejection::new(
            format!("line {} is beyond a limit", line(error.position() as usize)),
            Some(format!("the limit on {} is {}", error.limit().description(), error.max())),
        ),
        Err(_) => Rejection::Stopped,
    })
}
