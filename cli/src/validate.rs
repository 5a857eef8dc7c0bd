//! `isbm validate`: the verdict that a bus with this schema would give on each document.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::builder::BoolishValueParser;
use isbm_broker::Limits;
use isbm_validator::{Rejection, Schema};
use serde_json::json;

use crate::client::failure::Failure;
use crate::client::payload::Reading;
use crate::client::print;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The XML Schema or JSON Schema
    #[arg(long, env = "ISBM_SCHEMA", value_name = "FILE")]
    schema: PathBuf,
    /// The documents; - is standard input
    #[arg(required = true, value_name = "DOCUMENT")]
    documents: Vec<PathBuf>,
    /// Print a line of JSON for each document
    #[arg(long, env = "ISBM_JSON", value_parser = BoolishValueParser::new())]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

/// Exits with 1 if any document is invalid or cannot be read, and with 2 if the schema cannot be used.
pub fn run(args: &Args) -> ExitCode {
    let schema = match Schema::load(&args.schema) {
        Ok(schema) => schema,
        Err(cause) => return Failure::usage(cause).report(),
    };
    let mut code = ExitCode::SUCCESS;
    for path in &args.documents {
        let (name, problem) = (path.display().to_string(), problem_of(&schema, path, &args.reading));
        let value = json!({"document": name, "valid": problem.is_none(), "reason": problem});
        // The exit code must cover every document, even if nobody reads the lines.
        let printed = print::result(
            args.json,
            value,
            format_args!("{name}: {}", problem.as_deref().unwrap_or("valid")),
        );
        if let Err(failure @ Failure::Failed(_)) = printed {
            return failure.report();
        }
        if problem.is_some() {
            code = ExitCode::FAILURE;
        }
    }
    code
}

/// Reads the document as `isbm publish` would.
fn problem_of(schema: &Schema, path: &Path, reading: &Reading) -> Option<String> {
    let extension = path.extension().and_then(|extension| extension.to_str());
    let content = match read(path).and_then(|bytes| reading.content_or_reason(bytes, "invalid", extension)) {
        Ok(content) => content,
        Err(why) => return Some(why),
    };
    schema.check(&content, Limits::default().nesting, Box::new(|| true)).err().map(
        |rejection| match rejection {
            Rejection::Invalid(violation) => format!("invalid: {violation}"),
            Rejection::Stopped => "it could not be checked to its end".to_owned(),
        },
    )
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = if path == Path::new("-") {
        std::io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    read.map_err(|error| format!("cannot read it: {error}"))
}
