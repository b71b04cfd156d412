# A Prometheus configuration for gateways. Merge it into your own, with one target for each gateway.
# The daemon listens on loopback by default; set `listen` in its config to scrape it from another machine.

global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - fairlink.rules.yml

scrape_configs:
  # The rule FairlinkDown relies on this name.
  - job_name: fairlink
    static_configs:
      - targets: ["127.0.0.1:9154"]
