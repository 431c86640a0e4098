"""symrisk solve"""

from dataclasses import asdict

from symrisk.cli import common, tables

HELP = "find the capital, premium or other parameter that meets a target"


def add_arguments(parser: common.Parser) -> None:
    common.add_file(parser)
    parser.add_argument(
        "--for", dest="unknown", required=True, metavar="NAME", help="u or a parameter"
    )
    parser.add_argument("--equals", required=True, metavar="TARGET", help="such as 0.005")
    parser.add_argument("--between", metavar="LOW:HIGH", help="look only in this range")
    common.add_at(parser, "a value in place of the file's, and that of u")
    common.add_method(parser)
    common.add_format(parser, "text", "json")


def run(args: common.Args) -> int:
    from symrisk.cli.points import settings

    study = common.load(args)
    root = study.solve(
        args.unknown, args.equals, settings(args), between=args.between, method=args.method
    )
    ((name, found),) = root.at.items()
    common.say(f"method: {root.method}")
    if root.others:
        others = ", ".join(map(tables.rounded, root.others))
        common.say(
            f"symrisk: this is the least solution; the target is also met at {name} = {others}"
        )
    digits = tables.SHOWN_DIGITS if root.method == "formula" else 8
    text = f"{name} = {found:.{digits}g}\n{study.quantity.name} = {root.value:.{digits}g}"
    as_json = common.chosen_format(args) == "json"
    common.emit(tables.to_json(asdict(root)) if as_json else text, args.output)
    return 0
