"""The built-in detectors of a source, each built once."""

from phylink.detectors.builtin import DETECTORS
from phylink.detectors.definition import BobsKnowledge, Score
from phylink.sources.source import Source
from phylink.theory.seeds import derive


class DetectorBuilder:
    """Bob's preparations. They never see the calibration or the test frames."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._built: dict[tuple[str, float | None], Score] = {}

    def score(self, name: str, alpha: float) -> Score:
        """The built-in detector of this name."""
        builtin, source = DETECTORS[name], self._source
        key = name, alpha if builtin.depends_on_alpha else None
        if key not in self._built:
            self._built[key] = builtin.build(
                BobsKnowledge(
                    source.model,
                    lambda: source.informed_model,
                    source.distortions,
                    alpha,
                    derive(source.seed, name),
                    source.fit_frames,
                )
            )
        return self._built[key]
