"""Follows the scripts of a how-to page."""

from unittest import mock

from tests.test_manual import blocks


def followed(page, folder, monkeypatch):
    """The names that they leave."""
    monkeypatch.chdir(folder)
    exec("\n".join(blocks(page, ("python",))), names := {})
    return names


def without_plots():
    """Drawing a report takes as long as the rest of a small run. tests/report covers it."""
    return mock.patch("nfrange.report.page._sections", return_value={})
