//! Follows `docs/tutorial.md` as its reader would, and compares what each command prints with the page.

use std::collections::HashMap;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::served::{Served, serve_command};

const PAGE: &str = include_str!("../../../docs/tutorial.md");
const ADDRESS_ON_THE_PAGE: &str = "127.0.0.1:8080";

#[derive(Default)]
struct Reader {
    bus: Option<Served>,
    /// The id that the bus really gave, for each id on the page.
    ids: HashMap<String, String>,
}

/// Whether the word is a message's id or a session's handle.
fn is_id(word: &str) -> bool {
    word.len() > 16 && word.chars().all(|c| c.is_ascii_hexdigit() || "-.".contains(c))
}

/// Whether the word is a length of time, such as `6s`.
fn is_age(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit()) && word.ends_with(['s', 'm'])
}

impl Reader {
    fn enter(&mut self, folder: &Path, command: &str) -> String {
        if let Some(arguments) = command.strip_prefix("isbm serve ") {
            // The last bus is killed, and the new one takes its port, by which the commands know their saved sessions.
            let address = self.bus.take().map_or("127.0.0.1:0".to_owned(), |bus| bus.address.clone());
            let mut serve = serve_command(&arguments.split(' ').collect::<Vec<_>>());
            let bus = self.bus.insert(Served::start(serve.env("ISBM_LISTEN", address).current_dir(folder)));
            return bus.banner.replace(&bus.address, ADDRESS_ON_THE_PAGE);
        }
        let built = Path::new(env!("CARGO_BIN_EXE_isbm")).parent().unwrap();
        // A file, unlike a pipe, does not make us wait for a command in the background.
        let printed = tempfile::NamedTempFile::new().unwrap();
        Command::new("sh")
            .args(["-c", &format!("exec 2>&1; {command}")])
            .env_clear()
            .env("PATH", format!("{}:{}", built.display(), std::env::var("PATH").unwrap()))
            .env("ISBM_URL", format!("http://{}", self.bus.as_ref().unwrap().address))
            .env("ISBM_STATE_DIR", "sessions")
            .current_dir(folder)
            .stdin(Stdio::null())
            .stdout(printed.reopen().unwrap())
            .status()
            .unwrap();
        std::fs::read_to_string(printed).unwrap()
    }

    /// Ages may differ. Ids may too, but one id on the page must stand for the same real id each time.
    fn sees(&mut self, shown: &str, printed: &str) -> bool {
        let (shown, printed) = (shown.split_whitespace(), printed.split_whitespace());
        shown.clone().count() == printed.clone().count()
            && shown.zip(printed).all(|(shown, printed)| {
                if is_id(shown) && is_id(printed) {
                    self.ids.entry(shown.to_owned()).or_insert_with(|| printed.to_owned()) == printed
                } else {
                    shown == printed || (is_age(shown) && is_age(printed))
                }
            })
    }
}

#[test]
fn each_command_of_the_tutorial_prints_what_the_page_shows() {
    let (folder, mut reader, mut commands) = (tempfile::tempdir().unwrap(), Reader::default(), 0);
    for block in PAGE.split("```").skip(1).step_by(2) {
        if let Some(config) = block.strip_prefix("toml") {
            std::fs::write(folder.path().join("isbm.toml"), config).unwrap();
        }
        for step in block.strip_prefix("console").unwrap_or_default().split("\n$ ").skip(1) {
            let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
            let printed = reader.enter(folder.path(), command);
            assert!(reader.sees(shown, &printed), "$ {command}\n{printed}\nThe page shows:\n{shown}");
            commands += 1;
        }
    }
    assert_eq!(commands, PAGE.matches("\n$ ").count());
}
