#!/usr/bin/env bash
#SBATCH --job-name=distpriv
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=02:00:00
#SBATCH --requeue
#
# With distpriv's environment active and visible on every node: sbatch deploy/slurm.sh JOB.yaml
# Starts Ray on the allocation and runs the job. A requeued job resumes from its checkpoint.
set -euo pipefail
job=${1:?usage: sbatch slurm.sh JOB.yaml}

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/

# This script runs on the first node. A home of its own keeps Ray from asking for cloud metadata.
home=$(mktemp -d)
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache} # compiled kernels outlast that home
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$home"' EXIT
echo '{}' > "$home/ray_bootstrap_config.yaml"
address="$(hostname --ip-address | awk '{print $1}'):$((20000 + SLURM_JOB_ID % 10000))"

HOME=$home ray start --head --block --node-ip-address="${address%:*}" --port="${address##*:}" \
    --num-cpus="$SLURM_CPUS_PER_TASK" --include-dashboard=false &
head=$!
until ray health-check --address="$address" 2>/dev/null; do
    if ! kill -0 "$head" 2>/dev/null || ((SECONDS > 300)); then
        echo "Ray's head did not start at $address." >&2
        exit 1
    fi
    sleep 1
done

if ((SLURM_JOB_NUM_NODES > 1)); then
    others=$((SLURM_JOB_NUM_NODES - 1))
    # In Slurm 22.05 and some later releases, srun does not inherit --cpus-per-task from sbatch.
    srun --nodes="$others" --ntasks="$others" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        --exclude="$SLURMD_NODENAME" \
        ray start --block --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" &
fi

distpriv run "$job" --address "$address" --resume
