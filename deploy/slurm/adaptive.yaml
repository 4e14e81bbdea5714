# Jobs are submitted while there is work for them, and cancelled when there is not.
kind: slurm
minimum_jobs: 1
maximum_jobs: 20

cores: 8
processes: 8
memory: 16GB
walltime: "02:00:00"
log_directory: worker-logs
