"""The soak command's checks. A real soak is too long for the test suite."""

import time

import pytest

from soak.resources import Usage, verdicts
from soak.truth import STAMP_SLACK, Truth
from soak.witness import gaps

KEY = ("feeder", "parameters/gain")


@pytest.mark.parametrize(
    ("rounds", "failed"),
    [
        ([(10, 40), (15, 44), (18, 46), (16, 44)], []),
        ([(10, 40), (12, 40), (14, 40), (16, 40)], ["memory"]),
        ([(10, 40), (10, 40), (10, 40), (10, 41)], ["descriptors"]),
    ],
)
def test_warming_up_is_not_growth(rounds, failed):
    results = verdicts([Usage(*usage) for usage in rounds])
    assert [verdict.check for verdict in results if verdict.problems] == failed


def test_a_repeat_is_not_a_gap_but_a_jump_is():
    assert gaps([4, 5, 6, 5, 6, 7]) == []
    assert gaps([4, 6, 5, 7]) == ["6 came after 4"]


def test_an_old_value_is_wrong_only_once_it_has_surely_been_replaced():
    truth = Truth()
    truth.change(KEY, 1, lambda: True)
    truth.change(KEY, 2, lambda: False)
    later = time.time() + 100 * STAMP_SLACK
    truth.see("HTTP", KEY, 1, later)
    truth.see("HTTP", KEY, 2, later)
    assert truth.verdict(["HTTP"]).problems == []
    assert truth.verdict(["HTTP", "MQTT"]).problems == ["MQTT gave no value"]

    truth.change(KEY, 3, lambda: True)
    truth.see("HTTP", KEY, 2, later)
    assert truth.verdict(["HTTP"]).problems == ["HTTP gave feeder/parameters/gain as 2; the drive had [3]"]
