"""Print a pip constraint for each dependency in pyproject.toml, holding it at its lowest stated version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    parts = re.fullmatch(r"([\w.-]+)>=([\w.]+)[^;]*(;.*)?", requirement)
    if not parts:
        raise SystemExit(f"State a lower bound first in {requirement!r}, as in 'numpy>=2.0'.")
    name, version, marker = parts.groups("")
    print(f"{name}=={version}{marker}")
