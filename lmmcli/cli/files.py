"""The commands that price nothing: `validate`, `convert`, `schema` and `init`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lmmcli.cli import options as o
from lmmcli.cli.output import check_outputs
from lmmcli.cli.price import SOME_FAILED
from lmmcli.cli.streams import tell, write_out
from lmmcli.cli.voice import speaking
from lmmcli.errors import InputError
from lmmcli.files.atomic import whole_file
from lmmcli.files.readers.text import refusal
from lmmcli.report.notation import text

_EXAMPLE_FOLDERS = ("configs", "market_data")


def validate(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILES...",
            help="Market, parameter, deal, scenario or credit files, or folders.",
            show_default=False,
        ),
    ],
    market: o.Override = None,
    replaced: o.Set = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    party: o.Party = None,
    tags: o.Tags = None,
    show: Annotated[
        bool, o.option("Output", "Print each table as it was understood, with what was left out.", "--show")
    ] = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Check files, with every fault and its line, and price nothing."""
    with speaking(quiet, verbose):
        from lmmcli.files.replacements import replacements
        from lmmcli.pipeline.arguments import column_names, table_options
        from lmmcli.pipeline.commands.validate import run_validate

        lines, problems, tables = run_validate(
            files,
            market,
            table_options(date_order, decimal, sheet, party),
            column_names(tags or ()),
            replacements(replaced),
        )
    if show:
        from lmmcli.report.formats.terminal import as_text
        from lmmcli.report.validate import table_sheet

        sheets = [table_sheet(table(), every_row=verbose) for table in tables]
        write_out(as_text(sheets, width=None) + "\n" if sheets else "No table is read here.\n", for_people=True)
    write_out("".join(f"ok: {text(line)}\n" for line in lines))
    if problems:
        raise InputError(problems)


def convert(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILES...", help="FpML, ORE portfolios, or folders of them.", show_default=False),
    ],
    party: o.Party = None,
    output: Annotated[
        Path | None, o.option("Output", "Write the deal file here.", "--output", "-o", metavar="FILE")
    ] = None,
) -> None:
    """Print the trades of XML files as a deal file. Those that fail are left out (exit code 4)."""
    check_outputs(output, None, files)
    with speaking(False, False):
        from lmmcli.pipeline.commands.convert import run_convert

        deal_file, problems = run_convert(files, party, output)
    if output:
        with whole_file(output) as file:
            file.write(deal_file.encode())
    else:
        write_out(deal_file, for_people=False)
    for problem in problems:
        tell("error", str(problem))
    if problems:
        raise typer.Exit(SOME_FAILED)


class Kind(StrEnum):
    market = "market"
    deal = "deal"
    scenarios = "scenarios"
    credit = "credit"


def schema(kind: Annotated[Kind, typer.Argument(metavar="KIND", help="market, deal, scenarios or credit.")]) -> None:
    """Print a kind of file's JSON Schema, for editors."""
    import json

    from lmmcli.files.schemas.export import json_schema

    write_out(json.dumps(json_schema(kind), indent=1) + "\n")


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder, which is made if need be.")]) -> None:
    """Copy the example configs/ and market_data/ into DIR. No file there is overwritten."""
    copied, kept = copy_examples(folder)
    for path in kept:
        tell("note", f"{path} differs from the example, and is left as it is")
    write_out(f"Copied {len(copied)} files. Try: lmm price {folder / 'configs' / 'tutorial.yaml'}\n")


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the files copied, and the user's own files that stand where an example would go."""
    package = Path(__file__).parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parent  # a wheel, or a checkout
    copied = []
    kept = []
    for source in sorted(path for name in _EXAMPLE_FOLDERS for path in (root / name).rglob("*") if path.is_file()):
        if source.name.endswith((".params.yaml", ".npz")):
            continue
        target = folder / source.relative_to(root)
        if target.exists():
            if not target.is_file() or target.read_bytes() != source.read_bytes():
                kept.append(target)
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise refusal(folder, f"no folder can be made here ({error.strerror}); choose another") from None
        with whole_file(target) as file:
            file.write(source.read_bytes())
        if source.suffix == ".sh":
            target.chmod(target.stat().st_mode | 0o111)
        copied.append(target)
    return copied, kept
