from farmenv._distributions import Discrete
from farmenv._logs.pricing.figures import _tails
from farmenv._plumbing.figures import panels


def test_durations_that_are_all_alike_get_an_axis_with_numbers():
    figure, (panel, _) = panels(1, 2, (5.2, 3.5))
    hour = Discrete([3600.0], [1.0])
    _tails(panel, "Durations", hour, hour)
    figure.draw_without_rendering()
    low, high = panel.get_xlim()
    labels = panel.get_xticklabels(which="both")
    assert sum(low <= each.get_position()[0] <= high for each in labels if each.get_text()) >= 2
