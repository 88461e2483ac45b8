"""The commands that need no Redis server: check, locate, plan, help and wrong usage."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.proxy import PROGRAM, ROOT


def run(*args, stdin=b"", **options):
    result = subprocess.run(
        [PROGRAM, *args], input=stdin, capture_output=True, timeout=60, **options
    )
    result.stdout = result.stdout.decode(errors="surrogateescape")
    result.stderr = result.stderr.decode(errors="surrogateescape")
    return result


def report(command, *args, **options):
    result = run(command, "--json", *args, **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture
def config_file(tmp_path):
    """Writes a config with the given nodes (names or mappings) and other settings."""

    def write(nodes="abc", first_port=7001, **settings):
        nodes = [{"name": node} if isinstance(node, str) else node for node in nodes]
        settings["nodes"] = [
            {"address": f"127.0.0.1:{first_port + i}", **node} for i, node in enumerate(nodes)
        ]
        path = tmp_path / f"{len(list(tmp_path.glob('*.yaml')))}.yaml"
        path.write_text(json.dumps(settings, ensure_ascii=False), encoding="utf-8")
        return path

    return write


def test_help_lists_every_command_and_each_has_its_own():
    result = run("--help")
    assert result.returncode == 0
    for command in ["serve", "demo", "status", "check", "locate", "plan", "import"]:
        assert command in result.stdout
        own = run(command, "--help")
        assert own.returncode == 0
        assert f"ringside {command}" in own.stdout


def test_version_is_printed():
    result = run("--version")
    assert result.returncode == 0
    assert result.stdout.startswith("ringside 0.")


@pytest.mark.parametrize(
    "line, words",
    [
        ("", "Usage"),
        ("frobnicate", "frobnicate"),
        ("check", "--config"),
        ("check --config x --nope", "--nope"),
        ("plan --config x", "--to"),
        ("locate --config x --db -1 k", "--db"),
        ("serve", "--node"),
        ("serve --config x --node 127.0.0.1:7001", "excludes"),
        ("serve --config x --workers 2", "excludes"),
        ("serve --node 127.0.0.1", "no port"),
        ("serve --node 127.0.0.1:7001 127.0.0.1:7001", "duplicate"),
        ("serve --node 127.0.0.1:7001 --node 127.0.0.1:7001", "duplicate"),
        ("serve --node 127.0.0.1:7001 --workers 0", "--workers"),
    ],
)
def test_wrong_usage_exits_2_and_says_why(line, words):
    result = run(*line.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def test_check_accepts_the_example():
    example = ROOT / "config" / "ringside.yaml"
    assert run("check", "--config", example).stdout == f"{example}: ok, 3 nodes\n"
    assert report("check", "--config", example)["ok"] is True


@pytest.mark.parametrize("command", ["check", "serve", "locate", "plan --to bad.yaml"])
def test_bad_file_exits_1_with_line_cause_and_suggestion(command, tmp_path):
    (tmp_path / "bad.yaml").write_text("nodes:\n  - address: 127.0.0.1:7001\n    wieght: 2\n")
    result = run(*command.split(), "--config", "bad.yaml", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == 'bad.yaml:3: unknown key "wieght"; did you mean "weight"?\n'


def test_check_reports_failure_as_json(tmp_path):
    result = run("check", "--json", "--config", tmp_path / "absent.yaml")
    assert result.returncode == 1
    answer = json.loads(result.stdout)
    assert answer["ok"] is False
    assert "No such file" in answer["errors"][0]


def test_locate_names_an_owner_for_each_copy(config_file):
    path = config_file(replication={"copies": 2})
    assert len(report("locate", "--config", path, "k")[0]["owners"]) == 2
    assert report("plan", "--config", path, "--to", path)["moved"] == 0


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl program")
def test_check_reads_certificates_and_matches_them_to_keys(config_file, tmp_path):
    for name in "ab":
        subprocess.run(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
            f"-subj /CN={name} -keyout {name}.key -out {name}.pem".split(),
            cwd=tmp_path,
            check=True,
            capture_output=True,
        )

    def check(**settings):
        return run("check", "--config", config_file(**settings))

    pair = {"cert": "a.pem", "key": "a.key"}
    good = check(tls={**pair, "client_ca": "b.pem"}, backend={"tls": {**pair, "ca": "b.pem"}})
    assert good.returncode == 0, good.stderr
    assert "does not belong" in check(tls={**pair, "key": "b.key"}).stderr
    assert "no usable key" in check(tls={**pair, "key": "a.pem"}).stderr
    assert "no certificate" in check(backend={"tls": {"ca": "a.key"}}).stderr


def test_locate_prints_the_same_lines_for_arguments_and_standard_input(config_file):
    path = config_file()
    keys = ["user:1", "two words", "", "[a,b]", "{}", "++", "%%", "plan", "-x", "é"]
    by_argument = run("locate", "--config", path, "--", *keys).stdout
    assert [line.split("\t")[0] for line in by_argument.splitlines()] == keys
    assert {line.split("\t")[1] for line in by_argument.splitlines()} <= set("abc")
    for ending in ["\n", "\r\n"]:
        lines = ending.join(keys).encode()
        assert run("locate", "--config", path, stdin=lines).stdout == by_argument


def test_locate_takes_a_lone_empty_or_braced_key(config_file):
    for key in ["", "{}", "[]"]:
        assert [row["key"] for row in report("locate", "--config", config_file(), key)] == [key]


def test_locate_json_is_valid_for_any_bytes_and_for_no_keys(config_file):
    path = config_file()
    assert report("locate", "--config", path, stdin=b'\xff\x00"\n')[0]["key"] == '\\xff\x00"'
    assert report("locate", "--config", path) == []


def test_locate_honours_pins_and_needs_no_secrets(config_file):
    path = config_file(
        pins=[{"prefix": "q:", "node": "a"}, {"db": 3, "node": "b"}],
        backend={"password_file": "absent"},
    )
    assert report("locate", "--config", path, "q:1") == [
        {"key": "q:1", "owners": ["a"], "pinned": True}
    ]
    assert run("locate", "--config", path, "--db", "3", "q:1").stdout == "q:1\tb\n"


@pytest.mark.skipif(
    not os.environ.get("RINGSIDE_PLACEMENT_VECTORS"), reason="RINGSIDE_PLACEMENT_VECTORS is not set"
)
def test_locate_agrees_with_every_placement_vector(config_file):
    vectors = json.loads(Path(os.environ["RINGSIDE_PLACEMENT_VECTORS"]).read_text("utf-8"))
    assert vectors
    for vector in vectors:
        path = config_file(
            vector["nodes"],
            ring={"vnodes": vector["vnodes"]},
            replication={"copies": vector["copies"]},
        )
        expected = "".join(f"{key}\t{','.join(names)}\n" for key, names in vector["owners"].items())
        assert run("locate", "--config", path, "--", *vector["owners"]).stdout == expected


def test_plan_shows_an_added_node_taking_its_share_from_each_other(config_file):
    args = ["--config", config_file("abc"), "--to", config_file("abcd")]
    plan = report("plan", *args)
    assert plan["moved"] == pytest.approx(0.25, rel=0.1)
    assert plan["modulo_moved"] == 0.75
    assert [move["from"] + move["to"] for move in plan["moves"]] == ["ad", "bd", "cd"]
    assert plan["nodes"][3] == {"name": "d", "before": 0, "after": pytest.approx(plan["moved"])}
    summary = f"{plan['moved']:.2%} of keys change owner. Modulo hashing would move 75.00%."
    assert summary in run("plan", *args).stdout


def test_plan_draws_shares_as_bars_on_one_scale(config_file):
    lines = run("plan", "--config", config_file("a"), "--to", config_file("ab")).stdout.splitlines()
    bars = [[word for word in line.split() if "█" in word] for line in lines[1:3]]
    assert [[bar.count("█") for bar in row] for row in bars] == [
        [20, pytest.approx(10, abs=1)], [pytest.approx(10, abs=1)]]
    assert lines[1].rindex("%") == lines[2].rindex("%")


def test_plan_moves_nothing_for_new_addresses_or_a_new_order(config_file):
    plan = report("plan", "--config", config_file("abc"), "--to", config_file("cab", 8001))
    assert (plan["moved"], plan["moves"]) == (0, [])


def test_plan_lists_the_pins_that_change(config_file):
    kept = {"prefix": "kept:", "node": "c"}
    old = config_file(pins=[kept, {"prefix": "q:", "node": "a"}])
    new = config_file(pins=[kept, {"prefix": "q:", "node": "b"}, {"db": 1, "node": "a"}])
    assert report("plan", "--config", old, "--to", new)["pins"] == [
        {"prefix": "q:", "from": "a", "to": "b"},
        {"db": 1, "from": None, "to": "a"},
    ]


def test_demo_says_when_redis_server_is_missing(tmp_path):
    result = run("demo", env={**os.environ, "PATH": str(tmp_path)})
    assert result.returncode == 1
    assert "needs redis-server" in result.stderr
