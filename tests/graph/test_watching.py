"""Progress, on a terminal or to a callback, and fits on other threads."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import sagm
from sagm.runtime import progress, terminal
from tests.helpers import NO_SOIL, QUICK

SHORT = {"seed": 1, "chains": 1, "warmup": 100, "draws": 100, "retries": 1}


def test_a_callback_hears_every_stage_and_nothing_is_printed(plots, tmp_path, capsys):
    heard, stdout = [], sys.stdout

    def watch(stage, share):
        assert sys.stdout is stdout
        heard.append((stage, share))

    fit = sagm.fit(plots, **NO_SOIL, **SHORT, constraint="symmetric", progress=watch)
    with progress.shown(watch):
        sagm.write_report(fit, tmp_path / "report.html")
    for name in ("searching for modes", "sampling", "sampling, retry 1 of 1", "drawing the report"):
        assert any(stage == name and share and share < 1 for stage, share in heard), name
    shares = [share for stage, share in heard if stage == "sampling"]
    assert shares == sorted(shares) and shares[-1] == 1
    assert capsys.readouterr() == ("", "")
    fit.save(tmp_path / "fit.nc")
    assert sagm.load(tmp_path / "fit.nc").settings["progress"] is False


def test_the_terminal_shows_one_line_and_wipes_it(plots, monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_QUIET_FOR", 0)
    monkeypatch.setattr(terminal, "_REDRAWN_EVERY", 0)
    sagm.fit(plots, **NO_SOIL, **SHORT, progress=True)
    printed = capsys.readouterr()
    assert "\rsagm: sampling, 50%, about" in printed.err and "left" in printed.err
    assert not printed.out and "\n" not in printed.err and printed.err.endswith(" \r")


def test_an_error_in_the_callback_ends_the_fit_and_spoils_no_later_one(plots):
    def fail(stage, share):
        if stage == "sampling" and share:
            raise ZeroDivisionError

    first = sagm.fit(plots, **NO_SOIL, **QUICK)
    with pytest.raises(ZeroDivisionError):
        sagm.fit(plots, **NO_SOIL, **QUICK, progress=fail)
    assert sagm.fit(plots, **NO_SOIL, **QUICK).draws.equals(first.draws)


def test_fits_on_several_threads_give_what_they_give_alone(plots):
    def fit(seed):
        return sagm.fit(plots, **NO_SOIL, **QUICK | {"chains": 1, "seed": seed}).draws

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(fit, range(3)))
    assert all(draws.equals(fit(seed)) for seed, draws in enumerate(together))


def test_a_first_fit_on_another_thread_needs_no_main_guard():
    code = """if True:
        import threading, sagm
        truth, done = sagm.simulate(40, 2, seed=1), []
        fit = lambda: done.append(sagm.SAGM(truth.X, truth.W, nBurnin=50, nIter=50, chains=1,
                                            retries=0, engine="stanli", verbose=False))
        (thread := threading.Thread(target=fit)).start()
        thread.join()
        assert done
    """
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
