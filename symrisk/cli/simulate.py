"""symrisk simulate"""

import math
from functools import partial

from symrisk.cli import common, tables
from symrisk.errors import SymriskError

HELP = "estimate the quantity from simulated paths"


def add_arguments(parser: common.Parser) -> None:
    common.add_file(parser)
    common.add_points(parser)
    parser.add_argument(
        "--paths", type=common.count, default=100_000, metavar="N", help="for each point (100000)"
    )
    parser.add_argument("--seed", type=common.count, default=0, metavar="N", help="default: 0")
    common.add_format(parser, *tables.FORMATS)
    common.add_workers(parser)


def run(args: common.Args) -> int:
    from symrisk.cli import points

    study, form = common.load(args), common.chosen_format(args)
    asked = points.asked(args, study)
    results = {key: [math.nan] * len(asked) for key in ("mean", "stderr", "bias")}
    failures = {}
    with common.executor(args) as pool, common.progress("paths") as report:

        def overall(row: int, done: int, total: int) -> None:
            report(row * total + done, len(asked) * total)

        for row in range(len(asked)):
            try:
                found = study.simulate(
                    asked.row(row),
                    args.paths,
                    args.seed,
                    executor=pool,
                    progress=partial(overall, row),
                )
            except SymriskError as error:
                failures[row] = error
                continue
            for key, column in results.items():
                column[row] = float(getattr(found, key))
    tables.report_failures(asked, failures)
    if form == "json":
        text = tables.records(asked, results, failures)
    else:
        text = tables.tabulated(asked, partial(_cells, results, form), form)
    common.emit(text, args.output)
    return 2 if failures else 0


def _cells(results: dict[str, list[float]], form: str, rows: slice) -> dict[str, list[str]]:
    results = {key: column[rows] for key, column in results.items()}
    if form == "csv":
        return {key: list(map(tables.full, column)) for key, column in results.items()}
    cells = {key: [tables.rounded(v, v) for v in column] for key, column in results.items()}
    means = map(tables.rounded, results["mean"], (error / 30 for error in results["stderr"]))
    return cells | {"mean": list(means)}
