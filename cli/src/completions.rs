//! `isbm completions`.

use std::process::ExitCode;

use clap_complete::Shell;

use crate::client::failure::Failure;
use crate::client::print;

#[derive(clap::Args)]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(args: &Args, mut command: clap::Command) -> ExitCode {
    // Written to memory first, since the generator panics where its output is closed.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "isbm", &mut script);
    print::line(String::from_utf8_lossy(&script).trim_end())
        .map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
