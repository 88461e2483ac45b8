"""Each container in deploy/ finds a valid config, its secrets and its peers where it is told to."""

import re
from pathlib import Path

import pytest
import yaml

from harness import PROGRAM, run
from harness.proxy import ROOT

DEPLOY = ROOT / "deploy"
[CONFIG_PATH] = re.findall(r'(?m)^CMD .*"--config", "(.*)"', (ROOT / "Dockerfile").read_text())
OBJECTS = {(each["kind"], each["metadata"]["name"]): each
           for path in DEPLOY.glob("kubernetes/*.yaml")
           for each in yaml.safe_load_all(path.read_text())}
SECRET_KEYS = re.findall(r"--from-literal=([\w-]+)=", (ROOT / "docs/install.md").read_text())


def port_of(address):
    return int(address.rpartition(":")[2])


def test_compose_mounts_a_valid_config_and_wires_its_services_together(monkeypatch):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounts = {target: DEPLOY / source for service in services.values()
              for source, target, _ in (volume.split(":") for volume in service.get("volumes", []))}
    assert [source for source in mounts.values() if not source.exists()] == []

    path = mounts[str(Path(CONFIG_PATH).parent)] / Path(CONFIG_PATH).name
    for name in services["ringside"]["environment"]:
        monkeypatch.setenv(name, "secret")
    run(PROGRAM, "check", "--config", path)

    config = yaml.safe_load(path.read_text())
    admin_port = port_of(config["admin"]["listen"])
    assert {node["address"] for node in config["nodes"]} <= {f"{name}:6379" for name in services}
    assert {port_of(port) for port in services["ringside"]["ports"]} == {
        port_of(config["listen"]), admin_port}
    assert all(port.startswith("127.0.0.1:")
               for service in services.values() for port in service.get("ports", []))

    prometheus = yaml.safe_load(mounts["/etc/prometheus/prometheus.yml"].read_text())
    assert {f"/etc/prometheus/{name}" for name in prometheus["rule_files"]} <= set(mounts)
    assert prometheus["scrape_configs"][0]["static_configs"] == [
        {"targets": [f"ringside:{admin_port}"]}]
    run("promtool", "check", "config", mounts["/etc/prometheus/prometheus.yml"])


def files_in(volume):
    if "configMap" in volume:
        return OBJECTS["ConfigMap", volume["configMap"]["name"]]["data"]
    items = volume["secret"].get("items") or [{"key": key, "path": key} for key in SECRET_KEYS]
    return {item["path"]: "secret" for item in items if item["key"] in SECRET_KEYS}


def stateful_addresses():
    return {f"{name}-{number}.{each['spec']['serviceName']}:{port['port']}"
            for (kind, name), each in OBJECTS.items() if kind == "StatefulSet"
            for number in range(each["spec"]["replicas"])
            for port in OBJECTS["Service", each["spec"]["serviceName"]]["spec"]["ports"]}


@pytest.mark.parametrize("deployment, etcd_members", [("app", 0), ("ringside", 3)])
def test_pod_mounts_a_valid_config_that_names_its_peers(tmp_path, deployment, etcd_members):
    pod = OBJECTS["Deployment", deployment]["spec"]["template"]["spec"]
    [container] = [each for each in pod.get("initContainers", []) + pod["containers"]
                   if each["name"] == "ringside"]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    for mount in container["volumeMounts"]:
        folder = Path(f"{tmp_path}{mount['mountPath']}")
        folder.mkdir(parents=True)
        for name, text in files_in(volumes[mount["name"]]).items():
            (folder / name).write_text(text.replace("_file: /", f"_file: {tmp_path}/"))
    path = Path(f"{tmp_path}{CONFIG_PATH}")
    run(PROGRAM, "check", "--config", path)

    config = yaml.safe_load(path.read_text())
    urls = config.get("coordination", {}).get("etcd", [])
    members = [url.removeprefix("http://") for url in urls]
    assert len(members) == etcd_members
    assert {node["address"] for node in config["nodes"]} | set(members) <= stateful_addresses()
    ports = {port["name"]: f"0.0.0.0:{port['containerPort']}" for port in container["ports"]}
    assert ports.pop("admin") == config["admin"]["listen"]
    assert set(ports.values()) <= {config["listen"]}
    assert container["image"] == ":".join(run(PROGRAM, "--version").split())
