//! The `isbm` command, run as a user runs it.

mod bridge;
mod certificates;
mod check;
mod client;
#[cfg(unix)]
mod durability;
#[cfg(unix)]
mod governance;
mod openssl;
#[cfg(unix)]
mod other_logins;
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
mod tutorial;
#[cfg(unix)]
mod waiting;
