import pytest

from nfrange.config.processing import parse_sweep
from nfrange.errors import InputError
from nfrange.processing.output import as_processing


@pytest.mark.parametrize(
    ("text", "count", "last"),
    [
        (f"0:180:{180 / 169}", 170, 180),
        ("0:180:1.0651", 170, 180),
        ("0:0.3:0.1", 4, 0.3),
        ("-90:90:0.25", 721, 90),
        ("0:10:3", 4, 9),
        ("0:1:5", 1, 0),
        ("45:45:0", 1, 45),
        ("45", 1, 45),
    ],
)
def test_ranges_end_exactly(text, count, last):
    values = parse_sweep(text).values
    assert (len(values), values[-1]) == (count, last)


@pytest.mark.parametrize(
    "text", ["", "0:90", "0:90:0", "0:90:-1", "90:0:1", "0:nan:1", "0:90:1e-320", "0:1e9:1e8", "a"]
)
def test_bad_ranges(text):
    with pytest.raises(InputError, match="theta"):
        as_processing({"theta": text})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"through": __file__}, 'only with gain = "direct"'),
        ({"gain": "comparison"}, "needs standard"),
        ({"gain": "direct", "probe_gain": "6 dB"}, "not a unit"),
        ({"gain": "direct", "probe_gain": 6}, "no unit"),
        ({"gain": "direct", "through": "absent.s2p"}, "no file"),
        ({"u": "0:1:0.1"}, "u and v go together"),
        ({"u": "0:2:0.1", "v": "0"}, "beyond"),
        ({"origin": ["1 m"]}, "three values"),
        ({"basis": "ludwig4"}, "ludwig3"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        as_processing(options)
