import pytest

from PREEMACS.report.page import MetricRow


@pytest.mark.parametrize(
    ("name", "flagged"), [("cortex_cnr", [1]), ("unevenness", [9]), ("white_share", [1, 9])]
)
def test_a_metric_is_flagged_beyond_its_range_unless_that_side_is_good(name, flagged):
    rows = [MetricRow(name, value, (2, 8), is_read=True) for value in (None, 1, 2, 8, 9)]
    assert [row.value for row in rows if row.is_flagged] == flagged
