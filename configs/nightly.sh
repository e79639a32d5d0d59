#!/bin/sh
# An example of a nightly job on the made-up book.csv: calibrate, then price with risk and scenarios.
# The EURIBOR fit warns of `quotes-missed`: its method meets only the co-terminals exactly.
# usage: nightly.sh OUTPUT_FOLDER [FLAGS FOR lmm price...]
# It ends with lmm's exit code: 0 if all is well, 4 if some deals failed, anything else if nothing new was priced.
set -eu
here=$(dirname "$0")
out=${1:?usage: nightly.sh OUTPUT_FOLDER [FLAGS FOR lmm price...]}
shift
mkdir -p "$out"

# A failed calibration stops the job, and leaves the last parameter file and the last prices as they were.
for market in sofr euribor; do
    lmm calibrate "$here/../market_data/$market.yaml" --quiet --format csv > "$out/.fit.$$" || {
        status=$?
        rm -f "$out/.fit.$$"
        exit $status
    }
    mv "$out/.fit.$$" "$out/fit_$market.csv"
done

status=0
lmm price "$here/book.csv" --greeks --scenarios "$here/scenarios.yaml" --quiet --output "$out/prices.json" "$@" || status=$?
case $status in
    0) echo "All deals priced: $out/prices.json" ;;
    4) echo "Some deals failed, and the rest are in $out/prices.json" >&2 ;;
    *) echo "Nothing was priced" >&2 ;;
esac
exit $status
