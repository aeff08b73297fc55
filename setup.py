"""Compile each csrc/NAME.pyx as qscli._core.NAME. QSIM_CHECKED=1 adds bounds checks."""

import os
import subprocess
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("QSIM_CHECKED") == "1"
SOURCES = Path("csrc")
SHARED = "qscli._core.support"

# Without contraction into fused multiply-adds, a seed gives the same bits on every processor.
FLAGS = ["-O1" if CHECKED else "-O3", "-g0", "-ffp-contract=off"]
# Each is worth a few per cent in the event loop, and is used where the compiler knows it: no
# packing of scalar stores into vectors, and no jump across a line that Skylake cannot cache.
TUNING = ["-fno-tree-slp-vectorize", "-Wa,-mbranches-within-32B-boundaries"]


class TunedBuild(build_ext):
    def build_extensions(self) -> None:
        accepted = [flag for flag in TUNING if self.accepts(flag)]
        for extension in self.extensions:
            extension.extra_compile_args = FLAGS + accepted
        super().build_extensions()

    def accepts(self, flag: str) -> bool:
        command = [*self.compiler.compiler_so, flag, "-x", "c", "-c", "-", "-o", os.devnull]
        return subprocess.run(command, input=b"int probe;", capture_output=True).returncode == 0


extensions = [
    Extension(
        f"qscli._core.{source.stem}",
        [str(source)],
        include_dirs=[str(SOURCES)],
        depends=[str(header) for header in sorted(SOURCES.glob("*.h"))],
        define_macros=[("QSIM_CHECKED", str(int(CHECKED)))],
    )
    for source in sorted(SOURCES.glob("*.pyx"))
]

flavour = "build/checked" if CHECKED else "build/release"
# Cython's own support code, which would otherwise be compiled again for each module.
extensions.append(Extension(SHARED, [f"{flavour}/cython/support.c"]))
Path(flavour, "cython").mkdir(parents=True, exist_ok=True)
setup(
    ext_modules=cythonize(
        extensions,
        build_dir=f"{flavour}/cython",
        include_path=[str(SOURCES)],
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
    cmdclass={"build_ext": TunedBuild},
    options={"build": {"build_base": flavour}, "build_ext": {"parallel": os.cpu_count()}},
)
