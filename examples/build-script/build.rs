//! Generates both sides of `backlog.wsdl`.

fn main() -> Result<(), isbm_codegen::Error> {
    isbm_codegen::Builder::new().input("backlog.wsdl").compile("api")
}
