"""Reads the manual's Markdown: fenced blocks, shell commands, links and headings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^ *(```+|~~~+)([^\n]*)\n(.*?)^ *\1$", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    text: str

    def __str__(self) -> str:
        return f"{self.page}:{self.line}"


@dataclass(frozen=True)
class Command:
    text: str
    """On one line, without its comment."""
    status: int = 0
    output: str | None = None


def blocks(*languages: str) -> Iterator[Block]:
    """Those in these languages, or else all, in the order of their pages."""
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for found in FENCED.finditer(text):
            if not languages or found[2] in languages:
                line = text.count("\n", 0, found.start()) + 1
                yield Block(page.relative_to(ROOT).as_posix(), line, found[2], found[3])


def commands(block: Block) -> Iterator[Command]:
    """A `console` block is one command and its output. In `sh`, indented lines continue one."""
    if block.language == "console":
        first, _, output = block.text.partition("\n")
        yield Command(first.removeprefix("$ "), output=output)
        return
    for line in re.sub(r"\\?\n(?: +|(?=done\n))", " ", block.text).splitlines():
        text, _, comment = line.partition("  # ")
        if text:
            yield Command(" ".join(text.split()), 1 if comment.endswith("status 1") else 0)


def is_excerpt(excerpt: str, source: str) -> bool:
    """Whether the source has each paragraph and each #include in order, however it is laid out."""
    rest = "".join(source.split())
    for piece in re.split(r"\n\n|(?=#include)|(?<=\.h>)\n", excerpt):
        if wanted := "".join(piece.split()):
            _, found, rest = rest.partition(wanted)
            if not found:
                return False
    return True


def anchors(text: str) -> set[str]:
    """Those that GitHub gives the headings."""
    found: set[str] = set()
    for heading in re.findall(r"^#+ (.*)", FENCED.sub("", text), re.MULTILINE):
        anchor = base = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{base}-{repeats}"
        found.add(anchor)
    return found


def links(page: Path) -> Iterator[tuple[Path, str]]:
    """The file and the anchor of each link that is not to another site."""
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text(encoding="utf-8")))
    for target in re.findall(r"\]\(([^)]*)\)", prose):
        if "://" not in target:
            name, _, anchor = target.partition("#")
            yield ((page.parent / name).resolve() if name else page), anchor


def broken_links(page: Path) -> list[str]:
    return [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file.read_text(encoding="utf-8")))
    ]
