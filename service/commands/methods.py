"""`quietward methods`."""

from typing import TYPE_CHECKING, Annotated

import typer

from service.wire.errors import UsageError

if TYPE_CHECKING:
    from filters import Description


def methods(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show this filter's parameters.")] = None,
) -> None:
    """List the filters, with their use and delay."""
    from rich.console import Console
    from rich.table import Table

    import filters

    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        # A row a line, for grep.
        console.width = 160
    if name is not None:
        try:
            found = filters.describe(name.casefold().replace("-", "_"))
        except ValueError:
            raise UsageError(f"there is no filter {name!r}; the filters are {', '.join(filters.names())}") from None
        console.print(f"{found.name}: {found.use}")
        console.print(f"forms: {_forms(found)}\ndelay: {found.delay} s at 1 Hz, with the default parameters")
        console.print(f"variables: {'filtered together' if found.joint else 'each filtered alone'}")
        console.print(f"parameters: {', '.join(each for each in found.parameters if each != 'variables')}")
        return
    table = Table(box=None, pad_edge=False)
    table.add_column("method", style="bold", no_wrap=True)
    table.add_column("forms", no_wrap=True)
    table.add_column("delay", justify="right", no_wrap=True)
    table.add_column("use")
    for each in map(filters.describe, filters.names()):
        table.add_row(each.name, _forms(each), f"{each.delay} s", each.use)
    console.print(table)
    console.print(
        "\nDelay is the lag of the default form at 1 Hz: none online, half a window centred. Following a change takes "
        "longer.\nParameters: quietward methods NAME\n"
        "Compare:    quietward filter FILE --method rm:width=31 --method median:online=false --plot out.png"
    )


def _forms(description: "Description") -> str:
    return ", ".join(form for form, has in (("online", description.online), ("centred", description.centred)) if has)
