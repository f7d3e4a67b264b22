# Hosts of your own, on a network that is closed to the outside, each with rsync and the same
# release of Python 3.12, down to its last number. Replace the addresses, the user and the key.
cluster_name: distpriv
max_workers: 2

provider:
  type: local
  head_ip: head.example
  worker_ips: [worker1.example, worker2.example]

auth:
  ssh_user: ray
  # The head gets a copy, with which it starts the workers. So make a key for this cluster alone.
  ssh_private_key: ~/.ssh/REPLACE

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
  - python3.12 -m venv ~/venv
  - ~/venv/bin/pip install "$HOME/distpriv[cluster]" "ray[default]==2.61.0"
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc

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
