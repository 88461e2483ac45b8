"""What `cmake --install` puts in place: the units, the man page and shell completion."""

import re
import shutil
from pathlib import Path

import pytest

from harness import PROGRAM, run
from harness.process import attempt
from harness.proxy import ROOT


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    build = Path(PROGRAM).parent
    if not (build / "cmake_install.cmake").exists():
        pytest.skip("the program is not in its build folder")
    prefix = tmp_path_factory.mktemp("root") / "usr"
    run("cmake", "--install", build, "--prefix", prefix)
    return prefix


def commands(*words):
    """Each command line that has a --help, with its options."""
    text = run(PROGRAM, *words, "--help")
    yield words, set(re.findall(r"(?m)^ +(?:-\w, *)?(--[a-z-]+)", text))
    for word in re.findall(r"(?m)^  ([a-z]+) ", text.lower().partition("\nsubcommands:")[2]):
        yield from commands(*words, word)


def test_installed_program_accepts_the_installed_example(prefix):
    assert "ok" in run(prefix / "bin/ringside", "check", "-c", prefix / "share/ringside/full.yaml")


def test_man_page_has_every_command_with_its_options(prefix):
    page = (prefix / "share/man/man1/ringside.1").read_text().replace("\\-", "-")
    sections = dict(re.findall(r"(?ms)^\.S[SH] ([A-Za-z]+)(.*?)(?=^\.S[SH])", page))
    for words, options in commands():
        named = set(re.findall(r"--[a-z-]+", sections[words[0] if words else "OPTIONS"]))
        assert options - {"--help"} <= named, words


@pytest.mark.parametrize("line, expected", [
    ("s", ["serve", "status"]),
    ("import ", ["twemproxy"]),
    ("import twemproxy old.yml --p", ["--pool"]),
    ("status --json --wa", ["--wait", "--watch"]),
    ("check --config ", []),  # so bash offers files
])
def test_bash_completes(prefix, line, expected):
    script = ('source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _ringside "$1"; '
              'echo "${COMPREPLY[@]}"')
    assert sorted(run("bash", "-c", script, "bash",
                      prefix / "share/bash-completion/completions/ringside",
                      PROGRAM, *line.split(" ")).split()) == expected


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_in_the_units(prefix, tmp_path):
    # systemd looks for a bare name only in the system's folders.
    for unit in (prefix / "lib/systemd/system").iterdir():
        (tmp_path / unit.name.replace("@", "@pool")).write_text(
            re.sub(r"(?m)^(Exec\w+=)ringside ", rf"\1{prefix}/bin/ringside ", unit.read_text()))
    units = sorted(tmp_path.iterdir())
    assert len(units) == 4
    done = attempt("systemd-analyze", "verify", "--man=no", *units)
    assert done.returncode == 0 and b"ringside" not in done.stderr, done.stderr


def test_template_differs_from_the_plain_unit_only_in_its_names():
    plain, template = ((ROOT / "systemd" / name).read_text().partition("[Service]")[2]
                       for name in ("ringside.service", "ringside@.service"))
    assert template.replace("-%i", "").replace("%i", "ringside") == plain
