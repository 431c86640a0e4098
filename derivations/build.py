"""Build the reports: python derivations/build.py [NAME ...] [--output build/reports]."""

import argparse
import importlib
import sys
import time
import traceback
from pathlib import Path

from paper import Paper

HERE = Path(__file__).resolve().parent


def build(folder: Path, output: Path, pdf: bool) -> bool:
    """Write the report of one folder. Returns whether every claim in it holds."""
    start = time.process_time()
    sys.path.insert(0, str(folder.parent))
    try:
        script = importlib.import_module(f"{folder.name}.report")
        paper = Paper(script.TITLE, folder)
        script.write(paper)
        path = paper.write(output / f"{folder.name}.tex", pdf)
    except Exception:  # the other reports are still built
        print(f"{folder.name}: FAILED\n{traceback.format_exc()}", file=sys.stderr)
        return False
    for claim in paper.failures:
        print(f"{folder.name}: FAILED to show: {claim}", file=sys.stderr)
    held, seconds = paper.claims - len(paper.failures), time.process_time() - start
    print(f"{path}: {held} of {paper.claims} claims hold ({seconds:.0f} s)", flush=True)
    return not paper.failures


def main() -> int:
    known = {script.parent.name: script.parent for script in sorted(HERE.glob("*/report.py"))}
    parser = argparse.ArgumentParser(description="Build LaTeX reports, and PDFs if TeX is there.")
    names = f"{', '.join(known)}, or the path of a folder with a report.py (default: all of these)"
    parser.add_argument("names", nargs="*", metavar="NAME", help=names)
    parser.add_argument("--output", type=Path, default=Path("build/reports"), metavar="FOLDER")
    parser.add_argument("--no-pdf", action="store_true", help="write the LaTeX source alone")
    args = parser.parse_args()
    folders = [known.get(name, Path(name).resolve()) for name in args.names or known]
    for folder in folders:
        if not (folder / "report.py").is_file():
            parser.error(f"{folder} has no report.py. The reports are {', '.join(known)}.")
    built = [build(folder, args.output, not args.no_pdf) for folder in folders]
    return 0 if all(built) else 1


if __name__ == "__main__":
    sys.exit(main())
