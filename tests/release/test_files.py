"""What a release wrote opens, whole, in every later one. All of the data are simulated."""

import csv
import hashlib
import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fitters
from tests.release import usage
from tests.release.surface import read_json
from timing3body import __version__
from timing3body.parfile import read_par

PARS = [
    pytest.param(folder / name, meaning, id=f"{folder.name}-{name}")
    for folder in usage.RELEASES
    for name, meaning in read_json(folder / "expected.json")["pars"].items()
]
MOST_REPLAYED = 3  # a later version may check a journal by running a few of its trials again


def records_with(name):
    return pytest.mark.parametrize("folder", usage.having(name), ids=lambda folder: folder.name)


def assert_means(path, meaning):
    today = usage.read_back(path)
    for key in ("pulsar", "settings", "free"):
        assert today[key] == meaning[key]
    for keyword, value in meaning["values"].items():
        assert_allclose(today["values"][keyword], value, rtol=1e-14, atol=0, err_msg=keyword)
    assert_allclose(today["delay_s"], meaning["delay_s"], rtol=0, atol=1e-9)


def words(text):
    return [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]


def same_word(old, new):
    try:
        return abs(float(new) - float(old)) <= 1e-14 * abs(float(old))
    except ValueError:
        return old == new


@pytest.mark.parametrize(("path", "meaning"), PARS)
def test_a_par_file_gives_the_same_values_flags_and_delays(path, meaning):
    assert_means(path, meaning)


@pytest.mark.parametrize(("path", "meaning"), PARS)
def test_a_par_file_loses_no_line_when_written_again(path, meaning, tmp_path):
    text = read_par(path).text()
    for old in words(path.read_text()):
        if len(old) == 4 and old[2] == "1":
            old = old[:3]  # an uncertainty belongs to the fit, not to the model
        assert any(len(new) >= len(old) and all(map(same_word, old, new)) for new in words(text)), (
            old
        )
    (tmp_path / path.name).write_text(text)
    assert_means(tmp_path / path.name, meaning)


@pytest.mark.parametrize(("path", "meaning"), PARS)
def test_a_par_file_and_its_noise_still_fit_their_data(path, meaning):
    data = usage.load(path.parent, path.name)
    fit = fitters.fit(data, start=data.par.system, stated_noise=True)
    assert data.simulated and fit.dof == meaning["dof"]
    assert_allclose(fit.chi2, meaning["chi2"], rtol=0, atol=0.05)


def assert_same_types(old, new, path):
    """`null` may stand for any value, and a list may have any length.

    Which keys must stay is for `test_surface.py` to say.
    """
    if old is None or new is None:
        return
    assert type(old) is type(new) or {type(old), type(new)} == {int, float}, path
    if isinstance(old, dict):
        for key in old.keys() & new.keys():
            assert_same_types(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list):
        for old_item, new_item in zip(old, new, strict=False):
            assert_same_types(old_item, new_item, f"{path}[]")


def test_a_json_result_means_what_it_meant(release):
    old = read_json(release / "fit.json")
    fit = fitters.fit(usage.load(release), "malhotra", fit_noise=True)
    new = json.loads(json.dumps(fit.to_dict()))
    assert_same_types(old, new, "fit")
    for key in ("format_version", "dynamics", "simulated", "converged", "n_toas", "dof"):
        assert new[key] == old[key]
    assert_allclose(new["wrms_us"], old["wrms_us"], rtol=0.01)
    for keyword, then in old["parameters"].items():
        now = new["parameters"][keyword]
        assert now["unit"] == then["unit"]
        assert abs(now["value"] - then["value"]) < 0.1 * then["error"], keyword
        assert_allclose(now["error"], then["error"], rtol=0.1, err_msg=keyword)


def test_a_chain_is_read_whole(release, tmp_path):
    path = usage.unpack_chain(release, tmp_path)
    head, *lines = path.read_text().splitlines()
    header, (columns, *rows) = json.loads(head.removeprefix("#")), csv.reader(lines)
    values = np.array(rows, float).reshape(usage.CHAIN_STEPS, header["walkers"], len(columns))
    chain = fitters.read_chain(path)
    assert header.items() <= chain.header.items()
    assert list(chain.columns) == columns
    assert_array_equal(chain.values, values)
    assert_array_equal(chain["MRATIO"], values[..., columns.index("MRATIO")])


def test_a_chain_gives_the_same_intervals(release, tmp_path):
    path = usage.unpack_chain(release, tmp_path)
    posterior = usage.sample(release, path, usage.CHAIN_STEPS)
    for name, interval in read_json(release / "expected.json")["posterior"].items():
        today = posterior.parameters[name]
        assert_allclose([today.median, today.low, today.high], interval, rtol=1e-14, err_msg=name)


@pytest.mark.parametrize(
    ("folder", "name", "sample"),
    [
        pytest.param(folder, name, sample, id=f"{folder.name}-{name}")
        for name, sample in {
            "chain.csv": usage.sample,
            "noise-chain.csv": usage.sample_with_noise,
            "toa-chain.csv": usage.sample_toas,
        }.items()
        for folder in usage.having(f"{name}.xz")
    ],
)
def test_a_chain_resumes(folder, name, sample, tmp_path):
    path = usage.unpack_chain(folder, tmp_path, name)
    steps, old = usage.CHAIN_STEPS, fitters.read_chain(path)
    rows = path.read_bytes().partition(b"\n")[2]  # a later version may add to the header
    sample(folder, path, 2 * steps)
    assert path.read_bytes().partition(b"\n")[2].startswith(rows)
    new = fitters.read_chain(path)
    assert new.values.shape == (2 * steps, *old.values.shape[1:])
    # The walkers move on, and in the same posterior: the sampler's coordinates and the density's
    # constant mean what they did.
    assert (new.values[-1] != old.values[-1]).any(axis=-1).mean() > 0.8
    for column in old.columns:
        before, after = old[column], new[column][steps:]
        assert abs(after.mean() - before.mean()) <= before.std(), column
        assert 0.5 * before.std() <= after.std() <= 2 * before.std(), column


@records_with("out")
def test_numbered_toas_fit_as_they_did_and_their_folder_is_taken_over(folder, tmp_path):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    fit = fitters.fit(fitters.load(folder / "out" / "fit.par", folder / "out" / "numbered.tim"))
    assert_allclose(fit.chi2, read_json(out / "fit.json")["chi2"], rtol=0, atol=0.05)
    # The manifest says which files are the last run's, so that the next one clears only those.
    (out / "mine.txt").write_text("kept")
    fitters.predict(folder / "start.par", usage.MJD).save(out)
    assert (out / "mine.txt").exists() and not (out / "numbered.tim").exists()


def test_an_interrupted_run_of_trials_resumes(release, tmp_path, monkeypatch):
    expected = read_json(release / "expected.json")["trials"]
    assert expected["finished"] > MOST_REPLAYED
    shutil.copytree(release / "trials", tmp_path / "trials")
    monkeypatch.setenv("TIMING3BODY_CACHE", str(tmp_path))
    executor = usage.CountingExecutor()
    resumed = usage.run_trials(release, executor).to_dict()["trials"]
    missing = usage.TRIALS - expected["finished"]
    assert missing <= executor.trials <= missing + MOST_REPLAYED
    for now, then in zip(resumed, expected["unbroken"], strict=True):
        for key in ("count", "failed", "power"):
            assert now[key] == then[key]
        for new, old in zip(now["masses"], then["masses"], strict=True):
            for key in ("mean", "scatter"):
                assert_allclose(new[key], old[key], rtol=0, atol=0.01 * old["scatter"])


@pytest.mark.slow
def test_a_chain_in_the_cache_is_found_again(release, tmp_path, monkeypatch):
    monkeypatch.setenv("TIMING3BODY_CACHE", str(tmp_path))
    (tmp_path / "chains").mkdir()
    path = usage.unpack_chain(release, tmp_path)
    old = fitters.read_chain(path)
    path = path.rename(tmp_path / "chains" / f"{old.header['key']}.csv")
    usage.sample(release, None, 2 * usage.CHAIN_STEPS)
    assert list(path.parent.glob("*.csv")) == [path]
    new = fitters.read_chain(path).values
    assert len(new) == 2 * usage.CHAIN_STEPS
    assert_array_equal(new[: usage.CHAIN_STEPS], old.values)


@records_with("schedule.csv")
def test_a_schedule_gives_the_same_toas_and_forecast(folder):
    then = read_json(folder / "expected.json")["schedule"]
    now = usage.read_schedule(folder, folder / "schedule.csv")
    assert len(then["mjd"]) == len((folder / "schedule.csv").read_text().splitlines()) - 1
    assert_allclose(now["mjd"], then["mjd"], rtol=0, atol=1e-7)
    assert now["sigma_us"] == then["sigma_us"]
    assert now["detect_years"] == pytest.approx(then["detect_years"], rel=0.01)


@records_with("distant")
def test_the_sample_and_the_par_files_of_distant_mean_what_they_meant(folder, tmp_path):
    expected = read_json(folder / "expected.json")["distant"]
    assert "distant.par" in expected["pars"]
    for name, meaning in expected["pars"].items():
        assert_means(folder / "distant" / name, meaning)
    path = usage.unpack_chain(folder, tmp_path, "distant/sample.csv")
    columns, *rows = csv.reader(path.read_text().splitlines()[1:])
    sample = fitters.read_chain(path)
    assert list(sample.columns) == columns
    assert_array_equal(sample.values[0], np.array(rows, float))
    now, then = usage.forecast_period(folder, path).to_dict(), expected["forecast"]
    for key in ("years", "period"):
        assert_allclose(now["chance"][key], then["chance"][key], rtol=0, atol=0.01)


def first_survey_key(parts):
    hashes = b"".join(hashlib.sha256(part.encode()).digest() for part in parts)
    return hashlib.sha256(b"0.1.0" + hashes).hexdigest()[:40]


def move_survey(source, target, recorded, inputs):
    """Copy stored rows as the release would have written them for files in the folder `inputs`."""
    changes = {recorded["folder"]: str(inputs)}
    for key, parts in recorded["hashed"].items():
        assert first_survey_key(parts) == key
        moved = first_survey_key(part.replace(recorded["folder"], str(inputs)) for part in parts)
        changes |= {key: moved, f"_{key[:8]}": f"_{moved[:8]}"}

    def changed(text):
        for old, new in changes.items():
            text = text.replace(old, new)
        return text

    for row in source.glob("*/row.json"):
        place = shutil.copytree(row.parent, target / changed(row.parent.name))
        (place / "row.json").write_text(changed(row.read_text()))
        for name in read_json(row)["report"]:
            (place / name).touch()  # the record leaves out the plots and the page
    return json.loads(changed(json.dumps(recorded["pulsars"])))


@records_with("survey")
@pytest.mark.parametrize("kept_in", ["out", "cache"])
def test_a_survey_resumes_with_all_its_rows(folder, kept_in, tmp_path, monkeypatch):
    monkeypatch.setenv("TIMING3BODY_CACHE", str(tmp_path / "cache"))
    pairs = usage.lay_out_survey(folder, tmp_path / "pairs")
    store = tmp_path / {"out": "out/pulsars", "cache": "cache/surveys"}[kept_in]
    recorded = read_json(folder / "expected.json")["survey"]
    then = move_survey(folder / "survey" / kept_in, store, recorded, pairs.parent)
    rows = {path: path.read_bytes() for path in store.glob("*/row.json")}
    assert len(rows) == len(usage.SURVEYED) and any(row["companions"] for row in then)

    out = ("--out", tmp_path / "out") if kept_in == "out" else ()
    now, _ = usage.run("survey", pairs, *usage.SURVEY_OPTIONS, *out)
    assert {path: path.read_bytes() for path in store.glob("*/row.json")} == rows
    for new, old in zip(now["pulsars"], then, strict=True):
        assert (old if out else old | {"report": None}).items() <= new.items()
    # Results change between versions, so the user must hear that these are old ones.
    version = json.loads(next(iter(rows.values()))).get("version", "0.1.0")
    assert (version != __version__) == any(version in text for text in now["warnings"])
