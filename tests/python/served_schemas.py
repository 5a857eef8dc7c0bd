"""Checks that the schemas inside each WSDL are valid XML Schema 1.0, with no ambiguous content model.

served_schemas.py URL...
"""

import sys
import tempfile
import urllib.request
from pathlib import Path

import xmlschema
from lxml import etree

XS = "{http://www.w3.org/2001/XMLSchema}"
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
checked = set()

for url in sys.argv[1:]:
    schemas = etree.fromstring(opener.open(url).read()).findall(f"{{*}}types/{XS}schema")
    assert schemas, url
    files = {schema.get("targetNamespace"): f"{index}.xsd" for index, schema in enumerate(schemas)}
    with tempfile.TemporaryDirectory() as folder:
        for schema in schemas:
            for imported in schema.iterfind(f"{XS}import"):
                # xmlschema has the schema of xml:lang built in.
                imported.attrib.pop("schemaLocation", None)
                if imported.get("namespace") in files:
                    imported.set("schemaLocation", files[imported.get("namespace")])
            Path(folder, files[schema.get("targetNamespace")]).write_bytes(etree.tostring(schema))
        for path in Path(folder).iterdir():
            if path.read_bytes() not in checked:
                checked.add(path.read_bytes())
                xmlschema.XMLSchema10(str(path), allow="local")
print(f"{len(checked)} schemas are valid")
