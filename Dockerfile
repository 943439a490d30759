# Two images: `--target cpu`, and `--target cuda` (the default), which needs only the host's NVIDIA driver.
FROM python:3.11.13-slim-bookworm AS cpu

RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++=4:12.2.0-3 \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY pyproject.toml README.md scripts/constraints.txt ./
COPY gpusim gpusim
COPY kernels kernels
RUN python -m venv /opt/gpusim \
    && /opt/gpusim/bin/pip install --no-cache-dir --constraint constraints.txt ".[dask]"

# Nothing is written outside /data and the temporary folder. With a read-only root, /data serves as that too.
ENV PATH=/opt/gpusim/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1
RUN install -d -m 1777 /data
WORKDIR /data
USER 10001:0
# In exec form gpusim is process 1, so SIGTERM reaches it and it saves a checkpoint.
ENTRYPOINT ["gpusim"]
CMD ["--help"]

FROM cpu AS cuda
USER 0
RUN /opt/gpusim/bin/pip install --no-cache-dir --constraint /src/constraints.txt "/src[cuda12]"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001:0
