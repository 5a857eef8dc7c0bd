//! Content filters.

use isbm_client::{Content, FaultKind, Filter};
use serde_json::json;

use super::Rules;
use crate::assertions::{CheckResult, ScenarioError, ensure, skip_unless};
use crate::context::ScenarioContext;
use crate::operation::{Action, ChannelKind};
use crate::session::{NewMessage, SessionOptions};
use crate::statement::Feature;

const XML: [&str; 2] = ["application/xml", "text/xml"];
const JSON: [&str; 1] = ["application/json"];

/// Writes a filter in a language, spelt as the provider declares it.
fn declared(context: &ScenarioContext, is_on: bool, language: &str, expression: &str) -> CheckResult<Filter> {
    let languages = &context.needs_discovery()?.filter_languages;
    let found = languages.iter().find(|known| is_on && known.name.eq_ignore_ascii_case(language));
    let found = found
        .ok_or_else(|| ScenarioError::Skipped(format!("discovery does not offer {language} filters")))?;
    Ok(found.version.iter().fold(Filter::new(&found.name, expression), Filter::version))
}

/// It selects nodes, since a provider may take `false` for a result that is not empty.
pub(super) fn xpath(context: &ScenarioContext, expression: &str) -> CheckResult<Filter> {
    if !context.is_v2() {
        return Ok(Filter::xpath(expression));
    }
    Ok(declared(context, context.needs_discovery()?.xml_filtering, "XPath", expression)?.for_media_types(XML))
}

/// JSONPath has dialects, so the scenarios keep to what all of them read alike.
fn json_path(context: &ScenarioContext, expression: &str) -> CheckResult<Filter> {
    Ok(declared(context, context.needs_discovery()?.json_filtering, "JSONPath", expression)?
        .for_media_types(JSON))
}

fn needs_filtering(context: &ScenarioContext) -> CheckResult {
    let supported = context.needs_discovery()?;
    skip_unless(supported.xml_filtering || supported.json_filtering, "discovery says that filtering is off")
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
async fn expect_filtered(
    context: &ScenarioContext,
    flow: ChannelKind,
    filters: Vec<Filter>,
    posts: Vec<Content>,
    expected: &[&str],
) -> CheckResult {
    let (poster, reader) = context.channel(flow).await?.pair(SessionOptions::filtered(filters)).await?;
    for content in posts {
        poster.send(NewMessage::of(content)).await?;
    }
    reader.expect_and_remove(expected).await?;
    reader.expect_empty().await
}

pub(super) fn add(rules: &mut Rules) {
    ChannelKind::BOTH.into_iter().for_each(|flow| languages(rules, flow));
    combinations(rules);

    let text = "A prefix in an XPath filter stands for the namespace that the session bound it to";
    rules
        .add("4.4", "xpath-namespaces", text, |context| async move {
            let filter = xpath(&context, "//w:Order")?.namespace("w", "urn:example:works");
            let posts = [
                "<w:Order xmlns:w='urn:example:other'>same prefix</w:Order>",
                "<Order>no namespace</Order>",
                "<x:Order xmlns:x='urn:example:works'>same namespace</x:Order>",
            ];
            expect_filtered(
                &context,
                ChannelKind::Publication,
                vec![filter],
                posts.map(Content::xml).into(),
                &["same namespace"],
            )
            .await
        })
        .evidence_for(Feature::XPath);

    let text = "A filter lets the whole message through, and not just what it selects";
    rules
        .add("4.4", "filter-keeps-content", text, |context| async move {
            let options = SessionOptions::filtered([xpath(&context, "//Site")?]);
            let (poster, reader) = context.channel(ChannelKind::Publication).await?.pair(options).await?;
            poster.send(NewMessage::of(xml("whole", "North"))).await?;
            let read = reader.expect_first("whole").await?.content;
            ensure(
                read.as_str().is_some_and(|text| text.contains("North")),
                "the message lost its Site element",
            )
        })
        .evidence_for(Feature::XPath);

    rules
        .add(
            "4.4",
            "filter-per-session",
            "One session's filter holds nothing back from another",
            |context| async move {
                let options = SessionOptions::filtered([xpath(&context, NORTH_XML)?]);
                let channel = context.channel(ChannelKind::Publication).await?;
                let (poster, _filtered) = channel.pair(options).await?;
                let plain = channel.reader(SessionOptions::default()).await?;
                poster.send(NewMessage::of(xml("south", "South"))).await?;
                plain.expect_and_remove(&["south"]).await
            },
        )
        .evidence_for(Feature::XPath);
}

fn languages(rules: &mut Rules, flow: ChannelKind) {
    let text = format!("A session with an XPath filter gets only the {flow}s in which it selects something");
    rules
        .add("4.4", format!("{flow}-xpath"), text, move |context| async move {
            let posts = vec![xml("not matching", "South"), xml("matching", "North")];
            expect_filtered(&context, flow, vec![xpath(&context, NORTH_XML)?], posts, &["matching"]).await
        })
        .evidence_for(Feature::XPath)
        .of(flow.reader());

    let text =
        format!("A session with a JSONPath filter gets only the {flow}s in which it selects something");
    rules
        .add("4.4", format!("{flow}-jsonpath"), text, move |context| async move {
            let posts = vec![json("not matching", "South"), json("matching", "North")];
            expect_filtered(&context, flow, vec![json_path(&context, NORTH_JSON)?], posts, &["matching"])
                .await
        })
        .evidence_for(Feature::JsonPath)
        .of(flow.reader());

    let open = flow.reader().operation(Action::Open);
    let text = format!("{open} with one prefix bound to two namespaces is a NamespaceFault");
    rules
        .add(open.section, format!("{}-namespace-clash", open.slug()), text, move |context| async move {
            let filter = xpath(&context, "//w:Order")?
                .namespace("w", "urn:example:one")
                .namespace("w", "urn:example:two");
            let opened =
                context.channel(flow).await?.try_open(open.kind, SessionOptions::filtered([filter])).await;
            context.expect_fault(open, opened, FaultKind::Namespace, 400)
        })
        .evidence_for(Feature::XPath);
}

fn combinations(rules: &mut Rules) {
    let flow = ChannelKind::Publication;

    rules.add(
        "4.4",
        "allow-all",
        "An empty ALLOW-ALL filter lets every message through",
        move |context| async move {
            needs_filtering(&context)?;
            let posts = vec![xml("xml", "South"), json("json", "South")];
            expect_filtered(&context, flow, vec![Filter::allow_all()], posts, &["xml", "json"]).await
        },
    );

    let text = "A filter in a language that the provider does not have lets every message through";
    rules.add("4.4", "unknown-filter-language", text, move |context| async move {
        context.needs_v2()?;
        let posts = vec![xml("xml", "South"), json("json", "South")];
        expect_filtered(
            &context,
            flow,
            vec![Filter::new("No-Such-Language", "site is North")],
            posts,
            &["xml", "json"],
        )
        .await
    });

    let text = "A session with filters gets no message whose media type none of them applies to";
    rules
        .add("4.4", "filter-for-other-type", text, move |context| async move {
            context.needs_v2()?;
            let posts = vec![json("json", "North"), xml("xml", "North")];
            expect_filtered(&context, flow, vec![xpath(&context, NORTH_XML)?], posts, &["xml"]).await
        })
        .evidence_for(Feature::XPath);

    let text = "A filter without media types applies to all, and holds back what it cannot be evaluated on";
    rules
        .add("4.4", "filter-without-types", text, move |context| async move {
            context.needs_v2()?;
            let filter = xpath(&context, NORTH_XML)?.for_media_types([""; 0]);
            let posts = vec![json("json", "North"), xml("not matching", "South"), xml("matching", "North")];
            expect_filtered(&context, flow, vec![filter], posts, &["matching"]).await
        })
        .evidence_for(Feature::XPath);

    let text = "ALLOW-ALL for one media type lets that type through, while another type is filtered";
    rules
        .add("4.4", "allow-all-for-one-type", text, move |context| async move {
            context.needs_v2()?;
            let filters = vec![xpath(&context, NORTH_XML)?, Filter::allow_all().for_media_types(JSON)];
            let posts = vec![xml("not matching", "South"), json("json", "South"), xml("matching", "North")];
            expect_filtered(&context, flow, filters, posts, &["json", "matching"]).await
        })
        .evidence_for(Feature::XPath);

    rules
        .add(
            "4.4",
            "filter-for-each-type",
            "XML and JSON are each tested by the filter for their type",
            move |context| async move {
                let filters = vec![json_path(&context, NORTH_JSON)?, xpath(&context, NORTH_XML)?];
                let posts = vec![
                    xml("south xml", "South"),
                    json("south json", "South"),
                    xml("xml", "North"),
                    json("json", "North"),
                ];
                expect_filtered(&context, flow, filters, posts, &["xml", "json"]).await
            },
        )
        .evidence_for(Feature::XPath)
        .evidence_for(Feature::JsonPath);

    rules
        .add(
            "4.4",
            "all-filters-must-match",
            "A message must pass every filter that applies to it",
            move |context| async move {
                context.needs_v2()?;
                let filters = vec![Filter::allow_all(), xpath(&context, NORTH_XML)?];
                expect_filtered(
                    &context,
                    flow,
                    filters,
                    vec![xml("passing one", "South"), xml("passing both", "North")],
                    &["passing both"],
                )
                .await
            },
        )
        .evidence_for(Feature::XPath);
}
