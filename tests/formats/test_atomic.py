import errno

import pytest

from nfrange.errors import InputError
from nfrange.storage.atomic import writing_text


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, failure, raised):
    def write_half():
        with writing_text(tmp_path / "out.csv") as file:
            file.write("half")
            raise failure

    (tmp_path / "out.csv").write_text("earlier", encoding="utf-8")
    with pytest.raises(raised):
        write_half()
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == ["earlier"]


def test_a_missing_folder_is_made_and_a_folder_is_not_replaced(tmp_path):
    with writing_text(tmp_path / "new" / "out.csv") as file:
        file.write("θ")
    assert (tmp_path / "new" / "out.csv").read_bytes() == "θ".encode()
    with pytest.raises(InputError, match="folder"), writing_text(tmp_path / "new"):
        pass
