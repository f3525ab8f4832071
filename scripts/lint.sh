#!/usr/bin/env bash
# Runs every linter and the type checker. Needs clang-format and shellcheck.
set -euo pipefail
cd "$(dirname "$0")/.."

biome ci --error-on-warnings
tsc --noEmit
node scripts/check-imports.js
git ls-files -z '*.cc' '*.h' | xargs -0 clang-format --dry-run --Werror
{
  git ls-files '*.sh'
  git grep -lIE '^#!(/usr)?/bin/(env )?(ba)?sh$' -- ':!*.md' ':!*.ts'
} | sort -u | xargs shellcheck --external-sources --source-path=SCRIPTDIR
