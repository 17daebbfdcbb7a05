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
_LIGATURE = re.compile(r"[-–—](?=[-–—])|,(?=,)|'(?=')")
_SCRIPTS = {"<super>": "^", "<sub>": "_"}
_ROWS_ON_A_PAGE = 20
_NOT_IN_A_LABEL = re.compile(r"[^A-Za-z0-9_]+")
_WITH_INTERVAL = re.compile(r"(\S+) (\[\S+, \S+\])")
_POWER = re.compile(r"(?<![\w.])(\d\.\d+)e(-\d+)\b")
_FRAME = r"""% Include this file with \input. It uses the rules of booktabs, if that package is loaded.
\begin{table*}
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
\caption{CAPTION}LABEL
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


def table(shown: Table, name: str) -> str:
    """With the label tab:NAME.

    Each interval stands below its value, so that the table stays narrow. A long one goes on in further tables.
    """
    lacking: list[str] = []

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def text(plain: str) -> str:
        letters = unicodedata.normalize("NFC", plain)
        joining = {match.start() for match in _LIGATURE.finditer(letters)}
        escaped = "".join(_letter(letter, lacking) + "{}" * (index in joining) for index, letter in enumerate(letters))
        return _POWER.sub(r"$\1{\\cdot}10^{\2}$", escaped)

    bodies = []
    for row in shown.rows:
        parts = [match.groups() if (match := _WITH_INTERVAL.fullmatch(cell)) else (cell, "") for cell in row]
        body = [line([text(value) for value, _ in parts])]
        if any(interval for _, interval in parts):
            body.append(
                line([rf"{{\scriptsize {text(interval)}}}" if interval else "" for _, interval in parts]) + "[2pt]"
            )
        bodies.append("\n".join(body))
    fields = {
        "COLUMNS": "".join(
            "c" if re.search(r"^\W?\d|^below", cell) else "l" for cell in (shown.rows or [shown.columns])[0]
        ),
        "HEAD": line([text(column) for column in shown.columns]),
        "NOTE": text(shown.note),
    }
    pages = []
    for start in range(0, len(bodies) or 1, _ROWS_ON_A_PAGE):
        fields["CAPTION"] = text(f"{shown.title} (continued)" if start else shown.title)
        fields["LABEL"] = "" if start else rf"\label{{tab:{_NOT_IN_A_LABEL.sub('-', name)}}}"
        fields["BODY"] = "\n".join(bodies[start : start + _ROWS_ON_A_PAGE])
        pages.append(re.sub("|".join(fields), lambda match: fields[match[0]], _FRAME))
    if lacking:
        warn(f"Plain LaTeX has no {' '.join(dict.fromkeys(lacking))}, so the table shows each as a question mark.")
    return "".join(pages)


def _letter(letter: str, lacking: list[str]) -> str:
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if not letter.isprintable():
        return " "
    if script := _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return f"${{}}{script}{{\\textrm{{{''.join(_letter(part, lacking) for part in (base, *marks))}}}}}$"
    if base in _GREEK and not marks:
        name = unicodedata.name(base).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name if base.islower() else name.capitalize()}$"
    if letter.isascii():
        return letter
    if base.isascii() and base.isalnum() and len(marks) <= 1 and set(marks) <= set(_ACCENTS):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks else base
    lacking.append(letter)
    return "?"
