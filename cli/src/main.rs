//! The `isbm` command.

fn main() {}
