import numpy as np
import pytest

from nfrange.errors import InputError
from nfrange.formats.calibration import (
    is_ripple,
    read_gain_dbi,
    read_linearity,
    read_ripple,
)
from nfrange.formats.survey import read_position_table
from nfrange.geometry import GEOMETRIES


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "frequency_hz,gain_dbi\n11e9,5\n8.2e9,4.5",
        "Frequency (GHz),Gain (dBi)\n8.2,4.5\n11,5\n",
        "frequency_hz;gain_dbi\n8,2e9;4,5\n11e9;5,0\n",
        "Horn 7\n\nRealized gain [dBi]\tVSWR\tFreq [MHz]\n4,5\t1,1\t8200\n5\t1,2\t11000\n",
        "Frequency,Gain\nGHz,dBi\n8.2,4.5\n11,5\n",
    ],
)
def test_a_gain_table_in_any_form(saved, text):
    assert read_gain_dbi(saved(text, "utf-16"), np.array([8.2e9, 11e9])) == pytest.approx([4.5, 5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Frequency,Gain (dBi)\n9,4\n", "'Frequency' has no unit"),
        ("Frequency (GHz),Gain (dBm)\n9,4\n", r"'Gain \(dBm\)' has no unit"),
        ("Frequency (GHz),Gain (dBd)\n9,4\n", "gain_dbi"),
        ("Frequency (GHz),Gain (dBi)\n9,4\n9,5\n", "each frequency once"),
        ("Frequency (GHz),Gain (dBi)\n9,4\n10,nan\n", "line 3"),
        ("9,4\n10,5\n", "frequency_hz,gain_dbi"),
    ],
)
def test_a_doubtful_gain_table_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_gain_dbi(saved(text), np.array([9e9]))
    assert "--" not in str(refusal.value)


def survey(header):
    return header + "\n" + "".join(f"{x};{y};0,5;{x + y},25\n" for x in (0, 10) for y in (0, 20))


@pytest.mark.parametrize("title", ["dZ (mm)", "delta_z_mm", "ΔZ [mm]"])
def test_position_errors_in_mixed_units(saved, title):
    table = read_position_table(
        saved(survey(f"X (mm);Y (cm);dX (in);{title}")), GEOMETRIES["planar"]
    )
    assert [list(line) for line in table.axes.values()] == [[0, 0.01], [0, 0.2]]
    corner = {key: error[1, 1] for key, error in table.errors.items()}
    assert corner == pytest.approx({"dx_m": 0.0127, "dz_m": 0.03025})


def test_a_misspelt_error_is_not_taken_as_zero(saved):
    with pytest.raises(InputError, match="'dzz_m' is unknown"):
        read_position_table(saved(survey("x_m;y_m;dx_m;dzz_m")), GEOMETRIES["planar"])


def test_the_curves_as_a_spreadsheet_saves_them(saved):
    path = saved("Error (deg);Error (dB);Level (dB);f (GHz)\n0;0;0;10\n2;0,5;-20;10\n")
    curve = read_linearity(path)
    assert not is_ripple(path)
    assert (curve.frequency_hz.tolist(), curve.level_db.tolist()) == ([1e10], [[-20, 0]])
    assert np.exp(curve.error[0, 0]) == pytest.approx(10**0.025 * np.exp(1j * np.radians(2)))
    rows = "".join(f"10;{100 + n};{n},5;1\n" for n in range(7))
    path = saved("Frequency (GHz);Distance (mm);Real;Imag\n" + rows)
    _, distance_m, values = read_ripple(path)
    assert is_ripple(path)
    assert (distance_m[0, 6], values[0, 6]) == (0.106, 6.5 + 1j)
