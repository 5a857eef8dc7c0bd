//! Output differs from that of release 0.1 only where that lost data, and `layout = "0.1"` keeps even that.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use isbm_codegen::Builder;

use crate::{folder, generated, here};

/// The declarations that the layout of 0.1 has, and today's output does not.
fn gone(input: &Path) -> Vec<String> {
    let settings = std::fs::read_to_string(input.join("rest.toml")).unwrap_or_default();
    let kept = folder([("rest.toml", format!("layout = '0.1'\n{settings}"))]);
    let declarations = |builder| {
        let text: String = generated(builder).unwrap().into_values().collect();
        text.lines()
            .filter(|line| !line.trim().starts_with(['#', '/']))
            .map(|line| line.trim().to_owned())
            .collect::<BTreeSet<_>>()
    };
    let today = Builder::new().input(input);
    let released = declarations(today.clone().input(kept.path().join("rest.toml")));
    assert!(released.iter().any(|line| line.starts_with("pub struct")));
    released.difference(&declarations(today)).cloned().collect()
}

#[test]
fn of_the_released_fixture_only_a_map_that_lost_its_empty_value_changes() {
    assert_eq!(gone(&here("fixtures/lockers")), ["pub counts: ::std::collections::BTreeMap<String, i64>,"]);
}

#[test]
#[ignore = "needs the OpenAPI corpus"]
fn the_one_document_of_the_corpus_that_the_release_generated_keeps_every_declaration() {
    let reference = PathBuf::from(
        std::env::var("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/"),
    );
    assert_eq!(gone(&reference.join("openapi-corpus/aas/Part1-MetaModel-Schemas")), [""; 0]);
}
