#!/bin/sh
# An example of a nightly job, on a made-up book. It calibrates today's market, and then writes the diary, the prices
# with their risk, the value at risk, the P&L since yesterday and the exposure.
# usage: [YESTERDAY=DATE TODAY=DATE] nightly.sh OUTPUT_FOLDER [FLAGS, such as --paths 16384 or --strict]
# It ends with lmm's exit code: 0 if all is well, 4 if some deals failed, anything else if the night was cut short.
set -eu
here=$(dirname "$0")
out=${1:?usage: nightly.sh OUTPUT_FOLDER [FLAGS]}
shift
: "${YESTERDAY:=2025-09-15}" "${TODAY:=2025-09-16}"
days=$here/../market_data/days
book=$here/book_$TODAY.yaml
mkdir -p "$out"

# A failed calibration stops the job, and leaves the last parameter file and the last results as they were.
trap 'rm -f "$out/.fit.$$"' EXIT
lmm calibrate "$days/$TODAY.yaml" --quiet --format csv > "$out/.fit.$$"
mv "$out/.fit.$$" "$out/fit.csv"

# A deal that fails stops nothing. Any other fault does.
status=0
run() {
    lmm "$@" --quiet || { status=$?; [ $status -eq 4 ] || exit $status; }
}

run events "$book" --output "$out/events.csv"
run price "$book" --greeks --scenarios "$here/scenarios.yaml" --group-by book --output "$out/prices.json" "$@"
run price "$book" --scenarios "$here/history.yaml" --group-by book --output "$out/value_at_risk.json" "$@"
run explain "$book" --before "$here/book_$YESTERDAY.yaml" --from "$days/$YESTERDAY.yaml" --to "$days/$TODAY.yaml" \
    --group-by book --output "$out/pnl.xlsx" "$@"
run exposure "$book" --output "$out/exposure.csv" "$@"

if [ $status -eq 0 ]; then
    echo "The night of $TODAY is in $out"
else
    echo "Some deals failed, and the rest are in $out" >&2
fi
exit $status
