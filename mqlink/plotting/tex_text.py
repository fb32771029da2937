"""Plain text as pdflatex must be given it."""

import unicodedata
import warnings

from mqlink.options import Note
from mqlink.plotting.style import MATHS

_TEXT = {
    **{mark: f"\\{mark}" for mark in "_%&$#{}"},
    **{mark: f"{mark}{{}}" for mark in "-<>,"},  # two in a row would make a ligature
    **{mark: mark for mark in "–—‘’“”…°§"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
}
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " o pi rho varsigma sigma tau upsilon varphi chi psi omega"
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega"
_SIGNS = "- times cdot pm div leq geq neq approx sim infty rightarrow leftarrow surd in mu phi epsilon ell"
_MATHS = dict(
    zip(
        "αβγδεζηθικλμνξοπρςστυφχψω" + "ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ" + "−×·±÷≤≥≠≈∼∞→←√∈µϕϵℓ",
        f"{_GREEK} {_CAPITALS} {_SIGNS}".split(),
        strict=True,
    )
)
_LATIN_WITHOUT_GLYPH = "ĦħĸĿŀŉŦŧ"


def escaped(text: str) -> str:
    """A character that the fonts lack is written as its code point, with a note."""
    return "".join(_character(mark) for mark in unicodedata.normalize("NFC", text))


def with_maths(text: str) -> str:
    """As `escaped`, but formulas between dollar signs stay formulas."""
    parts = []
    for index, part in enumerate(MATHS.split(text)):
        if index % 2:
            parts.append("".join(map(_formula_character, part)))
        else:
            parts.append(escaped(part.replace(r"\$", "$")))
    return "".join(parts)


def _formula_character(mark: str) -> str:
    if mark.isascii():
        return mark
    written = _character(mark)
    if mark in _MATHS:
        return written.strip("$") + " "
    return rf"\text{{{written}}}"


def _character(mark: str) -> str:
    if mark in _TEXT:
        return _TEXT[mark]
    if name := _MATHS.get(mark):
        return f"$\\{name}$" if len(name) > 1 else rf"$\mathrm{{{name}}}$"
    if mark.isspace() or not mark.isprintable():
        return " "
    if mark.isascii() or ("À" <= mark <= "ž" and mark not in _LATIN_WITHOUT_GLYPH):
        return mark
    form, plain = unicodedata.decomposition(mark).partition(" ")[0], unicodedata.normalize("NFKC", mark)
    if form in ("<super>", "<sub>"):
        return rf"\text{form[1:-1]}script{{{escaped(plain)}}}"
    code = f"[U+{ord(mark):04X}]"
    warnings.warn(
        f"pdflatex has no {mark!r}, so the figure shows {code}. Edit it in the .tex file.", Note, stacklevel=1
    )
    return code
