//! The `isbm-codegen` command.

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand, ValueEnum};
use isbm_codegen::Builder;

/// Turns WSDL, XSD and OpenAPI into typed Rust clients and server traits.
///
/// Without a command, it regenerates generated/ from specs/ in the project that you are in.
#[derive(Parser)]
#[command(name = "isbm-codegen", version, args_conflicts_with_subcommands = true)]
struct Arguments {
    /// Change nothing, and fail if generated/ is not what specs/ gives
    #[arg(long, env = "ISBM_CHECK")]
    check: bool,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Generate a module or a crate from descriptions
    Generate(Generate),
    /// List what changes on the wire between two descriptions, and exit with 1 if something breaks
    Diff {
        /// The earlier description: a file or a folder
        old: PathBuf,
        /// The later description: a file or a folder
        new: PathBuf,
        #[command(flatten)]
        search: Search,
    },
}

#[derive(Args)]
struct Generate {
    /// WSDL, XSD and OpenAPI files, a codegen.toml or rest.toml, or folders of them
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder to write to
    #[arg(long, env = "ISBM_OUT", value_name = "DIR")]
    out: PathBuf,
    /// Write a whole crate with this name, not just a module
    #[arg(long = "crate", env = "ISBM_CRATE", value_name = "NAME")]
    crate_name: Option<String>,
    /// Where that crate finds isbm-wire [default: the copy that came with this generator]
    #[arg(long, env = "ISBM_WIRE", value_name = "DIR|GIT-URL", requires = "crate_name")]
    wire: Option<String>,
    /// Generate only one side. In a crate, this sets the default features
    #[arg(long, env = "ISBM_SIDE")]
    side: Option<Side>,
    /// Leave out what the generator does not support, list it, and generate the rest
    #[arg(long, env = "ISBM_SKIP_UNSUPPORTED")]
    skip_unsupported: bool,
    /// Generate only this global XML element and the types that it can hold; can be repeated
    #[arg(long = "root-element", env = "ISBM_ROOT_ELEMENT", value_name = "NAME")]
    root_elements: Vec<String>,
    /// Box every struct inside another, to keep the types of XML schemas small
    #[arg(long, env = "ISBM_COMPACT_TYPES")]
    compact_types: bool,
    /// Make the required fields of SOAP replies optional, for a service that leaves some out
    #[arg(long, env = "ISBM_LENIENT_REPLIES")]
    lenient_replies: bool,
    #[command(flatten)]
    search: Search,
}

#[derive(Args)]
struct Search {
    /// A folder to look for imports in; can be repeated
    #[arg(long, env = "ISBM_SCHEMAS", value_name = "DIR")]
    schemas: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Side {
    Client,
    Server,
}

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
