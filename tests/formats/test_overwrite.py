import h5py
import numpy as np
import pytest

from nfrange import InputError, read_pattern, read_scan, write_pattern, write_scan
from nfrange.formats.overwrite import writing_result
from tests.formats.examples import dipole_pattern, plane


@pytest.mark.parametrize("suffix", [".h5", ".csv", ".txt", ".mat", ".npz"])
def test_only_a_scan_replaces_a_scan(tmp_path, suffix):
    path = tmp_path / f"file{suffix}"
    for name in ("first", "second"):
        write_pattern(dipole_pattern(name=name), path)
    assert read_pattern(path).e_theta.shape == (2, 19, 36)
    for name in ("first", "second"):
        write_scan(plane(name=name), path)
    with pytest.raises(InputError, match="holds a scan"):
        write_pattern(dipole_pattern(), path)
    with pytest.raises(InputError, match="holds a scan"), writing_result(path) as file:
        file.write("frequency_hz,u,v,co_re,co_im\n1,2,3,4,5\n")
    assert read_scan(path).name == "second"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("header", ["", "x_m,y_m,re,im\n", "Pos A;Pos B;I;Q\n"])
def test_a_scan_that_needs_options_is_kept_too(tmp_path, header):
    (tmp_path / "a.csv").write_text(header + "1,2,3,4\n", encoding="utf-8")
    np.savez(tmp_path / "a.npz", xCor=[1, 2], field=[3, 4])
    for name in ("a.csv", "a.npz"):
        with pytest.raises(InputError, match="holds a scan"):
            write_pattern(dipole_pattern(), tmp_path / name)


def test_a_table_of_results_is_replaced(tmp_path):
    for level in "12":
        with writing_result(tmp_path / "far.aperture.csv") as file:
            file.write(f"frequency_hz,x_m,y_m,e_x_re,e_x_im\n1,2,3,4,{level}")
    assert (tmp_path / "far.aperture.csv").read_text(encoding="utf-8").endswith("2")


@pytest.mark.parametrize("locking", [None, False])
def test_a_scan_that_a_notebook_has_open_is_read_and_kept(tmp_path, locking):
    write_scan(plane(name="measured"), path := tmp_path / "scan.h5")
    with h5py.File(path, "r", locking=locking):
        assert read_scan(path).name == "measured"
        with pytest.raises(InputError, match="holds a scan"):
            write_pattern(dipole_pattern(), path)
        with pytest.raises(InputError, match=r"scan\.h5 holds a scan"):
            read_pattern(path)


def test_what_a_notebook_has_cached_is_not_taken_for_the_file(tmp_path):
    write_scan(plane(), path := tmp_path / "scan.h5")
    with h5py.File(path, "r", locking=False) as notebook:
        values = notebook["values"]
        before = values[0, 0, 0, 0]
        with path.open("r+b") as resumed:
            resumed.seek(values.id.get_offset())
            resumed.write(np.array(before + 1, values.dtype).tobytes())
        assert read_scan(path).values[0, 0, 0, 0] == before + 1


@pytest.mark.parametrize("suffix", [".h5", ".mat", ".npz"])
def test_a_file_that_cannot_be_read_is_not_replaced(tmp_path, suffix):
    write_scan(plane(), path := tmp_path / f"scan{suffix}")
    path.write_bytes(cut_off := path.read_bytes()[:300])
    with pytest.raises(InputError, match="could not be read, and may be a measurement"):
        write_pattern(dipole_pattern(), path)
    if suffix == ".h5":
        with pytest.raises(InputError, match="could not be read"):
            write_scan(plane(), path)
    assert path.read_bytes() == cut_off
    path.write_bytes(b"")
    write_pattern(dipole_pattern(), path)
