//! The `isbm` command, run as a user runs it.

mod bridge;
mod check;
mod client;
#[cfg(unix)]
mod durability;
#[cfg(target_os = "linux")]
mod overload;
mod serve;
mod served;
mod status;
