"""β against α: the curves of the theory, and whatever is drawn over them."""

from collections.abc import Sequence

from phylink.report.line_plot import ALPHA_LABEL, BETA_LABEL, Line, LinePlot

_WORDS = {"limit": "Limit", "prediction": "Predicted", "other Eve": "Unlimited Eve"}


def error_region_plot(
    alpha: Sequence[float],
    exact: Sequence[float],
    bound: Sequence[float],
    coherent: Sequence[float] | None,
    standing: str,
    others: Sequence[Line],
) -> LinePlot:
    """The curves for the paper's attack. Only a limit has its unreachable side shaded."""
    measured = [y or high for line in others for y, (_, high) in zip(line.y, line.intervals or (), strict=False)]
    relevant = [value for a, value in zip(alpha, exact, strict=True) if a <= 0.3 and value > 0]
    bottom = max(min([*measured, *relevant, 1.0]) / 5, 1e-300)
    series = [
        *[Line("Unreachable", alpha, exact, None, "none", "", shaded_to=[0.0] * len(alpha))] * (standing == "limit"),
        Line(f"{_WORDS[standing]}, paper's attack", alpha, exact),
        *([Line("Without impairments", alpha, coherent, dash="-.")] if coherent else []),
        Line("Paper's bound", alpha, bound, dash=":"),
        *others,
    ]
    scale = {"yscale": "log", "ylim": (bottom, 1.5)} if bottom < 2e-3 else {"ylim": (0, 1.02)}
    return LinePlot(series, ALPHA_LABEL, BETA_LABEL, {"xscale": "log", "xlim": (min(alpha), 1), **scale})
