"""The `lmm` command. What is slow to import is imported inside the command that needs it."""

import os
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from lmmcli.cli.calibrate import calibrate
from lmmcli.cli.events import events
from lmmcli.cli.explain import explain
from lmmcli.cli.exposure import exposure
from lmmcli.cli.files import convert, init, schema, validate
from lmmcli.cli.price import price
from lmmcli.cli.process import is_stopping, run_as_process
from lmmcli.cli.simulate import simulate
from lmmcli.cli.streams import READER_GONE, tell, write_out
from lmmcli.errors import LmmError
from lmmcli.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with: lmm init work && lmm price work/configs/tutorial.yaml\n\n"
    "Exit codes: 0 done; 1 a fault of lmm or the machine; 2 bad input; 3 calibration failed; 4 some deals failed.",
)


class Command(TyperCommand):
    """A command whose help lists the flags under their headings, as plain text."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        parameters: list[Any] = self.get_params(ctx)
        for parameter in parameters:
            if parameter.param_type_name == "argument":
                sections.setdefault("Arguments", []).append((parameter.metavar, parameter.help or ""))
            elif record := parameter.get_help_record(ctx):
                is_switch = parameter.is_flag or parameter.count
                names = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
                heading = getattr(parameter, "rich_help_panel", None) or "Help"
                sections.setdefault(heading, []).append(
                    (names if is_switch else f"{names} {parameter.metavar}", record[1])
                )
        for heading, lines in sections.items():
            with formatter.section(heading):
                formatter.write_dl(lines)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        parameters: list[Any] = self.params
        return ["[OPTIONS]", *(given.metavar for given in parameters if given.param_type_name == "argument")]


def _print_version(wanted: bool) -> None:
    if wanted:
        write_out(f"lmm {__version__}\n")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Price interest-rate derivatives in the LIBOR market model, next to their Black prices."""


for command in (calibrate, simulate, price, exposure, events, explain, validate, convert, schema, init):
    app.command(cls=Command)(command)


def execute(arguments: list[str] | None = None) -> int:
    """Run a command, and give its exit code. No failure shows a traceback, unless LMM_TRACEBACK is set."""
    try:
        app(arguments, prog_name="lmm")
    except SystemExit as stop:
        return READER_GONE if isinstance(stop.__context__, BrokenPipeError) else int(stop.code or 0)
    except Exception as error:
        if os.environ.get("LMM_TRACEBACK"):
            raise
        if not is_stopping():
            tell("error", _explained(error))
        return error.exit_code if isinstance(error, LmmError) else 1
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, LmmError | OSError):
        return str(error)
    if isinstance(error, ImportError):
        return f"a library is missing, or is of a version that this lmm cannot use ({error}); install lmmcli afresh"
    if isinstance(error, MemoryError):
        return "out of memory; use fewer threads, training paths or `factors`"
    return f"a fault in lmm ({type(error).__name__}: {error}); set LMM_TRACEBACK=1 to see where, and please report it"


def run() -> None:
    run_as_process(execute)
