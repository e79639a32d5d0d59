"""A result as one HTML page, with no script and nothing fetched. The same result gives the same bytes."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lmmcli.report.charts import house_style
from lmmcli.report.commands import report_of
from lmmcli.report.notation import printable
from lmmcli.report.sheet import without_blanks
from lmmcli.results import Result
from lmmcli.wording import counted

LONG = 24
"""A table of more rows is folded."""

MOST_OPEN = 12
"""The most tables in a section, or messages in a box, before the rest are folded."""


def as_html(result: Result) -> str:
    page = report_of(result).page()
    with house_style():
        sections = [section for section in page.sections if section.charts or section.note]
    sheets = without_blanks(page.sheets)
    others = [sheet for sheet in sheets if not sheet.leads]
    short = [place for place, sheet in enumerate(others) if len(sheet.rows) <= LONG][:MOST_OPEN]
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),  # a macro gives Markup
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.globals.update(LONG=LONG, MOST_OPEN=MOST_OPEN, counted=counted, b64encode=b64encode)
    return templates.get_template("page.html").render(
        page=page,
        leading=[sheet for sheet in sheets if sheet.leads],
        sections=sections,
        side_by_side=[others[place] for place in short],
        folded=[sheet for place, sheet in enumerate(others) if place not in short],
    )
