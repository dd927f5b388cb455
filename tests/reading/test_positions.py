"""Positions as people record them."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.cli import main
from tests.reading.files import OPTIONS, assert_same, csv, field, read, said

RNG = np.random.default_rng(0)
WAYS = {
    "metres": lambda n: 1.5 * n,
    "from an origin": lambda n: 5_712_345.25 + 0.75 * n,
    "thirds, rounded": lambda n: (n / 3).round(2),
    "tens": lambda n: 10 * n,
    "twos": lambda n: 2 * n,
    "counting down": lambda n: -2.5 * n,
    "measured": lambda n: (3 * n + RNG.normal(0, 0.05, len(n))).round(3),
    "measured in cm": lambda n: (300 * n + RNG.normal(0, 4, len(n))).round(),
    "R12": lambda n: [f"R{v + 7}" for v in n],
    "Range 3": lambda n: [f"Range {v:02}" for v in n],
    "with a unit": lambda n: [f"{1.5 * v} m" for v in n],
    "past Z": lambda n: np.array(["X", "Y", "Z", "AA", "AB", "AC", "AD", "AE"])[n - 1],
    "doubled": lambda n: np.array(["X", "Y", "Z", "AA", "BB", "CC", "DD", "EE"])[n - 1],
    "Roman": lambda n: np.array(["I", "II", "III", "IV", "V", "VI", "VII", "VIII"])[n - 1],
}
GAPPED = field(5, 8).query("col != 4 and row != 3").drop(index=[0, 12])


@pytest.mark.parametrize("rule", ["rook", "queen", "row"])
@pytest.mark.parametrize("way", WAYS)
def test_any_regular_grid_is_read_and_a_gap_stays_a_gap(tmp_path, way, rule):
    for plots in (field(), GAPPED):
        spelt = plots.assign(row=WAYS[way](plots["row"]), col=WAYS[way](plots["col"]))
        trial = read(tmp_path, spelt, neighbours=rule)
        assert_same(trial, plots, neighbours=rule)
        assert "was read as" in said(trial)


def test_an_alley_of_any_width_is_a_gap(tmp_path):
    plots = field().assign(
        row=lambda d: 6 * d["row"], col=lambda d: 1.5 * d["col"] + (d["col"] > 3) / 2
    )
    trial = read(tmp_path, plots)
    assert_same(trial, field().assign(col=lambda d: d["col"] + (d["col"] > 3)))
    assert "step of 6." in said(trial) and "step of 1.5. No links cross its 1 wider gap" in said(
        trial
    )


def test_each_site_has_its_own_step(tmp_path):
    sites = pd.concat([field().assign(site=name) for name in "ABC"], ignore_index=True)
    size = sites["site"].map({"A": 1, "B": 3.5, "C": 10})
    trial = read(
        tmp_path, sites.assign(row=sites["row"] * size, col=sites["col"] * size), group="site"
    )
    assert_same(trial, sites, group="site")
    assert "1 in A, 3.5 in B and 10 in C" in said(trial)


@pytest.mark.parametrize("col", [lambda c: 2 * c, lambda c: 3 * c - 2], ids=["2, 4, 6", "1, 4, 7"])
def test_counted_plots_with_others_between_them_stay_apart(tmp_path, col):
    plots = field().assign(col=lambda d: col(d["col"]))
    trial = read(tmp_path, plots)
    assert_same(trial, field(), neighbours="col")
    assert 'neighbours from one "col" to the next' in said(trial)
    assert_same(read(tmp_path, plots, step=(1, col(2) - col(1))), field())


def test_a_group_with_no_links_in_one_direction_is_noted(tmp_path):
    sites = pd.concat(
        [field().assign(site="A"), field().assign(site="B", col=lambda d: 2 * d["col"])]
    )
    assert 'in site B are neighbours from one "col"' in said(read(tmp_path, sites, group="site"))
    numbered = field().assign(col=lambda d: 100 * d["row"] + d["col"])
    assert 'neighbours from one "row"' in said(read(tmp_path, numbered))
    assert not read(tmp_path, field(1, 12)).notes


@pytest.mark.parametrize("seed", range(10))
def test_scattered_plots_are_no_grid(tmp_path, seed):
    row, col = np.random.default_rng(seed).uniform(0, 50, (2, 24)).round(2)
    with pytest.raises(sagm.InputError, match="knn:4"):
        read(tmp_path, field().assign(row=row, col=col))


def straight_lines(lat, lon):
    """Between points on the WGS84 ellipsoid, through their Cartesian coordinates."""
    lat, lon = np.radians([lat, lon])
    a, b = 6_378_137.0, 6_356_752.314245
    normal = a**2 / np.hypot(a * np.cos(lat), b * np.sin(lat))
    ring, up = normal * np.cos(lat), normal * (b / a) ** 2 * np.sin(lat)
    points = np.column_stack([ring * np.cos(lon), ring * np.sin(lon), up])
    return np.linalg.norm(points[:, None] - points, axis=2)


@pytest.mark.parametrize(("lat", "lon"), [(65, 10), (-41, 179.9998), (52, -1)])
@pytest.mark.parametrize(
    "options",
    [
        {"row": "latitude", "col": "longitude"},
        {"row": "GPS_Lon", "col": "GPS_Lat"},
        {"row": "y", "col": "x"},
        {"row": "first", "col": "second", "degrees": True},
    ],
    ids=str,
)
def test_degrees_give_true_distances(tmp_path, lat, lon, options):
    lats, lons = np.random.default_rng(1).uniform(0, 4e-4, (2, 24)) + np.array([[lat], [lon]])
    lons = (lons + 180) % 360 - 180
    plots = field().assign(**dict.fromkeys(["latitude", "GPS_Lat", "y", "first"], lats))
    plots = plots.assign(**dict.fromkeys(["longitude", "GPS_Lon", "x", "second"], lons))
    distance = straight_lines(lats, lons)
    trial = read(tmp_path, plots, neighbours="radius:12", **options)
    np.testing.assert_array_equal(trial.links.toarray(), (distance > 0) & (distance < 12))


def test_a_grid_in_degrees(tmp_path):
    north, east = 3 * field()["row"] / 111_412.3, 3 * field()["col"] / (2 * 55_800.0)
    plots = field().assign(lat=(60 + north).round(8), lon=(10 + 2 * east).round(8))
    for rule in ("rook", "knn:4"):
        assert_same(
            read(tmp_path, plots, row="lat", col="lon", neighbours=rule), field(), neighbours=rule
        )
    as_they_are = read(tmp_path, plots, row="lat", col="lon", neighbours="knn:1", degrees=False)
    assert (plots["col"].to_numpy()[np.array(as_they_are.links.nonzero())].std(axis=0) == 0).all()
    angles = plots.assign(
        lat=[f"60°00'{3600 * v:.4f}\"N" for v in north],
        lon=[f"10°0'{7200 * v:.4f}\"E" for v in east],
    )
    assert_same(read(tmp_path, angles, row="lat", col="lon"), field())


def test_a_fit_in_metres_is_the_fit_in_plots(tmp_path):
    metres = field(6, 8).assign(row=lambda d: 6.0 * d["row"], col=lambda d: 1.5 * d["col"])
    short = {"seed": 1, "chains": 1, "warmup": 50, "draws": 50, "retries": 0}
    fit, counted = (sagm.fit(plots, **OPTIONS, **short) for plots in (metres, field(6, 8)))
    pd.testing.assert_frame_equal(fit.effects(), counted.effects())
    fit.save(tmp_path / "fit.nc")
    assert sagm.load(tmp_path / "fit.nc").soil()["col"].max() == 12


def test_check_draws_the_field(tmp_path, capsys):
    (tmp_path / "plots.csv").write_text(csv(field(3, 4).drop(index=[1, 4])))
    command = [
        "check",
        str(tmp_path / "plots.csv"),
        "--traits",
        "height,mass",
        "--category",
        "crop",
    ]
    command += ["--row", "row", "--col", "col", "--map", str(tmp_path / "field.png")]
    assert main(command) == 0
    assert "\n  o . O P\n  . O P O\n  O P O P\n" in capsys.readouterr().out
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")
    assert main(command) == 2 and main([*command, "--overwrite"]) == 0


def test_the_douglas_firs_are_a_grid(shared):
    path = shared("data/breedr_douglas.csv")
    trial = sagm.read_trial(path, "C13", row="y", col="x", group="site", missing="drop")
    plots = pd.read_csv(path).dropna(subset="x").reset_index(drop=True)
    steps = plots["site"].map({"s1": [3, 3], "s2": [3, 3.5], "s3": [3.5, 2.5]}).tolist()
    plots[["y", "x"]] = (plots[["y", "x"]] / np.array(steps)).round()
    assert_same(trial, plots, {"traits": "C13", "row": "y", "col": "x", "group": "site"})


@pytest.mark.parametrize(
    ("lat", "north", "east"), [(0, 110_574.3, 111_319.5), (45, 111_131.7, 78_846.8)]
)
def test_plots_five_metres_apart_are_within_five_metres(tmp_path, lat, north, east):
    """`north` and `east` are the tabulated lengths of a degree."""
    plots = field().assign(lat=lat + 5 * field()["row"] / north, lon=5 * field()["col"] / east)
    assert_same(
        read(tmp_path, plots.round(8), row="lat", col="lon", neighbours="radius:5"), field()
    )


def test_a_skipped_letter_is_noted(tmp_path):
    plots = field().assign(col=[list("FGHJKL")[c - 1] for c in field()["col"]])
    assert 'Column "col" skips I. That was read as a gap' in said(read(tmp_path, plots))
