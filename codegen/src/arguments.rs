//! The command line of `isbm-codegen`. Its man pages are made from this too.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

/// Turns WSDL, XSD and OpenAPI into typed Rust clients and server traits.
///
/// Without a command, it regenerates generated/ from specs/ in the project that you are in.
#[derive(Parser)]
#[command(name = "isbm-codegen", version, args_conflicts_with_subcommands = true)]
pub struct Arguments {
    /// Change nothing, and fail if generated/ is not what specs/ gives
    #[arg(long, env = "ISBM_CHECK")]
    pub check: bool,
    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub enum Command {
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
pub struct Generate {
    /// WSDL, XSD and OpenAPI files, a codegen.toml or rest.toml, or folders of them
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// The folder to write to
    #[arg(long, env = "ISBM_OUT", value_name = "DIR")]
    pub out: PathBuf,
    /// Write a whole crate with this name, not just a module
    #[arg(long = "crate", env = "ISBM_CRATE", value_name = "NAME")]
    pub crate_name: Option<String>,
    /// Where that crate finds isbm-wire [default: the copy that came with this generator]
    #[arg(long, env = "ISBM_WIRE", value_name = "DIR|GIT-URL", requires = "crate_name")]
    pub wire: Option<String>,
    /// Generate only one side. In a crate, this sets the default features
    #[arg(long, env = "ISBM_SIDE")]
    pub side: Option<Side>,
    /// Leave out what the generator does not support, list it, and generate the rest
    #[arg(long, env = "ISBM_SKIP_UNSUPPORTED")]
    pub skip_unsupported: bool,
    /// Generate only this global XML element and the types that it can hold; can be repeated
    #[arg(long = "root-element", env = "ISBM_ROOT_ELEMENT", value_name = "NAME")]
    pub root_elements: Vec<String>,
    /// Box every struct inside another, to keep the types of XML schemas small
    #[arg(long, env = "ISBM_COMPACT_TYPES")]
    pub compact_types: bool,
    /// Make the required fields of SOAP replies optional, for a service that leaves some out
    #[arg(long, env = "ISBM_LENIENT_REPLIES")]
    pub lenient_replies: bool,
    #[command(flatten)]
    pub search: Search,
}

#[derive(Args)]
pub struct Search {
    /// A folder to look for imports in; can be repeated
    #[arg(long, env = "ISBM_SCHEMAS", value_name = "DIR")]
    pub schemas: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Side {
    Client,
    Server,
}
