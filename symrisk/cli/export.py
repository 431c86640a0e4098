"""symrisk export"""

from symrisk.cli import common

HELP = "write the result as a standalone function in Python, C or R"


def add_arguments(parser: common.Parser) -> None:
    common.add_file(parser)
    parser.add_argument("--to", required=True, type=str.lower, choices=["python", "c", "r"])
    parser.add_argument(
        "--domain",
        metavar="LOW:HIGH",
        help="export a checked fit on this range of u, at fixed values",
    )
    common.add_at(parser, "a value in place of the file's")
    common.add_method(parser)
    common.add_output(parser)


def run(args: common.Args) -> int:
    from symrisk.cli.points import settings

    source = common.load(args).export(args.to, args.domain, settings(args), args.method)
    common.emit(source, args.output)
    return 0
