"""A page as one self-contained HTML file, or as a fragment for Jupyter. All text is escaped."""

import base64
from collections.abc import Mapping
from functools import cache

import jinja2

from phylink.report.figures import render
from phylink.report.page import Page


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("phylink.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)


def fragment(page: Page) -> str:
    """The text and tables alone, styled by the notebook that shows them."""
    return _templates().get_template("body.html").render(page=page, images={}, heading="h4")


def files(page: Page) -> Mapping[str, bytes | str]:
    """report.html, with the figures inside it, and each figure as a PNG."""
    figures = {chart.name: render(chart) for chart in page.charts}
    images = {name: base64.b64encode(png).decode() for name, png in figures.items()}
    report = _templates().get_template("report.html").render(page=page, images=images, heading="h1")
    return {**{f"{name}.png": png for name, png in figures.items()}, "report.html": report}
