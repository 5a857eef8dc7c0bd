"""Finds two kinds of break that cargo-semver-checks does not see in rustdoc's JSON.

One is a lost re-export of another crate's item, such as `isbm_client::Topic`. The other is a Cargo
feature that is gone, or that no longer turns on another one, as `default` does.

    compare_exports.py RELEASED_FOLDER CURRENT_FOLDER LIBRARY...
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path


def reexports(folder: Path, library: str) -> Iterator[str]:
    """The public paths of the library that lead into other crates."""
    crate = json.loads((folder / f"{library.replace('-', '_')}.json").read_text())
    index = crate["index"]
    modules = [(library, index[str(crate["root"])])]
    while modules:
        path, module = modules.pop()
        for item in (index[str(member)] for member in module["inner"]["module"]["items"]):
            if item["visibility"] != "public" or "doc(hidden)" in str(item["attrs"]):
                continue
            if "module" in item["inner"]:
                modules.append((f"{path}::{item['name']}", item))
            elif (use := item["inner"].get("use")) and str(use["id"]) not in index:
                yield f"the re-export {path}::{use['name']}"


def features(folder: Path, library: str) -> Iterator[str]:
    """Each feature of the library, and each of its other features that this one turns on."""
    packages = json.loads((folder / "metadata.json").read_text())["packages"]
    table = next(package["features"] for package in packages if package["name"] == library)
    for name in table:
        yield f"the feature {library}/{name}"
        enabled = [name]
        for feature in enabled:
            enabled.extend(other for other in table[feature] if other in table and other not in enabled)
        yield from (f"{other} as a part of {library}/{name}" for other in enabled[1:])


def exports(folder: Path, libraries: list[str]) -> set[str]:
    return {found for library in libraries for find in (reexports, features) for found in find(folder, library)}


def main() -> int:
    released, current = (exports(Path(folder), sys.argv[3:]) for folder in sys.argv[1:3])
    lost = sorted(released - current)
    for export in lost:
        print(f"error: {export} was released, and is gone")
    print(f"{len(released) - len(lost)} of {len(released)} released re-exports and features are kept")
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
