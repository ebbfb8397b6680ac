#!/usr/bin/env bash
# run-all.sh [--quick] [TUTORIAL...]
# Runs the tutorials, checks each result, and prints a table. It fails if one of them does.
# --quick shortens the long ones. The results go to a temporary folder, which stays if one fails.
set -uo pipefail

here=$(cd "$(dirname "$0")" && pwd)
if [ -x "$here/../run" ]; then
  "$here/../run" --version >/dev/null || exit # builds .venv if it is missing
  PATH=$here/../.venv/bin:$PATH
fi

quick=false
if [ "${1:-}" = --quick ]; then
  shift
  quick=true
fi

shortening() {
  $quick || return 0
  case $1 in
    arm-contraction) echo --set=time.end=20 --set=mechanics.cells=[2,2,4] --set=limb.cell_size=1.5 ;;
    fitzhugh-nagumo) echo --set=spiral=false ;;
    muscle-tendon) echo --set=time.end=8 ;;
    own-mesh) echo --set=time.end=10 ;;
    own-surface) echo --set=limb.cell_size=1 ;;
    shortening-contraction) echo --set=time.end=30 ;;
    twitch-and-tetanus) echo --set=time.end=400 ;;
  esac
}

names=("$@")
if [ $# -eq 0 ]; then
  for case in "$here"/*/case.toml; do names+=("$(basename "$(dirname "$case")")"); done
fi
for name in "${names[@]}"; do
  if [ ! -f "$here/$name/check.py" ]; then
    echo "error: there is no tutorial \"$name\". Use: run-all.sh [--quick] [TUTORIAL...]" >&2
    exit 2
  fi
done

out=$(mktemp -d)
failed=0
row() { printf '%-24s %-7s %7s  %s\n' "$@"; }
row tutorial result seconds found
for name in "${names[@]}"; do
  SECONDS=0 verdict=passed command=record
  if compgen -G "$here/$name/*/run.sh" >/dev/null; then command=run; fi
  {
    myocouple $command "$here/$name" --out "$out/$name" $(shortening "$name") &&
      python "$here/$name/check.py" "$out/$name"
  } >"$out/$name.log" 2>&1 || verdict=FAILED failed=1
  row "$name" $verdict $SECONDS "$(tail -n 1 "$out/$name.log")"
done
if [ $failed = 1 ]; then
  echo "The logs and results are in $out" >&2
  exit 1
fi
rm -rf "$out"
