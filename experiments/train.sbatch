#!/bin/bash
# From the checkout, after `make install`:
#   INSTR=cello sbatch experiments/train.sbatch
#   INSTR=cello sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 experiments/train.sbatch
#   sbatch --array=0-4 experiments/train.sbatch        # the five models of the matrix
# DATA, RECIPE, CONFIG, VALIDATION and ARGS come from the environment, as for make.
#SBATCH --job-name=pitchssl
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=1
#SBATCH --cpus-per-task=6
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

instruments=(clarinet cello double_bass electric_bass violin)
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then INSTR=${instruments[SLURM_ARRAY_TASK_ID]}; fi

devices=${SLURM_NTASKS_PER_NODE:-1}
nodes=${SLURM_JOB_NUM_NODES:-1}
if ((devices * nodes > 1)); then ARGS="trainer.devices=$devices trainer.num_nodes=$nodes ${ARGS:-}"; fi

# Every epoch ends in a checkpoint and the same command resumes, so there is nothing to save first.
# One task of an array has the whole array's SLURM_JOB_ID, so it must name itself in full.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
trap 'scontrol requeue "${job:-$SLURM_JOB_ID}"; exit 0' USR1
# --wait=0 lifts the site's WaitTime, which would kill the first rank once another has ended.
# SLURM 22.05 to 23.02 do not pass --cpus-per-task on to srun.
make train INSTR="${INSTR:?set INSTR, or submit with --array=0-4}" ARGS="${ARGS:-}" \
  LAUNCH="srun --kill-on-bad-exit=1 --wait=0 --cpus-per-task=${SLURM_CPUS_PER_TASK:-1}" &
wait $! # in the background, or bash would hold the signal until training ends
