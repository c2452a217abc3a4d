import json
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats import read_pattern, write_pattern
from nfrange.storage.pattern_h5 import writing_pattern
from tests.formats.examples import dipole_pattern, span


def full_pattern(level=1.0):
    """Every field differs from its default."""
    pattern = dipole_pattern(span(0, 180, 90), span(0, 270, 90))
    return replace(
        pattern,
        e_theta=pattern.e_theta * level,
        valid=np.abs(pattern.e_phi) > 0.5,
        absolute=True,
        results=tuple(
            {
                "frequency_hz": f,
                "directivity_dbi": level + f / 1e9,
                "gain_dbi": None,
                "sense": "left",
            }
            for f in pattern.frequency_hz.tolist()
        ),
        tables={"uv": {"frequency_hz": pattern.frequency_hz, "co": np.array([1j, level])}},
        provenance={"probe": "WR-90", "options": {"gain": "direct"}},
        name="Hörn\n=1",
        simulated=True,
        warnings=("One", "Two"),
    )


def assert_same(found, expected):
    assert found.warnings == expected.warnings
    np.testing.assert_equal(*(vars(one) | {"warnings": ()} for one in (found, expected)))


def test_every_field_is_kept(tmp_path):
    pattern, bare = full_pattern(), dipole_pattern()
    for field in fields(Pattern):
        assert (
            repr(getattr(pattern, field.name)) != repr(getattr(bare, field.name))
            or field.name == "frequency_hz"
        )
    write_pattern(pattern, tmp_path / "pattern.h5")
    assert_same(read_pattern(tmp_path / "pattern.h5"), pattern)


def test_a_file_of_format_version_1_is_read():
    found = read_pattern(Path(__file__).parent / "versions" / "pattern-1.h5")
    expected = full_pattern()
    np.testing.assert_allclose(
        [found.e_theta, found.e_phi], [expected.e_theta, expected.e_phi], atol=1e-12
    )
    assert_same(replace(found, e_theta=expected.e_theta, e_phi=expected.e_phi), expected)


def test_beam_states_open_in_xarray_with_labelled_axes(tmp_path):
    path, states = tmp_path / "pattern.h5", {"left/0": full_pattern(), "right": full_pattern(2.0)}
    write_pattern(states, path)
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.e_theta.dims == ("state", "frequency_hz", "theta_deg", "phi_deg")
        assert (data.name, json.loads(data.warnings)[1]) == ("Hörn\n=1", ["One", "Two"])
        assert (data.theta_deg.units, data.directivity_dbi.units) == ("deg", "dBi")
        at = data.sel(state="right", frequency_hz=1e10, theta_deg=90, phi_deg=270)
        assert at.e_theta.item() == states["right"].e_theta[1, 1, 3]
        assert at.directivity_dbi == 12
    for name, pattern in states.items():
        assert_same(read_pattern(path, state=name), pattern)
    with pytest.raises(InputError, match="left/0, right with --state"):
        read_pattern(path)
    with pytest.raises(InputError, match="cannot hold beam states"):
        write_pattern(states, tmp_path / "pattern.cut")


def test_it_is_filled_a_frequency_at_a_time_and_appears_only_when_whole(tmp_path):
    pattern, path = full_pattern(), tmp_path / "parts.h5"
    write_pattern(pattern, tmp_path / "whole.h5")
    parts = [read_pattern(tmp_path / "whole.h5", frequency_hz=f) for f in pattern.frequency_hz]
    with pytest.raises(RuntimeError), writing_pattern(path, pattern.frequency_hz) as file:
        file.add(parts[0])
    assert [file.name for file in tmp_path.iterdir()] == ["whole.h5"]
    with writing_pattern(path, pattern.frequency_hz) as file:
        for part in parts:
            file.add(part)
    assert_same(read_pattern(path), pattern)


def test_the_results_of_many_frequencies_fit(tmp_path):
    pattern = replace(full_pattern(), provenance={"long": "x" * 200_000}, name="")
    write_pattern(pattern, tmp_path / "pattern.h5")
    assert_same(read_pattern(tmp_path / "pattern.h5"), pattern)


def test_a_newer_version_is_refused_by_name(tmp_path):
    write_pattern(full_pattern(), tmp_path / "pattern.h5")
    with h5py.File(tmp_path / "pattern.h5", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match=r"version 2.*up to version 1"):
        read_pattern(tmp_path / "pattern.h5")
