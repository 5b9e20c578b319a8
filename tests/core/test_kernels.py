"""The kernels' own check, with each compiler and on each processor that is to hand."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT

import jidfrx

SANITIZE = ["-fsanitize=address,undefined"] if "JIDFRX_CHECKED" in os.environ else []


def check(folder, compiler, *flags, emulator=()):
    for tool in compiler, *emulator[:1]:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    sources = [Path(__file__).with_name("kernels_check.c"), ROOT / "include" / "kernels.c"]
    options = ["-O3", "-Wall", "-Wextra", "-Werror", *flags, f"-I{ROOT / 'include'}"]
    subprocess.run([compiler, *options, *sources, "-o", folder / "check", "-lm"], check=True)
    done = subprocess.run([*emulator, folder / "check"], text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.partition("against")[0].split()


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_native(compiler, tmp_path):
    flags = SANITIZE if compiler == "gcc" else []
    assert check(tmp_path, compiler, *flags) == jidfrx.backends()[:-1]


def test_aarch64(tmp_path):
    assert check(tmp_path, "aarch64-linux-gnu-gcc", "-static", emulator=["qemu-aarch64"]) == [
        "neon"
    ]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="for x86-64")
def test_a_processor_without_avx(tmp_path):
    assert check(tmp_path, "gcc", emulator=["qemu-x86_64", "-cpu", "Nehalem"]) == ["baseline"]
