//! `isbm validate`, `isbm journal` and `isbm replay`, and the example that shows them with a transform.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use isbm_client::{ChannelType, Client, Content};
use isbm_server::{Config, Server};
use serde_json::{Value, json};
use tempfile::TempDir;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/governance");

struct Plant {
    server: Server,
    client: Client,
    folder: TempDir,
}

/// A running journal, which is killed when this is dropped.
struct Journal(Child);

impl Drop for Journal {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}

async fn until(mut holds: impl FnMut() -> bool) {
    let waiting = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), waiting).await.expect("it happens in time");
}

impl Plant {
    async fn start() -> Self {
        let config = "admin = 'root:pw'\n[[identity]]\nname = 'The ERP'\nusername = 'erp'\npassword = 'pw'";
        let server = Server::start_with(Config::from_toml(config).unwrap()).await.unwrap();
        let client = Client::builder(server.url()).password("erp", "pw").build().unwrap();
        client.create_channel("/p", ChannelType::Publication).await.unwrap();
        client.create_channel("/r", ChannelType::Request).await.unwrap();
        Self { server, client, folder: tempfile::tempdir().unwrap() }
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
        command.env_clear().env("ISBM_URL", self.server.url()).env("ISBM_STATE_DIR", "state");
        command.current_dir(&self.folder).args(arguments.split(' '));
        command
    }

    fn run(&self, arguments: &str) -> (i32, String) {
        let output = tokio::task::block_in_place(|| self.command(arguments).output().unwrap());
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }

    async fn journal(&self) -> Journal {
        let log = self.folder.path().join("log");
        let mut command = self.command("journal /p /r --folder j --user root:pw");
        let journal =
            Journal(command.stdout(Stdio::null()).stderr(fs::File::create(&log).unwrap()).spawn().unwrap());
        until(|| fs::read_to_string(&log).unwrap().matches("journaling").count() == 2).await;
        journal
    }

    fn files(&self) -> Vec<std::path::PathBuf> {
        let all = fs::read_dir(self.folder.path().join("j")).unwrap().map(|file| file.unwrap().path());
        let mut files: Vec<_> = all.filter(|path| path.extension().unwrap() == "jsonl").collect();
        files.sort();
        files
    }

    fn text(&self) -> String {
        self.files()
            .iter()
            .map(|path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned())
            .collect()
    }

    /// Ends the journal for good, and gives its lines.
    fn close_journal(&self) -> Vec<Value> {
        let (code, said) = self.run("journal /p /r --folder j --user root:pw --close");
        assert_eq!((code, said.matches("is closed").count()), (0, 2), "{said}");
        self.text().lines().map(|line| line.parse().unwrap()).collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_journal_keeps_all_that_was_posted_while_it_was_away_and_a_replay_gives_the_same_bytes() {
    let plant = Plant::start().await;
    let running = plant.journal().await;
    assert!(plant.run("journal /p --folder j --user root:pw").1.contains("another journal is writing"));
    assert!(plant.run("journal /p --folder k --user erp:pw").1.contains("administrator's credentials"));
    assert!(
        plant.run("journal /typo --folder k --user root:pw").1.contains("/typo: There is no such channel")
    );
    drop(running);

    let contents = [
        Content::json_text("{\"b\": 1.0,\r\n \"a\": 123456789012345678901234567890}").unwrap(),
        Content::xml("<a>\n\u{2028}ü</a>"),
        Content::bytes(vec![0, 255, b'\n']),
    ];
    let publisher = plant.client.publisher("/p").await.unwrap();
    for (content, topic) in contents.iter().zip(["A", "B", "B"]) {
        publisher.publish([topic], content.clone()).await.unwrap();
    }
    publisher.close().await.unwrap();
    plant.server.advance_clock(Duration::from_hours(24));
    let (requester, responder) =
        (plant.client.requester("/r").await.unwrap(), plant.client.responder("/r", ["Q"]).await.unwrap());
    let request = requester.post_request("Q", "question").await.unwrap();
    responder.post_response(&request, "answer").await.unwrap();
    requester.close().await.unwrap();

    let lines = plant.close_journal();
    let kinds: Vec<_> =
        lines.iter().map(|line| json!([line["channel"], line["type"], line["topics"]])).collect();
    let (a, b) = (json!(["/p", "publication", ["A"]]), json!(["/p", "publication", ["B"]]));
    assert_eq!(kinds, [a, b.clone(), b, json!(["/r", "request", ["Q"]]), json!(["/r", "response", []])]);
    assert!(lines.iter().all(|line| line["identity"] == "The ERP") && plant.files().len() >= 2);
    assert_eq!((&lines[4]["requestMessageId"], &lines[4]["content"]), (&json!(request), &json!("answer")));

    fs::write(plant.folder.path().join("all.jsonl"), plant.text()).unwrap();
    let subscription = plant.client.subscribe("/p", ["A", "B"]).await.unwrap();
    let second_day = lines[3]["time"].as_str().unwrap();
    for (range, count) in [
        ("--topic B", 2),
        ("--channel /r", 1),
        ("--first-line 2 --last-line 2", 1),
        (&format!("--until {second_day}"), 3),
    ] {
        assert!(
            plant
                .run(&format!("replay all.jsonl --dry-run {range}"))
                .1
                .contains(&format!("would post {count} ")),
            "{range}"
        );
    }
    fs::write(plant.folder.path().join("bad.jsonl"), plant.text() + "{\"messageId\"").unwrap();
    assert!(plant.run("replay bad.jsonl").1.contains("bad.jsonl: line 6 is no journal entry"));
    let (code, said) = plant.run("replay all.jsonl");
    assert!(code == 0 && said.contains("posted 4 messages") && said.contains("left out: 1"), "{said}");
    for content in contents {
        assert_eq!(subscription.read().await.unwrap().unwrap().content, content);
        subscription.remove().await.unwrap();
    }
    assert!(subscription.read().await.unwrap().is_none());
    assert_eq!(responder.read().await.unwrap().unwrap().content.as_str(), Some("question"));
}

#[tokio::test(flavor = "multi_thread")]
async fn killing_the_journal_midway_loses_nothing_and_repeats_nothing() {
    let plant = Plant::start().await;
    drop(plant.journal().await);
    let (publisher, mut ids) = (plant.client.publisher("/p").await.unwrap(), Vec::new());
    for _ in 0..6 {
        ids.extend(
            publisher
                .send((0..1_500).map(|number| publisher.publish(["T"], number.to_string())))
                .await
                .unwrap(),
        );
        let (before, running) = (plant.text().len(), plant.journal().await);
        until(|| plant.text().len() > before).await;
        drop(running);
        // What a power cut in the next write would leave.
        let last = plant.files().pop().unwrap();
        fs::write(&last, [fs::read(&last).unwrap(), br#"{"messageId":"half"#.into()].concat()).unwrap();
    }
    ids.push(publisher.publish(["T"], "last").await.unwrap());
    let kept: Vec<_> =
        plant.close_journal().iter().map(|line| line["messageId"].as_str().unwrap().to_owned()).collect();
    assert_eq!((kept.len(), kept.iter().collect::<HashSet<_>>().len()), (ids.len(), ids.len()));
    assert!(kept.iter().eq(ids.iter().map(|id| id.as_str())));
}

#[tokio::test(flavor = "multi_thread")]
async fn validate_gives_a_line_for_each_document_and_an_exit_code_for_all() {
    let plant = Plant::start().await;
    let lot = |amount| {
        format!(
            "<MaterialLot xmlns='urn:example:plant'><ID/><MaterialDefinitionID/>\n<Quantity><Amount>{amount}</Amount><UnitOfMeasure/></Quantity></MaterialLot>"
        )
    };
    fs::copy(Path::new(EXAMPLE).join("material-lot.xsd"), plant.folder.path().join("s.xsd")).unwrap();
    for (name, text) in
        [("good.xml", lot("1")), ("bad.xml", lot("x")), ("a.json", "{}".into()), ("cut.xml", "<a>".into())]
    {
        fs::write(plant.folder.path().join(name), text).unwrap();
    }
    assert_eq!(plant.run("validate --schema s.xsd good.xml"), (0, "good.xml: valid\n".into()));
    let (code, said) = plant.run("validate --schema s.xsd bad.xml a.json cut.xml missing.xml good.xml");
    let starts = [
        "bad.xml: invalid: line 2 breaks",
        "a.json: invalid: it is not XML",
        "cut.xml: invalid",
        "missing.xml: cannot",
        "good.xml: valid",
    ];
    assert!(
        code == 1
            && said.lines().count() == 5
            && said.lines().zip(starts).all(|(line, start)| line.starts_with(start)),
        "{said}"
    );
    assert_eq!(plant.run("validate --schema good.xml good.xml").0, 2);
}

#[test]
#[ignore = "needs xmllint, Python with lxml, and the published payloads"]
fn validate_agrees_with_xmllint_on_the_published_payloads_and_their_mutations() {
    crate::other_logins::run_python("schema_verdicts.py");
}

#[test]
#[ignore = "needs xsltproc and curl"]
fn the_example_shows_a_transform_a_schema_the_error_channel_and_a_journal() {
    let output = Command::new(format!("{EXAMPLE}/run.sh")).arg(env!("CARGO_BIN_EXE_isbm")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{said}{}", String::from_utf8_lossy(&output.stderr));
    let [_, _, mes, error, page, kept, journal] = said.split("== ").collect::<Vec<_>>()[..] else {
        panic!("{said}")
    };
    assert!(mes.contains("<ID>L-4711</ID>") && mes.contains("<Amount>250.5</Amount>"), "{mes}");
    for event in [error, page] {
        assert!(event.contains("material-lot.xsd: line 5 breaks") && !event.contains("plenty"), "{event}");
    }
    assert!(kept.contains(r#"amount="plenty""#), "{kept}");
    assert_eq!(
        [r#"["ErpReceipt"]"#, r#"["MaterialLot"]"#].map(|topics| journal.matches(topics).count()),
        [2, 1]
    );
}
