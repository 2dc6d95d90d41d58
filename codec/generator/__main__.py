"""The generator's command line. The build calls it; see cmake/Schema.cmake."""

import argparse
import sys
from pathlib import Path

from .aper import Aper
from .cpp import Code
from .encoding import Encoding, read_hot_list
from .header import write_header
from .model import Schema
from .resolve import Loader
from .syntax import SchemaError
from .tables import start_source, write_tables
from .tlv.encoding import Tlv

ENCODINGS: dict[str | None, type[Encoding]] = {
    None: Encoding,
    "tlv": Tlv,
    "aper": Aper,
}


def generate(schema: Schema, hot_lists: list[Path], part_count: int) -> dict[str, str]:
    """The text of each file, by its path below the output folder."""
    if schema.encoding not in ENCODINGS:
        raise SchemaError(schema.attributes.where, f"there is no encoding '{schema.encoding}'")
    encoding = ENCODINGS[schema.encoding](schema, read_hot_list(schema, hot_lists))
    if encoding.hot and part_count == 0:
        raise SchemaError(hot_lists[0], "a hot list needs --parts")
    files = {
        f"include/{schema.header}": write_header(schema),
        f"{schema.name}_tables.cpp": write_tables(schema, encoding),
    }
    parts = [Code() for _ in range(part_count)]
    encoding.write_straight_line(parts)
    for index, part in enumerate(parts, start=1):
        code = start_source(schema, encoding, f"Straight-line codecs for {schema.title}.")
        with code.namespace(f"{schema.namespace}::detail"):
            code.extend(part)
        files[f"{schema.name}_straight_{index}.cpp"] = code.text()
    for attributes in schema.all_attributes:
        attributes.check_all_asked()
    return files


def write_if_changed(file: Path, text: str) -> None:
    """Leaves an unchanged file alone, so that nothing is compiled again."""
    if not file.is_file() or file.read_text(encoding="utf-8") != text:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")


def write_stamp(stamp: Path, inputs: list[Path]) -> None:
    """Marks the run as done, and tells the build which files it read."""

    def escaped(file: Path) -> str:
        return str(file).replace("$", "$$").replace(" ", "\\ ").replace("#", "\\#")

    rule = f"{escaped(stamp)}: {' '.join(map(escaped, inputs))}\n"
    stamp.with_suffix(".d").write_text(rule, encoding="utf-8")
    stamp.touch()


def main() -> int:
    parser = argparse.ArgumentParser(prog="generator", description="Turns a schema into C++.")
    parser.add_argument("schema", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    parser.add_argument(
        "-I",
        dest="folders",
        type=Path,
        action="append",
        default=[],
        help="a folder of schemas to import",
    )
    parser.add_argument(
        "--hot",
        type=Path,
        action="append",
        default=[],
        help="a list of types that get straight-line code",
    )
    parser.add_argument("--parts", type=int, default=0, help="files to spread that code over")
    parser.add_argument("--stamp", type=Path, help="a file to touch, with a depfile beside it")
    arguments = parser.parse_args()
    loader = Loader([*arguments.folders, Path(__file__).parent.parent / "schemas"])
    try:
        files = generate(loader.load(arguments.schema), arguments.hot, arguments.parts)
    except SchemaError as error:
        print(error, file=sys.stderr)
        return 1
    for name, text in files.items():
        write_if_changed(arguments.out / name, text)
    if arguments.stamp:
        write_stamp(arguments.stamp, loader.files + arguments.hot)
    return 0


if __name__ == "__main__":
    sys.exit(main())
