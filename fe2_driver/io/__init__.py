"""Case files, results as arrays and as files, checkpoints, and a job's messages."""
