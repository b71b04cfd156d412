# Cases for `promtool test rules`. In each, gateway "b" or another mote comes close and must stay quiet.

rule_files: [../../config/fairlink.rules.yml]
evaluation_interval: 1m

tests:
  - name: a gateway that is unreachable or stuck is down, and one that restarts is not
    interval: 1m
    input_series:
      - {series: 'up{job="fairlink",instance="a"}', values: 1 0x10}
      - {series: 'up{job="fairlink",instance="b"}', values: 1x3 0 1x5}
      - {series: 'up{job="other",instance="b"}', values: 0x10}
      - {series: 'fairlink_healthy{job="fairlink",instance="c"}', values: 1 0x10}
    alert_rule_test:
      - eval_time: 4m
        alertname: FairlinkDown
        exp_alerts:
          - exp_labels: {severity: critical, job: fairlink, instance: a}
            exp_annotations: {summary: "a does not answer, or its control loop is stuck"}
          - exp_labels: {severity: critical, job: fairlink, instance: c}
            exp_annotations: {summary: "c does not answer, or its control loop is stuck"}

  - name: a lost radio is one alert, and not one for each mote
    interval: 1m
    input_series:
      - {series: 'fairlink_radio_connected{instance="a"}', values: 1 0x60}
      - {series: 'fairlink_radio_connected{instance="b"}', values: 1x39 0 1x20}
      - {series: 'fairlink_mote_info{instance="a",mote="7",name="Pump",eui="e7"}', values: 1x60}
      - {series: 'fairlink_mote_joined{instance="a",mote="7"}', values: 0x60}
    alert_rule_test:
      - eval_time: 40m
        alertname: FairlinkRadioLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a has lost its radio}
      - {eval_time: 40m, alertname: FairlinkMoteSilent}

  - name: a mote is silent when lost or long unheard, but not while it rejoins
    interval: 1m
    input_series:
      - {series: 'fairlink_radio_connected{instance="a"}', values: 1x60}
      - {series: 'fairlink_mote_period_seconds{instance="a",mote="2"}', values: 30x60}
      - {series: 'fairlink_mote_period_seconds{instance="a",mote="3"}', values: 30x60}
      - {series: 'fairlink_mote_info{instance="a",mote="slow",name="slow",eui="e4"}', values: 1x60}
      - {series: 'fairlink_mote_period_seconds{instance="a",mote="slow"}', values: 3600x60}
      - {series: 'fairlink_mote_silent_seconds{instance="a",mote="slow"}', values: 3800+60x60}
      - {series: 'fairlink_mote_info{instance="a",mote="7 & 8",name="Pump",eui="e7"}', values: 1x60}
      - {series: 'fairlink_mote_joined{instance="a",mote="7 & 8"}', values: 1 0x60}
      - {series: 'fairlink_mote_info{instance="a",mote="2",name="2",eui="e2"}', values: 1x60}
      - {series: 'fairlink_mote_joined{instance="a",mote="2"}', values: 1x60}
      - {series: 'fairlink_mote_silent_seconds{instance="a",mote="2"}', values: 3800+60x60}
      - {series: 'fairlink_mote_info{instance="a",mote="3",name="3",eui="e3"}', values: 1x60}
      - {series: 'fairlink_mote_joined{instance="a",mote="3"}', values: 1x9 0x12 1x30}
      - {series: 'fairlink_mote_silent_seconds{instance="a",mote="3"}', values: 0+60x60}
    alert_rule_test:
      - {eval_time: 15m, alertname: FairlinkMoteSilent}
      - eval_time: 20m
        alertname: FairlinkMoteSilent
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, mote: 7 & 8, name: Pump}
            exp_annotations: {summary: Mote Pump is silent, page: "http://a/#mote=7+%26+8"}
          - exp_labels: {severity: warning, instance: a, mote: "2", name: "2"}
            exp_annotations: {summary: Mote 2 is silent, page: "http://a/#mote=2"}

  - name: readings that are gone and commands that fail are told of for half an hour
    interval: 1m
    input_series:
      - {series: 'fairlink_readings_gone_total{instance="a"}', values: 0x5 3x60}
      - {series: 'fairlink_readings_gone_total{instance="b"}', values: 3x60}
      - {series: 'fairlink_orders_refused_total{instance="a"}', values: 0x60}
      - {series: 'fairlink_orders_expired_total{instance="a"}', values: 0x5 1x60}
      - {series: 'fairlink_orders_refused_total{instance="b"}', values: 2x60}
      - {series: 'fairlink_orders_expired_total{instance="b"}', values: 2x60}
    alert_rule_test:
      - eval_time: 10m
        alertname: FairlinkReadingsGone
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a lacks readings that their motes no longer have}
      - eval_time: 10m
        alertname: FairlinkCommandsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: A command through a was refused or has expired}
      - {eval_time: 40m, alertname: FairlinkReadingsGone}
      - {eval_time: 40m, alertname: FairlinkCommandsFailing}

  - name: the margin is taken from each gateway's own threshold
    interval: 1m
    input_series:
      - {series: 'fairlink_radio_connected{instance="a"}', values: 1x60}
      - {series: 'fairlink_sinr_threshold_db{instance="a"}', values: 6x60}
      - {series: 'fairlink_mote_info{instance="a",mote="7",name="Pump",eui="e7"}', values: 1x60}
      - {series: 'fairlink_mote_joined{instance="a",mote="7"}', values: 1x60}
      - {series: 'fairlink_mote_sinr_db{instance="a",mote="7"}', values: 12 7.5x40 12x10}
      - {series: 'fairlink_radio_connected{instance="b"}', values: 1x60}
      - {series: 'fairlink_sinr_threshold_db{instance="b"}', values: 4x60}
      - {series: 'fairlink_mote_info{instance="b",mote="7",name="7",eui="f7"}', values: 1x60}
      - {series: 'fairlink_mote_joined{instance="b",mote="7"}', values: 1x60}
      - {series: 'fairlink_mote_sinr_db{instance="b",mote="7"}', values: 7.5x60}
    alert_rule_test:
      - eval_time: 35m
        alertname: FairlinkSinrMarginLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, mote: "7", name: Pump}
            exp_annotations: {summary: Mote Pump has an SINR margin of 1.5 dB, page: "http://a/#mote=7"}
      - {eval_time: 45m, alertname: FairlinkSinrMarginLow}

  - name: a rollout is stuck when overdue for its network's size, or given up again and again
    interval: 1m
    input_series:
      - {series: 'fairlink_radio_connected{instance="a"}', values: 1x70}
      - {series: 'fairlink_period_seconds{instance="a"}', values: 30x70}
      - {series: 'fairlink_motes_known{instance="a"}', values: 20x70}
      - {series: 'fairlink_rollout_age_seconds{instance="a"}', values: 0+60x40 0x30}
      - {series: 'fairlink_radio_connected{instance="b"}', values: 1x70}
      - {series: 'fairlink_period_seconds{instance="b"}', values: 60x70}
      - {series: 'fairlink_motes_known{instance="b"}', values: 347x70}
      - {series: 'fairlink_rollout_age_seconds{instance="b"}', values: 0+60x40 0x30}
      - {series: 'fairlink_radio_connected{instance="c"}', values: 1x70}
      - {series: 'fairlink_plan_epoch{instance="c"}', values: 4x70}
      - {series: 'fairlink_plans_abandoned_total{instance="c"}', values: 0x40 1x5 2x5 3x20}
    alert_rule_test:
      - eval_time: 40m
        alertname: FairlinkRolloutStuck
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a cannot get a new plan to its motes}
      - eval_time: 65m
        alertname: FairlinkRolloutStuck
        exp_alerts:
          - exp_labels: {severity: warning, instance: c}
            exp_annotations: {summary: c cannot get a new plan to its motes}

  - name: a spool that is nearly full or filling fast, but not one that drains or is off
    interval: 1m
    input_series:
      - {series: 'fairlink_spool_limit_bytes{instance="a"}', values: 1000x40}
      - {series: 'fairlink_spool_bytes{instance="a"}', values: 0+5x40}
      - {series: 'fairlink_spool_limit_bytes{instance="b"}', values: 1000x40}
      - {series: 'fairlink_spool_bytes{instance="b"}', values: 700-5x40}
      - {series: 'fairlink_spool_limit_bytes{instance="c"}', values: 1000x40}
      - {series: 'fairlink_spool_bytes{instance="c"}', values: 900x40}
      - {series: 'fairlink_spool_limit_bytes{instance="d"}', values: 0x40}
      - {series: 'fairlink_spool_bytes{instance="d"}', values: 0+5x40}
    alert_rule_test:
      - eval_time: 40m
        alertname: FairlinkSpoolFilling
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The MQTT spool of a is 20% full}
          - exp_labels: {severity: warning, instance: c}
            exp_annotations: {summary: The MQTT spool of c is 90% full}

  - name: a battery is low under 30 days
    interval: 1m
    input_series:
      - {series: 'fairlink_mote_info{instance="a",mote="7",name="Pump",eui="e7"}', values: 1x70}
      - {series: 'fairlink_mote_joined{instance="a",mote="7"}', values: 1x70}
      - {series: 'fairlink_mote_battery_life_seconds{instance="a",mote="7"}', values: 1728000x70}
      - {series: 'fairlink_mote_info{instance="a",mote="8",name="8",eui="e8"}', values: 1x70}
      - {series: 'fairlink_mote_joined{instance="a",mote="8"}', values: 1x70}
      - {series: 'fairlink_mote_battery_life_seconds{instance="a",mote="8"}', values: 2678400x70}
    alert_rule_test:
      - {eval_time: 50m, alertname: FairlinkBatteryLow}
      - eval_time: 65m
        alertname: FairlinkBatteryLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, mote: "7", name: Pump}
            exp_annotations: {summary: The battery of mote Pump has about 20 days left, page: "http://a/#mote=7"}

  - name: each fault of the gateway has its alert, which ends with the fault
    interval: 1m
    input_series:
      - {series: 'fairlink_readings_write_failing{instance="a"}', values: 0x70}
      - {series: 'fairlink_state_write_failing{instance="a"}', values: 1x20 0x50}
      - {series: 'fairlink_config_reload_failing{instance="a"}', values: 1x20 0x50}
      - {series: 'fairlink_period_fits{instance="a"}', values: 0x20 1x50}
      - {series: 'fairlink_behind{instance="a"}', values: 1x20 0x50}
      - {series: 'fairlink_radio_connected{instance="a"}', values: 1x70}
      - {series: 'fairlink_readings_dropped_total{instance="a"}', values: 5x70}
      - {series: 'fairlink_readings_too_late_total{instance="a"}', values: 0x70}
      - {series: 'fairlink_spool_dropped_total{instance="a"}', values: 0x10 3x60}
    alert_rule_test:
      - eval_time: 18m
        alertname: FairlinkDiskFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot write its readings or its state}
      - eval_time: 18m
        alertname: FairlinkConfigRejected
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a could not reload its config, and runs on the old one"}
      - eval_time: 18m
        alertname: FairlinkPeriodTooShort
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The slotframe of a does not fit into its period}
      - eval_time: 18m
        alertname: FairlinkReadingsDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a has dropped readings in the last 30 minutes}
      - {eval_time: 10m, alertname: FairlinkReadingsLate}
      - eval_time: 18m
        alertname: FairlinkReadingsLate
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Readings reach a late, or not at all"}
      - {eval_time: 60m, alertname: FairlinkReadingsLate}
      - {eval_time: 60m, alertname: FairlinkDiskFailing}
      - {eval_time: 60m, alertname: FairlinkConfigRejected}
      - {eval_time: 60m, alertname: FairlinkPeriodTooShort}
      - {eval_time: 60m, alertname: FairlinkReadingsDropped}

  - name: a board speaks up after a crash and at its limits, and one that is only near them does not
    interval: 1m
    input_series:
      - {series: 'fairlink_board_reset_info{instance="a",node="hall",cause="panic"}', values: 1x400}
      - {series: 'fairlink_board_reset_info{instance="a",node="cellar",cause="power"}', values: 1x400}
      - {series: 'fairlink_board_uptime_seconds{instance="a",node="hall"}', values: 0+60x400}
      - {series: 'fairlink_board_uptime_seconds{instance="a",node="cellar"}', values: 0+60x400}
      - {series: 'fairlink_board_missed_deadlines_total{instance="a",node="hall"}', values: 0+1x400}
      - {series: 'fairlink_board_missed_deadlines_total{instance="a",node="cellar"}', values: 50x30 55x370}
      - {series: 'fairlink_board_stack_ratio{instance="a",node="hall"}', values: 0.5x400}
      - {series: 'fairlink_board_heap_ratio{instance="a",node="hall"}', values: 0.95x400}
      - {series: 'fairlink_board_stack_ratio{instance="a",node="cellar"}', values: 0.89x400}
      - {series: 'fairlink_board_supply_volts{instance="a",node="hall"}', values: 2.1x400}
      - {series: 'fairlink_board_supply_volts{instance="a",node="cellar"}', values: 2.1x30 2.3x370}
      - {series: 'fairlink_board_crystal_failed{instance="a",node="hall"}', values: 1x400}
      - {series: 'fairlink_board_crystal_failed{instance="a",node="cellar"}', values: 0x400}
      - {series: 'fairlink_nodes_over_cap{instance="a"}', values: 2x400}
      - {series: 'fairlink_nodes_over_cap{instance="b"}', values: 0x400}
      - {series: 'fairlink_radio_connected{instance="a"}', values: 1x400}
      - {series: 'fairlink_radio_connected{instance="b"}', values: 1x400}
    alert_rule_test:
      - eval_time: 70m
        alertname: FairlinkBoardCrashed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, node: hall, cause: panic}
            exp_annotations: {summary: "Node hall crashed (panic) and has restarted"}
      - {eval_time: 370m, alertname: FairlinkBoardCrashed}
      - eval_time: 70m
        alertname: FairlinkDeadlinesMissed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, node: hall}
            exp_annotations: {summary: "The firmware of node hall keeps missing its deadlines"}
      - eval_time: 70m
        alertname: FairlinkBoardMemoryLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, node: hall}
            exp_annotations: {summary: "Node hall has used 95% of its stack or its heap"}
      - eval_time: 70m
        alertname: FairlinkSupplyLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, node: hall}
            exp_annotations: {summary: "The supply of node hall is down to 2.10 V"}
      - eval_time: 70m
        alertname: FairlinkCrystalFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, node: hall}
            exp_annotations: {summary: "Node hall runs without its sleep crystal"}
      - eval_time: 70m
        alertname: FairlinkOverPowerCap
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "2 nodes of a send over the cap on power"}
