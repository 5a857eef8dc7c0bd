//! Decodes each `N.xml` in a folder on a stack of 2 MiB. It writes it again as `N.out`, or the error as `N.error`.

use std::fmt::Debug;
use std::fs;

use isbm_wire::xml::{Content, Element, Error};

/// The most memory that this process has had, in bytes. Only Linux tells.
fn peak_memory() -> Option<usize> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<usize>().unwrap() << 10)
}

fn again<T>(root: Element<T>, document: &str) -> Option<Result<String, Error>>
where
    T: Content + Clone + Debug + PartialEq,
{
    root.is_root_of(document).then(|| {
        let before = peak_memory();
        let value = root.parse(document)?;
        let written = root.to_xml(&value)?;
        if let Some((before, after)) = before.zip(peak_memory()).filter(|_| document.len() > 1 << 20) {
            assert!(
                after - before <= 20 * document.len(),
                "{} bytes took {}",
                document.len(),
                after - before
            );
        }
        // The derived traits recurse through the value too.
        assert!(root.parse(&written)? == value.clone() && !format!("{value:?}").is_empty());
        Ok(written)
    })
}

fn convert(document: &str) -> Result<String, Error> {
    let written = again(ccom::soap::elements::CCOM_DATA, document)
        .or_else(|| again(ccom::soap::elements::SYNC_SEGMENTS, document))
        .or_else(|| again(b2mml4::soap::elements::SYNC_MATERIAL_DEFINITION, document))
        .or_else(|| again(b2mml4::soap::elements::SYNC_MATERIAL_INFORMATION, document))
        .or_else(|| again(b2mml4::soap::elements::SYNC_PRODUCTION_SCHEDULE, document))
        .or_else(|| again(b2mml4::soap::elements::SYNC_PRODUCTION_PERFORMANCE, document))
        .or_else(|| again(b2mml7::soap::elements::SYNC_MATERIAL_LOT, document));
    written.expect("the document has one of the roots")
}

fn convert_folder() {
    for entry in fs::read_dir(std::env::args().nth(1).unwrap()).unwrap().collect::<Vec<_>>() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "xml") {
            match convert(&fs::read_to_string(&path).unwrap()) {
                Ok(written) => fs::write(path.with_extension("out"), written).unwrap(),
                Err(error) => fs::write(path.with_extension("error"), error.to_string()).unwrap(),
            }
        }
    }
}

fn main() {
    std::thread::Builder::new().stack_size(2 << 20).spawn(convert_folder).unwrap().join().unwrap();
}
