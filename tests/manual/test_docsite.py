"""The site's own logic. `make docs` builds the whole site, and fails on any warning."""

import re

import pytest

import ridematch_env
from docsite import api, env_pages
from docsite.pages import Pages
from ridematch_env.benchmark import load_records
from ridematch_env.benchmark.ranking import rank_records
from ridematch_env.envs.registration import ENV_IDS
from support import ROOT

FILES = {
    "README.md": "# Home\n\n[guide](docs/guide.md#part) and ![a picture](docs/images/a.svg)\n",
    "docs/index.md": "# Manual\n\n## Use\n\n- [Guide](guide.md): how.\n",
    "docs/guide.md": "# Guide\n\n[home](../README.md), [folder](../code), `[kept](a)`\n\n[code](../code/run.py)\n",
    "docs/images/a.svg": "<svg/>",
    "code/run.py": "print(rows[0](1))\n",
    "code/data.csv": "a,b\n",
}


def gathered(folder, changes):
    for name, text in (FILES | changes).items():
        (folder / "repository" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "repository" / name).write_text(text)
    Pages(folder / "repository", folder / "source").write_all({})
    files = (path for path in (folder / "source").rglob("*") if path.is_file())
    return {path.relative_to(folder / "source").as_posix(): path.read_text() for path in files}


def test_linked_files_come_along(tmp_path):
    site = gathered(tmp_path, {})
    assert "[guide](guide.md#part) and ![a picture](/pictures/docs/images/a.svg)" in site["index.md"]
    assert "Guide <guide.md>" in site["index.md"]
    assert "[home](index.md), [folder](files/code.md), `[kept](a)`" in site["guide.md"]
    assert '<a href="code/data.csv">' in site["files/code.md"]
    assert (site["pictures/docs/images/a.svg"], site[".unchanged/files/code/data.csv"]) == ("<svg/>", "a,b\n")
    showing_the_code = {name for name, text in site.items() if FILES["code/run.py"] in text}
    assert showing_the_code == {"guide.md", "files/code/run.py.md"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"docs/new.md": "# New\n", "README.md": "# Home\n\n[new](docs/new.md)\n"}, "navigation: docs/new.md"),
        ({"docs/guide.md": "# Guide\n\n[gone](../gone.py)\n"}, "docs/guide.md links to ../gone.py"),
    ],
)
def test_an_unlisted_page_or_a_dead_link_stops_the_build(tmp_path, changes, message):
    with pytest.raises(SystemExit, match=message):
        gathered(tmp_path, changes)


def test_every_page_is_in_the_navigation(tmp_path):
    Pages(ROOT, tmp_path).write_all({})
    listed = set(re.findall(r"<(.*\.md)>", (tmp_path / "index.md").read_text(encoding="utf-8")))
    assert {page.name for page in ROOT.glob("docs/*.md")} - listed == {"index.md"}


def test_every_package_with_public_names_has_an_api_page():
    public = [path for path in ROOT.glob("ridematch_env/**/__init__.py") if "\n__all__ =" in path.read_text("utf-8")]
    assert {".".join(path.parent.relative_to(ROOT).parts) for path in public} <= set(api.MODULES)


def test_an_env_page_shows_the_scores_of_its_own_task():
    records = load_records([ROOT / "baselines/records"])
    tables = [table for division in rank_records(records) for table in division.tables]
    for env_id in ENV_IDS:
        task = env_id.removeprefix("RideMatch-").removesuffix("-v0").lower()
        assert env_pages.scored_tables(env_id, tables) == [table for table in tables if table.first.task == task]
    bi = records[ROOT / "baselines/records/v1/melbourne/bi.json"].reward_rates.mean()
    assert f"| bi | {bi:.2f} ±" in env_pages.page("RideMatch-Melbourne-v0", tables)


def test_the_citation_names_this_version():
    assert f"\nversion: {ridematch_env.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
