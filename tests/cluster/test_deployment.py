"""What can be checked of the launcher and deployment files without their platforms."""

import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml
from packaging.requirements import Requirement
from ray.autoscaler._private.resource_demand_scheduler import get_bin_pack_residual
from ray.autoscaler._private.util import prepare_config

from distpriv.cluster.actors import MOST_MEMORY
from distpriv.cluster.ray_internals import RAY_SERIES

ROOT = Path(__file__).parents[2]
LAUNCHERS = ["on-premises", "aws", "gcp"]
# The labels of the operator's pod, from KubeRay's Helm chart and from its Kustomize files.
OPERATOR_LABELS = [
    {"app.kubernetes.io/name": name, "app.kubernetes.io/component": "kuberay-operator"}
    for name in ("kuberay-operator", "kuberay")
]


def launcher(name):
    """As `ray up` sees it, with Ray's defaults for all that it leaves out."""
    return prepare_config(yaml.safe_load((ROOT / f"cluster_configs/{name}.yaml").read_text()))


def ray_job():
    job, policy = yaml.safe_load_all((ROOT / "deploy/rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    pods = [job["spec"]["submitterPodTemplate"], *(group["template"] for group in groups)]
    return cluster, pods, policy


@pytest.mark.parametrize("name", LAUNCHERS)
def test_a_launcher_file_fits_rays_schema_and_opens_nothing(name):
    config = launcher(name)
    schema = Path(find_spec("ray").origin).parent / "autoscaler/ray-schema.json"
    jsonschema.validate(config, json.loads(schema.read_text()))
    assert not re.search(r"\b0\.0\.0\.0", json.dumps(config))
    assert config["provider"].get("use_internal_ips", name == "on-premises")
    for role in ("head", "worker"):
        assert "RAY_AUTH_MODE=token ray start" in config[f"{role}_start_ray_commands"][-1]
        commands = [*config[f"{role}_setup_commands"], *config[f"{role}_start_ray_commands"]]
        subprocess.run(["bash", "-n", "-c", "\n".join(commands)], check=True)
    assert config["head_setup_commands"] == config["worker_setup_commands"]


def test_every_file_pins_the_one_ray_that_the_package_allows():
    setups = ["\n".join(launcher(name)["worker_setup_commands"]) for name in LAUNCHERS]
    assert all(re.search(r"python3\.\d+ -m venv", setup) for setup in setups)
    version = ray_job()[0]["rayVersion"]
    for text in [*setups, (ROOT / "deploy/Dockerfile").read_text()]:
        assert re.findall(r"ray\[default]==([\d.]+)", text) == [version]
    assert version.startswith(f"{RAY_SERIES}.")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    major, minor = map(int, RAY_SERIES.split("."))
    for lines in (project["dependencies"], project["optional-dependencies"]["cluster"]):
        (allowed,) = (wish.specifier for wish in map(Requirement, lines) if wish.name == "ray")
        others = [f"{major}.{minor - 1}.9", f"{major}.{minor + 1}.0"]
        assert list(allowed.filter([version, *others])) == [version]


def test_a_worker_on_gcp_has_room_for_an_actor_per_cpu():
    resources = launcher("gcp")["available_node_types"]["worker"]["resources"]
    actors = [{"CPU": 1, "memory": MOST_MEMORY}] * resources["CPU"]
    assert get_bin_pack_residual([resources], actors)[0] == []


def test_ray_makes_no_security_group_on_aws():
    # For a node type without one, it makes a group that admits SSH from anywhere.
    for node_type in launcher("aws")["available_node_types"].values():
        assert node_type["node_config"]["SecurityGroupIds"]


def test_the_workers_have_credentials_for_storage():
    # Ray provides for the head only.
    head, worker = (x["node_config"] for x in launcher("aws")["available_node_types"].values())
    assert head["IamInstanceProfile"] != worker["IamInstanceProfile"]
    (account,) = launcher("gcp")["available_node_types"]["worker"]["node_config"]["serviceAccounts"]
    assert account["scopes"] == ["https://www.googleapis.com/auth/cloud-platform"]


def test_the_workers_mount_the_heads_volume():
    head, worker = (pod["spec"] for pod in ray_job()[1][1:])
    assert all(head[key] == worker[key] for key in ("volumes", "securityContext"))
    assert head["containers"][0]["volumeMounts"] == worker["containers"][0]["volumeMounts"]


def test_the_head_on_premises_gets_a_key_for_its_workers():
    assert launcher("on-premises")["auth"]["ssh_private_key"]


def test_the_pods_and_the_policy_fit_kubernetes_schemas():
    validate = pytest.importorskip("kubernetes_validate").validate
    _, pods, policy = ray_job()
    templates = [{"apiVersion": "v1", "kind": "PodTemplate", "template": pod} for pod in pods]
    for resource in [policy, *({**each, "metadata": {"name": "pod"}} for each in templates)]:
        assert validate(resource, "1.34", strict=True)


def test_the_operator_and_every_pod_have_the_same_token():
    cluster, pods, _ = ray_job()
    assert cluster["authOptions"]["mode"] == "token"
    secret = {"name": cluster["authOptions"]["secretName"], "key": "auth_token"}
    for pod in pods:
        assert pod["spec"]["containers"][0]["env"] == [
            {"name": "RAY_AUTH_MODE", "value": "token"},
            {"name": "RAY_AUTH_TOKEN", "valueFrom": {"secretKeyRef": secret}},
        ]
    advice = f"secret generic {secret['name']} --from-literal={secret['key']}="
    assert advice in (ROOT / "deploy/rayjob.yaml").read_text()


def test_the_policy_admits_the_jobs_pods_and_the_operator_however_installed():
    cluster, pods, policy = ray_job()
    assert cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    own, operator = policy["spec"]["ingress"]
    assert own == {"from": [{"podSelector": policy["spec"]["podSelector"]}]}
    for pod in pods:
        assert pod["metadata"]["labels"] == policy["spec"]["podSelector"]["matchLabels"]
    (peer,) = operator["from"]
    for labels in OPERATOR_LABELS:
        assert labels.items() >= peer["podSelector"]["matchLabels"].items() != set()


def test_the_dockerfile_copies_what_exists():
    copies = re.findall(r"^COPY (.*) \S+$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    names = " ".join(copies).split()
    assert names
    assert [name for name in names if not (ROOT / name).exists()] == []


@pytest.fixture
def sbatch(tmp_path):
    """Runs the script among stand-ins that note their arguments."""

    def run(ray):
        calls = tmp_path / "calls"
        programs = {
            "ray": ray,
            "srun": "",
            "hostname": "echo 192.0.2.1",
            "distpriv": 'until grep -q srun "$CALLS"; do sleep 0.1; done; exit 3',
        }
        for name, body in programs.items():
            note = f'echo "{name} $*" >> "$CALLS"'
            (tmp_path / name).write_text(f"#!/bin/sh\n{note}\n{body}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "python").symlink_to(sys.executable)
        variables = {
            "PATH": f"{tmp_path}:{os.defpath}",
            "HOME": str(tmp_path),
            "CALLS": str(calls),
            "SLURM_JOB_ID": "7",
            "SLURM_JOB_NUM_NODES": "3",
            "SLURM_CPUS_PER_TASK": "8",
            "SLURMD_NODENAME": "first",
        }
        command = ["bash", ROOT / "deploy/slurm.sh", "my job.yaml"]
        code = subprocess.run(command, env=variables, check=False, timeout=60).returncode
        return code, calls.read_text().splitlines()

    return run


def test_the_slurm_script_gives_each_worker_its_cpus_and_ends_as_the_job_does(sbatch):
    code, calls = sbatch(ray="")
    assert code == 3
    assert (
        "srun --nodes=2 --ntasks=2 --cpus-per-task=8 --exclude=first "
        "ray start --block --address=192.0.2.1:20007 --num-cpus=8"
    ) in calls
    assert "distpriv run my job.yaml --address 192.0.2.1:20007 --resume" in calls


def test_the_slurm_script_ends_when_the_head_does_not_start(sbatch):
    code, calls = sbatch(ray="exit 1")
    assert code == 1
    assert {call.split()[0] for call in calls} == {"hostname", "ray"}
