"""The importer's command line. docs/schemas.md has examples."""

import argparse
import sys
from pathlib import Path

from .convert import Converter
from .merge import mark, merge
from .parser import parse
from .schema import Line, Schema, read_schema
from .tokens import Asn1Error


def _assignment(text: str) -> tuple[str, str]:
    standard, equals, ours = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("expected the ASN.1 name, '=' and ours")
    return standard, ours


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="importer", description="Turns ASN.1 into a schema.")
    parser.add_argument("modules", type=Path, nargs="+", help="all of one protocol's modules")
    parser.add_argument("--name", required=True, help="the protocol's name, such as ngap")
    parser.add_argument("--title", help="its name for people")
    parser.add_argument("--release", type=int, help="the release of the modules, such as 19")
    for option, metavar, purpose in [
        ("--bind", "NAME=TYPE", "gives an ASN.1 type another schema type of the same encoding"),
        ("--rename", "NAME=OURS", "gives an ASN.1 type another name than the mechanical one"),
    ]:
        parser.add_argument(
            option, type=_assignment, action="append", default=[], metavar=metavar, help=purpose
        )
    older = parser.add_mutually_exclusive_group()
    older.add_argument(
        "--merge-into", type=Path, metavar="SCHEMA", help="appends to an older release's schema"
    )
    older.add_argument(
        "--mark-after", type=Path, metavar="SCHEMA", help="only marks what an older one lacks"
    )
    parser.add_argument("--out", type=Path, help="the file to write, instead of standard output")
    return parser.parse_args()


def _import(arguments: argparse.Namespace) -> Schema:
    title = arguments.title or arguments.name.upper()
    heading = Line(arguments.name, "schema", words=["encoding=aper", f'title="{title}"'])
    if arguments.release is not None:
        heading.put("release", str(arguments.release))
    modules = parse(sorted(arguments.modules))
    converter = Converter(modules, dict(arguments.bind), dict(arguments.rename))
    schema = Schema(heading, converter.convert())
    if arguments.merge_into:
        return merge(read_schema(arguments.merge_into), schema)
    return mark(read_schema(arguments.mark_after), schema) if arguments.mark_after else schema


def main() -> int:
    arguments = _arguments()
    try:
        text = _import(arguments).text()
        if arguments.out:
            arguments.out.write_text(text, encoding="utf-8")
        else:
            sys.stdout.buffer.write(text.encode())
    except (Asn1Error, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
