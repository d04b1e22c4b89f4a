"""The release's version, from pyproject.toml. The command, the API and the metrics all give this one."""

import tomllib
from importlib import metadata
from pathlib import Path


def _version() -> str:
    try:
        return metadata.version("quietward")
    except metadata.PackageNotFoundError:
        # A checkout that is run without being installed.
        project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
        return str(project["version"])


VERSION = _version()
