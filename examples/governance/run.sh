#!/usr/bin/env bash
# Runs a bus with a schema and an error channel, a bridge that transforms, and a journal. It needs xsltproc and curl.
#
#   examples/governance/run.sh [PATH-OF-ISBM]
set -euo pipefail
isbm=$(realpath "$(command -v "${1:-isbm}")")
scratch=$(mktemp -d)
cp "$(dirname "$0")"/*.{toml,xml,xsd,xsl} "$scratch"
cd "$scratch"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -r "$scratch"' EXIT
export ISBM_STATE_DIR=$scratch/sessions

# Waits until a command prints a line that matches, and prints that line.
await() {
  local pattern=$1
  shift
  for _ in $(seq 600); do
    "$@" 2>/dev/null | grep -- "$pattern" && return
    sleep 0.1
  done
  echo "gave up waiting for '$pattern'" >&2
  return 1
}

"$isbm" serve --config isbm.toml --listen 127.0.0.1:0 >bus.log 2>&1 &
ISBM_URL=$(await http:// grep -o -m1 'http://[0-9.:]*' bus.log | head -1)
export ISBM_URL
sed -i "s|http://127.0.0.1:8080|$ISBM_URL|" bridge.toml
"$isbm" bridge --config bridge.toml 2>bridge.log &
"$isbm" journal /Plant/Materials --folder journal --user admin:example 2>journal.log &
await 'the route is open' cat bridge.log >/dev/null
await journaling cat journal.log >/dev/null
mes=("$isbm" subscribe /Plant/Materials --topic MaterialLot --name mes)
operator=("$isbm" subscribe /Errors --topic Invalid --name operator)
"${mes[@]}" --wait 0 2>/dev/null
"${operator[@]}" --wait 0 2>/dev/null

echo '== The ERP posts a bad receipt, and then a good one'
"$isbm" publish /Plant/Materials --topic ErpReceipt bad-receipt.xml
"$isbm" publish /Plant/Materials --topic ErpReceipt receipt.xml

echo '== The MES gets the good one, in the format of the plant'
"${mes[@]}" --count 1 --wait 60s 2>/dev/null

echo '== The error channel tells of the bad one'
"${operator[@]}" --count 1 --wait 60s 2>/dev/null

echo '== So does the status page'
await Invalid curl -s -u admin:example "$ISBM_URL/admin/events"

echo '== The bridge has kept it'
cat bridge.refused/*.body

echo '== The journal has both receipts and the lot'
await '"MaterialLot"' grep -rh . journal >/dev/null
cat journal/*.jsonl
