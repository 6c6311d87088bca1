#!/bin/sh
# Solves a batch that was compiled with --expand: sh solve-batch-cbc.sh DIR
set -eu
cd "${1:?usage: sh solve-batch-cbc.sh DIR}/problems"

# With preprocessing, CBC 2.10 calls some schedules optimal that are not.
flags="-preprocess off"
# CBC 2.937 reports wrong duals unless these are off, and older versions do not know them.
if cbc -help </dev/null | grep -qi boundprop; then
  flags="$flags -boundPropLevel off -singletonBounds off"
fi

count=0
for problem in *.mps *.lp; do
  [ -f "$problem" ] || continue
  solution="${problem%.*}.sol"
  rm -f "$solution" # Some versions append.
  cbc "$problem" $flags -ratioGap "${GAP:-0.01}" -solve -printingOptions all \
    -solution "$solution" </dev/null >/dev/null
  count=$((count + 1))
done
[ "$count" -gt 0 ] || { echo "No problems in $1: compile it with --expand." >&2; exit 2; }
echo "Ran CBC on $count problems. Next: vppgen collect $1"
