import pytest

from PREEMACS.report import group_figures
from PREEMACS.report.region_plot import region_plot


@pytest.mark.parametrize("text", [r"$\foo$", "$5 to $10", "x" * 5000], ids=["formula", "prices", "long"])
def test_names_are_drawn_as_they_were_written(tmp_path, monkeypatch, text):
    monkeypatch.setattr(group_figures, "PRINT_DPI", 50)
    row = {"atlas": text, "name": text, "hemisphere": "L", "p": 0.1, "p_fwe": 0.2}
    figure = region_plot(
        [row | {"ci95_low": -1, "effect": 0, "ci95_high": 1}], f"group {text} vs control", 0.05
    )
    group_figures.save_figure(figure, tmp_path, "regions")
    (name,) = figure.axes[0].get_yticklabels()
    drawn = name.get_window_extent().width
    name.set(text=name.get_text().replace("$", "0"))  # which is as wide
    assert name.get_window_extent().width == pytest.approx(drawn, rel=0.02)
    assert (tmp_path / "regions.png").exists()
