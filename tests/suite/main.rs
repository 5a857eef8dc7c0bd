//! The server as its callers meet it. `rig` has what the tests share.

mod batches;
mod callbacks;
mod config;
mod conformance;
mod content;
mod embedded;
mod generator;
mod governance;
mod half_close;
mod limits;
mod mtom;
mod operator;
mod outside_clients;
mod packaging;
mod protocols;
mod rest_clients;
mod rest_xml;
mod rig;
mod safe_retries;
mod sdk;
mod security;
mod soap_clients;
mod toolkits;
mod windows_clients;
