# From the checkout's root: docker build -f deploy/Dockerfile -t distpriv .
FROM python:3.11-slim

# KubeRay's health checks call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md LICENSE /source/
COPY distpriv /source/distpriv
# This Ray is the rayVersion of rayjob.yaml.
RUN pip install --no-cache-dir "/source[all]" "ray[default]==2.61.0" \
    && useradd --create-home --uid 1000 distpriv

USER 1000
WORKDIR /home/distpriv
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
# The empty file keeps Ray from asking the cloud's metadata service. The run compiles the kernels.
RUN echo '{}' > ray_bootstrap_config.yaml \
    && distpriv solve example:airports --min-size 80 --max-clusters 30 --workers 0
CMD ["distpriv", "--help"]
