"""Programs that call jidfrx_create, built as the docs say against the installed package."""

import ctypes
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, FIXTURES, link, run

import jidfrx
from jidfrx.embedding import flags, owner

CC = os.environ.get("CC", "cc")
STRICT = "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"
PROBE = Path(__file__).with_name("create_probe.c")
BARE = {name: os.environ[name] for name in ("LD_PRELOAD", "ASAN_OPTIONS") if name in os.environ}
DECODED = "0 errors in 99800 symbols\n"


def ask(option):
    return run(sys.executable, "-P", "-m", "jidfrx", option).strip()


def build(source, target, *options):
    run(CC, *options, source, *flags.compile_flags(), *flags.link_flags(), "-lm", "-o", target)
    return target


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    return build(PROBE, tmp_path_factory.mktemp("create") / "probe", "-std=c99", *STRICT)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    return build("-shared", tmp_path_factory.mktemp("plugin") / "plugin.so", "-fPIC")


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    if not flags._shared_python():
        pytest.skip("a plug-in cannot bring a Python that has no shared library")
    program = tmp_path_factory.mktemp("host") / "host"
    run(CC, PROBE.with_name("plugin_host.c"), "-pthread", "-ldl", "-o", program)
    return program


@pytest.fixture
def cmake():
    found = shutil.which("cmake", path=Path(sys.executable).parent) or shutil.which("cmake")
    return found or pytest.skip("no CMake")


@pytest.mark.parametrize("language", ["C", "CXX"])
def test_the_example_with_cmake(language, cmake, tmp_path):
    if language == "CXX" and not shutil.which("c++"):
        pytest.skip("no C++ compiler")
    name, lists = "embed.c" + "pp" * (language == "CXX"), (EXAMPLES / "CMakeLists.txt").read_text()
    shutil.copy(EXAMPLES / "embed.c", tmp_path / name)
    lists = lists.replace("embed C)", f"embed {language})").replace("embed.c", name)
    (tmp_path / "CMakeLists.txt").write_text(lists + "find_package(jidfrx 0.1 REQUIRED)\n")
    run(cmake, "-S", tmp_path, "-B", tmp_path / "b", f"-Djidfrx_DIR={ask('--cmake-dir')}")
    run(cmake, "--build", tmp_path / "b")
    assert run(tmp_path / "b" / "embed", env=BARE, cwd="/") == DECODED


@pytest.mark.parametrize("kind", ["SHARED", "STATIC"])
def test_a_library_that_links_it_publicly_can_be_exported(kind, cmake, tmp_path):
    head = "cmake_minimum_required(VERSION 3.16)\nproject(p C)\nfind_package(jidfrx REQUIRED)\n"
    sources = {
        "library": (
            "#include <jidfrx.h>\n"
            'int made(void) { return !!jidfrx_create("LMS:antennas=2", 0, 0); }',
            f"add_library(own {kind} a.c)\ntarget_link_libraries(own jidfrx::jidfrx)\n"
            "install(TARGETS own EXPORT set DESTINATION lib)\n"
            "install(EXPORT set DESTINATION lib)\n",
        ),
        "program": (
            "#include <jidfrx.h>\nint made(void);\nint main(void) { return !made(); }",
            f"include({tmp_path}/lib/set.cmake)\n"
            "add_executable(app a.c)\ntarget_link_libraries(app own)\n",
        ),
    }
    for name, (source, lists) in sources.items():
        (folder := tmp_path / name).mkdir()
        (folder / "a.c").write_text(source)
        (folder / "CMakeLists.txt").write_text(head + lists)
        run(cmake, "-S", folder, "-B", folder / "b", f"-Djidfrx_DIR={flags.cmake_dir()}")
        run(cmake, "--build", folder / "b")
        run(cmake, "--install", folder / "b", "--prefix", tmp_path)
    assert run(tmp_path / "program/b/app", env=BARE) == ""


def test_both_ends_of_a_version_range_count(cmake, tmp_path):
    ours = re.match(r"[\d.]*\d", jidfrx.__version__)[0]
    ranges = {"0.0.1...0.0.2": 0, f"0.0.1...<{ours}": 0, f"0.0.1...{ours}": 1, f"{ours}...<99": 1}
    lists = "cmake_minimum_required(VERSION 3.19)\nproject(p C)\n" + "".join(
        f'find_package(jidfrx {own} QUIET PATHS "{flags.cmake_dir()}" NO_DEFAULT_PATH)\n'
        'message(STATUS "found ${jidfrx_FOUND}")\n'
        for own in ranges
    )
    (tmp_path / "CMakeLists.txt").write_text(lists)
    found = re.findall(r"found (\d)", run(cmake, "-S", tmp_path, "-B", tmp_path / "b"))
    assert list(map(int, found)) == list(ranges.values())


def test_the_example_with_make(tmp_path):
    shutil.copy(EXAMPLES / "embed.c", tmp_path)
    ours = shlex.join([sys.executable, "-m", "jidfrx"])
    rules = f"CFLAGS := $(shell {ours} --cflags)\nLDLIBS := $(shell {ours} --libs) -lm\n"
    (tmp_path / "Makefile").write_text(rules + "embed: embed.o\n")
    run("make", cwd=tmp_path)
    assert run(tmp_path / "embed", env=BARE | {"PYTHONHOME": "/nowhere"}) == DECODED


def test_a_python_without_a_shared_library(tmp_path, monkeypatch):
    monkeypatch.setattr(flags, "_shared_python", lambda: None)
    if "whole-archive" not in " ".join(flags.link_flags()):
        pytest.skip("this Python has no static library")
    assert run(build(EXAMPLES / "embed.c", tmp_path / "embed", "-no-pie"), env=BARE) == DECODED


def test_any_receiver_by_its_text_and_a_message_for_any_mistake(probe):
    answers = {
        "JIDF:antennas=40,modulation=qpsk": "40 1 4 2",
        "multiuserjidf: antennas=8, streams=3, dtype=complex128": "8 3 8 1",
        "JDIF:antennas=4": "must be one of",
        "JIDF": "as in 'JIDF:antennas=40'",
        "JIDF:antennas=0": "antennas must be",
        "JIDF:antennas=4,colour=red": "colour",
        "JIDF:antennas": "name=value",
        "JIDF:antennas=4,modulation=\udcff": "modulation",
        "": "must be one of",
    }
    lines = run(probe, "texts", *answers, env=BARE).splitlines()
    for line, expected in zip(lines, [*answers.values(), "is NULL"], strict=True):
        assert expected in line


def test_from_many_threads_at_once(probe):
    assert run(probe, "threads", env=BARE, timeout=60) == ""


def test_signal_handlers_and_the_locale_stay_the_programs(probe):
    done = subprocess.run([probe, "signals"], env=BARE | {"LANG": "C.UTF-8"})
    assert done.returncode == -signal.SIGINT


def test_an_environment_that_has_gone_gives_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(flags, "_shared_python", lambda: tmp_path / "gone.so")
    program = build(PROBE, tmp_path / "probe")
    assert "cannot load Python" in run(program, "texts", "JIDF:antennas=4", env=BARE)


@pytest.mark.parametrize("loader", [ctypes.CDLL, ctypes.PyDLL], ids=["without", "with the GIL"])
def test_a_plugin_uses_the_interpreter_that_is_running(loader, plugin):
    plugin = loader(str(plugin))
    plugin.jidfrx_create.restype = ctypes.c_void_p
    address = plugin.jidfrx_create(b"RLS:antennas=3", None, ctypes.c_size_t(0))
    assert address in owner._OWNED
    plugin.jidfrx_destroy(ctypes.c_void_p(address))
    assert address not in owner._OWNED


def test_a_running_python_that_does_not_know_the_package(plugin):
    code = f"""import ctypes, sys
create, error = ctypes.CDLL({str(plugin)!r}).jidfrx_create, ctypes.create_string_buffer(300)
create.restype, before = ctypes.c_void_p, sys.path[:]
assert create(b"RLS:antennas=3", error, ctypes.c_size_t(300)), error.value
print(sys.path[: len(before)] == before)"""
    assert run(sys.executable, "-I", "-S", "-c", code, env=BARE, cwd="/") == "True\n"


def test_plugins_that_all_begin_at_once(host, plugin, tmp_path):
    copies = [shutil.copy(plugin, tmp_path / f"{index}.so") for index in range(4)]
    for _ in range(3):
        assert run(host, "--", *copies, env=BARE, timeout=60) == 4 * "made\n"


def test_a_host_with_another_python_gives_a_message(host, plugin, tmp_path):
    source = """int Py_IsInitialized(void) { return 0; }
    const char *Py_GetVersion(void) { return "3.1.4 (main)"; }"""
    run(CC, "-xc", "-shared", "-fPIC", "-", "-o", tmp_path / "other.so", input=source)
    assert "loaded Python 3.1.4, but" in run(host, tmp_path / "other.so", "--", plugin, env=BARE)


def test_a_program_with_the_first_header_links_nothing_and_keeps_running(tmp_path):
    shutil.copy(FIXTURES / "jidfrx-v1.h", tmp_path / "jidfrx.h")
    source = """#include "jidfrx.h"
    int use(jidfrx_receiver *rx, const float *block, const float *pilots, float *out) {
        uint8_t locked = 0; float weights[32];
        return JIDFRX_ABI_VERSION != 1 || rx->antennas != 16 || jidfrx_reset(rx)
            || jidfrx_push(rx, block, out) || jidfrx_train(rx, pilots)
            || jidfrx_process(rx, block + 32, 299, pilots + 1, 0, 99, out + 1, 0, 0)
            || jidfrx_weights(rx, weights) || jidfrx_quality(rx, &locked, 0) || !locked;
    }"""
    run(CC, "-xc", "-shared", "-fPIC", "-Wl,--no-undefined", "-I.", "-", "-o", "old.so",
        input=source, cwd=tmp_path)  # fmt: skip
    handle, (block, sent) = jidfrx.JIDF(16).handle, link(300)
    pilots = sent[:, 0].astype("f4")
    out = 0 * pilots
    pointers = ctypes.c_void_p(handle.address), block.ctypes, pilots.ctypes, out.ctypes
    assert ctypes.CDLL(str(tmp_path / "old.so")).use(*pointers) == 0
    assert (out[100:] == pilots[100:]).all()
