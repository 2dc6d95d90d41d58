"""The importer's command line. docs/schemas.md has an example."""

import argparse
import sys
from pathlib import Path

from .convert import Converter
from .parser import parse
from .tokens import Asn1Error


def _binding(text: str) -> tuple[str, str]:
    standard, equals, type_ = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("expected NAME=TYPE")
    return standard, type_


def main() -> int:
    parser = argparse.ArgumentParser(prog="importer", description="Turns ASN.1 into a schema.")
    parser.add_argument("modules", type=Path, nargs="+", help="all of one protocol's modules")
    parser.add_argument("--name", required=True, help="the protocol's name, such as ngap")
    parser.add_argument("--title", help="its name for people")
    parser.add_argument(
        "--bind",
        type=_binding,
        action="append",
        default=[],
        metavar="NAME=TYPE",
        help="gives an ASN.1 type another schema type of the same encoding",
    )
    parser.add_argument("--out", type=Path, help="the file to write, instead of standard output")
    arguments = parser.parse_args()
    try:
        converter = Converter(parse(sorted(arguments.modules)), dict(arguments.bind))
        text = converter.convert(arguments.name, arguments.title or arguments.name.upper())
        if arguments.out:
            arguments.out.write_text(text, encoding="utf-8")
        else:
            sys.stdout.write(text)
    except (Asn1Error, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
