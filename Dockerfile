# One image for every service. The base needs Python 3.11 or later with venv, bash and flock.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# Which build of torch uv fetches: cpu, or a CUDA one such as cu128.
ARG TORCH_BACKEND=cpu
ENV VIRTUAL_ENV=/opt/venv PATH=/opt/venv/bin:$PATH

COPY requirements.txt /opt/airfl/
# Compiled now, because Flower starts a new process for every message.
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir "$(grep ^uv= /opt/airfl/requirements.txt)" \
    && uv pip install --no-cache --compile-bytecode --torch-backend "$TORCH_BACKEND" \
        -r /opt/airfl/requirements.txt

COPY . /opt/airfl/
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/airfl \
    && chmod -R a+rX /opt/airfl /opt/venv/lib/*/site-packages/airfl* \
    && mkdir -p /app/runs /data /partitions && chmod 1777 /app/runs /partitions

ENV HOME=/tmp USER=airfl AIRFL_DATA_DIR=/data PYTHONUNBUFFERED=1 \
    FLWR_TELEMETRY_ENABLED=0 FLWR_DISABLE_UPDATE_CHECK=1 \
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION=1 FLWR_SUPEREXEC_TASK_POLL_INTERVAL=0.1
USER 65532:65532
WORKDIR /app
ENTRYPOINT ["bash", "/opt/airfl/deploy/service.sh"]
