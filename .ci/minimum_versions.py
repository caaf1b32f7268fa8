"""Print, as pip constraints, the oldest versions that pyproject.toml allows users."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["plot"]:
    name, floor = requirement.split(">=")  # fails if a requirement has no floor
    print(f"{name}=={floor}")
