# One image for the scheduler, the workers and the study. Build it from the repository's top folder.
FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml README.md LICENSE cluster/constraints.txt ./
COPY rscc rscc
COPY studies studies
# Add the packages that your simulator imports to the end of this line.
RUN python -m pip install --no-cache-dir --constraint constraints.txt ".[dashboard]"

COPY cluster/dask.yaml /etc/dask/
# The study runs as the host's user, who has no home here. Each worker process has one core.
ENV DASK_CONFIG=/etc/dask HOME=/tmp PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

RUN useradd --uid 1000 rscc
USER rscc
WORKDIR /tmp
CMD ["rscc", "--help"]
