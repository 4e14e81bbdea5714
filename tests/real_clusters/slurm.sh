# A private Slurm of one node, and the checks that run on it.

start_slurm() {
    local home=$work/slurm
    mkdir -p "$home/state" "$home/spool"
    head -c 1024 /dev/urandom > "$home/munge.key"
    chmod 600 "$home/munge.key"
    echo "CgroupPlugin=cgroup/v1" > "$home/cgroup.conf"
    cat > "$home/slurm.conf" <<END
ClusterName=pmdask
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$home/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
MessageTimeout=60
ReturnToService=2
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
NodeName=node NodeHostname=localhost CPUs=16 RealMemory=64000
PartitionName=all Nodes=node Default=YES State=UP
END
    export SLURM_CONF=$home/slurm.conf
    serve munged munged --foreground --force --key-file="$home/munge.key" \
        --socket="$home/munge.socket" --pid-file="$home/munged.pid" --seed-file="$home/munged.seed"
    await munged test -S "$home/munge.socket"
    serve slurmctld slurmctld -D
    serve slurmd slurmd -D -N node
    await "an idle node" node_is_idle
}

node_is_idle() { [[ $(sinfo --noheader --format=%t 2> /dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
has_ended() { [[ -z $(squeue --noheader --jobs="$1") ]]; }

cancel_jobs() {
    squeue --noheader --format=%i | xargs --no-run-if-empty scancel
    await "an empty queue" queue_is_empty
}

# submit NAME SBATCH-ARGUMENTS...: prints the job's id.
submit() { sbatch --parsable --output="$1.log" "${@:2}"; }

# conclude ID NAME
conclude() {
    await "the end of job $1" has_ended "$1"
    [[ $(scontrol show job "$1") == *"ExitCode=0:0"* ]] || fail "the job $2" "$2.log"
}

# Also holds once the job NAME has ended or complained, so that no wait is in vain.
has_stalled() { [[ -L $1.stalled || -e $1.zarr || -s $1.log ]]; }

# through_queue NAME EXPECTED JOBS WORDS...: once work is saved, one of the JOBS workers is cancelled.
through_queue() {
    local name=$1 expected=$2 jobs=$3 job worker
    shift 3
    sed -e "s/^jobs = .*/jobs = $jobs/; s/^\(cores\|processes\) = .*/\1 = 1/; s/16GB/2GB/" \
        "$deploy/slurm/cluster.toml" > "$name.toml"
    cat >> "$name.toml" <<END
job_name = "$name"
nanny = false
worker_extra_args = ["--preload", "'$here/real_clusters/stall.py'", "--preload", "'$here/real_clusters/knock.py'"]
END
    job=$(knocking "$name" submit "$name" "$deploy/slurm/queue.sbatch" "$@" "$name.zarr" --cluster "$name.toml" --interface lo)
    await "a worker midway" has_stalled "$name"
    worker=$(readlink "$name.stalled") || fail "$name ended before a worker was cancelled" "$name.log"
    scancel "$worker"
    conclude "$job" "$name"
    await "the end of the workers" queue_is_empty
    same "$1 through sbatch, with 1 worker of $jobs cancelled," "$expected" "$name.zarr" "$name.log"
    private "the cluster of that queue" "$name"
}

# in_a_shell NAME LINE: type the line into the shell of `srun --pty`, which has four tasks.
in_a_shell() {
    printf '%s; exit\n' "$2" | HISTFILE=/dev/null timeout 300 \
        python -c 'import pty, sys; pty.spawn(sys.argv[1:])' srun --ntasks=4 --pty bash --norc > "$1.log" ||
        fail "the shell of srun --pty" "$1.log"
}

check_shell() {
    # A further srun in that shell inherits its variables, but its tasks must still meet.
    local info="pmdask info rain.zarr"
    in_a_shell shell "pmdask --version > version.txt && $info > alone.txt && srun --overlap --ntasks=2 $info > met.txt"
    [[ -s version.txt && -s alone.txt ]] && cmp alone.txt met.txt || fail "the shell of srun --pty" shell.log
    pass "commands in the shell of srun --pty behave as on a terminal"
}

check_slurm() {
    start_slurm
    export DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT=1s
    # With its only worker gone, the run can end only if pmdask submits another.
    through_queue queue run.zarr 1 "${run[@]}"
    through_queue queue-v validate.zarr 2 "${validate[@]}"

    local script=$deploy/slurm/allocation.sbatch first second
    first=$(knocking srun submit srun --ntasks=3 "$script" "${run[@]}" srun.zarr)
    second=$(submit srun-v --ntasks=2 "$script" "${validate[@]}" srun-v.zarr)
    conclude "$first" srun
    same "run under srun" run.zarr srun.zarr srun.log
    private "the cluster of srun" srun
    conclude "$second" srun-v
    same "validate under srun" validate.zarr srun-v.zarr srun-v.log

    conclude "$(submit plain --ntasks=4 "$deploy/slurm/queue.sbatch" "${run[@]}" plain.zarr)" plain
    same "run in a plain sbatch script" run.zarr plain.zarr plain.log

    check_shell
    [[ -z $(find . -maxdepth 1 -name '.pmdask-*') ]] || fail "keys were left behind" /dev/null
}
