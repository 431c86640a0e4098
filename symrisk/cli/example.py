"""symrisk example"""

import tomllib
from importlib.resources import files

from symrisk.cli import common
from symrisk.errors import InputError, suggestion

HELP = "list the bundled model files, or print one"


def add_arguments(parser: common.Parser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to print")
    common.add_output(parser)


def examples() -> dict[str, str]:
    """The text of each bundled model file, by name."""
    found = sorted((files("symrisk") / "examples").iterdir(), key=lambda file: file.name)
    models = (file for file in found if file.name.endswith(".toml"))
    return {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in models}


def run(args: common.Args) -> int:
    texts = examples()
    if args.name is None:
        width = max(map(len, texts))
        lines = [f"{name:{width}}  {tomllib.loads(text)['title']}" for name, text in texts.items()]
        common.emit("\n".join(lines), args.output)
        return 0
    name = args.name.lower().removesuffix(".toml").replace("-", "_")
    if name not in texts:
        raise InputError(f"There is no example {args.name}. {suggestion(name, texts)}")
    common.emit(texts[name], args.output)
    return 0
