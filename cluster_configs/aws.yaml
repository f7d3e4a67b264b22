# Nodes without public addresses, in a private subnet that has a NAT gateway for installing.
# Replace the image (Ubuntu 24.04), the subnet and the security group, and launch from a machine that
# can reach the subnet. A group that Ray makes always admits SSH from anywhere, so make your own:
#   group=$(aws ec2 create-security-group --vpc-id VPC --group-name distpriv \
#       --description distpriv --query GroupId --output text)
#   aws ec2 authorize-security-group-ingress --group-id $group --protocol all --source-group $group
#   aws ec2 authorize-security-group-ingress --group-id $group --protocol tcp --port 22 --cidr YOUR_RANGE
# Every node of a sharded job reads and writes the bucket, and Ray's own role is for the head alone.
# So make two roles for EC2, each with an instance profile of the same name:
#   distpriv-worker  s3:ListBucket, s3:GetObject, s3:PutObject, s3:DeleteObject and
#                    s3:AbortMultipartUpload, on your bucket and its objects
#   distpriv-head    the same, AmazonEC2FullAccess, and iam:PassRole on the role distpriv-worker
cluster_name: distpriv
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  use_internal_ips: true
  cache_stopped_nodes: false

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
      SecurityGroupIds: [sg-REPLACE]
      IamInstanceProfile: {Name: distpriv-head}
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 50, Encrypted: true}}]
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}  # Ray looks up the CPUs and the memory of the instance type
    node_config:
      <<: *machine
      IamInstanceProfile: {Name: distpriv-worker}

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
  - ~/venv/bin/pip install "$HOME/distpriv[cluster]" "ray[default]==2.61.0" boto3 s3fs
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc
head_setup_commands: []  # or Ray would add commands of its own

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
