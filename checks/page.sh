#!/bin/sh
# Lints and type-checks the status page's scripts, then tests the page in headless Chromium.
# Needs Debian's chromium, and Node.js 20 or later with npm, which fetches the pinned tools.
set -eu

npm ci --prefix checks/web --ignore-scripts --no-audit --no-fund --prefer-offline --loglevel=error
PATH=$PWD/checks/web/node_modules/.bin:$PATH

prettier --print-width 110 --check 'daemon/src/web/page/*.{js,ts}' 'checks/web/*.js'
eslint --config checks/web/eslint.config.js --max-warnings 0 daemon/src/web/page checks/web
tsc --project checks/web
node --test --test-reporter=spec checks/web/saved.test.js checks/web/live.test.js checks/web/controls.test.js
