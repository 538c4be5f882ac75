"""What `Image` and `Result` call, through the seam, to be shown in a notebook or saved."""

import html

from ..model.result import Result
from .formats import export_for as export_for
from .report.page import render_report
from .report.snapshot import snapshot as snapshot
from .requests import Requests as Requests
from .saving import save_result as save_result

_MOST_BYTES = 4e6
"""A notebook keeps every output in its own file."""


def result_html(result: Result) -> str:
    """The report in a frame of its own, so that neither page's styles or scripts meet the other."""
    page = html.escape(render_report(result, most_bytes=_MOST_BYTES))
    style = "width: 100%; height: 44rem; border: 0; background: white"
    return (
        f'<div><iframe title="PET-MR reconstruction" sandbox="allow-scripts" style="{style}" '
        f'srcdoc="{page}"></iframe></div>'
    )
