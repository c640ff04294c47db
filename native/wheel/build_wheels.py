"""Builds an sdist into dist/, and from it a manylinux wheel for each architecture.

The wheels are for the Python that runs this. Zig's C compiler, which is Clang, can link against
the symbols of an old glibc for any architecture, so no container or system compiler is needed.
auditwheel then checks that each wheel asks no more of a system than its tag says.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import ziglang

ROOT = Path(__file__).resolve().parents[2]
DIST = ROOT / "dist"
ARCHITECTURES = ["x86_64", "aarch64"]
GLIBC_MINOR = 28
# These make Zig compile as a system's compiler does. It would turn -O3 into -O2, keep frame
# pointers, write debugging information, and link a sanitizer into CMake's trial programs.
COMPILER_FLAGS = "-Xclang -O3 -fomit-frame-pointer -g0 -fno-sanitize=undefined"
# Zig's runtime library has its own memset, log, fma and so on, which would replace glibc's if any
# part of it were linked. They are slower, and some round differently.
LINKER_FLAGS = "-rtlib=none -s -Wl,--gc-sections"


def run(*command: str | Path, **variables: str) -> str:
    """Runs a command and returns its output, or exits with that output if it fails."""
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def build(kind: str, source: Path, folder: Path, *settings: str, **variables: str) -> Path:
    """Builds an "sdist" or a "wheel" into a new folder, and returns its path."""
    options = ["--no-isolation", f"--{kind}", f"--outdir={folder}", *(f"-C{s}" for s in settings)]
    run(sys.executable, "-P", "-m", "build", *options, source, **variables)
    (built,) = folder.iterdir()
    return built


def write_compiler(path: Path, architecture: str) -> Path:
    """Writes a script that runs Zig as a C compiler, since CMake wants a single program."""
    zig = Path(ziglang.__file__).with_name("zig")
    command = [str(zig), "cc", "-target", f"{architecture}-linux-gnu.2.{GLIBC_MINOR}"]
    path.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    path.chmod(0o755)
    return path


def flags_for(architecture: str, compiler: Path, source: Path) -> dict[str, str]:
    if architecture != "aarch64":
        return {"CFLAGS": COMPILER_FLAGS, "LDFLAGS": LINKER_FLAGS}
    atomics = compiler.with_name("outline_atomics.o")
    options = ["-O2", "-g0", "-fPIC", "-fvisibility=hidden", "-ffunction-sections"]
    run(compiler, "-c", source / "native" / "wheel" / "outline_atomics.c", "-o", atomics, *options)
    return {
        "CFLAGS": f"{COMPILER_FLAGS} -Xclang -target-feature -Xclang +outline-atomics",
        "LDFLAGS": f"{LINKER_FLAGS} {shlex.quote(str(atomics))}",
    }


def copy_python_headers(folder: Path) -> Path:
    """Copies this Python's headers, which serve for both architectures.

    On 64-bit Linux, the two agree on every size and layout that an extension module sees.
    """
    headers = Path(sysconfig.get_path("include"))
    shutil.copytree(headers, folder)
    # Debian's pyconfig.h only includes the real one, from a folder that Zig does not search.
    real = headers.parent / sysconfig.get_config_var("MULTIARCH") / headers.name / "pyconfig.h"
    if real.exists():
        shutil.copy(real, folder)
    return folder


def build_wheel(source: Path, architecture: str, scratch: Path) -> Path:
    scratch.mkdir()
    version = sysconfig.get_config_var("SOABI").split("-")[1]  # such as 311 or 314t
    compiler = write_compiler(scratch / "cc", architecture)
    return build(
        "wheel",
        source,
        scratch / "wheel",
        f"cmake.define.Python_INCLUDE_DIR={copy_python_headers(scratch / 'include')}",
        "install.strip=false",  # The system's strip knows one architecture, so the linker does it.
        CC=str(compiler),
        SETUPTOOLS_EXT_SUFFIX=f".cpython-{version}-{architecture}-linux-gnu.so",
        _PYTHON_HOST_PLATFORM=f"linux-{architecture}",
        **flags_for(architecture, compiler, source),
    )


def as_manylinux(wheel: Path, architecture: str) -> Path:
    """Gives the wheel its manylinux tag, or exits if it needs a newer glibc or another library.

    `auditwheel repair` would do both, but it takes a tag only for this machine's architecture.
    """
    report = run(sys.executable, "-m", "auditwheel", "show", "--json", wheel)
    tags = [f"manylinux_2_{minor}_{architecture}" for minor in range(GLIBC_MINOR + 1)]
    if json.loads(report)["overall_tag"] not in tags:
        sys.exit(f"{wheel.name} needs more than {tags[-1]} has:\n{report}")
    name = run(sys.executable, "-m", "wheel", "tags", f"--platform-tag={tags[-1]}", wheel)
    return wheel.with_name(name.strip())


def publish(path: Path) -> None:
    DIST.mkdir(exist_ok=True)
    print(Path(shutil.copy(path, DIST)).relative_to(ROOT), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architectures", nargs="*", help=f"default: {' '.join(ARCHITECTURES)}")
    chosen = parser.parse_args().architectures or ARCHITECTURES
    if unknown := set(chosen) - set(ARCHITECTURES):
        parser.error(f"no architecture {min(unknown)!r}; there are {', '.join(ARCHITECTURES)}")

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sdist = build("sdist", ROOT, scratch / "sdist")
        publish(sdist)
        shutil.unpack_archive(sdist, scratch)
        source = scratch / sdist.name.removesuffix(".tar.gz")
        for architecture in chosen:
            wheel = build_wheel(source, architecture, scratch / architecture)
            publish(as_manylinux(wheel, architecture))


if __name__ == "__main__":
    main()
