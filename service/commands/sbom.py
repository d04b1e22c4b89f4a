"""`quietward sbom`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from service.wire.errors import UsageError


def sbom(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write.", show_default="standard output")
    ] = None,
) -> None:
    """Write a CycloneDX bill of materials, in JSON, of what this installation runs on."""
    from service.process.bill_of_materials import bill_of_materials

    text = json.dumps(bill_of_materials(), indent=2)
    if output is None:
        print(text)
        return
    try:
        output.write_text(text + "\n", "utf-8")
    except OSError as error:
        raise UsageError(f"cannot write {output}: {error.strerror}") from None
