//! Generates the types of two of the three documents in `lots.xsd`.

fn main() -> Result<(), isbm_codegen::Error> {
    isbm_codegen::Builder::new()
        .input("lots.xsd")
        .root_element("LotReleased")
        .root_element("LotHeld")
        .compile("lots")
}
