"""Gather the pages in build/site-source, and run Sphinx on them. Any warning fails the build."""

import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from docsite import api, env_pages
from docsite.pages import Pages
from ridematch_env._text import tolerate_console

ROOT = Path(__file__).parent.parent
SOURCE, SITE = ROOT / "build/site-source", ROOT / "build/site"


def main() -> int:
    tolerate_console()
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    generated = {
        "Environments": env_pages.write_all(SOURCE, ROOT / "baselines/records"),
        "API reference": api.write_all(SOURCE),
    }
    Pages(ROOT, SOURCE).write_all(generated)
    folders = ["--conf-dir", ROOT / "docsite", "--doctree-dir", SOURCE / ".doctrees", SOURCE, SITE]
    status = build_main(["--fail-on-warning", "--quiet", *map(str, folders)])
    if status == 0:
        print(f"Open {(SITE / 'index.html').as_uri()}")
    return status


if __name__ == "__main__":
    sys.exit(main())
