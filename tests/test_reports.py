"""Plots, the HTML page and exports."""

import csv
import re
import subprocess

import numpy as np
import openpyxl
import pytest
from matplotlib import image
from support import MM1K, exp, need_program, one, simulate

import gpusim
from gpusim.report.plots import OF_RUNS, blank_axes, figure_bytes, gallery

HOSTILE = '=HYPERLINK("x")<script>document.title="hacked"</script>$\\frac$'
FACTORS = {"stations.desk.servers": [1, 2], "stations.desk.service.mean": [90, 100]}
SMALL = {"replications": 200, "seed": 1}
STUDIES = {
    "exact": lambda: gpusim.exact(MM1K),
    "verify": lambda: gpusim.verify(simulate(MM1K, 500)),
    "steady": lambda: gpusim.steady(MM1K, customers=1e5, seed=1),
    "compare": lambda: gpusim.compare({HOSTILE: MM1K, "b": MM1K.with_values({"horizon": 3000})}, **SMALL),
    "sweep": lambda: gpusim.sweep(MM1K, FACTORS, constraints="mean_wait < 50", **SMALL),
    "sensitivity": lambda: gpusim.sensitivity(MM1K, FACTORS, **SMALL),
    "design": lambda: gpusim.design(MM1K, FACTORS, **SMALL),
    "risk": lambda: gpusim.risk(MM1K, uncertain={"stations.desk.service.mean": exp(50)}, scenarios=20, **SMALL),
    "validate": lambda: gpusim.validate(MM1K, [200, 250, 180, 300], **SMALL),
    "forecast": lambda: gpusim.forecast(MM1K, {"stations.desk.servers": 2}, **SMALL),
    "fit": lambda: gpusim.fit(np.random.default_rng(1).gamma(2, 2, 200)),
}


@pytest.fixture(scope="module")
def hostile():
    station = {"arrival_rate": 1, "service": exp(0.7), "wait_target": 1}
    return simulate(gpusim.Model(horizon=50, report_every=10, stations={HOSTILE: station}), 500)


@pytest.mark.parametrize("make", STUDIES.values(), ids=STUDIES)
def test_every_study_saves_shows_plots_reports_and_exports(make, tmp_path):
    study = make()
    study.save(tmp_path / "s.h5")
    loaded = gpusim.load_result(tmp_path / "s.h5")
    assert loaded.summary() == study.summary() and str(loaded) == str(study) and "<table>" in loaded._repr_html_()
    axes = list(gallery(loaded))
    charts = [ax for ax in axes if ax.axison]  # and not the drawing of the model
    assert charts and all(ax.get_xlabel() and ax.get_ylabel() and ax.has_data() for ax in charts)
    gpusim.write_report(loaded, tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text()
    assert page.count("<img") == len(axes) and "<script" not in page
    gpusim.export(loaded, tmp_path / "s.xlsx")
    assert len(openpyxl.load_workbook(tmp_path / "s.xlsx").sheetnames) == len(study.tables) + 1


@pytest.mark.parametrize("kind", [*OF_RUNS, "deviation"])
def test_plots_take_and_return_axes(hostile, kind):
    ax, result = blank_axes(), simulate(MM1K, 200, spread=True) if kind == "spread" else hostile
    assert gpusim.plot(result, kind, ax=ax) is ax and ax.get_xlabel() and ax.get_ylabel()
    assert figure_bytes(ax, "png").startswith(b"\x89PNG")


def test_the_state_plot_draws_the_estimates_and_the_exact_curve():
    result = simulate(MM1K, 1000)
    lines = {line.get_label(): line.get_ydata() for line in gpusim.plot(result).lines}
    assert (lines["8 present"] == result.probabilities()[:, 8]).all() and lines["exact"][1] == pytest.approx(
        0.457, abs=1e-4
    )
    many = gpusim.plot(simulate(one(100, arrival_rate=21, service=1), 100), "states", ax=blank_axes())
    assert len(many.lines) <= 9 and re.search(r"of 2,\d\d\d states", many.get_title(loc="left"))


def test_the_report_in_a_browser(hostile, tmp_path):
    browser = [
        need_program("chromium", "chromium-browser", "google-chrome"),
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
    ]
    browser += [
        f"--user-data-dir={tmp_path / 'profile'}",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    gpusim.write_report(hostile, page := tmp_path / "r.html")
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(|@import""", page.read_text())

    def open_page(*flags):
        return subprocess.run(
            [*browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
        ).stdout

    dom = open_page("--dump-dom")
    assert "<title>Simulation result</title>" in dom and "<script" not in dom and "&lt;script&gt;" in dom
    assert dom.index("the mean wait is") < dom.index("<img") < dom.index("--seed 1")
    open_page(f"--screenshot={tmp_path / 's.png'}", "--window-size=1100,1400")
    pixels = image.imread(tmp_path / "s.png")[..., :3]
    assert (np.abs(pixels - np.array([0, 0x72, 0xB2]) / 255).max(axis=2) < 0.1).sum() > 300  # the plots' blue
    open_page(f"--print-to-pdf={tmp_path / 'r.pdf'}")
    assert (tmp_path / "r.pdf").stat().st_size > 20_000


def test_exports_keep_a_formula_as_text(hostile, tmp_path):
    gpusim.export(hostile, tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert book.sheetnames == ["metrics", "states", "mean_number", "by_interval", "about"]
    assert all((sheet["A2"].value, sheet["A2"].data_type) == (HOSTILE, "s") for sheet in book.worksheets[:-1])
    gpusim.export(hostile, tmp_path / "r.csv")
    with open(tmp_path / "r.csv") as file:
        first = next(csv.DictReader(file))
    assert first["station"] == f"'{HOSTILE}" and float(first["estimate"]) == hostile.estimate(first["metric"]).estimate
    assert "<script" not in hostile._repr_html_()
