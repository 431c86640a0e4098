"""Draw the two pictures of the README. The formula needs pdflatex and pdftoppm."""

import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.image import imread, imsave

import symrisk as sr

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PAGE = r"""\documentclass{article}\usepackage{amsmath,amssymb}\usepackage[margin=1cm]{geometry}
\pagestyle{empty}\begin{document}\[ %s \]\end{document}"""


def typeset(mathematics: str, path: Path, margin: int = 16) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "page.tex").write_text(PAGE % mathematics)
        for command in (
            "pdflatex -interaction=nonstopmode page",
            "pdftoppm -png -singlefile -r 170 page.pdf page",
        ):
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        page = imread(Path(folder, "page.png"))[..., 0]
    rows, columns = np.nonzero(page < 1)
    ink = page[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    imsave(path, np.pad(ink, margin, constant_values=1), cmap="gray", vmin=0, vmax=1)


if __name__ == "__main__":
    matplotlib.use("Agg")
    study = sr.load(files("symrisk") / "examples" / "affine_dividends.toml")
    axes = study.plot({"u": np.linspace(0, 40, 161), "q": [0.01, 0.03, 0.1, 1]})
    axes.figure.savefig(IMAGES / "dividends.png", dpi=110)
    typeset(study.derive().latex(), IMAGES / "formula.png")
