//! Generates the types of CCOM, as a user's build script would.

use std::path::Path;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-env-changed=ISBM_REFERENCE");
    let reference =
        std::env::var_os("ISBM_REFERENCE").ok_or("ISBM_REFERENCE must name the folder with payloads/")?;
    let schema = Path::new(&reference).join("payloads/ccom/CCOM.xsd");
    Ok(isbm_codegen::Builder::new().input(schema).root_element("CCOMData").compile("ccom")?)
}
