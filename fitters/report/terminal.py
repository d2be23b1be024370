"""A report in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from fitters.report.blocks import Report, Table, Verbatim


def print_report(report: Report) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if report.title:
        console.print(report.title, style="bold", soft_wrap=True)
    for block in report.blocks:
        if isinstance(block, Verbatim):
            print(block, end="")
            continue
        console.print()
        if not isinstance(block, Table):
            console.print(block, width=min(console.width, 100))
            continue
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name in block.header:
            table.add_column(name, no_wrap=True)
        for row in block.rows:
            table.add_row(*row)
        if block.title:
            console.print(block.title, style="bold")
        # A number must never be cut short to fit a narrow window.
        Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)
