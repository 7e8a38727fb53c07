"""Case files, result files, checkpoints, signals and a job's messages."""
