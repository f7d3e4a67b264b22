"""What can be checked of the launcher and deployment files without their platforms."""

import json
import re
import subprocess
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["on-premises", "aws", "gcp"])
def test_a_launcher_file_fits_rays_schema_and_opens_nothing(name):
    text = (ROOT / f"cluster_configs/{name}.yaml").read_text()
    config = yaml.safe_load(text)
    schema = Path(find_spec("ray").origin).parent / "autoscaler/ray-schema.json"
    jsonschema.validate(config, json.loads(schema.read_text()))
    assert not re.search(r"\b0\.0\.0\.0", text)
    assert config["provider"].get("use_internal_ips", name == "on-premises")
    for role in ("head", "worker"):
        assert "RAY_AUTH_MODE=token ray start" in config[f"{role}_start_ray_commands"][-1]


def test_the_ray_job_has_a_token_in_every_pod_and_a_policy_around_them():
    job, policy = yaml.safe_load_all((ROOT / "deploy/rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    assert cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    for pod in [job["spec"]["submitterPodTemplate"], *(group["template"] for group in groups)]:
        assert pod["metadata"]["labels"] == policy["spec"]["podSelector"]["matchLabels"]
        assert {"name": "RAY_AUTH_MODE", "value": "token"} in pod["spec"]["containers"][0]["env"]


def test_the_dockerfile_copies_what_exists():
    copies = re.findall(r"^COPY (.*) \S+$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    names = " ".join(copies).split()
    assert names
    assert [name for name in names if not (ROOT / name).exists()] == []


def test_the_slurm_script_parses():
    assert subprocess.run(["bash", "-n", ROOT / "deploy/slurm.sh"], check=False).returncode == 0
