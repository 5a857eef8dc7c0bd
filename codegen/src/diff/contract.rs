//! A description with only what is on the wire, the same for every binding.

use std::collections::{BTreeMap, BTreeSet};

#[derive(Debug, Default)]
pub(super) struct Contract {
    pub(super) operations: Vec<Operation>,
    /// Fields refer to these by index, so that shapes can recur.
    pub(super) shapes: Vec<Shape>,
}

#[derive(Debug, Default)]
pub(super) struct Operation {
    /// How it is shown.
    pub(super) name: String,
    /// Two ways to recognise it in the other contract, the surer one first.
    pub(super) keys: [String; 2],
    /// What a client relies on as it is, such as a route or an action.
    pub(super) facts: BTreeMap<String, String>,
    /// What is sent, as a shape.
    pub(super) request: Option<usize>,
    /// Each reply, status or fault that can come back, by how it is shown.
    pub(super) outcomes: BTreeMap<String, usize>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Shape {
    /// The name of a built-in type, or empty where anything goes.
    pub(super) kind: String,
    pub(super) fields: Vec<Field>,
    pub(super) ordered: bool,
    /// The forms of which exactly one is used.
    pub(super) alternatives: Vec<Field>,
    /// The only values, if they are listed.
    pub(super) values: BTreeSet<String>,
    /// What narrows the values, such as a pattern or a bound.
    pub(super) facets: BTreeMap<String, String>,
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub(super) name: String,
    /// What it is called in a sentence, such as `element`.
    pub(super) noun: &'static str,
    pub(super) min: usize,
    pub(super) max: usize,
    pub(super) nullable: bool,
    pub(super) facts: BTreeMap<String, String>,
    pub(super) shape: usize,
}

impl Field {
    pub(super) fn new(noun: &'static str, name: impl Into<String>, required: bool, shape: usize) -> Self {
        Self {
            name: name.into(),
            noun,
            min: required.into(),
            max: 1,
            nullable: false,
            facts: BTreeMap::new(),
            shape,
        }
    }
}

impl Contract {
    pub(super) fn add(&mut self, shape: Shape) -> usize {
        self.shapes.push(shape);
        self.shapes.len() - 1
    }
}
