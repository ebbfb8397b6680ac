#!/bin/sh
# Runs Fat. Options such as --set go to myocouple; for more ranks, start this under mpiexec.
folder=$(cd "$(dirname "$0")/.." && pwd)
PATH=$folder/../../.venv/bin:$PATH exec myocouple participant Fat "$folder" "$@"
