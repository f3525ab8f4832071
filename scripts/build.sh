#!/usr/bin/env bash
# Compiles src/ into dist/. The command is bundled, since Node takes a millisecond to load each of its 300 modules.
set -euo pipefail
cd "$(dirname "$0")/.."

tsc
rm -r dist/cli
esbuild src/cli/main.ts --bundle --splitting --packages=external --format=esm --platform=node --target=node20 \
  --outdir=dist/cli --log-level=warning
chmod +x dist/cli/main.js
