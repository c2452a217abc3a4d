import numpy as np
import pytest
import skrf

from nfrange.errors import InputError
from nfrange.formats.calibration import read_through, write_through
from nfrange.formats.text.touchstone import read_touchstone


@pytest.mark.parametrize("ports", [1, 2])
@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_reads_what_scikit_rf_writes(tmp_path, ports, form, version):
    s = np.random.default_rng(0).normal(size=(3, ports, ports, 2)) @ [1, 1j]
    network = skrf.Network(f=[100, 200, 350], f_unit="MHz", s=s, name="made")
    network.write_touchstone(dir=tmp_path, form=form, version=version)
    found = read_touchstone(next(tmp_path.iterdir()))
    assert found.frequency_hz.tolist() == [1e8, 2e8, 3.5e8]
    assert found.s == pytest.approx(s)


def test_noise_parameters_are_skipped(tmp_path):
    path = tmp_path / "amplifier.S2P"
    path.write_text("1 0 0 2 90 0 0 0 0\n2 0 0 3 0 0 0 0 0 ! last\n1 1.5 0.2 30 0.4\n")
    assert read_touchstone(path).s[:, 1, 0] == pytest.approx([2j, 3])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s1p", "", "cut off"),
        ("a.s2p", "1 0 0 1 0 0 0 0 0\n2 0 0", "cut off"),
        ("a.s1p", "2 0 0\n1 0 0", "ascending"),
        ("a.s1p", "1 0,5 0", "line 1"),
        ("a.s1p", "1 nan 0", "line 1"),
        ("a.s1p", "# GHz Z RI\n1 50 0", "Z parameters"),
        ("a.s1p", "# THz\n1 0 0", "not a Touchstone option"),
        ("a.s4p", "1 0 0", "one-port or two-port"),
    ],
)
def test_refusals(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_touchstone(tmp_path / name)


def test_a_through_is_touchstone_and_keeps_its_level_between_frequencies(tmp_path):
    path = tmp_path / "through.s2p"
    write_through(path, [2e9, 1e9], [0.01 * np.exp(-2.5j), 0.01], 20)
    assert skrf.Network(path).s[0, 1, 0] == 0.01
    cables, pad_loss_db = read_through(path, np.array([1.5e9]))
    assert (cables[0], pad_loss_db) == pytest.approx((0.1 * np.exp(-1.25j), 20))


def test_a_file_cut_off_inside_its_last_number_is_refused(tmp_path):
    rows = "".join(f"{n} 1.500E-01 2.500E-02\n" for n in range(1, 6))
    (tmp_path / "a.s1p").write_text("# GHz S RI R 50\n" + rows[:-5], encoding="utf-8")
    with pytest.raises(InputError, match="cut off"):
        read_touchstone(tmp_path / "a.s1p")
