"""Programs and saved fits of every release keep working."""

import json
import tarfile

import numpy as np
import pandas as pd
import pytest
from members import assert_cites_what_it_lists
from released import pin

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore:Leave-one-out is rough")
ARCHIVES = sorted((pin.HERE.parent / "saved").glob("format*.tar.xz"))


def contents(archive):
    with tarfile.open(archive) as opened:
        return [name.removesuffix(".nc") for name in opened.getnames() if name.endswith(".nc")]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for archive in ARCHIVES:
        with tarfile.open(archive) as opened:
            opened.extractall(folder / archive.name, filter="data")
    return folder


def assert_as_pinned(name, fit, expected):
    assert_cites_what_it_lists(fit.methods())
    for key, table in pin.results(name, fit).items():
        found, pinned = (pd.DataFrame(**each) for each in (table, expected[key]))
        pd.testing.assert_frame_equal(found, pinned, rtol=1e-4, atol=1e-5, obj=key)


@pytest.mark.parametrize(
    ("archive", "name"), [(at.name, name) for at in ARCHIVES for name in contents(at)]
)
def test_a_released_fit_opens_whole_and_saves_again(unpacked, archive, name, tmp_path):
    expected = json.loads((unpacked / archive / "expected.json").read_text(encoding="utf-8"))
    fit = bk.load(unpacked / archive / f"{name}.nc")
    fit.save(tmp_path / "again.nc")
    again = bk.load(tmp_path / "again.nc")
    assert repr(again) == repr(fit)
    assert again.idata.equals(fit.idata)
    assert_as_pinned(name, again, expected[name])


def test_every_kind_is_pinned_and_a_changed_result_is_noticed(unpacked):
    assert set(contents(ARCHIVES[0])) <= set(pin.kinds())
    folder = unpacked / ARCHIVES[0].name
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))["gaussian"]
    expected["surface"]["data"] = np.multiply(expected["surface"]["data"], 1.001)
    with pytest.raises(AssertionError, match="surface"):
        assert_as_pinned("gaussian", bk.load(folder / "gaussian.nc"), expected)


def broken(released, current):
    """Why a call that fits the released parameters may not fit the current ones."""
    if not isinstance(released, list):
        return [] if released in (None, current) else [f"is now {current}"]
    ordered = [at for at in released if at[1] in ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")]
    moved = [at[0] for at in current[: len(ordered)]] != [at[0] for at in ordered]
    now, before = ({at[0]: at for at in each} for each in (current, released))
    return [
        *["has its positional parameters in another order"] * moved,
        *(f"lost or changed {name}" for name, at in before.items() if not accepts(now, at)),
        *(f"needs {at[0]}" for at in current if at[0] not in before and is_required(at)),
    ]


def is_required(parameter):
    return parameter[2] is None and not parameter[1].startswith("VAR")


def accepts(parameters, released):
    name, kind, default = released
    if kind.startswith("VAR"):
        return any(at[1] == kind for at in parameters.values())
    _, new_kind, new_default = parameters.get(name, (name, None, None))
    return new_kind in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, new_default)


def test_the_released_names_parameters_and_flags_remain():
    released = json.loads((pin.HERE / "surface.json").read_text(encoding="utf-8"))
    current = pin.surface()
    assert [name for name in released if name not in current] == []
    assert [
        f"{name} {why}" for name, at in released.items() for why in broken(at, current[name])
    ] == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2, d=3: None, False),
        (lambda b, a=1, *, c=2: None, True),
        (lambda a, b=2, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_a_breaking_change_is_told_from_an_addition(changed, breaks):
    released = pin.parameters(lambda a, b=1, *, c=2: None)
    assert bool(broken(released, pin.parameters(changed))) == breaks
