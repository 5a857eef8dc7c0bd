"""Makes valid samples of every global element of a description, and checks their round trips.

    xml_samples.py make DESCRIPTION FOLDER    writes FOLDER/N.xml
    xml_samples.py check DESCRIPTION FOLDER   compares each with FOLDER/N.out

xmlschema supplies the content models and libxml2 the verdicts, so neither is our generator's opinion.
"""

import random
import re
import sys
import tempfile
import uuid
from decimal import Decimal
from pathlib import Path

import xmlschema
from lxml import etree
from xmlschema.validators import XsdAnyElement, XsdGroup, XsdList, XsdUnion

XS = "{http://www.w3.org/2001/XMLSchema}"
XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
WSDL = "{http://schemas.xmlsoap.org/wsdl/}"
XML = "http://www.w3.org/XML/1998/namespace"
FOREIGN = "urn:example:foreign"
SAMPLES = 6

# For each primitive type, values that a careless codec would alter, then plain ones to meet facets.
VALUES = {
    "string": [" a < b & \"c\"\r\n\té ", "", "ü", "AB", "A1", "en", "a" * 8, str(uuid.UUID(int=7))],
    "boolean": ["true", "false"],
    "decimal": ["-123456789012345678901234567890.10", "9" * 24, "0.50", "-7", "0", "1", "42", "100", "255"],
    "float": ["1.5", "-INF", "0.25", "0", "1"],
    "double": ["0.1", "1e300", "NaN", "0", "1"],
    "duration": ["P1Y2M3DT4H5M6.789S", "-PT1S", "PT1M"],
    "dateTime": ["2031-12-31T23:59:59.1234567891+05:30", "2030-01-01T00:00:00"],
    "date": ["2032-02-29", "2030-01-01-08:00"],
    "time": ["08:00:00.5Z"],
    "gYear": ["2030"],
    "gYearMonth": ["2030-01"],
    "gMonth": ["--01"],
    "gMonthDay": ["--02-29"],
    "gDay": ["---31"],
    "hexBinary": ["00FF", "0A" * 16],
    "base64Binary": ["AP8Q", ""],
    "anyURI": ["urn:a:b?c=d&e"],
    "QName": ["f:name"],
}


def gather(description, folder):
    """Copies every schema of the description into the folder, under one that imports them all."""
    schemas, seen = [], set()

    def visit(path, adopted=None):
        if (path.resolve(), adopted) in seen:
            return
        seen.add((path.resolve(), adopted))
        root = etree.parse(path, etree.XMLParser(no_network=True)).getroot()
        for node in list(root.iter(WSDL + "import", XS + "import", XS + "include")):
            location = node.attrib.pop("schemaLocation", None) or node.get("location") or ""
            found = [p for p in (path.parent / location, path.parent / location.split("/")[-1]) if p.is_file()]
            included = node.tag == XS + "include"
            if found:
                visit(found[0], node.getparent().get("targetNamespace", adopted) if included else None)
            if included:
                node.getparent().remove(node)
        for schema in root.iter(XS + "schema"):
            # Serialising it on its own keeps the prefixes that it inherits from a WSDL.
            schemas.append((schema.get("targetNamespace", adopted or ""), etree.fromstring(etree.tostring(schema))))

    inside = sorted(description.rglob("*.wsdl")) or sorted(description.glob("*.xsd"))
    for path in inside or [description]:
        visit(path)
    lang = '<attribute name="lang" type="language"/><attribute name="base" type="anyURI"/>'
    schemas.append((XML, etree.fromstring(f'<schema xmlns="{XS[1:-1]}" targetNamespace="{XML}">{lang}</schema>')))

    files = {namespace: f"n{at}.xsd" for at, namespace in enumerate(dict(schemas))}
    parts, defined = {namespace: [] for namespace in files}, set()
    for at, (namespace, schema) in enumerate(schemas):
        for child in list(schema.iterchildren("{*}*")):
            key = (namespace, child.tag, child.get("name"))
            if child.tag == XS + "import" and child.get("namespace", "") in files:
                child.set("schemaLocation", files[child.get("namespace", "")])
            elif key[2] and key in defined:
                schema.remove(child)
            defined.add(key)
        (folder / f"s{at}.xsd").write_bytes(etree.tostring(schema))
        parts[namespace].append(f'<include schemaLocation="s{at}.xsd"/>')

    def wrapper(name, namespace, children):
        target = f' targetNamespace="{namespace}"' if namespace else ""
        (folder / name).write_text(f'<schema xmlns="{XS[1:-1]}"{target}>{"".join(children)}</schema>')

    for namespace, name in files.items():
        wrapper(name, namespace, parts[namespace])
    imports = [f'<import {f"namespace={n!r}" if n else ""} schemaLocation="{name}"/>' for n, name in files.items()]
    wrapper("all.xsd", "urn:example:all", imports)
    return folder / "all.xsd", [namespace for namespace in files if namespace != XML]


class Sampler:
    """Builds one document. Sample 0 has all that is optional, 1 has none of it, and the rest are random."""

    def __init__(self, schema, prefixes, number, attempt):
        self.schema, self.prefixes = schema, prefixes
        self.random = random.Random(number * 1000 + attempt)
        self.chance = [1.0, 0.0][number] if number < 2 and attempt < 10 else 0.6
        self.budget = 400

    def wants(self, depth=0):
        return depth < 7 and self.budget > 0 and self.random.random() < self.chance

    def value(self, kind):
        root = kind
        while not isinstance(root, (XsdList, XsdUnion)) and root.base_type is not None and root.base_type.is_simple():
            root = root.base_type
        if kind.enumeration:
            owner = next(t for t in iter_bases(kind) if XS + "enumeration" in t.facets)
            return self.random.choice([facet.get("value") for facet in owner.facets[XS + "enumeration"]])
        if isinstance(root, XsdList):
            return " ".join(word for _ in range(2) for word in self.value(root.item_type).split()[:1])
        if isinstance(root, XsdUnion):
            return self.value(self.random.choice(root.member_types))
        primitive = next((t.local_name for t in iter_bases(kind) if t.local_name in VALUES and t.target_namespace in XS), "string")
        if any(t.name == XS + "ID" for t in iter_bases(kind)):
            return f"id{self.random.getrandbits(48)}"
        bounds = [str(bound) for bound in (kind.min_value, kind.max_value) if isinstance(bound, int)]
        pool = [kind.normalize(text) for text in VALUES[primitive]]
        fits = [text for text in pool if kind.is_valid(text, namespaces=self.prefixes)] or bounds
        return self.random.choice(fits or pool)

    def foreign(self, parent, wildcard):
        for namespace in [FOREIGN, "", *wildcard.namespace, wildcard.target_namespace]:
            name = f"{{{namespace}}}free" if namespace else "free"
            if wildcard.process_contents != "strict" and wildcard.is_matching(name):
                child = etree.SubElement(parent, name, {"kind": "f:name"})
                child.text = "a &\r b"
                return etree.SubElement(child, "inner")
        known = [e for e in global_elements(self.schema, self.prefixes.values()) if wildcard.is_matching(e.name)]
        return known and self.element(parent, self.random.choice(known), 6)

    def particle(self, parent, particle, depth):
        count = particle.min_occurs
        while count < (max(2, count) if particle.max_occurs is None else min(particle.max_occurs, 3)) and self.wants(depth):
            count += 1
        for _ in range(count):
            if isinstance(particle, XsdAnyElement):
                self.foreign(parent, particle)
            elif isinstance(particle, XsdGroup):
                members = list(particle)
                for member in [self.random.choice(members)] if particle.model == "choice" and members else members:
                    self.particle(parent, member, depth)
            else:
                declared = particle.ref or particle
                choices = [e for e in [declared, *declared.iter_substitutes()] if not e.abstract]
                self.element(parent, self.random.choice(choices or [declared]), depth + 1)

    def element(self, parent, declaration, depth):
        self.budget -= 1
        if parent is None:
            node = etree.Element(declaration.name, nsmap=self.prefixes)
        else:
            node = etree.SubElement(parent, declaration.name)
        kind = declaration.type
        if kind.is_complex() and kind.name and kind.name != XS + "anyType":
            named = [t for t in self.schema.maps.types.values() if t.is_complex() and not t.abstract]
            derived = [t for t in named if t is not kind and kind in iter_bases(t)]
            if derived and (kind.abstract or self.wants(depth)):
                kind = self.random.choice(derived)
                prefix = [f"{p}:" for p, uri in self.prefixes.items() if uri == kind.target_namespace]
                node.set(XSI + "type", "".join(prefix) + kind.local_name)
        for name, attribute in kind.attributes.items() if kind.is_complex() else []:
            if name is None:
                if attribute.process_contents != "strict" and attribute.is_matching(f"{{{FOREIGN}}}mark") and self.wants():
                    node.set(f"{{{FOREIGN}}}mark", "a\t<b>")
            elif attribute.use == "required" or (attribute.use == "optional" and self.wants()):
                node.set(name, attribute.fixed if attribute.fixed is not None else self.value(attribute.type))
        if declaration.nillable and declaration.fixed is None and self.random.random() < 0.3:
            node.set(XSI + "nil", "true")
        elif kind.is_simple() or kind.has_simple_content():
            text = declaration.fixed or self.value(kind if kind.is_simple() else kind.content)
            node.text = text or declaration.default or None
        else:
            self.particle(node, kind.content, depth)
            if kind.mixed:
                node.text = "before f:name "
                for child in node:
                    child.tail = " after & "
        return node


def iter_bases(kind):
    while kind is not None:
        yield kind
        kind = kind.base_type if kind.base_type is not kind else None


def global_elements(schema, namespaces):
    return [e for e in schema.maps.elements.values() if e.target_namespace in namespaces and not e.abstract]


def make(path, namespaces, validator, folder):
    schema = xmlschema.XMLSchema(str(path), validation="lax", allow="local")
    prefixes = {"f": FOREIGN} | {f"p{at}": uri for at, uri in enumerate(namespaces) if uri}
    count = 0
    for element in global_elements(schema, namespaces):
        for number in range(SAMPLES):
            for attempt in range(40):
                text = etree.tostring(Sampler(schema, prefixes, number, attempt).element(None, element, 0), encoding="utf-8")
                if validator.validate(etree.fromstring(text)):
                    break
            else:
                sys.exit(f"no valid sample of {element.name}: {validator.error_log.last_error}")
            (folder / f"{count}.xml").write_bytes(text)
            count += 1
    print(f"{count} samples of {count // SAMPLES} elements")


def content(node):
    """What a document says, whatever its prefixes."""

    def value(text):
        def resolve(match):
            return f"{{{node.nsmap[match[1]]}}}" if match[1] in node.nsmap else match[0]

        # Floats are the one kind of value that is not kept as it was written.
        if re.fullmatch(r"\d+e\d+", text or ""):
            return Decimal(text)
        return re.sub(r"\b(\w+):(?=\w)", resolve, text or "")

    attributes = {name: value(text) for name, text in node.attrib.items()}
    return node.tag, attributes, value(node.text), [(content(child), value(child.tail)) for child in node]


def check(validator, folder):
    samples = sorted(folder.glob("*.xml"))
    assert samples, "there are no samples"
    for sample in samples:
        before, after = (etree.parse(path).getroot() for path in (sample, sample.with_suffix(".out")))
        shown = f"{sample}:\n{etree.tostring(before).decode()}\n{etree.tostring(after).decode()}"
        assert validator.validate(after), f"{validator.error_log.last_error} in {shown}"
        assert content(before) == content(after), f"the content changed in {shown}"
    print(f"{len(samples)} samples came back the same, and valid")


def main():
    command, description, folder = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    with tempfile.TemporaryDirectory() as scratch:
        path, namespaces = gather(description, Path(scratch))
        validator = etree.XMLSchema(etree.parse(path))
        if command == "make":
            folder.mkdir(parents=True, exist_ok=True)
            make(path, namespaces, validator, folder)
        else:
            check(validator, folder)


if __name__ == "__main__":
    main()
