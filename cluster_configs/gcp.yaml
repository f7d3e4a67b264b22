# Nodes without public addresses, in a subnet that has Cloud NAT for installing.
# Replace the project and the subnet, and launch from a machine that can reach the subnet.
# The network's firewall must admit SSH from that machine, and all traffic between the nodes.
# Every node of a sharded job reads and writes the bucket, and Ray's service account is for the head
# alone. That one reaches the project's buckets, and may start workers under an account of yours:
#   gcloud iam service-accounts create distpriv-worker
#   gcloud storage buckets add-iam-policy-binding gs://BUCKET --role roles/storage.objectAdmin \
#       --member serviceAccount:distpriv-worker@PROJECT.iam.gserviceaccount.com
cluster_name: distpriv
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: gcp
  region: europe-west1
  availability_zone: europe-west1-b
  project_id: REPLACE
  use_internal_ips: true

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the driver runs here, and the probes elsewhere
    node_config: &machine
      machineType: n2-standard-8
      networkInterfaces:
        - subnetwork: projects/REPLACE/regions/europe-west1/subnetworks/REPLACE
      disks:
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 50
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
  worker:
    min_workers: 0
    max_workers: 8
    # Ray does not look these up here, and starts no node for an actor that needs one that is missing.
    # The memory is 21 of the machine's 32 GiB; the rest is for the object store and the system.
    resources: {CPU: 8, memory: 22548578304}
    node_config:
      <<: *machine
      serviceAccounts:
        - email: distpriv-worker@REPLACE.iam.gserviceaccount.com
          scopes: [https://www.googleapis.com/auth/cloud-platform]  # the account's roles limit it

# The launcher copies this checkout and the token to every node. Run it from the checkout's root,
# after making a token: (umask 077; mkdir -p ~/.ray; openssl rand -hex 32 > ~/.ray/auth_token)
file_mounts:
  ~/distpriv: .
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_exclude: ["**/.git", "**/.venv"]
rsync_filter: [".gitignore"]

# All nodes need the same Ray and Python, also one that joins weeks later. Launch with that Ray too.
setup_commands:
  - chmod 600 ~/.ray/auth_token
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=300 install -y python3.12-venv rsync
  - python3.12 -m venv ~/venv
  - ~/venv/bin/pip install "$HOME/distpriv[cluster]" "ray[default]==2.61.0" google-api-python-client gcsfs
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc
head_setup_commands: []  # Ray's default would downgrade Google's client to 1.7.8

# The dashboard listens on the head's loopback only; reach it through `ray dashboard`, an SSH tunnel.
# Even with usage statistics off, Ray would send one report; the URL leads nowhere.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
    RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
