//! The `isbm` command, run as a user runs it.

mod bridge;
mod check;
mod client;
#[cfg(unix)]
mod durability;
#[cfg(target_os = "linux")]
mod overload;
#[cfg(unix)]
mod reload;
#[cfg(target_os = "linux")]
mod resources;
mod serve;
mod served;
mod status;
#[cfg(unix)]
mod waiting;
