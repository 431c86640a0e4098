"""Run exported code in its own language."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

GCC = ["gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]


def needs(tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed, so its output cannot be run")


def in_python(code, name):
    module = {}
    exec(compile(code, "exported.py", "exec"), module)
    return module[name]


def in_c(code, folder):
    needs("gcc")
    stem = folder / f"exported{len(list(folder.iterdir()))}"
    stem.with_suffix(".c").write_text(code, encoding="utf-8")
    done = subprocess.run(
        [*GCC, "-o", f"{stem}.so", f"{stem}.c", "-lm"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return ctypes.CDLL(f"{stem}.so")


def in_r(code, expression, folder):
    needs("Rscript")
    script = folder / "exported.R"
    printed = f'cat(sprintf("%.17g", {expression}))'
    script.write_text(f"options(warn = 2)\n{code}\n{printed}\n", encoding="utf-8")
    command = ["Rscript", "--vanilla", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return np.array([float(word) for word in done.stdout.split()])


def values_of(code, language, name, rows, folder):
    """The exported function at each row of arguments: u, then the parameters in their order."""
    rows = np.array(rows, dtype=float).reshape(len(rows), -1)
    if language == "r":
        columns = (", ".join(repr(float(x)) for x in column) for column in rows.T)
        arguments = ", ".join(f"c({text})" for text in columns)
        return in_r(code, f"{name}({arguments.replace('nan', 'NaN')})", folder)
    if language == "c":
        function = getattr(in_c(code, folder), name)
        function.restype = ctypes.c_double
        return np.array([function(*map(ctypes.c_double, row)) for row in rows])
    function = in_python(code, name)
    keywords = function.__code__.co_varnames[1 : rows.shape[1]]
    return function(rows[:, 0], **dict(zip(keywords, rows.T[1:], strict=True)))
