#!/bin/bash
# A regional hazard map from a table of gauges: ingest, run, backtest, report.
#
#   bash workflows/hazard_map/run.sh TABLE STATIONS FOLDER [cluster options]
#
# TABLE holds daily values or annual maxima, and STATIONS their coordinates. The gauges should share
# one climate, since they are pooled. After an interruption, the same command continues.
set -eu

if (($# < 3)); then
    echo "Give TABLE STATIONS FOLDER, and then any cluster options." >&2
    exit 2
fi
table=$1 stations=$2 folder=$3
shift 3

# Ingesting again changes the archive's stamp, so the later steps would refuse it.
if [[ ! -e $folder/gauges.zarr ]]; then
    pmdask ingest "$table" "$folder/gauges.zarr" --stations "$stations"
elif [[ $table -nt $folder/gauges.zarr || $stations -nt $folder/gauges.zarr ]]; then
    echo "The tables are newer than $folder/gauges.zarr. Choose another FOLDER." >&2
    exit 2
fi
pmdask run "$folder/gauges.zarr" "$folder/levels.zarr" --method pooled -T 10,50,100,200 "$@"
pmdask backtest "$folder/gauges.zarr" "$folder/backtest.zarr" -T 10,50,100,200 "$@"
pmdask report "$folder/levels.zarr" "$folder/report.html" --overwrite
