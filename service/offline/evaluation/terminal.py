"""The tables, the answers and the progress bar in a terminal."""

import rich.table
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from alarms import Catalogue
from service.offline.console import printable
from service.offline.evaluation import scoring_jobs
from service.offline.evaluation.tables import SECTIONS
from service.trial.answers import answers, cautions_of
from service.trial.wording import Table
from service.wire.documents import Document


def print_report(whole: Document, console: Console) -> None:
    """The answers come last, since that is what stays on the screen."""
    width = min(console.width, 100)
    for table in (table for key, tables in SECTIONS.items() if key in whole for table in tables(whole)):
        _print_table(table, console, width)
    if period := whole["findings"]["period"]:
        console.print(Text(f"What follows is about {period} only.", "bold yellow"), width=width)
    # The warnings were printed as they arose.
    for answer in answers({**whole, "warnings": ()}) if whole["findings"]["events"] else ():
        console.print(Text(answer.question, "bold underline"))
        console.print(Text("".join(f"{printable(sentence)}\n" for sentence in answer.sentences)), width=width)
    for caution in cautions_of(whole):
        console.print(Text(printable(caution), "bold yellow"), width=width)


def _print_table(table: Table, console: Console, width: int) -> None:
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(table.header):
        grid.add_column(Text(name), justify="left" if index < table.labels else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row), style="bold" if table.stands_out(row) else None)
    console.print(Text(table.title, "bold underline"))
    console.print(grid)
    console.print(Text(printable(table.note) + "\n" * bool(table.note), "dim"), width=width)


def run_with_progress(
    catalogue: Catalogue, processes: int, title: str, jobs: list[scoring_jobs.Job]
) -> scoring_jobs.Results:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1)
        return scoring_jobs.run(jobs, catalogue, processes, lambda done: bar.update(task, completed=done))
