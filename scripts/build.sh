#!/usr/bin/env bash
# Compiles src/ into dist/. The command is bundled, with zod, since Node takes a millisecond to load each of 400 modules.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PWD/node_modules/.bin:$PATH

tsc
rm -r dist/cli
esbuild src/cli/main.ts --bundle --splitting --packages=external --format=esm --platform=node --target=node20 \
  --alias:zod=./node_modules/zod/index.js --outdir=dist/cli --log-level=warning
cp node_modules/zod/LICENSE dist/cli/zod.LICENSE
chmod +x dist/cli/main.js
