#!/bin/bash
# One cycle of scheduled reprocessing, for cron, a systemd timer or a Kubernetes CronJob.
#
#   bash workflows/reprocess/run.sh SOURCE OUT [REVISED_DAYS] [options of pmdask run]
#
# The first cycle computes OUT. Each later one takes in the new time steps and any revised values,
# and prints what changed. The options apply to the first cycle only, since OUT then records them.
# REVISED_DAYS is for a source that cannot show its changes, such as a web server: so many of the
# stored record's last days are read again.
set -euo pipefail

if (($# < 2)) || [[ ${3-} && ! ${3-} =~ ^([0-9]+$|-) ]]; then
    echo "Give SOURCE OUT, perhaps REVISED_DAYS, and then any options of pmdask run." >&2
    exit 2
fi
source=$1 out=$2 days=
shift 2
if [[ ${1-} =~ ^[0-9]+$ ]]; then
    days=$1
    shift
fi

# Counted from the result's end and not from today, so that missed cycles lose no revision.
first_revised_day='
import datetime, json, sys
facts = json.loads(sys.stdin.read() or "{}")
if facts.get("complete"):
    year, month, day = map(int, facts["end"][:10].split("-"))
    end = datetime.date(year, month, 1) + datetime.timedelta(day - 1)
    since = end - datetime.timedelta(int(sys.argv[1]))
    # Every calendar has the first 28 days of a month.
    print(since.replace(day=min(since.day, 28)))
'
# Where `info` fails, `run` gives the same reason or finds nothing there; it never overwrites.
since=$({ pmdask info "$out" --json 2> /dev/null || true; } | python3 -c "$first_revised_day" "${days:-0}")

if [[ -z $since ]]; then
    pmdask run "$source" "$out" "$@"
elif [[ -z $days ]]; then
    pmdask update "$out" --source "$source"
else
    pmdask update "$out" --source "$source" --since "$since"
fi
