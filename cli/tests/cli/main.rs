//! The `isbm` command, run as a user runs it.

#[cfg(target_os = "linux")]
mod overload;
mod serve;
mod served;
