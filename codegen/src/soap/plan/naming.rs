//! Names for types and namespaces, and what their documentation says.

use std::collections::{BTreeMap, BTreeSet};

use crate::docs::escape;
use crate::names::{self, Scope};
use crate::soap::dom::XSD;
use crate::soap::schema::{Definition, Kind, Origin, Schema};
use crate::soap::{Description, Settings};

/// Names that generated code, and code that imports all of it, needs for itself.
pub(crate) const PRELUDE: &[&str] = &[
    "Box",
    "Clone",
    "Copy",
    "Debug",
    "Default",
    "Eq",
    "Err",
    "From",
    "Hash",
    "Into",
    "None",
    "Ok",
    "Option",
    "PartialEq",
    "Result",
    "Send",
    "Sized",
    "Some",
    "String",
    "Sync",
    "Vec",
];

/// A constant and a prefix for each namespace that an element, attribute or type can be in.
pub(super) fn namespaces(
    description: &Description,
    settings: &Settings,
) -> BTreeMap<String, (String, String)> {
    fn local_targets(node: &crate::soap::dom::Node, found: &mut Vec<String>) {
        found.extend(node.get("targetNamespace").map(str::to_owned));
        node.children.iter().for_each(|child| local_targets(child, found));
    }
    let documents = &description.sources.documents;
    let mut uris = Vec::new();
    description.sources.of_kind(XSD, "schema").for_each(|(_, schema)| local_targets(&schema.root, &mut uris));
    // The wrapper of an rpc message can be in a namespace that has no schema.
    uris.extend(description.schema.elements.keys().map(|name| name.namespace.clone()));
    let aliases = settings.aliases.values().flatten();
    uris.extend(aliases.filter_map(|alias| Some(alias.strip_prefix('{')?.split_once('}')?.0.to_owned())));

    let mut named = BTreeMap::from([(String::new(), ("UNQUALIFIED".to_owned(), String::new()))]);
    let mut scope = Scope::reserving(&["unqualified", "soap", "xsi"]);
    for uri in uris.into_iter().filter(|uri| !uri.is_empty()).collect::<BTreeSet<_>>() {
        let declared = documents.iter().flat_map(|document| document.root.prefixes.iter());
        let usable = declared.filter(|(prefix, other)| {
            **other == uri && !prefix.is_empty() && !names::snake(prefix).starts_with("xml")
        });
        let own = if uri == crate::soap::dom::XML { "xml" } else { "ns" };
        let prefix =
            usable.map(|(prefix, _)| prefix.as_str()).min_by_key(|prefix| *prefix == "tns").unwrap_or(own);
        let prefix = scope.claim(&names::snake(prefix));
        named.insert(uri, (prefix.to_uppercase(), prefix));
    }
    named
}

/// A name for each of these definitions, in their order. Named types choose first.
pub(super) fn types(
    schema: &Schema,
    definitions: &[usize],
    namespaces: &BTreeMap<String, (String, String)>,
    settings: &Settings,
    scope: &mut Scope,
) -> BTreeMap<usize, String> {
    let short = |at: usize| names::pascal(settings.renamed(&schema.types[at].name.local));
    let mut wanted = BTreeMap::<String, usize>::new();
    definitions.iter().for_each(|at| *wanted.entry(short(*at)).or_default() += 1);
    let mut order = definitions.to_vec();
    order.sort_by_key(|at| match schema.types[*at].origin {
        Origin::Named => 0,
        Origin::GlobalElement => 1,
        Origin::Inside(_) => 2,
    });
    let name = |at: usize| {
        let (definition, short) = (&schema.types[at], short(at));
        let joined = |a: &str, b: &str| names::pascal(&format!("{a}_{b}"));
        let prefix = namespaces.get(&definition.name.namespace).map_or("", |(_, prefix)| prefix);
        let candidates = match &definition.origin {
            Origin::Named if PRELUDE.contains(&short.as_str()) => {
                vec![joined(&short, "Type"), joined(prefix, &short)]
            }
            Origin::Named => vec![short.clone(), joined(prefix, &short)],
            Origin::GlobalElement => vec![short.clone(), joined(&short, "Element"), joined(prefix, &short)],
            Origin::Inside(outer) if wanted[&short] == 1 => vec![short.clone(), joined(outer, &short)],
            Origin::Inside(outer) => vec![joined(outer, &short)],
        };
        (at, scope.claim_first(&candidates))
    };
    order.into_iter().map(name).collect()
}

/// The variant for an enumeration's value, with the signs spelled out that would leave it no name.
pub(super) fn variant(value: &str) -> String {
    const SIGNS: [(&str, &str); 10] = [
        ("<", "Less"),
        (">", "Greater"),
        ("=", "Equal"),
        ("!", "Not"),
        ("+", "Plus"),
        ("-", "Minus"),
        ("*", "Star"),
        ("/", "Slash"),
        ("%", "Percent"),
        ("?", "Question"),
    ];
    if value.is_empty() {
        return "Empty".to_owned();
    }
    if value.chars().any(char::is_alphanumeric) {
        let last = value.rsplit(['/', '#']).find(|part| !part.is_empty()).filter(|_| value.contains("://"));
        return names::pascal(last.unwrap_or(value));
    }
    names::pascal(
        &SIGNS.iter().fold(value.to_owned(), |name, (sign, word)| name.replace(sign, &format!(" {word} "))),
    )
}

/// A value as Markdown code.
pub(crate) fn code(value: &str) -> String {
    let shown: String = value.chars().map(|c| if c.is_control() || c == '`' { ' ' } else { c }).collect();
    let shown = shown.replace(|c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'), "");
    if shown.trim().is_empty() { "the empty string".to_owned() } else { format!("`{}`", shown.trim()) }
}

pub(super) fn type_doc(definition: &Definition) -> String {
    let doc = match (definition.doc.as_str(), &definition.origin) {
        ("", Origin::Named) => format!("The schema's `{}` type.", definition.name.local),
        ("", _) => format!("What `{}` holds.", definition.name.local),
        (doc, _) => escape(doc),
    };
    doc + &facets(definition)
}

/// A paragraph on the constraints that the Rust type does not hold a value to.
pub(super) fn facets(definition: &Definition) -> String {
    let Kind::Restriction { facets, .. } = &definition.kind else { return String::new() };
    let listed: Vec<String> = facets.iter().map(|(name, value)| format!("{name} {}", code(value))).collect();
    if listed.is_empty() {
        String::new()
    } else {
        format!("\n\nThe schema also asks for {}.", listed.join(", "))
    }
}
