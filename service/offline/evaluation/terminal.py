"""The tables and the progress bar in a terminal."""

import rich.table
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from alarms import Catalogue
from service.offline.console import printable
from service.offline.evaluation import study
from service.offline.evaluation.tables import SECTIONS
from service.wire.documents import Document


def print_tables(whole: Document, console: Console) -> None:
    for table in (table for key, tables in SECTIONS.items() if key in whole for table in tables(whole)):
        grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, name in enumerate(table.header):
            grid.add_column(Text(name), justify="left" if index < table.labels else "right", overflow="fold")
        for row in table.rows:
            grid.add_row(*(Text(printable(cell)) for cell in row), style="bold" if table.stands_out(row) else None)
        console.print(Text(table.title, "bold underline"))
        console.print(grid)
        console.print(Text(printable(table.note) + "\n" * bool(table.note), "dim"), width=min(console.width, 100))
    for caution in whole["cautions"]:
        console.print(Text(printable(caution), "bold yellow"))


def run_with_progress(catalogue: Catalogue, processes: int, title: str, jobs: list[study.Job]) -> study.Results:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1)
        return study.run(jobs, catalogue, processes, lambda done: bar.update(task, completed=done))
