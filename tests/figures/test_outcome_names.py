"""Several outcomes can be told apart, on the user's own axes and in the report."""

import matplotlib.pyplot as plt
import pytest
from made_up import made_up_fit, survey_table


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("kind", ["data", "map", "effects"])
def test_each_outcome_is_named_beside_its_panels(kind, rows):
    table = survey_table().assign(other=lambda at: at.value**2)
    fit = made_up_fit(["value ~ x", "other ~ x"], table=table, spread=0.1)
    figure, axes = plt.subplots(rows)
    getattr(fit.plot, kind)(ax=axes, **{"resolution": 200} if kind == "map" else {})
    plt.close(figure)
    downwards = sorted(figure.axes, key=lambda ax: -ax.get_position().y0)
    names = [
        ax.get_ylabel().partition("\n")[0] for ax in downwards if ax.get_label() != "<colorbar>"
    ]
    assert [name for name in names if name in fit.outcomes] == ["value", "other"]


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_a_note_on_one_outcome_is_in_its_own_part_of_the_report(tmp_path):
    table = survey_table().assign(other=lambda at: at.value.mask(at.index < 7) ** 2)
    values = {"loading[other on value]": 0.5}
    fit = made_up_fit(["value ~ 1", "other ~ 1"], values, table=table, spread=0.1)
    page = fit.report(tmp_path / "report.html", resolution=200).read_text(encoding="utf-8")
    assert page.count("Empty in 7 rows") == 1
    assert page.index("Empty in 7 rows") > page.index("other: Data</h2>")
