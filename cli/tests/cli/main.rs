//! The `isbm` command, run as a user runs it.

mod bridge;
mod certificates;
mod check;
mod client;
#[cfg(unix)]
mod durability;
mod openssl;
#[cfg(target_os = "linux")]
mod overload;
#[cfg(unix)]
mod reload;
#[cfg(target_os = "linux")]
mod resources;
mod serve;
mod served;
mod settings;
mod status;
#[cfg(unix)]
mod waiting;
