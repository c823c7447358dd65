"""Saved results and their pictures."""

import json
import pickle
import subprocess
from contextlib import ExitStack
from dataclasses import asdict

import numpy as np
import pytest
from matplotlib.image import imread
from support import CHILD, PUT, ROOT, command_line, run, run_json

import mpipint as mp
from mpipint.market.books.journal import Journal

CASES = {
    "curves": (
        mp.Contract("put", 100, 1),
        mp.BlackScholes(
            spot=100, rate=mp.Curve([0.5, 1], [0.02, 0.05]), vol=0.2, cash_dividends=[(0.3, 1)]
        ),
    ),
    "bermudan": (
        mp.Contract("put", 10, 1, exercise="bermudan", exercise_times=[0.5]),
        mp.Heston(spot=10, rate=0.1, v0=0.1, kappa=3, eta=0.1, xi=0.3, rho=0),
    ),
    "basket": (
        mp.Contract("basket-call", 100, 1, exercise="european", weights=(0.3, 0.7)),
        mp.TwoAsset(spot=100, spot2=99, rate=0, vol=0.2, vol2=0.3, rho=0),
    ),
    "jumps": (
        mp.Contract("call", 100, 1, knock_in_above=110, rebate=1),
        mp.Merton(
            spot=100,
            rate=0.03,
            vol=0.2,
            jump_rate=1,
            jump_mean=0,
            jump_vol=0.1,
            proportional_dividends=[(0.5, 0.02)],
        ),
    ),
    "expired": (mp.Contract("call", 90, 0), mp.BlackScholes(spot=100, rate=0, vol=0.2)),
}


@pytest.mark.sampled
@pytest.mark.parametrize("name", CASES)
def test_a_round_trip(tmp_path, name):
    result = mp.price(*CASES[name], tol=0.01, solver=mp.Solver("pint"))
    mp.save(result, tmp_path / "result")
    np.testing.assert_equal(asdict(mp.load(tmp_path / "result")), asdict(result))
    assert [path.name for path in tmp_path.iterdir()] == ["result"]
    if result.surface:
        mp.plot(result, tmp_path / "picture.png")
        assert imread(tmp_path / "picture.png").std() > 0.05


def test_a_picture_has_the_panels_that_say_something_and_legends_beside_them():
    def titles(contract, model):
        figure = mp.plot(mp.price(contract, model, tol=0.01))
        figure.draw_without_rendering()
        legends = [
            axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()
        ]
        assert not any(box.overlaps(axes.bbox) for box in legends for axes in figure.axes)
        return {axes.get_title() for axes in figure.axes}

    heston = CASES["bermudan"][1]
    assert titles(mp.Contract("put", 10, 1), heston) >= {
        "Exercise boundary",
        "Exercise region today",
    }
    assert not any("Exercise" in title for title in titles(mp.Contract("call", 10, 1), heston))


def test_round_off_is_not_magnified_and_each_window_converges_on_its_own_line():
    def panels(*arguments, **settings):
        figure = mp.plot(mp.price(*arguments, **settings))
        return {axes.get_title(): axes for axes in figure.axes}

    model = mp.BlackScholes(spot=100, rate=0.03, vol=0.15)
    assert np.ptp(panels(mp.Contract("call", 50, 0.01), model)["Delta"].get_ylim()) >= 0.019
    put = panels(mp.Contract("put", 100, 1), model, solver=mp.Solver("pint"))
    for title in ("Convergence of the grids", "Convergence on the finest grid"):
        assert all(np.diff(put[title].lines[0].get_ydata()) < 0)


def test_numpy_opens_what_the_command_line_saves(tmp_path):
    printed = run_json(
        f"price {PUT} --vol 0.15 --output {tmp_path}/r.npz --plot {tmp_path}/r.svg", ranks=2
    )
    with np.load(tmp_path / "r.npz", allow_pickle=False) as archive:
        assert archive["format_version"] == 1
        assert json.loads(str(archive["result"])) == printed
        assert np.interp(100, archive["surface_spot"], archive["surface_value"]) == pytest.approx(
            printed["price"], abs=2e-3
        )
    assert "Exercise boundary" in (tmp_path / "r.svg").read_text()


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    path, result = tmp_path / "r.npz", mp.price(*CASES["expired"])
    mp.save(result, path)

    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(mp.InputError, match="No space left"):
        mp.save(result, path)
    assert mp.load(path).price == 10
    assert list(tmp_path.iterdir()) == [path]


def test_other_files_are_refused_by_name(tmp_path):
    mp.save(mp.price(*CASES["curves"]), tmp_path / "good")
    data = (tmp_path / "good").read_bytes()
    for name, content in {
        "short": data[:-99],
        "flipped": data[:5000] + b"!!" + data[5002:],
        "empty": b"",
        "text": b"a,b",
    }.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(mp.InputError, match=f"{name} is damaged"):
            mp.load(tmp_path / name)
    np.savez(tmp_path / "future.npz", format_version=99)
    with pytest.raises(mp.InputError, match="format version 99"):
        mp.load(tmp_path / "future.npz")


def test_an_array_under_a_function_for_the_volatility_opens(tmp_path):
    model = mp.LocalVol(spot=100, rate=0.03, vol_surface=lambda t, s: 0.2 + 0 * s)
    result = mp.price(mp.Contract("put", [90, 100], 0.5), model, tol=0.05)
    mp.save(result, tmp_path / "array.npz")
    loaded = mp.load(tmp_path / "array.npz")
    assert loaded.price.tolist() == result.price.tolist()
    with pytest.raises(mp.InputError, match="vol_surface"):
        mp.price(loaded.contract, loaded.model)


def test_a_result_of_format_1_opens():
    result = mp.load(ROOT / "tests/data/stored/result-1.npz")
    assert result.model == mp.BlackScholes(
        spot=100, rate=mp.Curve([0.5, 1], [0.03, 0.03]), vol=0.15
    )
    assert result.price == pytest.approx(4.8206438, abs=result.error_estimate)
    assert result.boundary.below[0] == pytest.approx(83.8, abs=0.3)
    assert result.surface.value.shape == result.surface.spot.shape
    assert result.levels[-1].residuals


@pytest.mark.parametrize(
    ("name", "price", "model"),
    [
        ("local-vol", 9.421433, "local-vol"),
        ("basket", 2.978233, "multi-asset"),
        ("bates", 8.281936, "bates"),
    ],
)
def test_a_result_of_the_second_release_opens_whole(name, price, model, tmp_path):
    path = ROOT / f"tests/data/stored/72059f4/{name}.npz"
    result = mp.load(path)
    assert (result.price, result.model.name) == (pytest.approx(price, abs=1e-6), model)
    assert mp.price(result.contract, result.model, tol=5e-3).price == pytest.approx(price, rel=0.02)
    assert mp.plot(result).axes
    mp.save(result, tmp_path / "again.npz")
    before, after = np.load(path), np.load(tmp_path / "again.npz")
    for key in before.keys() - {"inputs", "result"}:
        np.testing.assert_array_equal(after[key], before[key])
    old, new = (json.loads(str(each["result"])) for each in (before, after))
    for old_level, new_level in zip(old.pop("levels"), new.pop("levels"), strict=True):
        assert old_level.items() <= new_level.items()
    assert old == new


@pytest.mark.parametrize("name", ["study-1", "72059f4/study"])
def test_a_released_study_opens(tmp_path, name):
    for path in (ROOT / "tests/data/stored" / name).iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    assert "2 x 1" in run(f"scaling report --directory {tmp_path}").stdout


def test_a_journal_of_the_second_release_gives_its_rows(tmp_path):
    stored = ROOT / "tests/data/stored/72059f4"
    (tmp_path / "prices.csv.journal").write_bytes((stored / "prices.csv.journal").read_bytes())
    mp.price_book(stored / "book.csv", output=tmp_path / "prices.csv")
    assert ",4.820630798084182," in (tmp_path / "prices.csv").read_text()


def test_every_kind_of_file_names_the_version_that_wrote_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(f"price {PUT} --vol 0.15 --output result.npz --record run.json --checkpoint state")
    quotes = {"payoff": "put", "strike": [90, 100], "maturity": 1, "price": [1.9, 5.4]}
    mp.save(mp.calibrate(quotes, "bs", spot=100, rate=0.03), "fit.json")
    with ExitStack() as stack:
        Journal(tmp_path / "book.csv", stack)
    assert np.load("result.npz")["mpipint"] == mp.__version__
    for name in ("run.json", "state", "fit.json", "book.csv.journal"):
        assert f'"mpipint": "{mp.__version__}"'.encode() in (tmp_path / name).read_bytes()
    assert run("--version").stdout == f"mpipint {mp.__version__}\n"


def test_a_closed_pipe_does_not_cost_the_file(tmp_path):
    command = command_line(f"price {PUT} --vol 0.15 --output {tmp_path / 'r.npz'}")
    with subprocess.Popen(command, env=CHILD, stdout=subprocess.PIPE) as job:
        job.stdout.close()
    assert mp.load(tmp_path / "r.npz").price == pytest.approx(4.8206438, abs=1e-3)


def test_a_pickle_of_a_class_that_has_moved():
    """As release 72059f4 wrote them."""
    vol = pickle.loads(b"cmpipint.market.implied\nImpliedVol\n(F0.2\nF1e-05\ntR.")
    assert (vol, vol.error) == (0.2, 1e-5)
    assert pickle.loads(b"cmpipint.market.calibrated\nCalibration\n.") is mp.Calibration
