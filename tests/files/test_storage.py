import inspect
import json
import os
import pickle
import re
from pathlib import Path

import control
import numpy as np
import pytest

import wlq
from tests.designs import (
    behaviour,
    controls,
    designs,
    guarded_designs,
    loop_designs,
    rig_designs,
    trusted_designs,
    tuned_designs,
)
from tests.helpers import cart, swell

KEPT = Path(__file__).parent / "stored"
NAMES = [path.stem for path in sorted((KEPT / "version-1").glob("*.json"))]
ADDED = [path.stem for path in sorted((KEPT / "version-2").glob("*.json"))]
TUNED = [path.stem for path in sorted((KEPT / "version-3").glob("*.json"))]
TRUSTED = [path.stem for path in sorted((KEPT / "version-4").glob("*.json"))]
LOOPS = [path.stem for path in sorted((KEPT / "version-5").glob("*.json"))]
GUARDED = [path.stem for path in sorted((KEPT / "version-6").glob("*.json"))]


def assert_same(ours, theirs, place="thing"):
    """Walk two objects, and require every array and number in them to be identical."""
    assert type(ours) is type(theirs) or np.isscalar(ours), place
    if isinstance(ours, np.ndarray):
        assert ours.shape == theirs.shape, place
        assert np.array_equal(ours, theirs, equal_nan=True), place
    elif isinstance(ours, tuple | list):
        for i, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{place}[{i}]")
    elif type(ours).__module__.startswith("wlq"):
        for key in vars(ours).keys() - {"_plant", "_corrector"}:
            assert_same(getattr(ours, key), getattr(theirs, key), f"{place}.{key}")
    else:
        assert ours == theirs, place


@pytest.mark.slow
def test_a_file_of_each_kind_is_kept():
    assert sorted(NAMES) == sorted(designs())
    assert sorted(ADDED) == sorted(rig_designs())
    assert sorted(TUNED) == sorted(tuned_designs())
    assert sorted(TRUSTED) == sorted(trusted_designs())
    assert sorted(LOOPS) == sorted(loop_designs())
    assert sorted(GUARDED) == sorted(guarded_designs())


@pytest.mark.parametrize("name", NAMES)
def test_everything_comes_back_bit_for_bit(name, tmp_path):
    thing = designs()[name]
    wlq.save(thing, tmp_path / "a.json")
    loaded = wlq.load(tmp_path / "a.json")
    assert_same(loaded, thing)
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    if name != "system":
        pair = [each.controller if "solution" in name else each for each in (loaded, thing)]
        assert np.array_equal(controls(pair[0])[0], controls(pair[1])[0])


@pytest.mark.parametrize("name", NAMES)
def test_files_of_version_one_keep_opening(name):
    """These files, and what they did when they were written, must never be changed."""
    thing = wlq.load(KEPT / "version-1" / f"{name}.json")
    expected = json.loads((KEPT / "version-1-results.json").read_text())[name]
    if name == "system":
        assert thing.A.ravel().tolist() == expected["A"]
        return
    if "solution" in name:
        assert thing.guaranteed_cost == expected["guarantee"]
        again = thing.problem.worst_case(thing.controller, radius=thing.radius)
        assert again.guaranteed_cost == pytest.approx(expected["guarantee"], rel=1e-8)
        thing = thing.controller
    if name == "limited-controller":
        # Each step uses the whole rate of 2. The record has one processor's rounding on top.
        exact = [-2, 0, -2, 0]
        assert (
            controls(thing)[0].ravel().tolist() == exact == list(np.round(expected["controls"], 10))
        )
        return
    assert controls(thing)[0].ravel() == pytest.approx(expected["controls"], rel=1e-9)


@pytest.mark.parametrize("name", ADDED + TUNED + TRUSTED + LOOPS + GUARDED)
@pytest.mark.slow
def test_files_of_later_versions_keep_opening(name):
    """These files, and what they did before they were written, must never be changed."""
    (path,) = KEPT.glob(f"version-*/{name}.json")
    version = path.parent.name
    expected = json.loads((KEPT / f"{version}-results.json").read_text())[name]
    assert behaviour(wlq.load(path)) == pytest.approx(expected, rel=1e-7, abs=1e-9)


def answers(thing):
    """Return what each public attribute gives, and each method that needs no argument."""
    found = {"str": str(thing), "repr": repr(thing)}
    for name in (name for name in dir(thing) if name[0] != "_"):
        try:
            value = getattr(thing, name)
            value = value() if inspect.ismethod(value) else value
        except (TypeError, wlq.WlqError) as error:
            value = str(error)
        if name.startswith("plot") and not isinstance(value, str):
            value = [line.get_ydata() for ax in np.ravel(value) for line in ax.lines]
        if isinstance(value, control.InputOutputSystem):
            linear = control.ssdata(value) if isinstance(value, control.StateSpace) else ()
            value = value.input_labels, value.output_labels, value.nstates, linear
        with np.printoptions(precision=7, suppress=True, threshold=10**6):
            found[name] = re.sub(r"(\.\d{7})\d+", r"\1", str(value))
    return found


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", NAMES + ADDED + TUNED + TRUSTED + LOOPS + GUARDED)
@pytest.mark.slow
def test_every_method_of_a_loaded_thing_gives_what_the_fresh_ones_does(name, tmp_path):
    earlier = designs() | rig_designs() | tuned_designs() | trusted_designs() | loop_designs()
    fresh = (earlier | guarded_designs())[name]
    wlq.save(fresh, tmp_path / "a.json")
    loaded = wlq.load(tmp_path / "a.json")
    assert answers(loaded) == answers(fresh)
    if name in NAMES:
        return
    assert behaviour(loaded) == pytest.approx(behaviour(fresh), rel=1e-10)
    if isinstance(fresh, wlq.Solution):
        plant = fresh.problem.system
        limits = {plant.control_labels[0]: 7, plant.output_labels[0]: (None, 20.5)}
        ours, theirs = (behaviour(each.with_limits(limits)) for each in (loaded, fresh))
        assert ours == pytest.approx(theirs, rel=1e-8)


@pytest.mark.parametrize("name", ["model-solution", "model-limited", "offset-free-solution"])
@pytest.mark.slow
def test_an_edited_file_loads_or_is_refused_with_a_message(name, tmp_path):
    fields = json.loads((KEPT / "version-2" / f"{name}.json").read_text())
    del fields["checksum"]
    text, refused = json.dumps(fields), 0
    for *parents, key in places(fields):
        for damage in ("a", [[1e300, 0]], 10**9, -1, None, []):
            edited = part = json.loads(text)
            for parent in parents:
                part = part[parent]
            part[key] = damage
            (tmp_path / "a.json").write_text(json.dumps(edited))
            try:
                wlq.load(tmp_path / "a.json")
            except wlq.InputError:
                refused += 1
    assert refused > 4 * len([*places(fields)])


@pytest.mark.filterwarnings("ignore::wlq.DriftWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: wlq.examples.ieee39(None).solve(radius=0.1),
        lambda: wlq.examples.ieee39(3).solve(radius=0.1),
        lambda: wlq.design(cart(), 1, 1, np.random.default_rng(0).normal(size=50), seed=0),
        lambda: wlq.design(cart(), 1, 1, np.ones(50), memory=2),
        lambda: wlq.design(cart(), 1, 1, wlq.Table(swell(60)[:, None], [0], "log", [20]), memory=1),
        lambda: designs()["plain-solution"].with_limits({"u[0]": 9}),
        lambda: wlq.design(cart([[1, 1]]), 1, 1, swell(99), seed=0).with_limits({"y[0]": 9}),
        lambda: wlq.DynamicController(
            cart([[1, 0]]), wlq.Controller(wlq.System.from_matrices(1, 1, dt=0.1), 1).statespace
        ),
    ],
)
@pytest.mark.slow
def test_the_corners_come_back_too(make, tmp_path):
    thing = make()
    wlq.save(thing, tmp_path / "a.json")
    assert_same(wlq.load(tmp_path / "a.json"), thing)


def test_a_loaded_solution_takes_limits():
    loaded = wlq.load(KEPT / "version-1" / "memory-solution.json")
    limited = loaded.with_limits({"u[0]": 3, "x[0]": (None, 2)}, rates={"u[0]": 2}, horizon=5)
    kept = wlq.load(KEPT / "version-1" / "limited-controller.json")
    assert controls(limited)[0] == pytest.approx(controls(kept)[0])


def test_another_layout_or_encoding_is_the_same_file(tmp_path):
    fields = json.loads((KEPT / "version-1" / "memory-solution.json").read_text())
    for encoding in ("utf-8-sig", "utf-16"):
        text = json.dumps(fields, indent=1, sort_keys=True).replace(".0,", ",")
        (tmp_path / "a.json").write_text(text, encoding, newline="\r\n")
        assert wlq.load(tmp_path / "a.json").guaranteed_cost == fields["guaranteed_cost"]


def places(value, path=()):
    for key, item in value.items():
        yield (*path, key)
        if isinstance(item, dict):
            yield from places(item, (*path, key))


@pytest.mark.parametrize("name", ["memory-solution", "varying-solution", "limited-controller"])
@pytest.mark.slow
def test_no_damage_to_a_field_goes_unnoticed_or_unexplained(name, tmp_path):
    text = (KEPT / "version-1" / f"{name}.json").read_text()
    for *parents, key in places(json.loads(text)):
        for damage in ("__import__('os')", [[1e300, {}]], 10**9, None, []):
            fields = part = json.loads(text)
            for parent in parents:
                part = part[parent]
            if part[key] != damage:
                part[key] = damage
                (tmp_path / "a.json").write_text(json.dumps(fields))
                with pytest.raises(wlq.InputError, match=r"a\.json"):
                    wlq.load(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: b"", "not JSON"),
        (lambda text: text.replace(b'"version": 1', b'"version": 99'), "newer wlq"),
        (lambda text: text.replace(b'"dt": 0.1', b'"dt": 0.2'), "changed after it was saved"),
        (lambda text: text.replace(b'"K"', b'"k"'), "K is missing"),
        (lambda text: b'{"name": "package"}', "not a file from wlq.save"),
        (lambda text: b"[" * 100_000, "not a file from wlq.save"),
        (lambda text: pickle.dumps(cart()), "not a file from wlq.save"),
    ],
)
def test_bad_files(change, message, tmp_path):
    (tmp_path / "a").write_bytes(
        change((KEPT / "version-1" / "plain-controller.json").read_bytes())
    )
    with pytest.raises(wlq.InputError, match=message):
        wlq.load(tmp_path / "a")


def test_a_file_that_is_too_large_or_absent(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(2**29)
    for name, message in (
        ("big", "limit of 256 MiB"),
        ("absent", "cannot be read"),
        ("", "a folder"),
    ):
        with pytest.raises(wlq.InputError, match=message):
            wlq.load(tmp_path / name)


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    for thing, message in ((cart(), "No space left"), ("text", "expected a System")):
        with pytest.raises(wlq.InputError, match=message):
            wlq.save(thing, tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_long_log_is_written_in_pieces_that_join_up(tmp_path):
    samples = np.random.default_rng(0).normal(size=(25_001, 2))
    solution = wlq.examples.double_integrator(horizon=None).with_samples(samples).solve(radius=0.1)
    wlq.save(solution, tmp_path / "long.json")
    assert np.array_equal(wlq.load(tmp_path / "long.json").problem.samples, samples)
