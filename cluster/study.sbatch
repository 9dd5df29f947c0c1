#!/bin/bash
# A scheduler, a worker for each Slurm task, and one study, in a single job. CI does not run this.
#
#   DASK_CONFIG=/path/to/settings sbatch study.sbatch study.toml
#
# Submit it from an environment with rscc installed, in a folder that every node sees. DASK_CONFIG names a
# folder with dask.yaml and the TLS settings of docs/clusters.md: without TLS, every user of the machine could
# run code as you. If the job runs out of time, submit it again, and the study resumes.
#SBATCH --job-name=rscc
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
set -euo pipefail

: "${DASK_CONFIG:?name the folder with your Dask and TLS settings}"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
file="$PWD/scheduler-$SLURM_JOB_ID.json"
trap 'kill $(jobs -p) 2>/dev/null || true; rm -f "$file"' EXIT

dask scheduler --protocol tls --port 0 --dashboard-address 127.0.0.1:0 --scheduler-file "$file" &
srun dask worker --protocol tls --scheduler-file "$file" --nthreads 1 --dashboard-address 127.0.0.1:0 \
    --local-directory "${TMPDIR:-/tmp}" &
rscc run "$@" --scheduler "$file" --wait 600
