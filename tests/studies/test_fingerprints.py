import pytest

from phylink.studies.user_code import code_fingerprint
from phylink.trial.selection import selection_of

CLASS = """
class Mine:
    window = 4

    def near(self, packets):
        return packets.real

    def far(self, packets):
        return packets.imag

    def enrol(self, packets):
        pass

    score = near
"""


def fingerprint(code):
    names = {"__name__": "__main__"}
    exec(code, names)
    return code_fingerprint(selection_of(names["Mine"], None), 4, 4)


@pytest.mark.parametrize("change", [("window", "_window"), ("score = near", "score = far")])
def test_a_class_that_only_names_its_parts_otherwise_is_another_detector(change):
    assert fingerprint(CLASS) == fingerprint(CLASS) != fingerprint(CLASS.replace(*change))
