//! The `isbm-codegen` command.

mod arguments;

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use isbm_codegen::Builder;

use self::arguments::{Arguments, Command, Generate, Side};

type Outcome = Result<ExitCode, Box<dyn Error>>;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = match arguments.command {
        None => regenerate(arguments.check),
        Some(Command::Generate(arguments)) => generate(arguments),
        Some(Command::Diff { old, new, search }) => diff(&old, &new, &search.schemas),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

fn regenerate(check: bool) -> Outcome {
    let here = std::env::current_dir()?;
    let root = here.ancestors().find(|folder| folder.join("specs/crate.toml").is_file());
    let root =
        root.ok_or("no specs/crate.toml is here or above; for other files, use `isbm-codegen generate`")?;
    let root = if root == here { Path::new("") } else { root };
    let (specs, out) = (root.join("specs"), root.join("generated"));
    if !check {
        isbm_codegen::regenerate(&specs, &out)?;
        return Ok(ExitCode::SUCCESS);
    }
    let stale = isbm_codegen::stale_files(&specs, &out)?;
    stale.iter().for_each(|path| eprintln!("stale: {}", path.display()));
    if stale.is_empty() {
        Ok(ExitCode::SUCCESS)
    } else {
        Err("generated/ is not what specs/ gives; run isbm-codegen".into())
    }
}

fn generate(arguments: Generate) -> Outcome {
    let builder = arguments.inputs.into_iter().fold(Builder::new(), Builder::input);
    let builder = arguments.search.schemas.into_iter().fold(builder, Builder::schemas);
    let builder =
        builder.client(arguments.side != Some(Side::Server)).server(arguments.side != Some(Side::Client));
    let builder = builder.skip_unsupported(arguments.skip_unsupported);
    let builder = arguments.root_elements.into_iter().fold(builder, Builder::root_element);
    let builder = builder.compact_types(arguments.compact_types).lenient_replies(arguments.lenient_replies);
    let written = match &arguments.crate_name {
        Some(name) => builder.write_crate(&arguments.out, name, arguments.wire.as_deref()),
        None => builder.write_module(&arguments.out),
    };
    match written {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(error) if error.problems().all(|problem| problem.skippable_part().is_some()) => {
            Err(format!("{error}\n--skip-unsupported leaves these parts out and generates the rest").into())
        }
        Err(error) => Err(error.into()),
    }
}

fn diff(old: &Path, new: &Path, schemas: &[PathBuf]) -> Outcome {
    let changes = isbm_codegen::diff(old, new, &schemas.iter().map(PathBuf::as_path).collect::<Vec<_>>())?;
    let breaking = changes.iter().filter(|change| change.is_breaking()).count();
    let mut report: String = changes.iter().map(|change| format!("{change}\n")).collect();
    report += &match changes.len() {
        0 => "no changes on the wire\n".to_owned(),
        all => format!("{} compatible, {breaking} breaking\n", all - breaking),
    };
    // A reader such as `head` may close the pipe, and the verdict still stands.
    let _ = std::io::stdout().write_all(report.as_bytes());
    Ok(if breaking == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
