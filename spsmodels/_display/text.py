"""Numbers and names as they print: one format for a column, and names that LaTeX accepts."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

_MOST_DECIMALS = 8
_LARGEST = 1e9

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}
# At the start of a row, a bare [ or * would be read as an option of the line break before it.
_LATEX |= {character: f"{{{character}}}" for character in "[]*"}
_TO_LATEX = str.maketrans(_LATEX)
_SYMBOLS = {"−": "-", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "′": "'"}
_SYMBOLS |= {"∆": r"\Delta", "√": r"\surd", "∞": r"\infty"}
_SYMBOLS |= {mark: f"_{digit}" for digit, mark in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_SYMBOLS |= {mark: f"^{digit}" for digit, mark in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
# LaTeX has no command for the Greek letters that look like Latin ones.
_GREEK = dict(
    zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", ["o", *(rf"\mathrm{{{c}}}" for c in "ABEZHIKMNOPTX")], strict=True)
)
_GREEK |= {"ς": r"\varsigma", "ϑ": r"\vartheta", "ϕ": r"\phi", "ϖ": r"\varpi", "ϱ": r"\varrho"}
_GREEK |= {"ϵ": r"\epsilon"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _GREEK[_letter] = "\\" + (_name.title() if _letter.isupper() else _name)
_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0304": "bar",
    "\u0308": "ddot",
}
_ACCENTS |= {"\u0303": "tilde", "\u0342": "tilde", "\u0306": "breve", "\u0307": "dot"}
# XML admits none of these, and LaTeX stops at most of them.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# A character with the accents that are written after it.
_CHARACTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)


def without_controls(text: str) -> str:
    """Return the text with a newline for each kind of line break, and spaces for other controls."""
    return _CONTROL.sub(" ", re.sub("\r\n?|[\v\u2028\u2029]", "\n", text))


def _as_mathematics(character: str) -> str | None:
    """Return LaTeX's mathematics for a symbol, or a Greek letter with any accents, or else None."""
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter not in _GREEK:
        return _SYMBOLS.get(character)
    code = _GREEK[letter]
    for mark in marks:  # Mathematics has no breathings, so they are left out.
        code = rf"\{_ACCENTS[mark]}{{{code}}}" if mark in _ACCENTS else code
    return code


def _characters(text: str) -> list[str]:
    """Return the characters of the text, each together with its accents."""
    return _CHARACTER.findall(unicodedata.normalize("NFC", text))


def escape_latex(text: str) -> str:
    """Return text that pdflatex sets as it reads, for names in Latin or Greek letters."""
    return "".join(
        f"${code}$" if (code := _as_mathematics(character)) else character.translate(_TO_LATEX)
        for character in _characters(without_controls(text))
    )


def with_greek_commands(latex: str) -> str:
    """Return the user's own LaTeX, with commands for the Greek letters and symbols in it."""
    return "".join(
        rf"\ensuremath{{{code}}}" if (code := _as_mathematics(character)) else character
        for character in _characters(without_controls(latex))
    )


def column_format(values: Any, finest: Any = None, decimals: int = 4) -> Callable[[float], str]:
    """Return the function that formats every number of a column.

    It gives at least ``decimals``, and enough for two digits of the smallest of ``finest``, which
    is by default the values. A column that would be too long goes scientific.
    """
    sizes = np.abs(np.ravel(values))
    fine = sizes if finest is None else np.abs(np.ravel(finest))
    smallest = fine[fine > 0].min(initial=1.0)
    decimals = max(decimals, 1 - int(np.floor(np.log10(smallest))))
    if decimals > _MOST_DECIMALS or sizes[np.isfinite(sizes)].max(initial=0) >= _LARGEST:
        return "{:.3e}".format
    return f"{{:.{decimals}f}}".format


def pvalue_text(pvalue: float) -> str:
    """Return a p-value to three decimals, or "<0.001"."""
    return "<0.001" if pvalue < 0.000995 else f"{pvalue:.3f}"


def p_equals(pvalue: float) -> str:
    """Return a p-value for a sentence: "p = 0.042" or "p < 0.001"."""
    text = pvalue_text(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def and_list(words: Any, joint: str = "and") -> str:
    """Return the words as "a, b and c"."""
    *first, last = map(str, words)
    return f"{', '.join(first)} {joint} {last}" if first else last
