"""LaTeX to MathML, which browsers typeset with no script and no web font."""

import html
import logging
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.doctools")  # MkDocs counts the warnings of loggers under its own

# The Markdown extension `arithmatex` leaves a displayed formula in a div, and an inline one in a span.
_FORMULA = re.compile(r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', re.DOTALL)
_COMMAND = re.compile(r"\\[A-Za-z]+")


def typeset(page_html: str, page_name: str) -> str:
    """Return a page with its formulas as MathML. A command that the converter does not know is a warning."""

    def to_mathml(match: re.Match[str]) -> str:
        tag, latex = match.groups()
        mathml = convert(html.unescape(latex).strip(), display="block" if tag == "div" else "inline")
        for command in _COMMAND.findall(mathml):
            log.warning(f"A formula in '{page_name}' has the command {command}, which cannot be typeset.")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(to_mathml, page_html)
