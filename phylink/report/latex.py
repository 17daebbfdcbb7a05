"""A table as LaTeX that needs no package. Users' text stays text."""

import re
import unicodedata

from phylink.errors import warn
from phylink.report.page import Table

_SPECIAL = {
    **{sign: "\\" + sign for sign in "$%&#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    "\\": r"$\backslash$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "…": r"\ldots{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßøØæÆłŁı", ("ss", "o", "O", "ae", "AE", "l", "L", "i"), strict=True)
    },
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_WITH_INTERVAL = re.compile(r"(\S+) (\[\S+, \S+\])")
_POWER = re.compile(r"(?<![\w.])(\d\.\d+)e(-\d+)\b")
_FRAME = r"""% Include this file with \input. It uses the rules of booktabs, if that package is loaded.
\begin{table*}
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
\caption{CAPTION}
\smallskip\centering\footnotesize\setlength{\tabcolsep}{3pt}
\makebox[\linewidth]{\begin{tabular}{COLUMNS}
\toprule
HEAD
\midrule
BODY
\bottomrule
\end{tabular}}
\par\smallskip\parbox{\linewidth}{\scriptsize NOTE}
\end{table*}
"""


def table(shown: Table) -> str:
    """Each interval stands below its value, so that the table stays narrow."""
    lacking: list[str] = []

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def text(plain: str) -> str:
        escaped = "".join(_letter(letter, lacking) for letter in unicodedata.normalize("NFC", plain))
        return _POWER.sub(r"$\1{\\cdot}10^{\2}$", escaped)

    body = []
    for row in shown.rows:
        parts = [match.groups() if (match := _WITH_INTERVAL.fullmatch(cell)) else (cell, "") for cell in row]
        body.append(line([text(value) for value, _ in parts]))
        if any(interval for _, interval in parts):
            body.append(
                line([rf"{{\scriptsize {text(interval)}}}" if interval else "" for _, interval in parts]) + "[2pt]"
            )
    fields = {
        "CAPTION": text(shown.title),
        "COLUMNS": "".join(
            "c" if re.search(r"^\W?\d|^below", cell) else "l" for cell in (shown.rows or [shown.columns])[0]
        ),
        "HEAD": line([text(column) for column in shown.columns]),
        "BODY": "\n".join(body),
        "NOTE": text(shown.note),
    }
    if lacking:
        warn(f"Plain LaTeX has no {' '.join(dict.fromkeys(lacking))}, so the table shows each as a question mark.")
    return re.sub("|".join(fields), lambda match: fields[match[0]], _FRAME)


def _letter(letter: str, lacking: list[str]) -> str:
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if not letter.isprintable():
        return " "
    if base in _GREEK and not marks:
        name = unicodedata.name(base).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name if base.islower() else name.capitalize()}$"
    if letter.isascii():
        return letter
    if base.isascii() and base.isalnum() and len(marks) <= 1 and set(marks) <= set(_ACCENTS):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks else base
    lacking.append(letter)
    return "?"
