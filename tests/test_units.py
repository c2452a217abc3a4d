import pytest

from nfrange.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("12 mm", "m", 0.012),
        ("3in", "m", 0.0762),
        ("5 µm", "m", 5e-6),
        ("8.2 GHz", "Hz", 8_200_000_000),
        ("8200 MHz", "Hz", 8_200_000_000),
        ("−30°", "deg", -30),
        ("1 rad", "deg", 57.2957795130823),
        ("2 min", "s", 120),
        ("500 mm/s²", "m/s^2", 0.5),
        ("-3 dBm", "dBm", -3),
        ("10ghz", "Hz", 1e10),
        ("10 Ghz", "Hz", 1e10),
        ("1 KHz", "Hz", 1e3),
        ("900 MHZ", "Hz", 9e8),
        ("900 Megahertz", "Hz", 9e8),
        ("0 dbm", "dBm", 0),
        ("-60 DB", "dB", -60),
        ("500 mil", "m", 0.0127),
        ("2 Inches", "m", 0.0508),
        ("3 M", "m", 3),
        ("5 CM", "m", 0.05),
        ("2 MIN", "s", 120),
        ("50 mS", "s", 0.05),
        ("30 Degrees", "deg", 30),
        ("5 DEG/S", "deg/s", 5),
        ("4 lambda at 10 GHz", "m", 0.1199169832),
        ("0.5λ @ 299.792458MHz", "m", 0.5),
    ],
)
def test_a_quantity_is_read_in_the_unit_asked_for(text, unit, value):
    assert parse_quantity(text, unit, "") == value


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        (12, "m", "has no unit"),
        ("12", "m", "has no unit"),
        ("12 GHz", "m", "not a unit"),
        ("60 dB", "deg", "not a unit"),
        ("0 dB", "dBm", "not a unit"),
        ("10 mHz", "Hz", 'letter case.*m is milli.*Write "MHz"'),
        ("900 mhz", "Hz", "letter case"),
        ("12 MM", "m", 'M is mega.*Write "mm"'),
        ("12 mHz", "m", "not a unit"),
        ("4 lambda", "m", "at which frequency"),
        ("4 lambda at 0 Hz", "m", "more than zero"),
        ("4 lambda at 1 GHz", "s", "not a unit"),
        ("1,5 mm", "m", "comma"),
        ("nan mm", "m", "not a quantity"),
        ("1e999 mm", "m", "too large"),
        ("9**9**9 mm", "m", "not a unit"),
        (True, "m", "not a quantity"),
    ],
)
def test_a_bad_quantity_is_refused_with_its_cause(text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(text, unit, "")
