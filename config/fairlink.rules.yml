# Alerts for fairlink gateways. docs/metrics.md says what to do about each.
# While the radio is away nothing is known of the motes, so only FairlinkRadioLost speaks.

groups:
  - name: fairlink-gateway
    rules:
      - alert: FairlinkDown
        expr: up{job="fairlink"} == 0 or fairlink_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or its control loop is stuck"

      - alert: FairlinkRadioLost
        expr: fairlink_radio_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its radio"

      - alert: FairlinkDiskFailing
        expr: fairlink_readings_write_failing + fairlink_state_write_failing > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its readings or its state"

      - alert: FairlinkSpoolFilling
        # Nearly full, or a tenth full and due to be full within 6 hours.
        expr: >
          fairlink_spool_bytes / (fairlink_spool_limit_bytes > 0) > 0.8
          or (
            fairlink_spool_bytes / (fairlink_spool_limit_bytes > 0) > 0.1
            and predict_linear(fairlink_spool_bytes[30m], 6 * 3600) > fairlink_spool_limit_bytes
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The MQTT spool of {{ $labels.instance }} is {{ $value | humanizePercentage }} full"

      - alert: FairlinkReadingsDropped
        expr: >
          increase(fairlink_readings_dropped_total[30m])
          + increase(fairlink_readings_too_late_total[30m])
          + increase(fairlink_spool_dropped_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped readings in the last 30 minutes"

      - alert: FairlinkReadingsGone
        expr: increase(fairlink_readings_gone_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lacks readings that their motes no longer have"

      - alert: FairlinkCommandsFailing
        expr: increase(fairlink_orders_refused_total[30m]) + increase(fairlink_orders_expired_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A command through {{ $labels.instance }} was refused or has expired"

      - alert: FairlinkConfigRejected
        expr: fairlink_config_reload_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not reload its config, and runs on the old one"

  - name: fairlink-network
    rules:
      - alert: FairlinkRolloutStuck
        # A rollout takes about 1.3 s for each node, and longer with long periods. The second case finds one
        # that keeps being given up and begun again.
        expr: >
          (
            fairlink_rollout_age_seconds > 900 + 3 * fairlink_motes_known + 20 * fairlink_period_seconds
            or (increase(fairlink_plans_abandoned_total[1h]) > 2.5 and changes(fairlink_plan_epoch[1h]) == 0)
          )
          and fairlink_radio_connected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot get a new plan to its motes"

      - alert: FairlinkReadingsLate
        # The backlog of a dead relay, or of a network that has just formed, is gone by then.
        expr: fairlink_behind == 1 and fairlink_radio_connected == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Readings reach {{ $labels.instance }} late, or not at all"

      - alert: FairlinkPeriodTooShort
        expr: fairlink_period_fits == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The slotframe of {{ $labels.instance }} does not fit into its period"

      - alert: FairlinkMoteSilent
        expr: >
          (
            fairlink_mote_joined == 0
            or fairlink_mote_silent_seconds > 3600 + 10 * fairlink_mote_period_seconds
          )
          * ignoring (name, eui) group_left (name) fairlink_mote_info
          and ignoring (mote, name) fairlink_radio_connected == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Mote {{ $labels.name }} is silent"
          page: "http://{{ $labels.instance }}/#mote={{ $labels.mote | urlquery }}"

      - alert: FairlinkSinrMarginLow
        # By default the daemon plans for 5 dB and mends a link under 2.5 dB, so this one could not be mended.
        expr: >
          (fairlink_mote_sinr_db - ignoring (mote) group_left () fairlink_sinr_threshold_db < 2 and fairlink_mote_joined == 1)
          * ignoring (name, eui) group_left (name) fairlink_mote_info
          and ignoring (mote, name) fairlink_radio_connected == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: 'Mote {{ $labels.name }} has an SINR margin of {{ printf "%.1f" $value }} dB'
          page: "http://{{ $labels.instance }}/#mote={{ $labels.mote | urlquery }}"

      - alert: FairlinkBatteryLow
        expr: >
          (fairlink_mote_battery_life_seconds / 86400 < 30 and fairlink_mote_joined == 1)
          * ignoring (name, eui) group_left (name) fairlink_mote_info
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The battery of mote {{ $labels.name }} has about {{ printf "%.0f" $value }} days left'
          page: "http://{{ $labels.instance }}/#mote={{ $labels.mote | urlquery }}"

  # Only firmware on a board reports its health. The label `node` names a mote or the coordinator.
  - name: fairlink-boards
    rules:
      - alert: FairlinkBoardCrashed
        # It has come back by itself, so this ends after six hours without another crash.
        expr: >
          fairlink_board_reset_info{cause=~"watchdog|panic|fault"}
          and ignoring (cause) fairlink_board_uptime_seconds < 6 * 3600
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} crashed ({{ $labels.cause }}) and has restarted"

      - alert: FairlinkDeadlinesMissed
        # One costs a retry. A steady run of them costs range and battery.
        expr: increase(fairlink_board_missed_deadlines_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "The firmware of node {{ $labels.node }} keeps missing its deadlines"

      - alert: FairlinkBoardMemoryLow
        expr: fairlink_board_stack_ratio > 0.9 or fairlink_board_heap_ratio > 0.9
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} has used {{ $value | humanizePercentage }} of its stack or its heap"

      - alert: FairlinkSupplyLow
        # The nRF52840 stops at 1.7 V, and a 3 V battery that has fallen this far is nearly empty.
        expr: fairlink_board_supply_volts < 2.2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The supply of node {{ $labels.node }} is down to {{ printf "%.2f" $value }} V'

      - alert: FairlinkCrystalFailed
        expr: fairlink_board_crystal_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} runs without its sleep crystal"

      - alert: FairlinkOverPowerCap
        expr: fairlink_nodes_over_cap > 0 and fairlink_radio_connected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} nodes of {{ $labels.instance }} send over the cap on power"
