"""`nozzlemeter registers`: the Modbus map."""

import csv
import sys
from dataclasses import asdict, astuple, fields
from typing import Annotated

import typer

from nozzlemeter.cli.options import JsonOption, print_json
from nozzlemeter.register_map import Register, markdown_table, register_map


def command(
    as_csv: Annotated[bool, typer.Option("--csv", help="For importing as PLC tags.")] = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="As one Markdown table.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Print the Modbus map. Addresses are zero-based; a value is its register times its scale.

    Example: nozzlemeter registers --csv > tags.csv
    """
    rows = register_map()
    if as_json:
        print_json({"registers": [asdict(row) for row in rows]})
    elif markdown:
        print(markdown_table())
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(field.name for field in fields(Register))
        writer.writerows(map(astuple, rows))
    else:
        print(f"{'address':>7}  type  access  {'name':26}{'scale':8}{'unit':11}meaning")
        for row in rows:
            access = "rw" if "write" in row.access else "r"
            scale = "" if row.scale == 1 else f"{row.scale:g}"
            print(
                f"{row.address:7}  {row.type:6}{access:8}{row.name:26}{scale:8}{row.unit:11}"
                f"{row.meaning}"
            )
