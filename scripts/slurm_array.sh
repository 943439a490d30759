#!/usr/bin/env bash
# One run as a Slurm job array. Tasks must be numbered from 0.
#
#   sbatch --array=0-99 scripts/slurm_array.sh MODEL REPLICATIONS SEED FOLDER
#   gpusim merge FOLDER/part-*.h5 -o all.h5
#
# A preempted task saves on SIGTERM, and goes on from there when requeued. A finished one does nothing more.
# To run only some tasks again, give the original count: sbatch --export=ALL,SHARDS=100 --array=3,17 ...
#
#SBATCH --job-name=gpusim
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@60
set -euo pipefail

usage="usage: slurm_array.sh MODEL REPLICATIONS SEED FOLDER"
model=${1:?$usage} replications=${2:?$usage} seed=${3:?$usage} folder=${4:?$usage}
task=${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array}
mkdir -p "$folder"

# exec, so that Slurm's signals reach gpusim itself.
exec gpusim run "$model" -n "$replications" --seed "$seed" --shard "$task/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}" \
    --resume --checkpoint-every "${CHECKPOINT_EVERY:-300}" -o "$folder/part-$task.h5"
