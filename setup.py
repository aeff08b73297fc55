"""Compile each csrc/NAME.pyx as qscli._core.NAME. QSIM_CHECKED=1 adds bounds checks."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("QSIM_CHECKED") == "1"
SOURCES = Path("csrc")

# Without contraction into fused multiply-adds, a seed gives the same bits on every processor.
FLAGS = ["-O1" if CHECKED else "-O3", "-g0", "-ffp-contract=off"]

extensions = [
    Extension(
        f"qscli._core.{source.stem}",
        [str(source)],
        include_dirs=[str(SOURCES)],
        depends=[str(header) for header in sorted(SOURCES.glob("*.h"))],
        define_macros=[("QSIM_CHECKED", str(int(CHECKED)))],
        extra_compile_args=FLAGS,
    )
    for source in sorted(SOURCES.glob("*.pyx"))
]

flavour = "build/checked" if CHECKED else "build/release"
setup(
    ext_modules=cythonize(
        extensions,
        build_dir=f"{flavour}/cython",
        include_path=[str(SOURCES)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build": {"build_base": flavour}},
)
