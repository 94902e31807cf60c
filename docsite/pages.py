"""The repository's Markdown as the site's pages, with links that work in both places.

README.md is the home page, and the lists in docs/index.md are the navigation. Any other file that a page links to comes
along: code as a listing, a folder as a list of its files, and the rest unchanged. A link to code that stands alone in
its paragraph is followed by that code.
"""

import html
import posixpath
import re
import shutil
from pathlib import Path

from docsite.notebook import to_markdown

CONTENTS = "docs/index.md"
Navigation = dict[str, list[str]]  # the entries of each section's toctree

_RENAMED = {"README.md": "index.md", CONTENTS: "contents.md"}
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml", ".txt": "text", "": "text"}
_CODE_OR_LINK = re.compile(
    r"(?ms:^```.*?^```)|`[^`\n]*`|(?P<image>!?)\[(?P<text>[^\[\]]*)\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)"
)


class Pages:
    """Writes the pages of the repository at `root` into `source`. Paths are relative to those two, with slashes."""

    def __init__(self, root: Path, source: Path) -> None:
        self._root, self._source = root, source
        self._written: set[str] = set()

    def write_all(self, generated: Navigation) -> None:
        """Write every page, and the navigation, which ends with the `generated` sections."""
        navigation = self._navigation()
        for path in _RENAMED:
            self._page(path)
        self._append("index.md", _toctree(["Home <self>", "contents"], ":hidden:"))
        for caption, entries in (navigation | generated).items():
            self._append("index.md", _toctree(entries, ":hidden:", f":caption: {caption}"))
        for caption, names in generated.items():
            self._append("contents.md", f"\n## {caption}\n\n" + "".join(f"- {{doc}}`{name}`\n" for name in names))

    def _navigation(self) -> Navigation:
        navigation, listed = {}, set(_RENAMED)
        for caption, body in re.findall(r"(?ms)^## (.*?)$(.*?)(?=^## |\Z)", self._read(CONTENTS)):
            links = [(title, _join(CONTENTS, path)) for title, path in re.findall(r"(?m)^- \[(.*?)\]\((.*?)\)", body)]
            navigation[caption] = [f"{title} <{self._page(path)}>" for title, path in links]
            listed |= {path for _, path in links}
        patterns = ("docs/**/*.md", "docs/*.ipynb", "baselines/*.md")
        pages = {path.relative_to(self._root).as_posix() for pattern in patterns for path in self._root.glob(pattern)}
        if missing := sorted(pages - listed):
            raise SystemExit(f"add these pages to a list in {CONTENTS}, the site's navigation: {', '.join(missing)}")
        return navigation

    def _page(self, path: str) -> str:
        """Write the page that shows this file or folder, once, and give its name."""
        file, is_prose = self._root / path, path.endswith((".md", ".ipynb"))
        name = (
            _RENAMED.get(path, path.removeprefix("docs/").replace(".ipynb", ".md")) if is_prose else f"files/{path}.md"
        )
        if name not in self._written:
            self._written.add(name)
            if file.is_dir():
                inside = sorted(each.name for each in file.iterdir() if each.is_file() and each.name[0] != ".")
                text = f"# `{path}/`\n\n" + "".join(f"- [`{each}`]({file.name}/{each})\n" for each in inside)
            elif file.suffix == ".ipynb":
                download = f"\n\nTo run it, get {self._file_link(file.name, path, name)}."
                text = re.sub(r"(?m)^# .*", lambda title: title[0] + download, to_markdown(self._read(path)), count=1)
            else:
                text = self._read(path) if is_prose else f"# `{path}`\n\n{self._listing(path)}"
            text = _CODE_OR_LINK.sub(lambda found: self._link(found, path, name), text)
            self._append(name, text if is_prose else f"---\norphan: true\nnosearch: true\n---\n{text}")
        return name

    def _link(self, found: re.Match[str], page: str, name: str) -> str:
        """A link of the repository's `page`, as the site's page `name` needs it."""
        if not found["path"]:
            return found[0]
        path = _join(page, found["path"])
        file = self._root / path
        if path.startswith("..") or not file.exists():
            raise SystemExit(f"{page} links to {found['path']}, which is not in the repository")
        if found["image"]:
            self._copy(path, f"pictures/{path}")
            return f"![{found['text']}](/pictures/{path})"
        if (file / "README.md").exists():
            path += "/README.md"
        elif file.is_file() and file.suffix not in (".md", ".ipynb", *_LANGUAGES):
            return self._file_link(found["text"], path, name)
        link = f"[{found['text']}]({_relative(self._page(path), name)}{found['anchor'] or ''})"
        alone = found.string.endswith("\n\n", 0, found.start()) and found.string[found.end() :][:2] in ("\n\n", "\n")
        return f"{link}\n\n{self._listing(path)}" if alone and file.is_file() and file.suffix in _LANGUAGES else link

    def _file_link(self, text: str, path: str, name: str) -> str:
        self._copy(path, f".unchanged/files/{path}")
        return f'<a href="{html.escape(_relative(f"files/{path}", name))}">{text}</a>'

    def _listing(self, path: str) -> str:
        return f"`````{_LANGUAGES[Path(path).suffix]}\n{self._read(path).rstrip()}\n`````"

    def _read(self, path: str) -> str:
        return (self._root / path).read_text(encoding="utf-8")

    def _place(self, name: str) -> Path:
        (self._source / name).parent.mkdir(parents=True, exist_ok=True)
        return self._source / name

    def _copy(self, path: str, name: str) -> None:
        shutil.copyfile(self._root / path, self._place(name))

    def _append(self, name: str, text: str) -> None:
        with self._place(name).open("a", encoding="utf-8") as file:
            file.write(text)


def _join(page: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def _relative(target: str, page: str) -> str:
    return posixpath.relpath(f"/{target}", posixpath.dirname(f"/{page}"))


def _toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])
