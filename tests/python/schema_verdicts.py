"""Compares the verdicts of `isbm validate` with xmllint's, on published documents and on seeded mutations of them.

Argument: the isbm binary. ISBM_REFERENCE names the folder that holds payloads/.
"""

import copy
import json
import os
import random
import subprocess
import sys
from pathlib import Path

from lxml import etree

PAYLOADS = Path(os.environ["ISBM_REFERENCE"], "payloads")
VALUES = ["", "x y", "-1", "1e3", "2020-13-01T00:00:00", "true"]
MUTATIONS = [
    lambda element, _: element.getparent().remove(element),
    lambda element, _: element.addnext(copy.deepcopy(element)),
    lambda element, _: setattr(element, "tag", f"{element.tag}X"),
    lambda element, chance: setattr(element, "text", chance.choice(VALUES)),
    lambda element, _: element.set("odd", "1"),
    lambda element, _: element.getparent().insert(0, element),
    lambda element, _: element.set("{http://www.w3.org/2001/XMLSchema-instance}nil", "true"),
    lambda element, _: element.attrib.clear(),
]
MUTANTS = 80
MAX_MUTATED_BYTES = 200_000


def schema_of(document):
    root = etree.QName(etree.parse(document, etree.XMLParser(recover=True)).getroot()).localname
    declares = '/*/*[local-name() = "element"][@name = $root]'
    return next(path for path in sorted(document.parents[1].rglob("*.xsd")) if etree.parse(path).xpath(declares, root=root))


def mutants(document, chance):
    if document.stat().st_size > MAX_MUTATED_BYTES or "syntax_error" in document.name:
        return
    for number in range(MUTANTS):
        tree, path = etree.parse(document), Path(f"{number}-{document.name}")
        MUTATIONS[number % len(MUTATIONS)](chance.choice(list(tree.iter("*"))[1:]), chance)
        tree.write(path)
        yield path


def main():
    chance, verdicts = random.Random(1), []
    for document in sorted(PAYLOADS.glob("*/examples/*.xml")):
        arguments = ["--schema", schema_of(document), document, *mutants(document, chance)]
        theirs = subprocess.run(["xmllint", "--noout", "--nonet", *arguments], capture_output=True, check=False)
        ours = subprocess.run([sys.argv[1], "validate", "--json", *arguments], capture_output=True, check=False)
        lines = [json.loads(line) for line in ours.stdout.splitlines()]
        assert len(lines) == len(arguments) - 2, ours.stderr
        for line in lines:
            assert line["valid"] == (f"{line['document']} validates".encode() in theirs.stderr.splitlines()), line
        verdicts += [line["valid"] for line in lines]
    assert min(verdicts.count(True), verdicts.count(False)) > 100
    print(f"{len(verdicts)} verdicts agree, of which {verdicts.count(True)} are valid")


main()
