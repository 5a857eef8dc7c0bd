//! The `isbm-codegen` command.

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

/// Turns WSDL, XSD and OpenAPI into typed Rust clients and server traits.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Only compare generated/ with what specs/ gives
    #[arg(long, env = "ISBM_CHECK")]
    check: bool,
}

fn main() -> ExitCode {
    let (specs, out) = (Path::new("specs"), Path::new("generated"));
    let stale = match Arguments::parse().check {
        true => isbm_codegen::stale_files(specs, out),
        false => isbm_codegen::regenerate(specs, out).map(|()| Vec::new()),
    };
    match stale {
        Ok(stale) if stale.is_empty() => return ExitCode::SUCCESS,
        Ok(stale) => stale.iter().for_each(|path| eprintln!("stale: {}", path.display())),
        Err(error) => eprintln!("error: {error}"),
    }
    ExitCode::FAILURE
}
