#!/usr/bin/env bash
# One run as a Slurm job array. Tasks must be numbered from 0.
#
#   sbatch --array=0-99 scripts/slurm_array.sh MODEL REPLICATIONS SEED FOLDER
#   sbatch --array=0-99 --gpus=1 --cpus-per-task=1 scripts/slurm_array.sh ...    (on GPUs)
#   gpusim merge FOLDER/part-*.h5 -o all.h5
#
# A task saves when it is preempted or nears its time limit, and goes on from there when requeued.
# To run only some tasks again, give the original count: sbatch --export=ALL,SHARDS=100 --array=3,17 ...
#
#SBATCH --job-name=gpusim
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
set -euo pipefail

usage="usage: slurm_array.sh MODEL REPLICATIONS SEED FOLDER"
model=${1:?$usage} replications=${2:?$usage} seed=${3:?$usage} folder=${4:?$usage}
task=${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array}
mkdir -p "$folder"

gpusim run "$model" -n "$replications" --seed "$seed" --shard "$task/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}" \
    --resume --checkpoint-every "${CHECKPOINT_EVERY:-300}" -o "$folder/part-$task.h5" &
run=$!

# Slurm requeues a preempted task by itself, and one at its time limit only when asked.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$run" 2>/dev/null || true' USR1
trap 'kill -TERM "$run" 2>/dev/null || true' TERM INT

# A signal ends a wait early, while the run is still saving.
while kill -0 "$run" 2>/dev/null; do
    wait "$run" || true
done
status=0
wait "$run" || status=$?
if $out_of_time && [ "$status" -ne 0 ]; then
    # One task's SLURM_JOB_ID is that of the array, and would requeue every task.
    exec scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
fi
exit "$status"
