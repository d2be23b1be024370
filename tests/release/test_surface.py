"""What the manual and `--help` of a release showed keeps working."""

import json
from copy import deepcopy

import pytest

import fitters
from tests.release import promises, surface, usage
from tests.simulations import distant
from timing3body.parfile import read_par

# These two records list every attribute and key that existed, shown or not. Those that the manual
# showed are all in the record of e5db2fb too.
UNSELECTIVE = ("b33a1c1", "e7c6805")
SELECTIVE = [folder for folder in usage.RELEASES if folder.name not in UNSELECTIVE]
COMMANDS = [
    pytest.param(folder, name, id=f"{folder.name}-{name}")
    for folder in SELECTIVE
    for name in surface.read_json(folder / "surface.json")["files"]
]


def assert_kept(release, today, wanted=lambda place: True):
    recorded = surface.read_json(release / "surface.json")
    found = []
    for section, now in today.items():
        then = {place: entry for place, entry in recorded[section].items() if wanted(place)}
        found += [f"{section}: {problem}" for problem in surface.breaks(section, then, now)]
    assert not found, "\n".join(found)


def test_there_is_a_record():
    assert {"b33a1c1", "e7c6805", "e5db2fb"} <= {folder.name for folder in usage.RELEASES}


def test_names_and_signatures_are_kept(release):
    assert_kept(release, surface.describe_names())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return usage.results(SELECTIVE[0], tmp_path_factory.mktemp("results"))


@pytest.mark.parametrize("folder", SELECTIVE, ids=lambda folder: folder.name)
def test_results_keep_their_attributes_and_methods(folder, results):
    recorded = surface.read_json(folder / "surface.json")["attributes"]
    assert_kept(folder, surface.describe_objects(results, recorded))


def test_each_attribute_in_the_manual_exists(results):
    listed, found = promises.listed_attributes(), surface.describe_objects(results)["attributes"]
    assert "chi2" in listed["FitResult"]
    assert not surface.breaks("attributes", listed, found)


@pytest.mark.parametrize("folder", SELECTIVE, ids=lambda folder: folder.name)
def test_commands_keep_their_arguments_and_options(folder):
    assert_kept(folder, surface.describe_commands())


def events_of_a_glitch():
    data = distant.without_a_companion(0, "a glitch")
    return fitters.fit(data).to_dict()["noise_check"]["events"]


@pytest.mark.parametrize(("folder", "command"), COMMANDS)
def test_a_command_keeps_its_json_keys_and_files(folder, command, tmp_path):
    printed, out = usage.run_command(command, folder, tmp_path)
    document = deepcopy(printed)
    if command == "compare":
        # The release gave the fixed orbits an event, which was only the interaction.
        document["fits"]["keplerian"]["noise_check"]["events"] = events_of_a_glitch()
    today = surface.describe_outputs({command: (document, out)})
    assert_kept(folder, today, lambda place: place.replace("/", ".").split(".")[0] == command)
    assert document["format_version"] == 1
    if (saved := out / f"{command}.json").exists():
        assert json.loads(saved.read_text()) == printed
    if command in ("fit", "sample"):
        assert read_par(folder / "start.par").system.free <= document["parameters"].keys()


def released(data, dynamics=None, *, seed=0): ...


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda data, dynamics=None, *, clip=None, seed=0: None, True),
        (lambda data=None, dynamics=None, seed=0: None, True),
        (lambda toas, dynamics=None, *, seed=0: None, False),
        (lambda data, clip=None, dynamics=None, *, seed=0: None, False),
        (lambda data, *, dynamics=None, seed=0: None, False),
        (lambda data, /, dynamics=None, *, seed=0: None, False),
        (lambda data, dynamics=None, *, seed=1: None, False),
        (lambda data, dynamics=None, *, seed: None, False),
        (lambda data, dynamics=None, *, seed=0, clip: None, False),
    ],
)
def test_a_changed_signature_is_judged_by_its_callers(later, compatible):
    then, now = ({"fit": surface.signature(function)} for function in (released, later))
    assert (not surface.breaks("signatures", then, now)) == compatible


@pytest.mark.parametrize(
    ("section", "then", "now", "compatible"),
    [
        ("options", ["--seed:1=0"], ["--clip:1=None", "--seed:1=0"], True),
        ("options", ["--times:1"], ["--times:1=None"], True),
        ("options", ["--seed:1=0"], ["--seed:1=1"], False),
        ("options", ["--seed:1=0"], ["--seed:1=0", "--clip:1"], False),
        ("arguments", ["1"], ["1", "1=None"], True),
        ("arguments", ["1"], ["1", "1"], False),
        ("arguments", ["1", "1=None"], ["1"], False),
        ("json", ["chi2"], ["chi2", "outliers"], True),
        ("json", ["chi2", "dof"], ["chi2"], False),
    ],
)
def test_a_command_may_only_grow(section, then, now, compatible):
    assert (not surface.breaks(section, {"fit": then}, {"fit": now})) == compatible
