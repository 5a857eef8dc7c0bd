//! Decodes each `N.xml` in a folder as the element that it is, and encodes it again as `N.out`.
//! The test adds a `main` that lists the elements.

use std::fs;
use std::path::Path;

use isbm_wire::xml::{Content, Element, Error, Fragment};

fn again<T: Content>(element: Element<T>, sample: &Fragment) -> Option<Result<Fragment, Error>> {
    element.matches(sample).then(|| element.encode(&element.decode(sample)?))
}

fn convert(name: &str, again: impl Fn(&Fragment) -> Option<Result<Fragment, Error>>) {
    let folder = Path::new(&std::env::args().nth(1).unwrap()).join(name);
    for entry in fs::read_dir(folder).unwrap().collect::<Vec<_>>() {
        let path = entry.unwrap().path();
        let sample = Fragment::parse(&fs::read_to_string(&path).unwrap()).unwrap();
        let written = again(&sample).unwrap_or_else(|| panic!("{name} has no element {}", sample.name()));
        let written = written.unwrap_or_else(|error| panic!("{name}: {error}\n{sample}"));
        fs::write(path.with_extension("out"), written.as_str()).unwrap();
    }
}

macro_rules! samples {
    ($name:ident: $($element:ident)*) => {
        convert(stringify!($name), |sample| None$(.or_else(|| again($name::soap::elements::$element, sample)))*)
    };
}
