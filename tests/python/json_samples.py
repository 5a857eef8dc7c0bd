"""Prints instances of the schemas of an OpenAPI file, one JSON object to a line.

    json_samples.py FILE [FILES THAT IT REFERS TO]...

Each line has `schema`, `source` and `value`. An instance is one of the files' own examples, or is made from a
schema: with every property, with only the required ones, or with `null` and empty values wherever they are
allowed. Patterns, formats and lengths are not heeded, since generated types do not check them.

This reads the files by itself, so that it does not share a mistake with the generator.
"""

import json
import sys
from pathlib import Path

import yaml


class Loader(yaml.CSafeLoader):
    """Leaves dates as text, as JSON has them."""


Loader.add_constructor("tag:yaml.org,2002:timestamp", Loader.construct_yaml_str)
DOCUMENTS = [yaml.load(Path(path).read_bytes(), Loader) for path in sys.argv[1:]]
SCALARS = {"string": "é \"text\"", "integer": 7, "number": 0.1, "boolean": False}
TYPES = {"string": str, "integer": int, "number": (int, float), "boolean": bool, "array": list, "object": dict}


def named(document):
    return document.get("definitions") or document.get("components", {}).get("schemas", {})


def resolve(value):
    """Follows references. No two files of one API use one pointer, so the pointer is enough."""
    while "$ref" in value:
        steps = value["$ref"].split("#/")[1].split("/")
        for document in DOCUMENTS:
            value = document
            for step in steps:
                value = value.get(step, {})
            if value:
                break
    return value


def name_of(schema):
    return schema.get("$ref", "").rsplit("/", 1)[-1]


def merged(schema):
    """A schema with its `allOf` taken in."""
    schema = resolve(schema)
    result = {"properties": {}, "required": []}
    for part in [*map(merged, schema.get("allOf", [])), schema]:
        properties = dict(result["properties"])
        for name, own in part.get("properties", {}).items():
            properties[name] = {"allOf": [properties[name], own]} if name in properties else own
        required = result["required"] + (part["required"] if isinstance(part.get("required"), list) else [])
        result = {**result, **part, "properties": properties, "required": required}
    return result


def subtypes(base):
    schemas = [item for document in DOCUMENTS for item in named(document).items()]
    return [name for name, schema in schemas if base and base in map(name_of, schema.get("allOf", []))]


def reference(name):
    return {"$ref": "#/" + ("definitions/" if "swagger" in DOCUMENTS[0] else "components/schemas/") + name}


def make(schema, mode, depth=0):
    name, flat = name_of(schema), merged(schema)
    if mode == "null" and depth and flat.get("nullable"):
        return None
    if mode == "full" and "discriminator" in resolve(schema) and subtypes(name):
        subtype = subtypes(name)[-1]
        return {**make(reference(subtype), mode, depth), flat["discriminator"]["propertyName"]: subtype}
    if choices := flat.get("oneOf") or flat.get("anyOf"):
        choice = choices[-1 if mode == "full" and depth < 3 else 0]
        return make(choice, mode, depth + 1) if "$ref" in choice or "type" in choice else {}
    if "enum" in flat:
        return flat["enum"][-1 if mode == "full" else 0]
    is_least = mode == "required" or depth > 3
    if flat.get("type") == "array":
        count = flat.get("minItems", 0) if is_least or mode == "empty" else max(flat.get("minItems", 0), 1)
        return [make(flat.get("items", {}), mode, depth + 1) for _ in range(count)]
    if flat.get("type") in SCALARS:
        return SCALARS[flat["type"]]
    value = {
        key: make(own, mode, depth + 1)
        for key, own in flat["properties"].items()
        if key in flat["required"] or not is_least
    }
    others = flat.get("additionalProperties", not flat["properties"])
    if others is not False and mode == "full" and not is_least:
        value["one more"] = make(others, mode, depth + 1) if isinstance(others, dict) else [None, {}]
    return {**{key: "unnamed" for key in flat["required"]}, **value}


def fits(value, schema):
    """Whether an example has the types, the listed values and the required properties of its schema."""
    flat = merged(schema)
    if value is None:
        return bool(flat.get("nullable"))
    if not isinstance(value, TYPES.get(flat.get("type"), object)) or value not in flat.get("enum", [value]):
        return False
    if isinstance(value, list):
        return not flat["properties"] and all(fits(item, flat.get("items", {})) for item in value)
    if isinstance(value, dict):
        others = flat.get("additionalProperties")
        schemas = {key: flat["properties"].get(key, others if isinstance(others, dict) else None) for key in value}
        return set(flat["required"]) <= set(value) and all(fits(value[k], s) for k, s in schemas.items() if s)
    return not flat["properties"]


def examples(value):
    """Every example of a named schema, with that name."""
    if isinstance(value, dict) and isinstance(value.get("schema"), dict) and name_of(value["schema"]):
        given = [resolve(example).get("value") for example in value.get("examples", {}).values()]
        yield from ((name_of(value["schema"]), example) for example in [*given, value.get("example")])
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else []:
        yield from examples(inner)


def main():
    document = DOCUMENTS[0]
    own = [(name, schema.get("example")) for name, schema in named(document).items()]
    lines = set()
    for name, value in [*own, *examples(document)]:
        if value is not None and fits(value, reference(name)):
            lines.add(json.dumps({"schema": name, "source": "example", "value": value}))
    for name in named(document):
        for mode in ["full", "required", "empty", "null"]:
            lines.add(json.dumps({"schema": name, "source": "schema", "value": make(reference(name), mode)}))
    for line in sorted(lines):
        print(line)


main()
