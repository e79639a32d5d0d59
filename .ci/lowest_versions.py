"""Print each dependency of the product and of its extras, pinned to the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

LEFT_OUT = ("test", "lint", "gpu")  # extras that users do not run, and one that needs a card

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
requirements = list(project["dependencies"])
for extra, needed in project["optional-dependencies"].items():
    if extra not in LEFT_OUT:
        requirements += needed

for requirement in requirements:
    floor = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,.*)?", requirement)
    if floor is None:
        sys.exit(f"pyproject.toml: '{requirement}' has no lowest version; write it as NAME>=VERSION")
    print(f"{floor[1]}=={floor[2]}")
