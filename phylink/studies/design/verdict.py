"""What the search of a design question has shown, and what that rests on."""

from typing import Any, NamedTuple

from phylink.findings.validity import Validity
from phylink.report.numbers import percent
from phylink.spelling import in_words
from phylink.studies.design.result import Basis
from phylink.studies.design.search import ValueSearch


class Verdict(NamedTuple):
    """What the answer of a `Design` rests on, as its field and as a sentence."""

    basis: Basis
    grounds: str
    guaranteed_value: Any = None


def verdict_of(search: ValueSearch, value: Any, met: bool, validity: Validity) -> Verdict:
    """`value` is the answer if the target is `met`, and otherwise the one that comes nearest."""
    if not met and search.asked.by_guarantee:
        return Verdict("guarantee", "That rests on the guarantee. The attacks that were found may pass less often.")
    if not met:
        deciding = list(search.asked.candidates)[: None if search.asked.chosen else 1]
        if not all(map(search.is_ruled_out, deciding)):
            return Verdict("search", "That rests on the attacks that were found.")
        limit = "the limit, so no other detector meets it either" if validity.theory == "limit" else "a predicted limit"
        return Verdict("limit", f"That rests on {limit}.")
    searched = "That rests on the strongest attack found, and is not proved."
    if not search.asked.chosen:
        searched += f" {_attacked_up_to(search, value)}"
    beta, reason, other = search.guarantee(value)
    if validity.guarantee == "none" or beta is None:
        return Verdict("search", f"{searched} No value is guaranteed, since {reason}.")
    guarantee = beta or 1.0
    guaranteed = value if guarantee <= search.target and search.asked.chosen else search.guaranteed_answer()
    the_guarantee = f"the guarantee of the {other} detector" if other else "the guarantee"
    if guaranteed == value:
        most = percent(guarantee, up=True)
        return Verdict(
            "guarantee", f"That rests on {the_guarantee}, which covers every attack and is {most} there.", value
        )
    if guaranteed is None:
        return Verdict("search", f"{searched} No value tried is guaranteed.")
    setting = f"{search.asked.key} = {guaranteed:.6g}"
    grounds = f"{searched} By {the_guarantee}, which covers every attack, the answer is {setting}."
    return Verdict("search", grounds, guaranteed)


def _attacked_up_to(search: ValueSearch, answer: Any) -> str:
    """The values on which a range rests."""
    low, high = sorted([next(iter(search.asked.candidates)), answer])
    looked_at = {*search.strongest, *filter(search.guaranteed, list(search.guarantees))}
    values = in_words(dict.fromkeys(f"{value:.4g}" for value in sorted(looked_at) if low <= value <= high))
    return f"The values that were checked are {values}; one between them may fail."


def claim_of(search: ValueSearch, value: Any, met: bool) -> str:
    """The first sentence of the answer."""
    key, candidates, chosen, rising = search.asked
    first = next(iter(candidates))
    last = next(reversed(candidates))
    span = f"from {min(first, last):.4g} to {max(first, last):.4g}"
    setting = f"{key} = {value:.6g}"
    target = f"the target of β = {search.target:g}"
    if not met:
        strongest = search.attacked(value)
        if strongest.beta <= search.target and not search.asked.by_guarantee:
            return (
                f"No range is safe, since {target} fails already at {key} = {first:.4g}. It is best met at {setting}."
            )
        if strongest.counted and strongest.counted.interval[0] <= search.target and not search.is_ruled_out(value):
            return f"No value {span} is shown to meet {target}, though more placements may show that {setting} does."
        meets = "is guaranteed to meet" if search.asked.by_guarantee else "meets"
        return f"No value {span} {meets} {target}. The best is {setting}."
    if chosen:
        return f"{setting} is the {'smallest' if rising else 'largest'} value tried {span} that meets {target}."
    if value == last:
        return f"Every value of {key} tried {span} meets {target}."
    return f"Every {key} tried from {first:.4g} {'up' if rising else 'down'} to {value:.6g} meets {target}."
