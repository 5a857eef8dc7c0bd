//! Content filters.

use isbm_client::{Content, FaultKind, Filter};
use serde_json::json;

use super::Rules;
use crate::operation::{Action, Flow};
use crate::session::{Draft, Opening};
use crate::statement::Feature;
use crate::trial::Trial;
use crate::verdict::{Stop, Verdict, ensure, only_if};

const XML: [&str; 2] = ["application/xml", "text/xml"];
const JSON: [&str; 1] = ["application/json"];

/// Writes a filter in a language, spelt as the provider declares it.
fn declared(t: &Trial, is_on: bool, language: &str, expression: &str) -> Verdict<Filter> {
    let languages = &t.needs_discovery()?.filter_languages;
    let found = languages.iter().find(|known| is_on && known.name.eq_ignore_ascii_case(language));
    let found = found.ok_or_else(|| Stop::Skipped(format!("discovery does not offer {language} filters")))?;
    Ok(found.version.iter().fold(Filter::new(&found.name, expression), Filter::version))
}

/// It selects nodes, since a provider may take `false` for a result that is not empty.
pub(super) fn xpath(t: &Trial, expression: &str) -> Verdict<Filter> {
    if !t.is_v2() {
        return Ok(Filter::xpath(expression));
    }
    Ok(declared(t, t.needs_discovery()?.xml_filtering, "XPath", expression)?.for_media_types(XML))
}

/// JSONPath has dialects, so the scenarios keep to what all of them read alike.
fn json_path(t: &Trial, expression: &str) -> Verdict<Filter> {
    Ok(declared(t, t.needs_discovery()?.json_filtering, "JSONPath", expression)?.for_media_types(JSON))
}

fn needs_filtering(t: &Trial) -> Verdict {
    let supported = t.needs_discovery()?;
    only_if(supported.xml_filtering || supported.json_filtering, "discovery says that filtering is off")
}

pub(super) fn xml(label: &str, site: &str) -> Content {
    Content::xml(format!("<Order>{label}<Site>{site}</Site></Order>"))
}

fn json(label: &str, site: &str) -> Content {
    json!({ "label": label, "lines": [{ "site": site }] }).into()
}

pub(super) const NORTH_XML: &str = "//Order[Site = 'North']";
const NORTH_JSON: &str = "$.lines[?(@.site == 'North')]";

/// Posts each content. The session must get exactly the messages with these labels.
async fn sift(
    t: &Trial,
    flow: Flow,
    filters: Vec<Filter>,
    posts: Vec<Content>,
    expected: &[&str],
) -> Verdict {
    let (poster, reader) = t.channel(flow).await?.pair(Opening::filtered(filters)).await?;
    for content in posts {
        poster.send(Draft::of(content)).await?;
    }
    reader.takes(expected).await?;
    reader.sees_nothing().await
}

pub(super) fn add(rules: &mut Rules) {
    Flow::BOTH.into_iter().for_each(|flow| languages(rules, flow));
    combinations(rules);

    let text = "A prefix in an XPath filter stands for the namespace that the session bound it to";
    rules
        .add("4.4", "xpath-namespaces", text, |t| async move {
            let filter = xpath(&t, "//w:Order")?.namespace("w", "urn:example:works");
            let posts = [
                "<w:Order xmlns:w='urn:example:other'>same prefix</w:Order>",
                "<Order>no namespace</Order>",
                "<x:Order xmlns:x='urn:example:works'>same namespace</x:Order>",
            ];
            sift(&t, Flow::Publication, vec![filter], posts.map(Content::xml).into(), &["same namespace"])
                .await
        })
        .shows(Feature::XPath);

    let text = "A filter lets the whole message through, and not just what it selects";
    rules
        .add("4.4", "filter-keeps-content", text, |t| async move {
            let opening = Opening::filtered([xpath(&t, "//Site")?]);
            let (poster, reader) = t.channel(Flow::Publication).await?.pair(opening).await?;
            poster.send(Draft::of(xml("whole", "North"))).await?;
            let read = reader.sees("whole").await?.content;
            ensure(
                read.as_str().is_some_and(|text| text.contains("North")),
                "the message lost its Site element",
            )
        })
        .shows(Feature::XPath);

    rules
        .add(
            "4.4",
            "filter-per-session",
            "One session's filter holds nothing back from another",
            |t| async move {
                let opening = Opening::filtered([xpath(&t, NORTH_XML)?]);
                let channel = t.channel(Flow::Publication).await?;
                let (poster, _filtered) = channel.pair(opening).await?;
                let plain = channel.reader(Opening::default()).await?;
                poster.send(Draft::of(xml("south", "South"))).await?;
                plain.takes(&["south"]).await
            },
        )
        .shows(Feature::XPath);
}

fn languages(rules: &mut Rules, flow: Flow) {
    let text = format!("A session with an XPath filter gets only the {flow}s in which it selects something");
    rules
        .add("4.4", format!("{flow}-xpath"), text, move |t| async move {
            let posts = vec![xml("not matching", "South"), xml("matching", "North")];
            sift(&t, flow, vec![xpath(&t, NORTH_XML)?], posts, &["matching"]).await
        })
        .shows(Feature::XPath)
        .of(flow.reader());

    let text =
        format!("A session with a JSONPath filter gets only the {flow}s in which it selects something");
    rules
        .add("4.4", format!("{flow}-jsonpath"), text, move |t| async move {
            let posts = vec![json("not matching", "South"), json("matching", "North")];
            sift(&t, flow, vec![json_path(&t, NORTH_JSON)?], posts, &["matching"]).await
        })
        .shows(Feature::JsonPath)
        .of(flow.reader());

    let open = flow.reader().operation(Action::Open);
    let text = format!("{open} with one prefix bound to two namespaces is a NamespaceFault");
    rules
        .add(open.section, format!("{}-namespace-clash", open.slug()), text, move |t| async move {
            let filter =
                xpath(&t, "//w:Order")?.namespace("w", "urn:example:one").namespace("w", "urn:example:two");
            let opened = t.channel(flow).await?.try_open(open.kind, Opening::filtered([filter])).await;
            t.faults(open, opened, FaultKind::Namespace, 400)
        })
        .shows(Feature::XPath);
}

fn combinations(rules: &mut Rules) {
    let flow = Flow::Publication;

    rules.add(
        "4.4",
        "allow-all",
        "An empty ALLOW-ALL filter lets every message through",
        move |t| async move {
            needs_filtering(&t)?;
            let posts = vec![xml("xml", "South"), json("json", "South")];
            sift(&t, flow, vec![Filter::allow_all()], posts, &["xml", "json"]).await
        },
    );

    let text = "A filter in a language that the provider does not have lets every message through";
    rules.add("4.4", "unknown-filter-language", text, move |t| async move {
        t.needs_v2()?;
        let posts = vec![xml("xml", "South"), json("json", "South")];
        sift(&t, flow, vec![Filter::new("No-Such-Language", "site is North")], posts, &["xml", "json"]).await
    });

    let text = "A session with filters gets no message whose media type none of them applies to";
    rules
        .add("4.4", "filter-for-other-type", text, move |t| async move {
            t.needs_v2()?;
            let posts = vec![json("json", "North"), xml("xml", "North")];
            sift(&t, flow, vec![xpath(&t, NORTH_XML)?], posts, &["xml"]).await
        })
        .shows(Feature::XPath);

    let text = "A filter without media types applies to all, and holds back what it cannot be evaluated on";
    rules
        .add("4.4", "filter-without-types", text, move |t| async move {
            t.needs_v2()?;
            let filter = xpath(&t, NORTH_XML)?.for_media_types([""; 0]);
            let posts = vec![json("json", "North"), xml("not matching", "South"), xml("matching", "North")];
            sift(&t, flow, vec![filter], posts, &["matching"]).await
        })
        .shows(Feature::XPath);

    let text = "ALLOW-ALL for one media type lets that type through, while another type is filtered";
    rules
        .add("4.4", "allow-all-for-one-type", text, move |t| async move {
            t.needs_v2()?;
            let filters = vec![xpath(&t, NORTH_XML)?, Filter::allow_all().for_media_types(JSON)];
            let posts = vec![xml("not matching", "South"), json("json", "South"), xml("matching", "North")];
            sift(&t, flow, filters, posts, &["json", "matching"]).await
        })
        .shows(Feature::XPath);

    rules
        .add(
            "4.4",
            "filter-for-each-type",
            "XML and JSON are each tested by the filter for their type",
            move |t| async move {
                let filters = vec![json_path(&t, NORTH_JSON)?, xpath(&t, NORTH_XML)?];
                let posts = vec![
                    xml("south xml", "South"),
                    json("south json", "South"),
                    xml("xml", "North"),
                    json("json", "North"),
                ];
                sift(&t, flow, filters, posts, &["xml", "json"]).await
            },
        )
        .shows(Feature::XPath)
        .shows(Feature::JsonPath);

    rules
        .add(
            "4.4",
            "all-filters-must-match",
            "A message must pass every filter that applies to it",
            move |t| async move {
                t.needs_v2()?;
                let filters = vec![Filter::allow_all(), xpath(&t, NORTH_XML)?];
                sift(
                    &t,
                    flow,
                    filters,
                    vec![xml("passing one", "South"), xml("passing both", "North")],
                    &["passing both"],
                )
                .await
            },
        )
        .shows(Feature::XPath);
}
