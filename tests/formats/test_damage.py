"""Whatever a file holds, a reader gives a sound result or an InputError, and quickly."""

import contextlib
import re
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfrange.errors import InputError
from nfrange.formats import read_pattern, read_scan, write_pattern, write_scan
from tests.formats.examples import NSI_HEADER, dipole_pattern, plane, span
from tests.formats.test_scan_imports import efe_text

NSI = "Directivity = 3.0  dB\n" + NSI_HEADER.format(2, 2)
NSI += "".join(
    f"Theta(deg) Phi(deg) Amp Phase {name}-pol Data starts on next line:\n"
    "0 0 -3.0 10.0\n10 0 -4.0 20.0\n0 90 -5.0 30.0\n10 90 -6.0 40.0\n\n"
    for name in "PX"
)
UV = (
    "FREQUENCIES [GHz]:\n 10\n++++\n1\n1 3 2 1\n0 0\n-.5 -.5 .5 .5\n6 6 1\n"
    + ("2 5\n" + "1 0 0 0\n" * 5) * 6
)
EFE = efe_text(
    "Cartesian", "XYZ", ["Ex", "Ey", "Ez"], np.meshgrid([0, 1], [0, 1], [1], indexing="ij")
)
WIDE = "x,y,9,9,10,10\n" + "".join(f"{x},{y},1,2,3,4\n" for x in (0, 5) for y in (0, 5))
POSES = "# aut_size: 0.1 m, 0.1 m, 0 m\nf_GHz,x_m,y_m,z_m,qw,qx,qy,qz,re,im\n" + "".join(
    f"10,{n},0,1,0,1,0,0,{n},2\n" for n in range(5)
)
FACTS = {"geometry": "planar", "distance_m": 1, "aut_radius_m": 1, "chi_deg": 0}
ROWS = [f"{a} {b}" for a in range(2) for b in range(2)]
CST = "Theta [deg.] Phi [deg.] Abs(V)[V] Abs(Left)[V] Phase(Left)[deg.] Abs(Right)[V] "
CST += "Phase(Right)[deg.]\n---\n" + "".join(f"{t} 0 1 1 0 1 0\n" for t in (0, 5, 10))
TRX = "TRXV5\n2\n4\n0\n1\ndouble ArchRadius=1\n{}\n7 2 0 3.14159265 LIN\n{}\n7 2 0.5 1 LIN\n"
TRX += "{} Real part\n0\n{} Imaginary part\n0\n" * 2 + "1 2 3 4\n" * 4
NEC = "FREQUENCY : 1.0E+03 MHz\nINPUT POWER = 1.0 Watts\n-- NEAR ELECTRIC FIELDS --\n"
NEC += "".join(f"{x}.0 {y}.0 1.0{' 1.0E+00 10.0' * 3}\n" for x in (0, 1) for y in (0, 1))
NEC += "-- RADIATION PATTERNS --\n" + "".join(f"{t}.0{' 1.0' * 10}\n" for t in (5, 9)) + "END\n"
MDIF = "".join(
    f"VAR phi = {phi}\nVAR theta = {theta}\nVAR polarization = V\nBEGIN A\n# Hz RI\n1e9 1 2\nEND\n"
    for phi in (0, 180)
    for theta in (30, 60)
)
SIZES = {"aut_radius_m": 0.1, "frequency_hz": 1e9}
TEXTS = {
    "pattern-cst.txt": (CST, {"frequency_hz": 1e9}),
    "pattern.trx": (
        TRX.format("Phi", "Theta", *["E(Phi)."] * 2, *["E(Theta)."] * 2),
        {"frequency_hz": 1e9},
    ),
    "scan.trx": (TRX.format("Azimuth", "Elevation", *["Polar H"] * 2, *["Polar V"] * 2), SIZES),
    "pattern.out": (NEC, {}),
    "scan.out": (NEC, SIZES),
    "scan.mdif": (MDIF, SIZES | {"distance_m": 1}),
    "scan.fld": (
        "Grid Output Min: [0m 0m 1m] Max: [1m 1m 1m]\nX, Y, Z, Complex Vector data <Ex,Ey,Ez>\n"
        + "".join(f"{row} 1 1 2 3 4 5 6\n" for row in ROWS),
        SIZES,
    ),
    "scan.nfd": (
        "Frequencies 1\nFrequency 1GHz\n" + "".join(f"1 {row} 1 1 2 3 4 5 6\n" for row in ROWS),
        SIZES,
    ),
    "scan.grd": (
        "++++\n1\n1 3 3 3\n0 0\n0 0 1 1\n2 2 0\n" + "1 2 3 4 5 6\n" * 4,
        SIZES | {"distance_m": 1},
    ),
    "scan-bare.dat": (
        "1 2\n" * 9,
        FACTS | {"columns": "re,im", "step": "1mm", "frequency_hz": 1e9},
    ),
    "pattern.txt": (NSI, {}),
    "pattern-uv.grd": (UV, {}),
    "scan.efe": (EFE, {"aut_radius_m": 0.1}),
    "scan-poses.csv": (POSES, {}),
    "scan-wide.csv": (WIDE, FACTS | {"columns": "x[mm],y[mm],re,im,...", "frequency_unit": "GHz"}),
}
FOLDER = {
    "scan-positions.csv": "file,x_mm,y_mm\nscan,0,0\nb,0,5\nb,5,0\nb,5,5\n",
    "scan.s2p": "# GHz S RI R 50\n9 0 0 1 2 0 0 0 0\n10 0 0 3 4 0 0 0 0\n",
}
FILES = [
    *TEXTS,
    *FOLDER,
    *(f"scan.{suffix}" for suffix in ("csv", "mat", "npz", "h5")),
    *(
        f"pattern.{s}"
        for s in ("csv", "cut", "grd", "sph", "ffe", "ffs", "ffd", "mat", "npz", "h5")
    ),
]
WORDS = [
    *(b"", b"0", b"-1", b"1", b"2", b"0.5", b"nan", b"inf", b"1e308", b"1e-320", b"1e50"),
    *(b"9" * 12, b"9" * 400, b"x", b'"', b",", b";", b"\n", b"#", b"\xff", "٣".encode()),
]
EDITS = st.tuples(
    st.sampled_from(["word", "word", "byte", "cut", "drop line", "repeat line"]),
    st.floats(0, 1, exclude_max=True) | st.integers(0, 9999).map(lambda n: (n / 10_000) ** 2),
    st.sampled_from(WORDS),
    st.integers(0, 255),
)


def damaged(data, kind, place, word, byte):
    index = int(place * len(data))
    if kind == "cut":
        return data[:index]
    if kind == "byte":
        return data[:index] + bytes([byte]) + data[index + 1 :]
    found = list(re.finditer(rb"[^\s,]+" if kind == "word" else rb".*\n", data))
    if not found:
        return data
    part = found[int(place * len(found))]
    new = {"word": word, "drop line": b"", "repeat line": part[0] * 2}[kind]
    return data[: part.start()] + new + data[part.end() :]


def sound_file(path):
    """Writes the sample of this name, and gives a function that reads and checks it."""
    text, options = TEXTS.get(path.name, ("", {}))
    is_scan = path.name.startswith("scan")
    if path.name in FOLDER:
        for name, content in (FOLDER | {"b.s2p": FOLDER["scan.s2p"]}).items():
            path.with_name(name).write_text(content, encoding="utf-8")
        path, options = path.parent, FACTS | {"positions": path.with_name("scan-positions.csv")}
    elif text:
        path.write_text(text, encoding="utf-8")
    elif is_scan:
        write_scan(plane(), path)
    else:
        write_pattern(dipole_pattern(span(0, 180, 60), span(0, 270, 90)), path)

    def read():
        found = (read_scan if is_scan else read_pattern)(path, **options)
        axes = (
            (found.chi_deg, *found.axes.values()) if is_scan else (found.theta_deg, found.phi_deg)
        )
        if is_scan and not found.is_grid:
            axes = (found.points.frames + found.points.position_m[:, None],)
        values = found.values if is_scan else found.e_theta + found.e_phi
        assert values.shape == tuple(map(len, (found.frequency_hz, *axes)))
        assert all(np.isfinite(array).all() for array in (values, found.frequency_hz, *axes))

    read()
    return read


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_result_or_a_refusal(tmp_path, name):
    path = tmp_path / name
    read = sound_file(path)
    original = path.read_bytes()

    @settings(max_examples=60, derandomize=True, database=None, deadline=None)
    @given(st.lists(EDITS, min_size=1, max_size=3))
    def check(edits):
        data = original
        for edit in edits:
            data = damaged(data, *edit)
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            read()

    check()


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("e_theta.npy", "w") as stream:
        header = {"descr": "<c16", "fortran_order": False, "shape": (20_000, 20_000)}
        np.lib.format.write_array_header_1_0(stream, header)


def huge_h5(path):
    write_pattern(dipole_pattern(), path)
    with h5py.File(path, "r+") as file:
        for name in ("theta_deg", "phi_deg"):
            del file[name]
            file.create_dataset(name, (10**6,), float)


HUGE = {
    "a.cut": "text\n0 1 2000000000 0 1 1 2\n1 0 0 0\n",
    "b.cut": "text\n0 1 90000000 0 1 1 2\n1 0 0 0\n",
    "a.grd": "++++\n1\n1 1 2 7\n0 0\n0 0 360 180\n100000 100000 0\n1 0 0 0\n",
    "b.grd": "++++\n1\n1 1 2 7\n0 0\n0 0 360 180\n90000000 1 1\n1 1\n1 0 0 0\n",
    "a.sph": "a\nb\n4 4 100000 100000\n" + "c\n" * 9,
    "b.sph": "a\nb\n4 4 4000 4000\n" + "c\n" * 9,
    "a.ffd": "0 180 9000\n0 360 9000\n1 0 0 0\n",
    "a.ffe": '#Frequency: 1e9\n#No. of Theta Samples: 1e6\n#No. of Phi Samples: 1e6\n#"Theta"\n1\n',
    "a.ffs": "3.0\nFarfield\n1000000000\n",
    "a.csv": "f_hz,theta_deg,phi_deg,etheta_re,etheta_im,ephi_re,ephi_im\n"
    + "".join(f"{n + 1}e6,{n / 9},{n / 9},1,0,0,0\n" for n in range(900)),
    "a.npz": huge_npz,
    "a.h5": huge_h5,
}


@pytest.mark.parametrize("name", HUGE)
def test_a_tiny_file_that_declares_a_huge_grid_is_refused_before_any_allocation(tmp_path, name):
    path = tmp_path / name
    HUGE[name](path) if callable(HUGE[name]) else path.write_text(HUGE[name], encoding="utf-8")
    with pytest.raises(InputError, match=r"limit|cut off"):
        read_pattern(path)  # which also imports the reader
    tracemalloc.start()
    with pytest.raises(InputError):
        read_pattern(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e6


@pytest.mark.parametrize("read", [read_scan, read_pattern])
@pytest.mark.parametrize("suffix", [".h5", ".csv", ".mat", ".npz", ".cut", ".efe", ".xlsx", ""])
def test_missing_and_empty_files(tmp_path, read, suffix):
    path = tmp_path / f"file{suffix}"
    with pytest.raises(InputError, match="no such file"):
        read(path)
    path.touch()
    with pytest.raises(InputError, match=f"file{suffix}"):
        read(path)
