#!/bin/sh
# Tests the alert rules, then the metrics and the dashboard with a real Prometheus against the demo.
# Needs Debian's prometheus, which brings promtool, and Node.js 20 or later.
set -eu

promtool check config config/prometheus.yml
promtool test rules checks/web/alerts.test.yml
node --test --test-reporter=spec checks/web/prometheus.test.js
