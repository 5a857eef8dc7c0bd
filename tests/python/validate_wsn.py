"""Validates WS-Notification envelopes against the schemas of OASIS and the W3C.

Usage: validate_wsn.py PUBLISHED_FOLDER JSON_LIST_OF_ENVELOPES

It also fails unless every reply and fault that the published WSDL declares is among them.
"""

import json
import sys
from pathlib import Path

import offline
from lxml import etree

PUBLISHED, ENVELOPES = sys.argv[1:]
FOLDER = Path(PUBLISHED, "oasis-w3c")
FILES = ["soap-envelope-1.1", "soap-envelope-1.2", "ws-addr", "bf-2", "t-1", "b-2", "r-2", "rp-2", "rl-2"]
XS = "http://www.w3.org/2001/XMLSchema"
# The bus always supports the Notify wrapper.
NEVER_SENT = {"NotifyMessageNotSupportedFault"}
OF_RESOURCE_PROPERTIES = {
    "GetResourcePropertyResponse",
    "InvalidResourcePropertyQNameFault",
    "ResourceUnavailableFault",
}
OF_RESOURCE_LIFETIME = {
    "DestroyResponse",
    "ResourceNotDestroyedFault",
    "SetTerminationTimeResponse",
    "UnableToSetTerminationTimeFault",
}


def all_schemas():
    root = offline.parser(PUBLISHED).makeelement(f"{{{XS}}}schema")
    # Content that is not XML is wrapped in an element whose xsi:type is ISBM's.
    wsdl = etree.parse(f"{PUBLISHED}/isbm/2.1/wsdl/ConsumerPublicationService.wsdl")
    wrapper = Path("isbm.xsd").resolve()
    wrapper.write_bytes(etree.tostring(wsdl.find("{*}types/{*}schema"), encoding="utf-8"))
    for path in [str(wrapper), *(str(FOLDER / f"{name}.xsd") for name in FILES)]:
        namespace = etree.parse(path).getroot().get("targetNamespace")
        etree.SubElement(root, f"{{{XS}}}import", namespace=namespace, schemaLocation=path)
    return etree.XMLSchema(root)


def declared():
    wsdl = etree.parse(str(FOLDER / "bw-2.wsdl"))
    messages = {
        message.get("name"): message.find("{*}part").get("element").split(":")[1]
        for message in wsdl.iterfind("{*}message")
    }
    used = wsdl.xpath("//*[local-name() = 'output' or local-name() = 'fault']/@message")
    return {messages.get(name, name) for name in (qualified.split(":")[1] for qualified in used)}


def main():
    schema, seen = all_schemas(), set()
    envelopes = json.loads(Path(ENVELOPES).read_text(encoding="utf-8"))
    for text in envelopes:
        envelope = etree.fromstring(text.encode())
        assert schema.validate(envelope), (schema.error_log, text)
        content = envelope.find("{*}Body")[0]
        if etree.QName(content).localname == "Fault":
            parts = content.xpath("*[local-name() = 'detail' or local-name() = 'Detail']/*")
        else:
            # Not a raw push, whose payload has no schema.
            parts = [content] if content.tag != "m" else []
        for part in parts:
            # On its own it must be a declared element, where the envelope's wildcard would let anything pass.
            alone = etree.fromstring(etree.tostring(part, encoding="utf-8"))
            assert schema.validate(alone), (schema.error_log, text)
            seen.add(etree.QName(part).localname)
    expected = (declared() | OF_RESOURCE_PROPERTIES | OF_RESOURCE_LIFETIME | {"Notify"}) - NEVER_SENT
    assert seen == expected, seen ^ expected
    print(f"{len(envelopes)} envelopes are valid, with {len(seen)} kinds of message and fault")


main()
