"""Checks that each N.out in a folder is valid, and says the same as the N.xml beside it.

    same_payloads.py FOLDER SCHEMA...

Prefixes, comments, indentation and xsi:schemaLocation may differ, and an empty element may become its default.
Other text and attributes must be the same characters.
"""

import os
import sys
from pathlib import Path

from lxml import etree

XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
PARSER = etree.XMLParser(remove_comments=True, no_network=True)


def attributes(node: etree._Element) -> dict[str, str]:
    found = {name: text for name, text in node.attrib.items() if name != XSI + "schemaLocation"}
    if XSI + "type" in found:
        prefix, _, local = found[XSI + "type"].rpartition(":")
        found[XSI + "type"] = f"{{{node.nsmap.get(prefix or None)}}}{local}"
    return found


def element_defaults(folder: Path) -> dict[str, str]:
    """The default of each element that has one in the folder's schemas, by its local name."""
    declared = (node for path in folder.rglob("*.xsd") for node in etree.parse(path, PARSER).iter("{*}element"))
    return {node.get("name"): node.get("default") for node in declared if node.get("default")}


def content(node: etree._Element, defaults: dict[str, str]) -> tuple[object, ...]:
    text = (node.text or "").strip() if len(node) else node.text or defaults.get(etree.QName(node).localname, "")
    return node.tag, attributes(node), text, (node.tail or "").strip(), len(node)


def main() -> None:
    schemas = [etree.XMLSchema(etree.parse(path)) for path in sys.argv[2:]]
    defaults = element_defaults(Path(os.path.commonpath(sys.argv[2:])))
    outputs = sorted(Path(sys.argv[1]).glob("*.out"))
    assert outputs, "there are no documents"
    differences = []
    for output in outputs:
        before, after = (etree.parse(path, PARSER).getroot() for path in (output.with_suffix(".xml"), output))
        schema = next(schema for schema in schemas if schema.validate(before))
        assert schema.validate(after), f"{output.name}: {schema.error_log.last_error}"
        for old, new in zip(before.iter(), after.iter(), strict=True):
            was, now = content(old, defaults), content(new, defaults)
            if was != now:
                differences.append(f"{output.stem}.xml:{old.sourceline}: {was} became {now}")
    assert not differences, "\n".join([f"{len(differences)} elements changed", *differences[:20]])
    print(f"{len(outputs)} documents came back the same, and valid")


if __name__ == "__main__":
    main()
