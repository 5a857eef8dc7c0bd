#!/usr/bin/env bash
# Builds the first Rust sample of a page (README.md by default) as a user would: in a new crate outside the
# repository, with isbm-client by git URL and only REST. Then runs it against a server, and checks that the
# build holds no server, broker or generator. It uses what is committed.
#
#   tests/outside-crate.sh PATH/TO/isbm [PAGE]
set -euo pipefail
isbm=$(realpath "$1")
repository=$(cd "$(dirname "$0")/.." && pwd)
page=${2:-$repository/README.md}

scratch=$(mktemp -d)
"$isbm" serve --listen 127.0.0.1:0 >"$scratch/banner" &
server=$!
trap 'kill "$server"; rm -rf "$scratch"' EXIT
until url=$(grep -o -m1 'http://[0-9.:]*' "$scratch/banner"); do
  kill -0 "$server"
  sleep 0.1
done

mkdir "$scratch/src"
awk '/^```rust/ { inside = 1; next } inside && /^```/ { exit } inside' "$page" |
  sed "s#http://\(127.0.0.1\|localhost\):8080#$url#" >"$scratch/src/main.rs"
cat >"$scratch/Cargo.toml" <<MANIFEST
[package]
name = "outside"
version = "0.0.0"
edition = "2024"

[dependencies]
isbm-client = { git = "file://$repository", default-features = false, features = ["rest"] }
tokio = { version = "1", features = ["macros", "rt-multi-thread"] }

[profile.dev]
debug = false
MANIFEST

cd "$scratch"
cargo tree --prefix none >tree
if grep -E '^(axum|isbm-broker|isbm-server|isbm-codegen|progenitor) ' tree; then
  echo "a REST client's build must not hold these" >&2
  exit 1
fi
cargo build --quiet
timeout 120 cargo run --quiet
echo "the sample ran, with $(sed 's/ (.*//' tree | sort -u | wc -l) crates in its build"
