import re

import numpy as np
import pytest

from nfrange.errors import InputError
from nfrange.formats import read_scan, write_scan
from nfrange.formats.text import table
from tests.formats.examples import assert_same_scan, columns_of, dipole, plane, span

FACTS = "# geometry: planar\n# distance: 0.09 m\n# aut_radius: 0.1 m\n"
OPTIONS = {"geometry": "planar", "distance_m": 0.09, "aut_radius_m": 0.1}
BOX = {"aut_size_m": (0.1, 0.05, 0), "aut_centre_m": (-0.01, -0.02, 0)}
F, CHI, X, Y, W = columns_of(plane())
PLAIN = {"frequency_hz": F, "x_m": X, "y_m": Y, "chi_deg": CHI, "re": W.real, "im": W.imag}


def text_of(columns, facts=FACTS, delimiter=","):
    rows = (delimiter.join(f"{v:.12e}" for v in row) for row in zip(*columns.values(), strict=True))
    return facts + "\n".join([delimiter.join(columns), *rows]) + "\n"


TEXT = text_of(PLAIN)
LINES = TEXT.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "scan.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scan(path, **options)

    return read


def each_row(change):
    return "\n".join([*LINES[:3], *map(change, LINES[3:])]) + "\n"


def with_line(number, line):
    return "\n".join([*LINES[: number - 1], line, *LINES[number:]]) + "\n"


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": ("Mesure à 20 °C\n" + TEXT.replace("chi_deg", "Chi (°)")).encode("cp1252"),
    "old Mac": TEXT.replace("\n", "\r"),
    "no last line break": TEXT.rstrip(),
    "blanks": TEXT.replace(",", "   "),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": TEXT.replace(",", "\t").replace(".", ","),
    "decimal commas and blanks": TEXT.replace(",", " ").replace(".", ","),
    "quoted decimal commas": each_row(lambda r: re.sub("[^,]+", r'"\g<0>"', r).replace(".", ",")),
    "title": "Horn 7, run 2, 2024, 10, 3\n\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,,,,\n"),
    "padded by a spreadsheet": TEXT.replace(" m\n", " m,,,,,\n").replace("planar", "planar,,,,,"),
    "capitals": TEXT.upper(),
    "closing delimiter": each_row(lambda row: row + ","),
    "column of text": each_row(lambda row: "note," + row),
    "header as a comment": with_line(4, "# " + LINES[3]),
    "row of units": with_line(4, "freq,x,y,chi,real,imag\nHz,m,m,deg,,"),
    "units twice": with_line(4, LINES[3] + "\nHz,m,m,deg,-,-"),
    "footer": TEXT + "End of data\n",
    "two tables joined": "\n".join(LINES[:30] + LINES[:4] + LINES[30:]),
    "a row twice": TEXT + LINES[9] + "\n",
    "Fortran": TEXT.replace("e+", "D+").replace("e-", "D-"),
    "typeset minus": TEXT.replace("-", "−"),
    "facts in millimetres": TEXT.replace("0.09 m", "90mm").replace(
        "radius: 0.1 m", "radius (cm) = 10"
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_scan(read, form):
    scan = read(SAVED[form])
    assert_same_scan(scan, plane())
    assert scan.warnings == ()


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    "columns",
    [
        {
            "Phase (deg)": np.angle(W, deg=True),
            "Magnitude (dB)": 20 * np.log10(abs(W)),
            "Y [in]": Y / 0.0254,
            "X [mm]": X * 1e3,
            "Chi (deg)": CHI,
            "Frequency (GHz)": F / 1e9,
        },
        {
            "f/MHz": F / 1e6,
            "x_cm": X * 100,
            "y(m)": Y,
            "χ[rad]": np.radians(CHI),
            "Amp(linear)": abs(W),
            "phase_rad": np.angle(W),
        },
    ],
)
def test_units_column_order_and_row_order(read, columns, delimiter):
    order = np.random.default_rng(1).permutation(len(W))
    shuffled = {title: values[order] for title, values in columns.items()}
    assert_same_scan(read(text_of(shuffled, delimiter=delimiter)), plane())


def test_rows_are_numbered_across_chunks(read, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_LETTERS", 500)
    assert_same_scan(read(SAVED["empty rows"]), plane())
    with pytest.raises(InputError, match="line 70: re is NaN"):
        read(with_line(70, LINES[69].rsplit(",", 2)[0] + ",nan,0"))


def test_position_noise_is_removed_and_much_of_it_is_reported(read):
    noise = np.random.default_rng(2).uniform(-1, 1, len(X))
    scan = read(text_of(PLAIN | {"x_m": X + 1e-6 * noise, "y_m": np.round(Y, 7)}))
    assert_same_scan(scan, plane(), 1e-6)
    assert scan.warnings == ()
    assert "off the regular grid" in read(text_of(PLAIN | {"x_m": X + 3e-4 * noise})).warnings[0]


@pytest.mark.parametrize(
    ("theta", "phi"),
    [(span(0, 180, 20), span(-180, 180, 30)), (span(-180, 180, 20), span(0, 150, 30))],
)
def test_a_sphere_with_one_sample_at_each_pole(read, theta, phi):
    w = dipole(theta, phi).ravel()
    chi, t, p = (mesh.ravel() for mesh in np.meshgrid([0, 90], theta, phi, indexing="ij"))
    kept = (t % 180 != 0) | (p == 60)
    noise = np.random.default_rng(3).uniform(-1e-4, 1e-4, (2, len(w)))
    columns = {"frequency_hz": 0 * t + 1e9, "Theta (deg)": t + noise[0], "Phi (deg)": p + noise[1]}
    columns |= {"chi": chi, "re": w.real, "im": w.imag}
    facts = FACTS.replace("planar", "spherical").replace("0.09", "3")
    scan = read(text_of({title: values[kept] for title, values in columns.items()}, facts))
    assert list(scan.axes["theta_deg"]) == list(span(0, 180, 20))
    np.testing.assert_allclose(
        scan.values[0], dipole(span(0, 180, 20), span(0, 330, 30)), atol=1e-9
    )


def test_no_header_a_reference_channel_and_the_other_time_convention(read):
    drift = np.exp(0.01j * np.arange(len(W)))
    raw = (W * drift).conj()
    columns = [F / 1e9, X * 1e3, Y * 1e3, 0 * X, CHI, raw.real, raw.imag, drift.real, -drift.imag]
    scan = read(
        "\n".join(" ".join(map(str, row)) for row in zip(*columns, strict=True)) + "\n",
        columns="frequency,x,y,-,chi,re,im,ref_re,ref_im",
        frequency_unit="GHz",
        length_unit="mm",
        time_convention="-iwt",
        **OPTIONS,
    )
    assert_same_scan(scan, plane())


def test_one_file_for_each_polarisation(read, tmp_path):
    def half(chi):
        return text_of({k: v[chi == CHI] for k, v in PLAIN.items() if k != "chi_deg"})

    (tmp_path / "cross.csv").write_text(half(90), encoding="utf-8")
    assert_same_scan(read(half(0), chi90=tmp_path / "cross.csv"), plane())
    assert list(read(half(90), chi_deg=90).chi_deg) == [90]
    with pytest.raises(InputError, match=r"no column for chi.*--chi90"):
        read(half(0))


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        (["S21 re 9.5 GHz", "S21 im 9.5 GHz", "S21 re 10 GHz", "S21 im 10 GHz"], {}),
        (["9500", "9500 ", "10000", "10000 "], {"frequency_unit": "MHz"}),
        (["a", "b", "c", "d"], {"frequency_hz": [9.5e9, 1e10]}),
    ],
)
def test_a_pair_of_columns_for_each_frequency(read, titles, options):
    low, high = W.reshape(2, -1)
    columns = {key: PLAIN[key][: len(low)] for key in ("x_m", "y_m", "chi_deg")}
    text = text_of(
        columns | dict(zip(titles, (low.real, low.imag, high.real, high.imag), strict=True))
    )
    assert_same_scan(read(text, columns="x[m],y[m],chi,re,im,...", **options), plane())
    if options:
        with pytest.raises(InputError, match=r"2 pairs.*--frequency"):
            read(text, columns="x[m],y[m],chi,re,im,...")


def test_options_choose_a_frequency_centre_the_scan_and_replace_a_fact(read):
    scan = read(TEXT, frequency_hz=1e10, centre=True, distance_m=0.2)
    np.testing.assert_allclose(scan.values, plane().values[1:], atol=1e-9)
    np.testing.assert_allclose(scan.axes["y_m"], np.array([-1.5, -0.5, 0.5, 1.5]) * 0.0125)
    assert scan.distance_m == 0.2
    assert "--distance replaces" in scan.warnings[0]


def moved(row, by_m):
    return text_of(PLAIN | {"x_m": X + by_m * (np.arange(len(X)) == row)})


REFUSED = {
    r"line 4: column 'x' has no unit.*--length-unit": TEXT.replace("x_m", "x"),
    r"line 4: column 'Frequency' has no unit.*--frequency-unit": TEXT.replace(
        "frequency_hz", "Frequency"
    ),
    r"'mag' has no known unit(.|\n)*--angle-unit": TEXT.replace("re,im", "mag,phase"),
    r"no length unit": TEXT.replace("x_m", "x (deg)"),
    r"no column for y among.*--columns": TEXT.replace("y_m", "height"),
    r"same quantity": TEXT.replace("y_m", "X (mm)"),
    r"line 4: no header.*--columns": "\n".join(LINES[:3] + LINES[4:]),
    r"--geometry(.|\n)*--distance(.|\n)*--aut-radius": "\n".join(LINES[3:]),
    r"line 2: distance is '0.09'": TEXT.replace("0.09 m", "0.09"),
    r"line 1 mentions exp\(-iωt\).*--time-convention": "# Time as exp(-iωt)\n" + TEXT,
    r"two ways": TEXT.replace("0.09 m", "1,200 mm"),
    r"line 4: distance is stated twice": with_line(4, "# distance: 1 m\n" + LINES[3]),
    r"hole.*missing at 9.5 GHz": with_line(20, ""),
    r"holes: 2 of its 40.*x = 0 mm, y = 25 mm": text_of(
        {k: v[(X != 0) | (Y < 0.02)] for k, v in PLAIN.items()}
    ),
    r"line 85 is a conflicting duplicate of .*line 10": TEXT + LINES[9].rsplit(",", 1)[0] + ",5\n",
    r"line 12: x = -8.7 mm is off the regular grid": moved(7, 0.004),
    r"line 12: x = .* is off the regular grid": moved(7, 30),
    r"line 30: column 6 holds 'OVLD'": with_line(30, LINES[29].rsplit(",", 1)[0] + ",OVLD"),
    r"line 5: column 6 holds 'OVLD'": with_line(5, LINES[4].rsplit(",", 1)[0] + ",OVLD"),
    r"line 30: column 1 holds '#REF!'": with_line(30, "#REF!," + LINES[29].split(",", 1)[1]),
    r"line 30: column 6 is empty": with_line(30, LINES[29].rsplit(",", 1)[0] + ","),
    r"line 30: .* has 7 columns": with_line(30, LINES[29].replace(".", ",", 1)),
    r"line 84: .*cut off or damaged": TEXT[:-30] + "\n",
    r"line 84: the file seems cut off inside its last number": TEXT[:-6],
    r"one decimal mark": SAVED["decimal commas"].replace("9,500000000000e+09", "9.500"),
    r"line 12: chi = 9 deg": text_of(PLAIN | {"chi_deg": CHI + 9 * (np.arange(len(X)) == 7)}),
    r"9.5 Hz is too low": text_of(PLAIN | {"frequency_hz": F / 1e9}),
    r"no rows of numbers": "\n".join(LINES[:4]),
    r"not a text file": b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)),
    r"far-field pattern": "frequency_hz,theta_deg,phi_deg,etheta_re,etheta_im,ephi_re,ephi_im\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_is_refused_with_its_cause_line_and_remedy(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize("text", [TEXT, SAVED["decimal commas"]], ids=["points", "commas"])
def test_a_cut_anywhere_in_the_last_row_is_refused(read, text):
    for lost in range(2, len(LINES[-1]) + 2):
        with pytest.raises(InputError):
            read(text[:-lost])


def test_an_option_that_cannot_apply_is_refused(read):
    with pytest.raises(InputError, match="--positions"):
        read(TEXT, positions="where.csv")
    with pytest.raises(InputError, match="not a column name"):
        read(TEXT, columns="frequency,x,why,chi,re,im")


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".npz", ".h5"])
def test_a_written_scan_keeps_its_facts(tmp_path, suffix):
    facts = {
        "probe": "WR-90",
        "name": "Hörn: 7",
        "simulated": True,
        "warnings": ("One, two", "Three"),
    }
    scan = plane(aperture_m=(0.1, 0.05), cylinder_radius_m=0.07, **BOX, **facts)
    write_scan(scan, tmp_path / f"scan{suffix}")
    found = read_scan(tmp_path / f"scan{suffix}")
    assert_same_scan(found, scan)
    assert {key: getattr(found, key) for key in facts} == facts


def test_a_name_breaks_no_header_and_makes_no_formula(tmp_path):
    path = tmp_path / "scan.csv"
    write_scan(plane(name='=1+1,"=2",@A1;-3\n# distance: 5 m\u2028x'), path)
    assert read_scan(path).distance_m == 0.09
    (line,) = (line for line in path.read_text(encoding="utf-8").splitlines() if "name" in line)
    assert not re.search(r'(name: |[,;])\s*"?[=+@-]', line)


@pytest.mark.parametrize("spelling", ["-iwt", "exp(−iωt)", "e^{-jwt}"])
def test_a_stated_time_convention_is_honoured(read, spelling):
    text = text_of(PLAIN | {"im": -W.imag}, f"{FACTS}# Time convention: {spelling}\n")
    assert_same_scan(read(text), plane())
    assert_same_scan(read(text, time_convention="-iwt"), plane())
    overruled = read(text, time_convention="+jwt")
    np.testing.assert_allclose(overruled.values, plane().values.conj())
    assert "replaces" in overruled.warnings[0]
    assert_same_scan(read("# time_convention: exp(+jwt)\n" + TEXT), plane())
    with pytest.raises(InputError, match="line 1: time_convention"):
        read("# time_convention: physics\n" + TEXT)


@pytest.mark.parametrize("title", ["z_mm", "Distance (mm)"])
def test_a_column_of_distances_must_agree(read, title):
    def with_z(z_mm, **options):
        return read(text_of(PLAIN | {title: z_mm + 0 * X}), **options)

    assert with_z(90 + X).warnings == ()
    assert "not used" in with_z(90 + 25 * X).warnings[0]
    np.testing.assert_allclose(with_z(90 + 200 * X).points.position_m[:, 2], 0.09 + X[:40] / 5)
    with pytest.raises(InputError, match="line 12: the distance is 900 mm, where"):
        with_z(90 + 810 * (np.arange(len(X)) == 7))
    with pytest.raises(InputError, match=r"0\.2 m, but .* 0\.09 m.* --distance"):
        with_z(200)
    assert with_z(200, distance_m=0.2).distance_m == 0.2
    assert "0.2 m" in with_z(200, distance_m=0.09).warnings[0]


@pytest.mark.parametrize(
    "option", [{"length_unit": "mm"}, {"angle_unit": "rad"}, {"frequency_unit": "GHz"}]
)
def test_a_unit_option_that_contradicts_the_titles_is_refused(read, option):
    with pytest.raises(InputError, match="does not apply"):
        read(TEXT, **option)
    assert_same_scan(read(TEXT, length_unit="m", frequency_unit="Hz"), plane())


def test_jitter_in_the_frequency_is_no_hole_and_a_narrow_sweep_is_no_jitter(read):
    assert_same_scan(
        read(text_of(PLAIN | {"frequency_hz": F + np.arange(len(F)) % 3 - 1})), plane()
    )
    narrow = text_of(PLAIN | {"frequency_hz": np.where(F < 1e10, 1e10 - 10, F)})
    assert list(read(narrow).frequency_hz) == [1e10 - 10, 1e10]
    with pytest.raises(InputError, match="hole"):
        read("".join(narrow.splitlines(keepends=True)[:-1]))
