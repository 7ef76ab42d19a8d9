import pytest

from PREEMACS.longitudinal.label_order import in_order


@pytest.mark.parametrize(
    "labels",
    [
        "6m 1y",
        "baseline 3m 6m 1y",
        "24h 7d",
        "M6 Y1",
        "1a 1b 2a",
        "a b c",
        "pre1 pre2 post",
        "20211231 20220101",
    ],
)
def test_labels_are_put_in_the_order_of_time(labels):
    assert in_order(labels.split()[::-1]) == labels.split()


@pytest.mark.parametrize("labels", ["pre2wk pre1wk", "15012021 03022021", "saline drug", "1x 2k"])
def test_labels_that_could_mean_either_order_give_none(labels):
    assert in_order(labels.split()) is None
