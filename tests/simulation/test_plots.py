import pytest

from tests.support.patience import patient
from tests.support.scenarios import small_study, totals_of

pytestmark = patient

plots = pytest.importorskip("arqond.simulation.sweep.plots")


@pytest.fixture
def panel(tmp_path):
    """The first panel, for four settings whose results are all the same."""
    study = small_study(tmp_path)
    totals = totals_of(study)

    def panel(**sweep):
        runs = study.swept(policy=["packed", "direct"], bonus=[True, False], **sweep).runs()
        return plots.sweep_figure(dict.fromkeys(runs, totals)).axes[0]

    return panel


def test_with_one_service_error_the_settings_stand_side_by_side(panel):
    axes = panel()
    assert [list(line.get_xdata()) for line in axes.lines] == [[0], [1], [2], [3]]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [
        line.get_label().replace(", ", "\n") for line in axes.lines
    ]


def test_lines_that_coincide_differ_in_their_markers(panel):
    lines = panel(service_error=[0.01, 0.1]).lines
    assert [list(line.get_xdata()) for line in lines] == [[0.01, 0.1]] * 4
    assert [(each.get_label(), each.get_ms(), each.get_mfc() == "none") for each in lines] == [
        ("direct, bonus off", 10, True),
        ("direct, bonus on", 10, False),
        ("packed, bonus off", 6, True),
        ("packed, bonus on", 6, False),
    ]
