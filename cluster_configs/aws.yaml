# Nodes without public addresses, in a private subnet that has a NAT gateway for installing.
# Replace the image (Ubuntu 24.04), the subnet and the range that may use SSH, and launch from a
# machine that can reach the subnet.
cluster_name: distpriv
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  use_internal_ips: true
  cache_stopped_nodes: false
  security_group:
    GroupName: distpriv
    IpPermissions:
      - {FromPort: 22, ToPort: 22, IpProtocol: tcp, IpRanges: [{CidrIp: 10.0.0.0/16}]}

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the driver runs here, and the probes elsewhere
    node_config: &machine
      InstanceType: m6i.2xlarge
      ImageId: ami-REPLACE
      SubnetIds: [subnet-REPLACE]
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 50, Encrypted: true}}]
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config: *machine

# The launcher copies this checkout and the token to every node. Run it from the checkout's root,
# after making a token: (umask 077; mkdir -p ~/.ray; openssl rand -hex 32 > ~/.ray/auth_token)
file_mounts:
  ~/distpriv: .
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_exclude: ["**/.git", "**/.venv"]
rsync_filter: [".gitignore"]

setup_commands:
  - chmod 600 ~/.ray/auth_token
  - sudo apt-get update && sudo apt-get install -y python3-venv rsync
  - python3 -m venv ~/venv && ~/venv/bin/pip install "$HOME/distpriv[cluster]" boto3 s3fs
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc

# The dashboard listens on the head's loopback only; reach it through `ray dashboard`, an SSH tunnel.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
